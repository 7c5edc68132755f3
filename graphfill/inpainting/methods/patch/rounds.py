"""Refine one canvas: in each round, predict overlapping patches from their neighbours, and blend them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill._util.threads import parallel_map
from graphfill.inpainting.methods.patch.canvas import Canvas
from graphfill.inpainting.methods.patch.kernel import predict_cells
from graphfill.inpainting.methods.patch.layout import (
    KNOWN,
    MOST_CHANNELS,
    OUTSIDE,
    TARGET,
    Model,
    Planes,
    Stencils,
    scratch,
)
from graphfill.inpainting.methods.patch.noise import for_noise, noise_variance
from graphfill.inpainting.methods.patch.settings import Settings
from graphfill.inpainting.methods.patch.stencils import PREDICTION_REACH, prepare

# Steps of a low-discrepancy sequence, so that successive rounds' grids fall between each other.
_GRID_SHIFTS = (0.7549, 0.5698, 0.3820)


def refine_canvas(canvas: Canvas, schedule: Sequence[Settings], tick: Callable[[], None]) -> FloatArray:
    """The change to each of the canvas's results, in the picture's own bands."""
    components = canvas.components
    change = np.zeros((len(components), len(canvas.results)), dtype=np.float32)
    # The first group comes last, because it predicts the component that they share best.
    for group in reversed(channel_groups(len(components))):
        observed = components[group]
        change[group] = _run(canvas, observed, schedule, tick) - observed.take(canvas.results, axis=1)
    return change.T @ canvas.to_bands


def channel_groups(components: int) -> list[list[int]]:
    """The strongest component finds the neighbours, so it joins every group of the weaker ones."""
    firsts = range(1, max(components, 2), MOST_CHANNELS - 1)
    return [[0, *range(first, min(first + MOST_CHANNELS - 1, components))] for first in firsts]


def _run(canvas: Canvas, observed: Array, schedule: Sequence[Settings], tick: Callable[[], None]) -> Array:
    state, values = canvas.state, observed.copy()
    targets = np.flatnonzero(state == TARGET)
    # Neighbours that are largely guesses have less to teach.
    guessed = ndimage.uniform_filter((state != KNOWN).astype(np.float32), 7)
    penalty = np.where(
        state == OUTSIDE, np.float32(np.inf), 1 + np.float32(schedule[0].guess_penalty) * guessed
    )
    planes = Planes(
        values, state.ravel(), penalty.ravel(), np.zeros((len(values) + 1, state.size), np.float32), observed
    )
    noise = noise_variance(observed[0], state)
    result = values.take(canvas.results, axis=1)
    for number, settings in enumerate(schedule):
        plan = prepare(settings, state.ndim)
        predict = partial(_predict, planes, plan.flattened(state.shape), for_noise(plan.model, noise))
        bands = _bands(canvas, plan.stride, number)
        # Alternate bands never write to the same pixel, so each sum has one order on any number of threads.
        parallel_map(predict, bands[0::2])
        parallel_map(predict, bands[1::2])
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
        planes.sums.fill(0)
        result += np.float32(1 - settings.keep) * (values.take(canvas.results, axis=1) - result)
        tick()
    return result


def _predict(planes: Planes, stencils: Stencils, model: Model, cells: IntArray) -> None:
    predict_cells(cells, planes, stencils, model, scratch(stencils, model))


def _bands(canvas: Canvas, stride: int, number: int) -> list[IntArray]:
    """The flat centres of a grid of cells, in bands along the first axis."""
    shape = canvas.state.shape
    cells = np.zeros((), dtype=np.intp)
    for part, size, shift in zip(canvas.active, shape, _GRID_SHIFTS, strict=False):
        first = part.start - int(number * shift % 1 * stride)
        cells = cells[..., None] * size + (np.arange(first, part.stop, stride) + stride // 2)
    height = -(-2 * PREDICTION_REACH[len(shape)] // stride)
    return [cells[row : row + height].ravel() for row in range(0, len(cells), height)]
