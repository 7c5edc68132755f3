"""Keep wild values, such as an undeclared -9999, from the methods that learn from a hole's surroundings.

Such a method takes its scale, its settings and its examples from pixels well away from a hole, so one
wild value there could spoil the fill. A value is wild when it is many times further from the median of the
pixels beside the holes than those themselves are. Holes beside a wild value, which may be real, see it.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, channel_range, put_pixels
from graphfill._util.progress import portion
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.regions import labelled
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.measures import CELL, surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# In units of the deviation that three quarters of the pixels beside the holes stay within.
_WILD = 25
_SAMPLES = 20_000
# Holes this near to a wild value see it.
_BESIDE = 8
_FILL_VALUES = {
    -99,
    -99.9,
    -999,
    -999.9,
    -9999,
    -9999.9,
    -99999,
    -999999,
    9999,
    99999,
    -32768,
    -32767,
    32767,
    65535,
}
_HUGE = 2**31 - 1
# How far a customary fill value, or any other, must lie from the rest, in units of their range.
_CUSTOMARY_GAP, _ANY_GAP = 0.75, 1000
_VALUES_AT_ONCE = 1 << 18


def wild_pixels(pixels: Array, known: BoolArray, missing: BoolArray, wrap: bool) -> BoolArray | None:
    """The known pixels with a wild value in any channel, or None if there is none."""
    # Eight bits leave no room to be wild.
    if pixels.itemsize == 1:
        return None
    beside = np.flatnonzero(known & surroundings(missing, CELL, wrap))
    if not beside.size:
        return None
    sample = pixels[np.unravel_index(beside[:: len(beside) // _SAMPLES + 1], known.shape)].astype(np.float64)
    wild = np.zeros_like(known)
    with np.errstate(over="ignore", invalid="ignore"):
        for values, plane, low, high in zip(
            sample.T, np.moveaxis(pixels, -1, 0), *channel_range(pixels), strict=True
        ):
            middle, margin = fence(values, low, high)
            if not middle - margin <= low <= high <= middle + margin:
                wild |= known & ((plane < middle - margin) | (plane > middle + margin))
    return wild if wild.any() else None


def fence(values: Array, low: float, high: float) -> tuple[np.float64, np.float64]:
    """A sample's middle, and the deviation beyond which a value is wild, in a channel of this range."""
    # A fill value is an extreme, and may make up most of the sample.
    inner = values[(low < values) & (values < high)]
    values = inner if inner.size and inner.min() < inner.max() else values
    middle = np.quantile(values, 0.5, method="lower")
    deviations = np.abs(values[values != middle] - middle)
    return middle, _WILD * np.quantile(deviations, 0.75, method="lower") if deviations.size else np.float64(0)


def fill_without_outliers(
    problem: Problem, options: FillOptions, fill: Callable[[Problem, FillOptions], Fill]
) -> Fill:
    """Run `fill` with wild pixels out of the graph, and again with them for the holes beside them."""
    wrap = options.has_seam
    wild = wild_pixels(problem.pixels, problem.known, problem.missing, wrap)
    if wild is None:
        return fill(problem, options)
    exposed = _holes_beside(wild, problem, wrap)
    known, sheltered = problem.known & ~wild, problem.missing & ~exposed
    if not sheltered.any() or any(
        stranded_pixels(*pair, options) is not None for pair in ((sheltered, known), (exposed, problem.known))
    ):
        return fill(problem, options)
    pixels, steps = problem.pixels.copy(), 1 + int(exposed.any())
    put_pixels(pixels, ~known, pixels[np.unravel_index(known.argmax(), known.shape)][None])
    tame = Problem(pixels, known, sheltered)
    low, high = tame.known_range
    if (low == high).all():
        first = Fill(
            np.tile(low, (int(sheltered.sum()), 1)),
            "laplace" if options.method == "auto" else options.method,
        )
    else:
        progress = portion(problem.progress, 0, steps)
        first = fill(
            replace(problem, pixels=pixels, known=known, missing=sheltered, progress=progress), options
        )
    if not exposed.any():
        return first
    second = fill(replace(problem, missing=exposed, progress=portion(problem.progress, 1, steps)), options)
    values = np.empty((len(first.values) + len(second.values), problem.channels))
    values[sheltered[problem.missing]], values[exposed[problem.missing]] = first.values, second.values
    names = dict.fromkeys(f"{first.method}+{second.method}".split("+"))
    return Fill(
        values, "+".join(names), max(first.iterations, second.iterations), {**second.details, **first.details}
    )


def _holes_beside(wild: BoolArray, problem: Problem, wrap: bool) -> BoolArray:
    """A wide hole goes whole, since its depths feel all its rim. A scratch or a scatter is cut."""

    near = surroundings(wild, _BESIDE, wrap)
    blind = ~block_any(problem.known, CELL) & block_any(problem.missing, CELL)
    bodies, _ = labelled(blind)
    touched = blind & np.isin(bodies, bodies[blind & block_any(near, CELL)])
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

    def advice(self) -> str | None:
        """A warning if the least or the greatest stands so far apart that it must be a fill value."""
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
                    f"data. To fill it too, give --value={value!s}."
                )
        return None
