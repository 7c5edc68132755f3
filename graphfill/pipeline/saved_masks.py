"""What a job fills, as a picture that `--mask` reads back."""

from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.boxes import Box
from graphfill.io.catalogue import FORMATS
from graphfill.io.picture import Page, Picture
from graphfill.layer import Layer
from graphfill.pipeline.pose import Task
from graphfill.pipeline.source import Source, held


def mask_of(source: Source, tasks: list[Task], file_format: str) -> Source:
    """White where a pixel is repaired. Read back with `--mask`, it marks the same pixels."""
    name, by_page = f"the mask of {source.name}", {task.layer.pages: task for task in tasks}

    def page_of(plane: Array) -> Page:
        own = source.layers[0]
        is_placed = plane.ndim == 2 and (own.streamed or plane.shape == own.shape[-2:])
        return Page(plane, peak=255, georeference=own.georeference if is_placed else None)

    def white(layer: Layer, box: Box) -> Array:
        if layer.pages not in by_page:
            return np.zeros((*layer.shape[:-2], *box.shape), np.uint8)
        return any_channel(by_page[layer.pages].holes.repaired.read(box)) * np.uint8(255)

    if source.raster is not None:
        (layer,) = source.layers
        blank = held(Picture(name, file_format, (page_of(np.zeros((1, 1), np.uint8)),)))
        outline = np.broadcast_to(np.uint8(0), (*layer.shape, 1))
        mask = Layer(outline, peak=255, reader=lambda box: white(layer, box)[..., None])
        raster = replace(source.raster, picture=blank.picture, channels_first=False, hidden=None)
        return replace(blank, layers=[mask], every=[mask], raster=raster)
    planes: list[Array] = []
    for layer in source.layers:
        plane = white(layer, layer.whole)
        if FORMATS[file_format].bare_array:
            planes.append(plane[0] if len(source.layouts[layer.pages[0]].spatial) == 1 else plane)
        else:
            planes.extend(plane.reshape(-1, *plane.shape[-2:]))
    if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        planes = planes[:1]
    return Source(Picture(name, file_format, tuple(map(page_of, planes))), [], [], [])
