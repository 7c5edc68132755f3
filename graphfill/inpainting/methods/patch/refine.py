"""Start from a smooth fill, and refine it block by block. Only the holes' surroundings are ever copied."""

from dataclasses import replace
from functools import partial
from itertools import chain, count

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, put_pixels
from graphfill._util.threads import parallel_map
from graphfill.inpainting import isotropic
from graphfill.inpainting.methods import surface
from graphfill.inpainting.methods.depth import pixels_of
from graphfill.inpainting.methods.patch.budget import MOST_COMPONENTS, schedules_within_budget
from graphfill.inpainting.methods.patch.canvas import Guess, blocks, cut
from graphfill.inpainting.methods.patch.rounds import channel_groups, refine_canvas
from graphfill.inpainting.methods.patch.stencils import EVIDENCE_REACH, prepare
from graphfill.inpainting.methods.patch.survey import survey
from graphfill.inpainting.methods.relief import relief
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, portion

# By the number of axes: a block's longest side, and the overlap within which neighbours come to agree.
_BLOCK_SIDE = {2: 640, 3: 96}
_HALO = {2: 12, 3: 4}
# With fewer blocks than this, threads share each block instead of taking one each.
_MANY_BLOCKS = 12
# A surface smoother than this has no detail for patches to add to the biharmonic fill.
_GLASSY = 0.2
# How far a fill that is open to the border may leave the known range, as a share of it.
_OVERSHOOT = 0.1


def fill_by_patches(problem: Problem, options: FillOptions, depths: FloatArray, wanted: BoolArray) -> Fill:
    """Refine the `wanted` missing pixels; the others keep the smooth fill. `depths` is from `cell_depths`."""
    ground = relief(problem.pixels, problem.known)
    starting = replace(problem, progress=portion(problem.progress, 0, 10))
    start = surface.fill(starting, options, ground, depths.max())
    if options.method == "auto" and start.method == "biharmonic" and ground.roughness < _GLASSY:
        problem.progress(1.0)
        return start
    beyond_reach = depths > EVIDENCE_REACH[wanted.ndim] + 1
    deep = wanted & pixels_of(beyond_reach, problem.shape) if beyond_reach.any() else None
    wanted = wanted if deep is None else wanted & ~deep
    guess = Guess(problem, start.values, np.flatnonzero(problem.missing), wanted, options.wraps)
    change, details = _refine(guess, options.effort)
    if deep is not None and deep.any():
        _carry_inward(guess, change, deep, options)
    change += start.values
    if problem.content == "photo" or ground.stepped:
        np.clip(change, *problem.known_range, out=change)
    elif surface.runs_off(problem, options, ground):
        low, high = problem.known_range
        np.clip(change, low - _OVERSHOOT * (high - low), high + _OVERSHOOT * (high - low), out=change)
    return Fill(change, "patch", start.iterations, {**start.details, "start": start.method, **details})


def _refine(guess: Guess, effort: str) -> tuple[FloatArray, dict[str, object]]:
    dimensions = guess.wanted.ndim
    surveys = parallel_map(partial(survey, guess), blocks(guess.wanted, _BLOCK_SIDE[dimensions]))
    components = min(guess.problem.channels, MOST_COMPONENTS[effort])
    schedules = schedules_within_budget(surveys, components, dimensions, effort, guess.problem.share)
    change = np.zeros(guess.values.shape)
    rounds = [sum(map(len, runs)) for runs in schedules]
    steps, done = sum(rounds) * len(channel_groups(components)), count(1)

    def tick() -> None:
        guess.problem.progress(0.1 + 0.9 * next(done) / steps)

    def work(number: int) -> None:
        runs = schedules[number]
        reach = np.max([prepare(settings, dimensions).reach for settings in chain(*runs)], axis=0)
        canvas = cut(guess, surveys[number].block, _HALO[dimensions], reach, components)
        change[canvas.rows] = np.mean([refine_canvas(canvas, run, tick) for run in runs], axis=0)

    if len(surveys) >= _MANY_BLOCKS:
        parallel_map(work, range(len(surveys)))
    else:
        for number in range(len(surveys)):
            work(number)
    return change, {"rounds": max(rounds, default=0)}


def _carry_inward(guess: Guess, change: FloatArray, deep: BoolArray, options: FillOptions) -> None:
    """Extend the change harmonically to pixels too deep for any patch, so that it leaves no step."""
    problem = guess.problem
    (tight,) = blocks(deep, max(deep.shape))
    box = tuple(slice(None) if guess.wrap else slice(max(side.start - 1, 0), side.stop + 1) for side in tight)
    inside = np.zeros_like(deep)
    inside[box] = True
    unit = np.abs(change).max() or 1.0
    pixels = np.zeros((*deep[box].shape, problem.channels), dtype=np.float32)
    put_pixels(pixels, problem.missing[box], change[inside.take(guess.holes)] / unit)
    rest = Problem(pixels, problem.usable[box] & ~deep[box], deep[box].copy())
    change[deep.take(guess.holes)] = unit * isotropic.fill(rest, replace(options, tol=1e-3)).values
