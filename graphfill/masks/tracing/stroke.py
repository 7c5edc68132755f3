"""The pixels under a round brush."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.boxes import Box
from graphfill.imaging.regions import tight_slices

# A slanting segment is drawn in pieces of this length, so that their boxes stay small.
_PIECE = 64
# The least radius that meets a pixel's middle wherever the brush is.
_FINEST = 0.71


class Patch(NamedTuple):
    """Some of the pixels in a box."""

    box: Box
    pixels: BoolArray

    @property
    def places(self) -> tuple[IntArray, IntArray]:
        """Their rows and columns in the picture."""
        rows, columns = np.divmod(np.flatnonzero(self.pixels), max(self.box.shape[1], 1))
        return rows + self.box.top, columns + self.box.left

    def within(self, box: Box) -> BoolArray:
        """The same pixels in an array that holds another box."""
        pixels, shared = np.zeros(box.shape, bool), self.box & box
        if shared.area:
            pixels[shared.within(box)] = self.pixels[shared.within(self.box)]
        return pixels

    def tight(self) -> "Patch":
        """The same pixels in the least box, which is empty if there are none."""
        rows, columns = tight_slices(self.pixels)
        own = Box(rows.start, columns.start, rows.stop, columns.stop)
        return Patch(own.moved(self.box.top, self.box.left), self.pixels[own.slices])


def middles(rows: IntArray, columns: IntArray) -> Array:
    """The points in the middle of these pixels."""
    return columns + 1j * rows + (0.5 + 0.5j)


def box_round(points: Array, margin: float, whole: Box) -> Box:
    low = math.floor(points.imag.min() - margin), math.floor(points.real.min() - margin)
    return Box(*low, math.ceil(points.imag.max() + margin), math.ceil(points.real.max() + margin)) & whole


def held_in(points: Array, whole: Box) -> Array:
    """Each point, or the nearest in the picture."""
    return points.real.clip(0.5, whole.right - 0.5) + 1j * points.imag.clip(0.5, whole.bottom - 0.5)


def stroke(points: Array, radius: float | FloatArray, whole: Box) -> Patch:
    """The pixels whose middles lie within `radius` of the line through `points`. Each may have its own."""
    radii = np.maximum(np.broadcast_to(radius, points.shape), _FINEST)
    box = box_round(points, radii.max(), whole)
    pixels = np.zeros(box.shape, bool)
    for start, end, own in zip(points, [*points[1:], points[-1]], radii, strict=True):
        for first, last in pairwise(np.linspace(start, end, 2 + int(abs(end - start) / max(_PIECE, own)))):
            if (piece := box_round(np.array([first, last]), own, box)).area:
                pixels[piece.within(box)] |= _near_segment(piece, first, last, own)
    return Patch(box, pixels)


def _near_segment(box: Box, start: complex, end: complex, radius: float) -> BoolArray:
    across = np.arange(box.left, box.right, dtype=np.float32) + np.float32(0.5 - start.real)
    down = np.arange(box.top, box.bottom, dtype=np.float32)[:, None] + np.float32(0.5 - start.imag)
    x, y = float(end.real - start.real), float(end.imag - start.imag)
    share = np.clip((across * x + down * y) / (x * x + y * y or 1), 0, 1)
    return (across - share * x) ** 2 + (down - share * y) ** 2 <= radius**2
