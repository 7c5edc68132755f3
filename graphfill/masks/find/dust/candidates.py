"""Candidates for dust: connected pixels that the classifier suspects, in one shade and at one scale."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product

import numpy as np
from scipy import ndimage
from scipy.special import expit

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.masks.find.dust import network

_TILE, _MARGIN = 640, 32
_SUSPECT_ODDS = -1.8
# A candidate's outline encloses the pixels that are at least this share as probable as its likeliest.
_OUTLINE = 0.3


@dataclass(frozen=True)
class Scan:
    """A picture, the pixels of it that hold data, and the values that count as black and white."""

    pixels: Array
    usable: BoolArray | None
    black: float
    white: float

    def shape(self, reduction: int) -> tuple[int, int]:
        return -(-self.pixels.shape[0] // reduction), -(-self.pixels.shape[1] // reduction)

    def rgb(self, box: Box, reduction: int) -> FloatArray:
        """Part of the reduced picture, from 0 to 1. A pixel with no data takes its nearest's value."""
        part = Box(*(side * reduction for side in box)).slices
        pixels = self.pixels[part]
        if self.usable is not None and not (usable := self.usable[part]).all():
            if not usable.any():
                return np.zeros((*box.shape, 3), np.float32)
            nearest = ndimage.distance_transform_edt(~usable, return_distances=False, return_indices=True)
            pixels = pixels[tuple(nearest)]
        values = self._scaled(pixels)
        if values.shape[2] not in (1, 3):
            values = values.mean(axis=2, keepdims=True)
        if reduction > 1:
            values = _padded(values, box.shape[0] * reduction, box.shape[1] * reduction)
            values = reduce(np.add, (values[row::reduction] for row in range(reduction)))
            values = reduce(np.add, (values[:, column::reduction] for column in range(reduction)))
            values /= reduction**2
        return np.broadcast_to(values, (*box.shape, 3))

    def grey(self, rows: FloatArray, columns: FloatArray) -> FloatArray:
        """The brightness at the nearest pixels, from 0 to 1, and middling where there are no data."""
        at = tuple(
            axis.round().astype(np.intp).clip(0, length - 1)
            for axis, length in zip((rows, columns), self.pixels.shape, strict=False)
        )
        grey = self._scaled(self.pixels[at]).mean(axis=-1)
        return grey if self.usable is None else np.where(self.usable[at], grey, 0.5)

    def _scaled(self, pixels: Array) -> FloatArray:
        values = np.subtract(pixels, self.black, dtype=np.result_type(pixels, np.float32))
        values /= self.white - self.black
        return values.clip(0, 1, out=values).astype(np.float32, copy=False)


@dataclass(frozen=True)
class Candidates:
    """Each array has an item a pixel. `places` are flat indices in the reduced picture of `shape`.

    `owner` numbers the candidates from 0. `veil` is the brightness that the dust seems to add, `tone` the
    brightness that results, and `colour` the distance from grey, all as if the dust were light.
    """

    shade: str
    reduction: int
    shape: tuple[int, int]
    count: int
    places: IntArray
    owner: IntArray
    odds: FloatArray
    veil: FloatArray
    tone: FloatArray
    colour: FloatArray

    def total(self, values: Array | None = None) -> FloatArray:
        """Each candidate's sum of `values`, or its area."""
        return np.bincount(self.owner, values, self.count).astype(np.float64)

    def mean(self, values: Array) -> FloatArray:
        return self.total(values) / self.total()

    def highest(self, values: FloatArray) -> FloatArray:
        return _highest(values, self.owner, self.count)

    @cached_property
    def breadth(self) -> FloatArray:
        """Each candidate's mean width: twice its area over its perimeter, which also suits a tangle."""
        mask = np.pad(self.drawn(np.ones(self.count, bool)), 1)
        rows, columns = np.divmod(self.places, self.shape[1])
        sides = [~mask[rows + down, columns + across] for down, across in ((0, 1), (2, 1), (1, 0), (1, 2))]
        return 2 * self.total() / self.total(np.sum(sides, axis=0))

    def drawn(self, chosen: BoolArray) -> BoolArray:
        """The pixels of the chosen candidates, in the reduced picture."""
        mask = np.zeros(self.shape, bool)
        mask.reshape(-1)[self.places[chosen[self.owner]]] = True
        return mask


def propose(scan: Scan, shades: tuple[str, ...], reduction: int, views: int) -> list[Candidates]:
    """The candidates of each shade, in the picture reduced `reduction` times."""
    whole = Box.of(scan.shape(reduction))

    def suspects(tile: Box) -> list[tuple[IntArray, FloatArray]]:
        outer = tile.grown(_MARGIN) & whole
        sides = (max(4, -(-side // network.CELL)) * network.CELL for side in outer.shape)
        planes = network.features(_padded(scan.rgb(outer, reduction), *sides))
        inner, found = tile.within(outer), []
        for shade in shades:
            odds, veil = (each[inner] for each in network.classify(planes, shade == "dark", views))
            rows, columns = at = np.nonzero(odds > _SUSPECT_ODDS)
            brightness, _, red, blue = planes[inner][at].T / 4
            tone = 0.5 + (brightness if shade == "light" else -brightness)
            places = (rows + tile.top) * whole.right + columns + tile.left
            found.append((places, np.stack([odds[at], veil[at].clip(0), tone, np.hypot(red, blue)])))
        return found

    tiles = [
        Box(top, left, bottom, right)
        for (top, bottom), (left, right) in product(_spans(whole.bottom), _spans(whole.right))
    ]
    by_shade = zip(*parallel_map(suspects, tiles), strict=True)
    return [
        _joined(shade, reduction, whole.shape, each) for shade, each in zip(shades, by_shade, strict=True)
    ]


def _spans(length: int) -> list[tuple[int, int]]:
    """Nearly equal spans that start on the classifier's coarsest grid, so that tiles agree at their seams."""
    step = -(-length // (-(-length // _TILE) * network.CELL)) * network.CELL
    return list(pairwise([*range(0, length, step), length]))


def _padded(values: FloatArray, height: int, width: int) -> FloatArray:
    if values.shape[:2] == (height, width):
        return values
    return np.pad(values, ((0, height - values.shape[0]), (0, width - values.shape[1]), (0, 0)), "symmetric")


def _highest(values: FloatArray, owner: IntArray, count: int) -> FloatArray:
    highest = np.full(count, -np.inf, values.dtype)
    np.maximum.at(highest, owner, values)
    return highest


def _components(places: IntArray, shape: tuple[int, int]) -> tuple[IntArray, int]:
    mask = np.zeros(shape, bool)
    mask.reshape(-1)[places] = True
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    return labels.reshape(-1)[places] - 1, count


def _joined(
    shade: str, reduction: int, shape: tuple[int, int], tiles: tuple[tuple[IntArray, FloatArray], ...]
) -> Candidates:
    places, values = (np.concatenate(parts, axis=-1) for parts in zip(*tiles, strict=True))
    owner, count = _components(places, shape)
    chance = expit(values[0])
    inside = chance >= _OUTLINE * _highest(chance, owner, count)[owner]
    places, values = places[inside], values[:, inside]
    # The outline may part a speck from a weaker suspect that touched it.
    owner, count = _components(places, shape)
    return Candidates(shade, reduction, shape, count, places, owner, *values)
