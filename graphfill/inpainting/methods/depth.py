"""How deep the holes are, measured on a coarse grid so that a large picture stays cheap."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.inpainting.problem import Problem

CELL = 4


def cells(flags: BoolArray, side: int, join: np.ufunc) -> BoolArray:
    """One flag for each square or cube of pixels, by `np.logical_or` or `np.logical_and`."""
    for axis in range(flags.ndim):
        lines = np.moveaxis(flags, axis, 0)
        joined = lines[::side].copy(order="K")
        for first in range(1, side):
            others = lines[first::side]
            join(joined[: len(others)], others, out=joined[: len(others)])
        flags = np.moveaxis(joined, 0, axis)
    return flags


def pixels_of(flags: BoolArray, shape: tuple[int, ...]) -> BoolArray:
    """The pixels that lie in these cells."""
    for axis in reversed(range(flags.ndim)):
        flags = flags.repeat(CELL, axis=axis)
    return flags[tuple(map(slice, shape))]


def cell_depths(problem: Problem, wrap: bool) -> FloatArray:
    """For each cell with missing pixels and no known one, about how far its middle is from a known one.

    Other cells get 0. A disc's greatest depth comes out within 3 pixels of its radius.
    """
    blind = ~cells(problem.known, CELL, np.logical_or)
    inside = blind & cells(problem.missing, CELL, np.logical_or)
    if not inside.any():
        return np.zeros(blind.shape)
    margins = [size // 2 * wrap for size in blind.shape]
    depths = ndimage.distance_transform_edt(np.pad(blind, [(each, each) for each in margins], mode="wrap"))
    own = tuple(slice(each, each + size) for each, size in zip(margins, blind.shape, strict=True))
    return CELL * depths[own] * inside
