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
_FEWEST_HIDDEN = 30
# Known cells count as scattered if less than this share has a known one to its right.
_SCATTERED = 0.5
# Holes are copied until they hide this share of the known cells, or this often.
_ENOUGH_HIDDEN, _MOST_COPIES = 0.06, 24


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
    clouds = (_clouds(part, turn, options.seed) for turn in range(int(count)))
    return [
        Trial(
            part.erased(part.pixels.copy(), part.known & ~hidden, part.missing | hidden),
            options,
            hidden,
            part.pixels.astype(np.float64),
        )
        for hidden in clouds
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


def _clouds(problem: Problem, turn: int, seed: int) -> BoolArray:
    """Other dates' passing holes, and copies of the lasting ones. A few holes are copied many times."""
    seen, random = np.flatnonzero(problem.known.any(axis=(1, 2))), np.random.default_rng([seed, turn])
    known, missing, hidden = problem.known[seen], problem.missing[seen], np.zeros_like(problem.known)
    if np.count_nonzero(known[..., 1:] & known[..., :-1]) < _SCATTERED * np.count_nonzero(known):
        # A scattered known cell is placed as a missing one is, and another date's holes would hide most.
        return problem.known & (random.random(hidden.shape, np.float32) < 2 * _ENOUGH_HIDDEN)
    lasting = missing.any(axis=0) & ~known.any(axis=0)
    passing = missing & ~lasting
    turns = np.arange(len(seen)) // np.clip(len(seen) // (4 * _EVERY), 1, _LONGEST_RUN) % _EVERY
    is_turn = (turns == (turn + 1) % min(_EVERY, len(seen)))[:, None, None]
    clouds, reach = np.roll(passing, len(seen) // 2, axis=0) & is_turn, np.array(lasting.shape) // 3
    for copy in range(_MOST_COPIES):
        shift = random.integers(-reach, reach + 1)
        clouds |= np.roll(lasting, shift, axis=(0, 1))
        if copy:
            clouds |= np.roll(passing, (random.integers(len(seen)), *shift), axis=(0, 1, 2))
        covered = known & clouds
        is_fair = covered.sum(axis=(1, 2)) <= (1 - _LEAST_KEPT) * known.sum(axis=(1, 2))
        hidden[seen[is_fair]] = covered[is_fair]
        if np.count_nonzero(hidden) >= _ENOUGH_HIDDEN * np.count_nonzero(known):
            break
    return hidden
