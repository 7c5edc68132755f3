"""What `holes` does to an array, done a tile at a time to a packed region."""

from functools import partial

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray
from graphfill._util.boxes import Box
from graphfill.masks import packed
from graphfill.masks.census import Census, labelled, sizes, take_census
from graphfill.masks.holes import dilated
from graphfill.masks.packed import PackedRegion


def passed_over(missing: PackedRegion, enclosed: bool, largest: int | None) -> PackedRegion:
    """The holes that touch the border, if `enclosed`, and those of more than `largest` pixels."""

    def layer(index: int, box: Box) -> BoolArray:
        return missing.read(box)[..., index]

    whole, left = missing.whole, PackedRegion(missing.whole)
    censuses = [take_census(partial(layer, index), whole, packed.TILE) for index in range(missing.layers)]
    verdicts = [_unwanted(census, whole, enclosed, largest) for census in censuses]
    for tile in missing.tiles:
        region = missing.read(tile)
        for index, (census, unwanted) in enumerate(zip(censuses, verdicts, strict=True)):
            if tile in census.rims:
                rim, pieces = census.rims[tile]
                region[..., index] = _left_in_tile(region[..., index], rim, unwanted[pieces], largest)
        left.put(tile, region)
    return left


def grown(missing: PackedRegion, radius: int, tile: Box) -> BoolArray:
    """One tile of the dilated region."""
    around = tile.grown(radius) & missing.whole
    layers = np.moveaxis(missing.read(around), -1, 0)
    return np.stack([dilated(layer, radius)[tile.within(around)] for layer in layers], axis=-1)


def _on_border(boxes: IntArray, whole: Box) -> BoolArray:
    """Which boxes reach the border. The top and bottom of a single row are none."""
    return ((boxes == whole) & np.tile(np.greater(whole.shape, 1), 2)).any(axis=-1)


def _unwanted(census: Census, whole: Box, enclosed: bool, largest: int | None) -> BoolArray:
    return (enclosed & _on_border(census.boxes, whole)) | (census.areas > (largest or whole.area))


def _left_in_tile(region: BoolArray, rim: IntArray, unwanted: BoolArray, largest: int | None) -> BoolArray:
    if not unwanted.any() and np.count_nonzero(region) <= (largest or region.size):
        return np.zeros_like(region)
    if region.all():
        return region
    labels, count = labelled(region)
    left = np.zeros(count + 1, dtype=bool) if largest is None else sizes(labels, region) > largest
    left[rim] = unwanted
    return np.take(left, labels)
