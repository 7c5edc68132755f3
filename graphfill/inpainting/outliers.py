"""Keep outliers, such as an undeclared -9999, from the methods that learn from a hole's surroundings.

Such a method takes its scale, its settings and its examples from pixels well away from a hole, so one outlier
there could spoil the fill. An outlier is many times further from the median of the pixels beside the holes
than those themselves are. It may be real, so the holes beside it are filled with it.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, channel_range
from graphfill._util.progress import portion
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.regions import connected
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.measures import CELL, surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, joined_methods

# In units of the deviation that three quarters of the pixels beside the holes stay within.
_FENCE = 25
_SAMPLES = 20_000
# Holes within this many pixels of an outlier are filled with it.
_BESIDE = 8
# In a series, more different outliers than this are the long tail of rain or plankton.
_TAIL = 20
# Customary codes for "no data": runs of nines, and the limits of 16-bit integers.
_NINES = (-99, -99.9, -999, -999.9, -9999, -9999.9, -99999, -999999, 9999, 99999)
_FILL_VALUES = {*_NINES, -32768, -32767, 32767, 65535}
_HUGE = 2**31 - 1
# How far a customary fill value, or any other, must lie from the rest, in units of their range.
_CUSTOMARY_GAP, _ANY_GAP = 0.75, 1000
_VALUES_AT_ONCE = 1 << 18


def outlier_pixels(pixels: Array, known: BoolArray, missing: BoolArray, wrap: bool) -> BoolArray | None:
    """The known pixels with an outlier in any channel, or None if there is none."""
    # Eight bits have too small a range for outliers.
    if pixels.itemsize == 1:
        return None
    beside = np.flatnonzero(known & surroundings(missing, CELL, wrap))
    if not beside.size:
        return None
    sample = pixels[np.unravel_index(beside[:: len(beside) // _SAMPLES + 1], known.shape)].astype(np.float64)
    outliers = np.zeros_like(known)
    with np.errstate(over="ignore", invalid="ignore"):
        for values, plane, low, high in zip(
            sample.T, np.moveaxis(pixels, -1, 0), *channel_range(pixels), strict=True
        ):
            middle, margin = fence(values, low, high)
            if not middle - margin <= low <= high <= middle + margin:
                outliers |= known & ((plane < middle - margin) | (plane > middle + margin))
    return outliers if outliers.any() else None


def fence(values: Array, low: float, high: float) -> tuple[np.float64, np.float64]:
    """A sample's middle, and the deviation beyond which lie outliers, in a channel of this range."""
    # A fill value is an extreme, and may make up most of the sample.
    inner = values[(low < values) & (values < high)]
    values = inner if inner.size and inner.min() < inner.max() else values
    middle = np.quantile(values, 0.5, method="lower")
    deviations = np.abs(values[values != middle] - middle)
    usual = np.quantile(deviations, 0.75, method="lower") if deviations.size else np.float64(0)
    return middle, _FENCE * usual


def fill_without_outliers(
    problem: Problem, options: FillOptions, fill: Callable[[Problem, FillOptions], Fill]
) -> Fill:
    """Run `fill` with the outliers out of the graph, and again with them for the holes beside them."""
    outliers = outlier_pixels(problem.pixels, problem.known, problem.missing, options.has_seam)
    if outliers is None or (options.topology.dated and len(np.unique(problem.pixels[outliers])) > _TAIL):
        return fill(problem, options)
    near = _holes_beside(outliers, problem, options.has_seam)
    known, far = problem.known & ~outliers, problem.missing & ~near
    if not far.any() or any(
        stranded_pixels(*pair, options) is not None for pair in ((far, known), (near, problem.known))
    ):
        return fill(problem, options)
    progress = portion(problem.progress, 0, 2 if near.any() else 1)
    without = replace(problem, progress=progress).erased(problem.pixels.copy(), known, far)
    first = without.constant_fill(options.plain_method) or fill(without, options)
    if not near.any():
        return first
    second = fill(replace(problem, missing=near, progress=portion(problem.progress, 1, 2)), options)
    values = np.empty((len(first.values) + len(second.values), problem.channels))
    values[far[problem.missing]], values[near[problem.missing]] = first.values, second.values
    method = joined_methods([first.method, second.method])
    return Fill(values, method, max(first.iterations, second.iterations), {**second.details, **first.details})


def _holes_beside(outliers: BoolArray, problem: Problem, wrap: bool) -> BoolArray:
    """The missing pixels near outliers. A wide hole counts whole, since its middle depends on all its rim."""
    near = surroundings(outliers, _BESIDE, wrap)
    wide = ~block_any(problem.known, CELL) & block_any(problem.missing, CELL)
    touched = connected(wide, block_any(near, CELL))
    return problem.missing & (near | surroundings(expanded(touched, CELL, problem.shape), _BESIDE, wrap))


class Extremes:
    """The two least and two greatest values of a picture that is seen part by part."""

    def __init__(self) -> None:
        self._counts: Counter[Any] = Counter()

    def add(self, pixels: Array, hidden: BoolArray) -> None:
        rows = max(_VALUES_AT_ONCE // pixels[0].size, 1)
        for first in range(0, len(pixels), rows):
            part, unseen = pixels[first : first + rows], hidden[first : first + rows]
            values = part[np.broadcast_to(~unseen, part.shape)] if unseen.any() else part.ravel()
            # Usually a part holds nothing beyond the inner two of those already seen.
            if len(ends := sorted(self._counts)) == 4:
                values = values[(values <= ends[1]) | (values >= ends[2])]
            levels, counts = np.unique(values, return_counts=True)
            for index in (0, 1, -2, -1) if len(levels) > 4 else range(len(levels)):
                self._counts[levels[index]] += int(counts[index])
            for inner in sorted(self._counts)[2:-2]:
                del self._counts[inner]

    def advice(self, way_out: str) -> str | None:
        """A warning if the least or the greatest must be a fill value, which `way_out` has a place for."""
        if len(self._counts) < 4:
            return None
        least, low, high, most = sorted(self._counts)
        for value, nearest in ((least, low), (most, high)):
            customary = abs(float(value)) >= _HUGE or float(f"{value:.6g}") in _FILL_VALUES
            gap = _CUSTOMARY_GAP if customary else _ANY_GAP
            if abs(float(value) - float(nearest)) > gap * (float(high) - float(low)):
                count = self._counts[value]
                return (
                    f"{count:,} {'value is' if count == 1 else 'values are'} {value!s}, far from the next, "
                    f"{nearest:.6g}. That looks like a fill value, but is not declared, so it counts as "
                    f"data. {way_out.format(str(value))}"
                )
        return None
