"""What methods measure before they choose: how deep the holes are, and how the known values vary.

Depths are found on a coarse grid and relief from a sample, so that a large picture stays cheap.
"""

import math
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.filters import dilated_by_box
from graphfill.imaging.regions import wrapped_depths
from graphfill.inpainting.problem import Problem

CELL = 4
# Steps of the golden ratio spread a sample evenly, and alias with no regular pattern.
_GOLDEN = np.arange(6000) * 0.6180339887498949 % 1
_TOO_FEW = 30
_SPIKE = 4


def surroundings(flags: BoolArray, reach: int, wrap: bool) -> BoolArray:
    """The pixels within `reach` of a flag along every axis, and a few more, to make whole cells."""
    # The last cell before a seam may be thin.
    cells = -(-reach // CELL) + wrap
    return expanded(dilated_by_box(block_any(flags, CELL), cells, wrap), CELL, flags.shape)


def cell_depths(problem: Problem, wrap: bool) -> FloatArray:
    """For each cell with missing pixels and no known one, about how far its middle is from a known one.

    Other cells get 0. A disc's greatest depth comes out within 3 pixels of its radius.
    """
    unknown = ~block_any(problem.known, CELL)
    inside = unknown & block_any(problem.missing, CELL)
    if not inside.any():
        return np.zeros(unknown.shape)
    if not wrap and unknown.ndim <= 3 and not (inside & ~dilated_by_box(~unknown, 1)).any():
        # Every cell touches a known one, as along a scratch. That spares the transform, and importing it.
        return CELL * _steps_to_a_neighbour(unknown, inside)
    return CELL * wrapped_depths(unknown, 0.5 if wrap else 0) * inside


def _steps_to_a_neighbour(unknown: BoolArray, inside: BoolArray) -> FloatArray:
    places, around = np.array(np.nonzero(inside)), np.pad(unknown, 1, constant_values=True)
    nearest, distances = np.full(places.shape[1], np.inf), np.zeros(unknown.shape)
    for move in np.array(list(np.ndindex((3,) * unknown.ndim))):
        seen = ~around[tuple(places + move[:, None])]
        nearest[seen] = np.minimum(nearest[seen], np.linalg.norm(move - 1))
    distances[tuple(places)] = nearest
    return distances


@dataclass(frozen=True)
class Relief:
    """Neither measure depends on scale or offset.

    Attributes
    ----------
    roughness
        The mean second difference over the mean first: 0 for a plane, about 0.8 for terrain, 1.4 for a
        photograph, 1.7 for noise.
    stepped
        Whether the values change mostly in rare jumps, as a depth map's do.
    """

    roughness: float = 1.4
    stepped: bool = False


def relief(pixels: Array, known: BoolArray, box: tuple[slice, ...] | None = None) -> Relief:
    """From a sample of rows of three known pixels. With too few, it gives a photograph's measures."""
    box = box or tuple(slice(0, size) for size in known.shape)
    runs = np.concatenate([_runs_of_three(pixels, known, box, axis) for axis in range(known.ndim)], axis=1)
    if runs.shape[1] < _TOO_FEW:
        return Relief()
    slopes = np.abs((runs[1] - runs[0]).T, order="C")
    bends = np.abs((runs[2] - 2 * runs[1] + runs[0]).T, order="C")
    sharpest = np.maximum(slopes, bends)
    # A lone spike is in three rows along each axis, and must not be taken for the steps of a depth map.
    rank = max(sharpest.shape[1] - 3 * known.ndim - 1, 0)
    steepest = np.partition(sharpest, rank)[:, rank : rank + 1]
    ordinary = (sharpest <= _SPIKE * steepest) | (steepest == 0)
    slopes, bends, steepest = slopes * ordinary, bends * ordinary, (sharpest * ordinary).max(axis=1)
    if not slopes.any():
        return Relief(stepped=True)
    # Each channel counts equally, whatever its units.
    slopes, bends = (each[steepest > 0] / steepest[steepest > 0, None] for each in (slopes, bends))
    typical = np.sqrt(np.mean(slopes**2))
    # A jump bends by 1.4 times its slope. Gaussian slopes have a mean of 0.8 of their root mean square.
    stepped = np.sqrt(np.mean(bends**2)) > 0.9 * typical and slopes.mean() < 0.4 * typical
    return Relief(float(bends.mean() / slopes.mean()), bool(stepped))


def _runs_of_three(pixels: Array, known: BoolArray, box: tuple[slice, ...], axis: int) -> Array:
    extent = list(known[box].shape)
    extent[axis] -= 2
    if extent[axis] < 1:
        return np.empty((3, 0, pixels.shape[-1]))
    picks = np.unravel_index((_GOLDEN[: math.prod(extent)] * math.prod(extent)).astype(np.intp), extent)
    firsts = np.ravel_multi_index([at + side.start for at, side in zip(picks, box, strict=True)], known.shape)
    places = np.sort(firsts) + math.prod(known.shape[axis + 1 :]) * np.arange(3)[:, None]
    places = places[:, known.take(places).all(axis=0)]
    return pixels.reshape(-1, pixels.shape[-1]).take(places, axis=0).astype(np.float64)
