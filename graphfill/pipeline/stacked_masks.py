"""Deal out a mask whose planes run through all the layers in use, with nothing to say where each begins."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import sniff_file
from graphfill.io.picture import Page, Picture
from graphfill.layer import Layer
from graphfill.pipeline.job import Settings
from graphfill.pipeline.source import Source, held, read_cached


def dealt_mask(path: Path, source: Source, settings: Settings) -> Source | None:
    """A layer for each of the source's. None unless the mask has exactly a plane for each of their slices."""
    if (file_format := sniff_file(path)) is None or source.raster is not None:
        return None
    row, layers = FORMATS[file_format], source.layers
    # A series' own mask is read in the same parts.
    is_in_parts = row.series and source.steps
    if is_in_parts or not (source.is_volume or source.steps or (row.bare_array and len(layers) > 1)):
        return None
    picture = read_cached(path, settings.max_pixels)
    if row.bare_array:
        planes = _planes_of_array(picture.pages[0], layers)
    else:
        planes = [] if source.is_volume and _count_volumes(picture) == len(layers) else list(picture.pages)
    if not (planes := _held_slices(planes, source)):
        return None
    owners = slice_owners(layers)
    # An array with a fourth axis holds one layer after another.
    owners = sorted(owners) if row.bare_array and picture.pages[0].pixels.ndim > 3 else owners
    pages = tuple(
        replace(page, name="", role="data", stack=(owner,))
        for page, owner in zip(planes, owners, strict=True)
    )
    return held(replace(picture, pages=pages), source.is_volume)


def slice_owners(layers: list[Layer]) -> list[int]:
    """Which layer each slice belongs to, in the file's order. The pages of two volumes may alternate."""
    places = (
        (layer.pages[at % len(layer.pages)], owner)
        for owner, layer in enumerate(layers)
        for at in range(_count_slices(layer))
    )
    return [owner for _, owner in sorted(places)]


def _count_volumes(picture: Picture) -> int:
    return len({(page.role, page.stack) for page in picture.pages})


def _count_slices(layer: Layer) -> int:
    return layer.shape[0] if len(layer.shape) > 2 else 1


def _planes_of_array(page: Page, layers: list[Layer]) -> list[Page]:
    """An array of shape (layers, bands, rows, columns) gives each layer all its bands as one page."""
    array, first = page.pixels, layers[0]
    if array.shape == (len(layers), first.pixels.shape[-1], *first.shape) and array.ndim == 4:
        return [replace(page, pixels=bands, channel_axis=0, colour="bands") for bands in array]
    # A signal is held as one row.
    rows = array[:, None] if array.ndim == 2 else array
    planes = rows.reshape(-1, *first.whole.shape) if rows.shape[-2:] == first.whole.shape else ()
    return [replace(page, pixels=plane, channel_axis=None, colour="grey") for plane in planes]


def _held_slices(planes: list[Page], source: Source) -> list[Page]:
    """Those for the slices that `source` holds, which may be a part of a series. None if the count is off."""
    counts: Counter[str] = Counter()
    for layer in source.layers:
        counts[layer.name] += _count_slices(layer)
    chosen, start, steps = [], 0, source.steps
    for name, count in counts.items():
        before, total = 0, count
        if steps and name not in steps.static:
            before, total = (count * each // len(steps.own) for each in (steps.own.start, steps.total))
        chosen += planes[start + before : start + before + count]
        start += total
    return chosen if start == len(planes) else []
