"""Touching pixels that may be damage, and what can be measured of each such component."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.imaging.regions import labelled, maxima


@dataclass(frozen=True)
class Suspects:
    """Connected pixels of a picture at some size, each `step` of its own pixels wide.

    `rows`, `columns`, `owner` and `odds` have an item a pixel, and `owner` numbers the suspects from 0.
    """

    shape: tuple[int, ...]
    step: float
    count: int
    rows: IntArray
    columns: IntArray
    owner: IntArray
    odds: FloatArray

    @classmethod
    def within(cls, inside: BoolArray, odds: FloatArray, step: float) -> "Suspects":
        labels, count = labelled(inside)
        rows, columns = np.nonzero(inside)
        return cls(inside.shape, step, count, rows, columns, labels[rows, columns] - 1, odds[rows, columns])

    def total(self, values: Array | None = None) -> FloatArray:
        return np.bincount(self.owner, values, self.count).astype(np.float64)

    def mean(self, values: Array) -> FloatArray:
        return self.total(values) / self.area

    def highest(self, values: Array) -> FloatArray:
        return maxima(self.owner, self.count, values)

    def sampled(self, plane: Array, down: Array | int = 0, across: Array | int = 0) -> Array:
        """A plane of any size, at each pixel or at an offset from it."""
        places = zip((self.rows + down, self.columns + across), plane.shape, self.shape, strict=True)
        return plane[*(((at + 0.5) * (to / own)).astype(np.intp).clip(0, to - 1) for at, to, own in places)]

    def drawn(self, values: Array) -> Array:
        """A plane with each suspect's value over it, and 0 elsewhere."""
        plane = np.zeros(self.shape, values.dtype)
        plane[self.rows, self.columns] = values[self.owner]
        return plane

    @cached_property
    def area(self) -> FloatArray:
        return self.total()

    @cached_property
    def places(self) -> Array:
        """The middle of each pixel, as x + iy."""
        return self.columns + 1j * self.rows + (0.5 + 0.5j)

    @cached_property
    def sides(self) -> tuple[IntArray, Array, Array]:
        """For each side of a pixel that lies on an outline: its owner, its middle, and its outward normal."""
        inside, normals = np.pad(self.drawn(np.ones(self.count, bool)), 1), np.array([1, 1j, -1, -1j])
        beside = (self.places + 1 + 1j)[:, None] + normals
        pixel, side = np.nonzero(~inside[beside.imag.astype(np.intp), beside.real.astype(np.intp)])
        return self.owner[pixel], self.places[pixel] + normals[side] / 2, normals[side]

    @cached_property
    def width(self) -> FloatArray:
        """The mean width, from the area and the perimeter, which suits both discs and strokes."""
        half = np.bincount(self.sides[0], minlength=self.count) / 4
        return half - np.sqrt(np.maximum(half**2 - self.area, 0))

    def only(self, chosen: BoolArray) -> "Suspects":
        kept, numbers = chosen[self.owner], np.cumsum(chosen) - 1
        pixels = self.rows[kept], self.columns[kept], numbers[self.owner[kept]], self.odds[kept]
        return Suspects(self.shape, self.step, int(chosen.sum()), *pixels)

    def cut(self, side: int) -> "Suspects":
        """The same pixels, with each suspect of over `side` squared cut into stretches by a grid."""
        cells = np.stack([self.rows, self.columns]) // side * (self.area > side**2)[self.owner]
        keys = np.ravel_multi_index((self.owner, *cells), (max(self.count, 1), *self.shape))
        stretches, owner = np.unique(keys, return_inverse=True)
        return replace(self, count=len(stretches), owner=owner)

    def is_light(self, grey: FloatArray) -> BoolArray:
        """Whether each suspect's pixels, weighted by their chances, are lighter than those just outside."""
        weights, inside = special.expit(self.odds), self.drawn(np.ones(self.count, bool))
        sums, counts = np.zeros(self.count), np.full(self.count, 1e-9)
        for down, across in ((0, 2), (2, 0), (0, -2), (-2, 0)):
            is_outside = ~self.sampled(inside, down, across)
            sums += self.total(is_outside * self.sampled(grey, down, across))
            counts += self.total(is_outside)
        return self.total(weights * self.sampled(grey)) / self.total(weights) > sums / counts


def values_at(picture: Array, places: Array) -> Array:
    """The pixels at places given as x + iy, or the nearest ones on the border."""
    rows, columns = places.imag.clip(0, len(picture) - 1), places.real.clip(0, picture.shape[1] - 1)
    return picture[rows.astype(np.intp), columns.astype(np.intp)]
