"""What the size of a filled value's error goes with: its depth in the hole, and the roughness round it.

Each is a logarithm, and is measured in the same way for a trial's hidden values and for the real holes.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from graphfill._jit import kernel
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import spans
from graphfill.imaging.blocks import block_reduce, expanded
from graphfill.quality.estimate.pooling import strata

# A level of the pyramid outweighs the coarser ones where it has this many differences nearby.
_ENOUGH_DIFFERENCES = 8
# Added to a local roughness, as a share of the usual one, so that flat ground is not taken to be certain.
_FLOOR = 0.1
# The least roughness of all, as a share of the known values' spread. It is about single precision.
_LEAST = 1e-7
_POINTS_AT_ONCE = 1 << 18

# A regression's usual intercept and slopes. The slopes of the predictors that have units add up to 1.
Prior = tuple[float, ...]
# Depth, its share of the way to the border, bends and slopes. These are about the means over photographs,
# maps and fractals, under fifteen kinds of mask.
IN_SPACE = (-0.75, 0.65, 0.5, 0.6, 0.4)


class Levels(NamedTuple):
    """Of known values that run from -1 to 1: their spread and their median, and where a physical 0 lies."""

    spread: float
    median: float
    zero: float


class Block(NamedTuple):
    """The pixels `where` of a `part` of a plane, with a row for each predictor.

    `prior` names their regression. Each shares its error with about `alike` pixels.
    """

    prior: Prior
    part: tuple[int, ...]
    where: BoolArray
    predictors: FloatArray
    strata: IntArray
    alike: FloatArray


class Gaps:
    """What a plane's pattern of known pixels says, whatever their values. The rest of `usable` is filled."""

    def __init__(self, known: BoolArray, usable: BoolArray) -> None:
        self.known, self.usable, self._depths = known, usable, depths(known)

    def shares(self, where: BoolArray) -> dict[Prior, FloatArray]:
        """For each regression that `blocks` will name, the share of its pixels in each stratum."""
        return {IN_SPACE: np.bincount(strata(self._depths[where])) / np.count_nonzero(where)}

    def blocks(self, values: FloatArray, where: BoolArray, levels: Levels) -> Iterator[Block]:
        if where.any():
            own = self._depths[where]
            cells = bends(values, self.known, levels.spread), slopes(values, self.usable, levels.spread)
            predictors = np.vstack([np.log(own), own / (own + _to_border(where)), at_pixels(cells, where)])
            yield Block(IN_SPACE, (), where, predictors, strata(own), (2 * own) ** 2)


def depths(known: BoolArray) -> FloatArray:
    """Nearly the distance to a known pixel. Two chamfer transforms cost a fraction of the exact one."""
    steps = ndimage.distance_transform_cdt(~known, "taxicab")
    steps += ndimage.distance_transform_cdt(~known, "chessboard")
    return np.multiply(steps, 0.5, dtype=np.float32)


