"""The regions that files mark on a raster, read without holding them."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.io.raster import Raster
from graphfill.jobs import footprint, regions
from graphfill.jobs.job import Settings
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.windows.views import Partner, open_partner
from graphfill.masks.decode import DecodedMask, decode
from graphfill.masks.packed import PackedRegion
from graphfill.masks.selection import Selection
from graphfill.masks.surface import Surface
from graphfill.masks.values import equal_to

# A mask with no more colours than this is read the same however often each occurs.
_FEW_COLOURS = 8


def masked(
    path: Path, raster: Raster, settings: Settings, notes: Notes, ignoring: bool = False
) -> PackedRegion:
    selection, region = Selection() if ignoring else settings.selection, PackedRegion(raster.whole)
    with ExitStack() as files:
        mask = open_partner(path, "mask", raster, settings, files)
        with about(path):
            decoder = _decoder(mask, region.tiles, selection) or _whole_decoder(
                mask, raster, selection, settings
            )
            for tile in region.tiles:
                decoded = decoder(tile)
                region.put(tile, decoded.region[..., None])
            regions.describe(path, region.count, raster.whole.area, decoded.how, selection, notes, ignoring)
    return region


def listed(path: Path, raster: Raster) -> PackedRegion:
    x, y = regions.positions(path, raster.picture.name, raster.whole.shape)
    region = PackedRegion(raster.whole)
    for tile in region.tiles:
        inside = (y >= tile.top) & (y < tile.bottom) & (x >= tile.left) & (x < tile.right)
        marks = np.zeros((*tile.shape, 1), dtype=bool)
        marks[y[inside] - tile.top, x[inside] - tile.left] = True
        region.put(tile, marks)
    return region


def _decoder(mask: Partner, tiles: list[Box], selection: Selection) -> Callable[[Box], DecodedMask] | None:
    """How a mask is read depends on all of it, so its few colours are decoded once, side by side."""
    corner = mask.read(Box(0, 0, 1, 1))
    palette = None if mask.lossy else _colours(mask, tiles)
    if palette is None:
        is_one_channel = selection.mask_channel is not None or corner.pixels.size == 1
        if selection.mask_threshold is None or not is_one_channel:
            return None
        return lambda tile: decode(_without_nodata(mask.read(tile)), mask.lossy, selection)
    meaning = decode(replace(corner, pixels=palette[None]), mask.lossy, selection)
    marking = palette[meaning.region[0]]
    return lambda tile: replace(meaning, region=_among(mask.read(tile).pixels, marking))


def _whole_decoder(
    mask: Partner, raster: Raster, selection: Selection, settings: Settings
) -> Callable[[Box], DecodedMask]:
    advice = "Say where to cut its shades with --mask-threshold."
    footprint.require(6 * raster.whole.area, settings, "Reading a mask with so many shades", advice)
    decoded = decode(mask.read(raster.whole), mask.lossy, selection)
    return lambda tile: replace(decoded, region=decoded.region[tile.slices])


def _without_nodata(shades: Surface) -> Surface:
    """Among many shades nodata is background, though one tile alone might pass it for a level."""
    if shades.nodata is None:
        return shades
    return replace(
        shades, pixels=np.where(equal_to(shades.pixels, shades.nodata), 0, shades.pixels), nodata=None
    )


def _colours(mask: Partner, tiles: list[Box]) -> Array | None:
    """The distinct pixels, or None if they are more than a few."""
    colours: list[Array] = []
    for tile in tiles:
        pixels = mask.read(tile).pixels
        others = ~_among(pixels, colours)
        while others.any():
            if len(colours) == _FEW_COLOURS:
                return None
            colours.append(pixels[np.unravel_index(others.argmax(), others.shape)].copy())
            others &= ~_among(pixels, colours[-1:])
    return np.array(colours)


def _among(pixels: Array, colours: Iterable[Array]) -> BoolArray:
    found = np.zeros(pixels.shape[:-1], dtype=bool)
    for colour in colours:
        layers = (equal_to(pixels[..., channel], level) for channel, level in enumerate(colour.tolist()))
        found |= reduce(np.logical_and, layers)
    return found
