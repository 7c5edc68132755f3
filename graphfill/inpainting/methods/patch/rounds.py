"""The rounds: how many the effort affords, and in each, predicting overlapping patches and blending them."""

from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from threading import get_ident

import numpy as np

from graphfill._jit import Call
from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill._util.threads import parallel_map
from graphfill.imaging.filters import box_filter
from graphfill.inpainting.canvas import KNOWN, OUTSIDE, TARGET, Canvas
from graphfill.inpainting.methods.patch.kernels import predict_cells
from graphfill.inpainting.methods.patch.settings import Block, Pace, RoundSettings, schedule
from graphfill.inpainting.methods.patch.stencils import (
    MOST_CHANNELS,
    PREDICTION_REACH,
    Model,
    Planes,
    Spacing,
    Stencils,
    prepare,
    scratch,
)

# Steps of a low-discrepancy sequence, so that successive rounds' grids fall between each other.
_GRID_SHIFTS = (0.7549, 0.5698, 0.3820)
# In units of the squared contrast. A clean photograph has less than 0.1.
_PURE_NOISE = 0.8
_SAMPLES, _TOO_FEW = 2000, 40
# A short move in each of 16 directions, as (rows, columns).
_MOVES = np.array([(0, 1), *((1, x) for x in range(-4, 5)), *((y, x) for y in (2, 3, 4) for x in (-1, 1))])
# Further components hold little but noise, and keep the smooth fill.
MOST_COMPONENTS = {"fast": 4, "normal": 10, "best": 31}
# From the most thorough to the quickest. Each effort starts at its own, and descends until the work fits.
# More of the same gains little, so the first ones average runs that differ: long, far, and coarse.
_PACES = (
    (Pace(2.0, 0.75, 1.0, 1.0), Pace(1.3, 0.75, 1.5, 2.4), Pace(1.5, 0.75, 1.7, 1.5, size=1.4)),
    (Pace(1.5, 1.0, 1.0, 1.0), Pace(1.0, 1.0, 1.5, 2.2)),
    (Pace(rounds=1.0, spacing=1.0, breadth=1.0, reach=1.0),),
    (Pace(rounds=0.8, spacing=1.25, breadth=0.9, reach=0.9),),
    (Pace(rounds=0.6, spacing=1.25, breadth=0.7, reach=0.75),),
    (Pace(rounds=0.5, spacing=1.5, breadth=0.6, reach=0.65),),
    (Pace(rounds=0.34, spacing=1.5, breadth=0.5, reach=0.55),),
)
# For a large photograph's scratches and dust: the first if few cells are left to mend, else the second.
FAST_PACES = Pace(1.0, 1.25, 0.6, 0.65, fast_schedule=True), Pace(0.7, 1.5, 0.6, 0.65, fast_schedule=True)
_FEW_CELLS = 7500
_FIRST_PACE = {"best": 0, "normal": 2, "fast": 4}
# In operations on a vector of 16, of which a core does about two billion a second.
_BUDGET = {"fast": 4e10, "normal": 1.8e11, "best": 2e12}


def refine_canvas(
    canvas: Canvas, schedule: Sequence[RoundSettings], spacing: Spacing, tick: Callable[[], None]
) -> FloatArray:
    """The change to each of the canvas's results, in the picture's own channels."""
    components = canvas.components
    change = np.zeros((len(components), len(canvas.results)), dtype=np.float32)
    # The first group comes last, because it predicts the component that they share best.
    for group in reversed(channel_groups(len(components))):
        observed = components[group]
        refined = _run(canvas, observed, schedule, spacing, tick)
        change[group] = refined - observed.take(canvas.results, axis=1)
    return change.T @ canvas.to_channels


def channel_groups(components: int) -> list[list[int]]:
    """The strongest component finds the neighbours, so it joins every group of the weaker ones."""
    firsts = range(1, max(components, 2), MOST_CHANNELS - 1)
    return [[0, *range(first, min(first + MOST_CHANNELS - 1, components))] for first in firsts]


def _run(
    canvas: Canvas,
    observed: Array,
    schedule: Sequence[RoundSettings],
    spacing: Spacing,
    tick: Callable[[], None],
) -> Array:
    state, values = canvas.state, observed.copy()
    targets = np.flatnonzero(state == TARGET)
    # Neighbours that are largely guesses are less reliable, so their distances are raised.
    penalty = box_filter(state != KNOWN, 7) * np.float32(schedule[0].guess_penalty / 7**state.ndim)
    penalty += 1
    penalty[state == OUTSIDE] = np.inf
    places = np.unravel_index(targets, state.shape)
    # Unless known pixels are boosted, only the targets' sums are ever read.
    stale = slice(None) if any(settings.boost != 1 for settings in schedule) else targets
    totals = np.zeros((len(values) + 1, state.size), np.float32)
    planes = Planes(values, state.ravel(), penalty.ravel(), totals, observed)
    noise = _noise_variance(observed[0], state)
    result = values.take(canvas.results, axis=1)
    for number, settings in enumerate(schedule):
        plan = prepare(settings, state.ndim, spacing)
        model = _for_noise(plan.model, noise)._replace(channels=len(values))
        _predict(planes, plan.flattened(state.shape), model, *_strips(canvas, places, plan.stride, number))
        reached = targets[planes.sums[-1].take(targets) > 0]
        weights = planes.sums[-1].take(reached)
        for plane, sums in zip(values, planes.sums, strict=False):
            current = plane.take(reached)
            plane[reached] = current + np.float32(settings.step) * (sums.take(reached) / weights - current)
            plane[canvas.copies] = plane.take(canvas.originals)
        if settings.boost != 1:
            reached = np.flatnonzero((planes.state == KNOWN) & (planes.sums[-1] > 0))
            weights = planes.sums[-1].take(reached)
            for plane, observed, sums in zip(values, planes.observed, planes.sums, strict=False):
                predicted = sums.take(reached) / weights
                plane[reached] = predicted + np.float32(settings.boost) * (observed.take(reached) - predicted)
        planes.sums[:, stale] = 0
        result += np.float32(1 - settings.keep) * (values.take(canvas.results, axis=1) - result)
        tick()
    return result