def bends(values: FloatArray, known: BoolArray, spread: float) -> FloatArray:
    """For each cell of two pixels a side, the logarithm of the mean second difference of the known values.

    It is taken at the finest scale that has known values nearby. So it follows the local variogram out to a
    hole's depth, and tends to the `spread` of all values.
    """
    sums, counts = np.where(known, values, np.float32(0)), known
    levels: list[tuple[FloatArray, FloatArray]] = []
    while max(sums.shape) > 2:
        levels.append(_differences(sums / np.maximum(counts, 1) if levels else sums, counts > 0, second=True))
        sums, counts = (block_reduce(each, 2, axes=known.ndim, dtype=np.float32) for each in (sums, counts))
    if not levels:
        return np.full([-(-length // 2) for length in known.shape], math.log(spread), np.float32)
    logs = np.full([1] * known.ndim, math.log(spread), np.float32)
    for totals, numbers in reversed(levels):
        logs = ndimage.uniform_filter(expanded(logs, 2, totals.shape), 3, mode="nearest")
        if numbers.any():
            own, numbers = _log_means(totals, numbers, spread)
            logs += numbers / (numbers + _ENOUGH_DIFFERENCES) * (own - logs)
    return logs


def slopes(values: FloatArray, usable: BoolArray, spread: float) -> FloatArray:
    """For each cell, the logarithm of the mean first difference nearby, in the fill as well as round it."""
    return _log_means(*_differences(values, usable, second=False), spread)[0]


def at_pixels(cells: Sequence[FloatArray], where: BoolArray) -> FloatArray:
    """A row for each grid of cells, with its values at the pixels of `where`, linear between centres."""
    found, first = np.empty((len(cells), np.count_nonzero(where)), np.float32), 0
    flags = where.reshape(-1)
    for start, stop in spans(where.size, _POINTS_AT_ONCE):
        places = np.unravel_index(start + np.flatnonzero(flags[start:stop]), where.shape)
        centres, last = np.array(places) / 2 - 0.25, first + len(places[0])
        for row, grid in zip(found, cells, strict=True):
            ndimage.map_coordinates(grid, centres, row[first:last], order=1, mode="nearest")
        first = last
    return found


def _to_border(where: BoolArray) -> FloatArray:
    """The distance of each pixel of `where` from the picture's border."""
    nearest = np.full(np.count_nonzero(where), max(where.shape), np.float32)
    for axis, length in enumerate(where.shape):
        if length > 1:
            places = np.arange(length, dtype=np.float32).reshape(-1, *[1] * (where.ndim - axis - 1))
            own = np.broadcast_to(np.minimum(places, length - 1 - places) + 0.5, where.shape)
            np.minimum(nearest, own[where], out=nearest)
    return nearest


def _log_means(totals: FloatArray, numbers: FloatArray, spread: float) -> tuple[FloatArray, FloatArray]:
    """The logarithm of the mean in the three cells a side round each, and how many it is the mean of."""
    totals, numbers = (_summed(each) for each in (totals, numbers))
    return floored_logs(np.divide(totals, np.maximum(numbers, 1), out=totals), spread), numbers


def floored_logs(means: FloatArray, spread: float) -> FloatArray:
    """The logarithms of some measures of roughness, which are overwritten."""
    sample = means.reshape(-1)[:: means.size // _POINTS_AT_ONCE | 1]
    usual = float(np.median(sample[sample > 0])) if sample.any() else 0.0
    means += max(_FLOOR * usual, _LEAST * spread)
    return np.log(means, out=means)


def _summed(cells: FloatArray) -> FloatArray:
    """A running sum would leave the rounding of a large value in all the small ones after it."""
    for axis in range(cells.ndim):
        cells = ndimage.correlate1d(cells, np.ones(3), axis, mode="constant")
    return cells


def _differences(values: Array, known: BoolArray, second: bool) -> tuple[FloatArray, FloatArray]:
    """For each cell, the sum and the count of the absolute differences among known values, on all axes."""
    totals, numbers = np.zeros((2, *(-(-length // 2) for length in known.shape)), np.float32)
    volumes = [np.ascontiguousarray(each)[(None,) * (3 - known.ndim)] for each in (values, known)]
    sums = [each[(None,) * (3 - known.ndim)] for each in (totals, numbers)]
    # Beyond three axes, the leading ones count volumes.
    for index in np.ndindex(known.shape[:-3]):
        cell = tuple(at // 2 for at in index)
        own = volumes[0][index], volumes[1][index], int(second), sums[0][cell], sums[1][cell]
        _add_differences(0, known.shape[-2], *own)
    return totals, numbers


@kernel
def _add_differences(
    first: int, last: int, values: Array, known: Array, second: int, totals: Array, numbers: Array
) -> None:
    slices, rows, columns = values.shape
    for z in range(slices):
        for y in range(first, last):
            for x in range(columns):
                if not known[z, y, x]:
                    continue
                total, number, here = 0.0, 0, values[z, y, x]
                for axis in range(3):
                    dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
                    if z < dz or y < dy or x < dx or not known[z - dz, y - dy, x - dx]:
                        continue
                    step = here - values[z - dz, y - dy, x - dx]
                    if second:
                        is_inside = z + dz < slices and y + dy < rows and x + dx < columns
                        if not is_inside or not known[z + dz, y + dy, x + dx]:
                            continue
                        step -= values[z + dz, y + dy, x + dx] - here
                    total += abs(step)
                    number += 1
                totals[z // 2, y // 2, x // 2] += total
                numbers[z // 2, y // 2, x // 2] += number
