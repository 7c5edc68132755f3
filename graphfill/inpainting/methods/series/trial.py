"""Hide known cells of a series under its own clouds, in a part small enough to fill several times."""

import math
from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import no_progress
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem

# A trial has this many values, or in a large series this share of them.
_VALUES, _SHARE = 200_000, 1 / 12
_LEAST_SIDE = 48
# Clouds are laid on one run of dates in three. A run shows how gaps persist.
_EVERY, _LONGEST_RUN = 3, 3
# A date keeps this share of its known cells, or is left alone.
_LEAST_KEPT = 0.1
_FEWEST_HIDDEN, _ENOUGH_HIDDEN = 30, 1000


@dataclass(frozen=True)
class Trial:
    """A harder problem. `truth` is laid out like its pixels, and holds the values that are `hidden`."""

    problem: Problem
    options: FillOptions
    hidden: BoolArray
    truth: FloatArray

    def within(self, box: tuple[slice, ...]) -> "Trial":
        part, options = _part(self.problem, self.options, box)
        return Trial(part, options, self.hidden[box], self.truth[box])


def plan(problem: Problem, options: FillOptions) -> list[Trial]:
    """One for a large series, more for a small one, and none if too little can be hidden."""
    seen = problem.known.any(axis=(1, 2))
    # The telling cells are those that are sometimes seen and sometimes not.
    telling = problem.known * (1 + 4 * problem.missing[seen].mean(axis=0, dtype=np.float32))
    values = max(_VALUES, _SHARE * telling.size)
    part, options = _part(problem, options, busiest(telling, values, seen.mean()))
    count = np.clip(values // part.known.size, 1, _EVERY)
    clouds = {each.tobytes(): each for each in (_clouds(part, turn) for turn in range(int(count)))}
    return [
        Trial(
            part.erased(part.pixels.copy(), part.known & ~hidden, part.missing | hidden),
            options,
            hidden,
            part.pixels.astype(np.float64),
        )
        for hidden in clouds.values()
        if np.count_nonzero(hidden) >= _FEWEST_HIDDEN
    ]


def busiest(weights: FloatArray | BoolArray, values: float, dense: float = 1.0) -> tuple[slice, ...]:
    """The box of about so many values with the most weight, if the share `dense` of the dates counts."""
    dates, rows, columns = weights.shape
    length = min(dates, math.ceil(values / dense / min(_LEAST_SIDE**2, rows * columns)))
    area = values / dense / length
    height = min(rows, math.ceil(max(math.sqrt(area), area / columns)))
    box: tuple[slice, ...] = ()
    for axis, side in enumerate((length, height, min(columns, math.ceil(area / height)))):
        others = tuple(other for other in range(3) if other != axis)
        sums = np.r_[0, np.cumsum(weights[box].sum(axis=others, dtype=np.float64))]
        start = int(np.argmax(sums[side:] - sums[:-side]))
        box += (slice(start, start + side),)
    return box


def _part(problem: Problem, options: FillOptions, box: tuple[slice, ...]) -> tuple[Problem, FillOptions]:
    pixels, known, missing = (each[box].copy() for each in (problem.pixels, problem.known, problem.missing))
    part = replace(problem, progress=no_progress, share=1.0).erased(pixels, known, missing)
    return part, replace(options, times=options.times and options.times[box[0]])


def _clouds(problem: Problem, turn: int) -> BoolArray:
    """Other dates' holes, and beside the holes that never clear, copies of those."""
    seen = np.flatnonzero(problem.known.any(axis=(1, 2)))
    known, hidden = problem.known[seen], np.zeros_like(problem.known)
    never = ~known.any(axis=0)
    passing = np.roll(problem.missing[seen] & ~never, len(seen) // 2, axis=0)
    halves = [length // 2 for length in never.shape]
    lasting = np.roll(never & problem.missing.any(axis=0), halves, axis=(0, 1))
    turns = np.arange(len(seen)) // np.clip(len(seen) // (4 * _EVERY), 1, _LONGEST_RUN) % _EVERY
    # With few holes, or holes that hardly move, it takes every date and a shift to hide enough.
    for clouds in (
        passing & (turns == (turn + 1) % _EVERY)[:, None, None],
        passing,
        np.roll(passing, halves, axis=(1, 2)),
    ):
        covered = known & (clouds | lasting)
        is_fair = covered.sum(axis=(1, 2)) <= (1 - _LEAST_KEPT) * known.sum(axis=(1, 2))
        if np.count_nonzero(covered[is_fair]) > np.count_nonzero(hidden):
            hidden[seen] = covered & is_fair[:, None, None]
        if np.count_nonzero(hidden) >= min(_ENOUGH_HIDDEN, np.count_nonzero(known) / 20):
            break
    return hidden