def _predict(planes: Planes, stencils: Stencils, model: Model, cells: IntArray, bounds: list[int]) -> None:
    calls: dict[int, Call] = {}

    def predict(strip: tuple[int, int]) -> None:
        if (thread := get_ident()) not in calls:
            calls[thread] = predict_cells.bind(cells, planes, stencils, model, scratch(stencils, model))
        calls[thread](*strip)

    # Alternate strips never write to the same pixel, so each sum has one order on any number of threads.
    strips = list(pairwise(bounds))
    for parity in (0, 1):
        parallel_map(predict, [(first, last) for first, last in strips[parity::2] if first < last])


def _strips(
    canvas: Canvas, targets: tuple[IntArray, ...], stride: int, number: int
) -> tuple[IntArray, list[int]]:
    """The flat centres of a grid's cells that hold a target, and where each strip of their rows starts."""
    shape = canvas.state.shape
    firsts = [
        part.start - int(number * shift % 1 * stride)
        for part, shift in zip(canvas.active, _GRID_SHIFTS, strict=False)
    ]
    held = np.zeros([size // stride + 1 for size in shape], dtype=bool)
    held[tuple((axis - first) // stride for axis, first in zip(targets, firsts, strict=True))] = True
    cells = np.unravel_index(np.flatnonzero(held), held.shape)
    centres = [axis * stride + first + stride // 2 for axis, first in zip(cells, firsts, strict=True)]
    height = -(-2 * PREDICTION_REACH[len(shape)] // stride)
    bounds = np.searchsorted(cells[0], np.arange(0, len(held) + height, height))
    return np.ravel_multi_index(centres, shape), bounds.tolist()


def _noise_variance(plane: Array, state: Array) -> float:
    """White noise differs as much in every direction, whereas fine stripes have one in which they do not.

    So take the median second difference of known pixels, in the direction where it is least.
    """
    known = state.ravel() == KNOWN
    steps = _MOVES @ [state.shape[-1], 1]
    middles = np.flatnonzero(known[steps.max() : -steps.max()]) + steps.max()
    middles = middles[:: len(middles) // _SAMPLES + 1]
    before, after = middles - steps[:, None], middles + steps[:, None]
    bends = np.abs(plane.take(before) - 2 * plane.take(middles) + plane.take(after))
    usable = known.take(before) & known.take(after)
    ranked = np.sort(np.where(usable, bends, np.inf))
    counts = usable.sum(axis=1)
    medians = [row[count // 2] for row, count in zip(ranked, counts, strict=True) if count >= _TOO_FEW]
    return min(float(min(medians, default=0.0) / 0.6745) ** 2 / 6, _PURE_NOISE)


def _for_noise(model: Model, variance: float) -> Model:
    """In noise, fit the known pixels loosely, weigh guesses less in comparisons, and use more neighbours."""
    # Fine texture also measures as a little noise, which the cube makes negligible.
    severity = variance**3
    return model._replace(
        noise=np.float32(6 * severity),
        guess_weight=np.float32(model.guess_weight / (1 + 40 * severity)),
        neighbours=round(model.neighbours * (1 + 10 * severity)),
    )


def schedules_within_budget(
    blocks: Sequence[Block],
    components: int,
    dimensions: int,
    effort: str,
    share: float = 1.0,
    fast_schedule: bool = False,
) -> list[list[tuple[RoundSettings, ...]]]:
    """For each block, the rounds of each run to be averaged. They depend on the holes, not on timing."""
    choices = _PACES[_FIRST_PACE[effort] :]
    if fast_schedule:
        few = effort == "normal" and sum(each.area for each in blocks) <= share * _FEW_CELLS
        choices = ((FAST_PACES[0 if few else 1],),)
    for paces in choices:
        schedules = [
            [schedule(each.damage, each.smoothness, pace, dimensions) for pace in paces] for each in blocks
        ]
        work = sum(
            each.area * work_in_cell(settings, len(group), dimensions)
            for each, runs in zip(blocks, schedules, strict=True)
            for settings in chain(*runs)
            for group in channel_groups(components)
        )
        if work <= share * _BUDGET[effort]:
            break
    return schedules


def work_in_cell(settings: RoundSettings, channels: int, dimensions: int) -> float:
    """The operations that one round spends on a cell of side 4, if holes are all round it."""
    plan = prepare(settings, dimensions)
    stencils, evidence = plan.stencils, plan.model.evidence
    samples = plan.model.neighbours + (channels - 1) * plan.model.colour_neighbours
    search = len(stencils.runs) * (2 * len(stencils.falloff) + 30)
    covariance = (samples + evidence / 2) * evidence * (2 + evidence / 24)
    prediction = channels * (samples + evidence) * (len(stencils.lines) + 10)
    return (search + covariance + prediction) * (4 / plan.stride) ** dimensions
