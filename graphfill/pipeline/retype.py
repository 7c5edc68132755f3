"""--dtype: fill and write in floating point, once the holes have been chosen in the file's own type."""

from dataclasses import replace

import numpy as np

from graphfill._util.arrays import as_floats
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.values import gaps_in
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.source import Source


def retyped(source: Source, tasks: list[Task], name: str, notes: Notes) -> tuple[Source, list[Task]]:
    """The file and its tasks with the layers in use as the type `name`. The truth stays as it is."""
    if all(layer.pixels.dtype == name for layer in source.layers):
        return source, tasks
    dtype, pages = np.dtype(name), list(source.picture.pages)
    for layer in source.layers:
        if layer.alpha and layer.pixels.dtype.kind != "f":
            raise InputError(
                "It has alpha, which would no longer mean opacity in floating point. Leave out --dtype."
            )
        if count := _rounded(layer, dtype):
            advice = " --dtype float64 holds more digits." * (dtype.itemsize < 8)
            notes.warn(source.label(layer), f"{count:,} known values are rounded to fit {name}.{advice}")
        for number in layer.pages:
            page = pages[number]
            nodata, metadata = page.nodata_as(dtype), replace(page.metadata, palette=None)
            pages[number] = replace(
                page, pixels=as_floats(page.pixels, dtype), peak=None, nodata=nodata, metadata=metadata
            )
    picture = replace(source.picture, pages=tuple(pages))
    changed = [
        replace(
            task,
            layer=task.layer.as_type(dtype),
            overlaid=task.overlaid and task.overlaid.as_type(dtype),
            reserved=tuple(as_floats(np.array(task.reserved), dtype).tolist()),
        )
        for task in tasks
    ]
    return replace(
        source, picture=picture, raster=source.raster and replace(source.raster, picture=picture)
    ), changed


def _rounded(layer: Layer, dtype: np.dtype) -> int:
    own, count = layer.pixels.dtype, 0
    if own.itemsize < dtype.itemsize or own == dtype:
        return 0
    for strip in layer.strips():
        part = layer.read(strip)
        with np.errstate(invalid="ignore"):
            differs = as_floats(part.colours, dtype).astype(own) != part.colours
        gaps = gaps_in(part)
        count += int(np.count_nonzero(differs if gaps is None else differs & ~gaps))
    return count
