"""Extend the difference between the picture and its prediction across the holes.

How far the rim's difference should reach depends on the second source. That from a coarse terrain model is
fine detail, which is uncorrelated a few cells in. That from another season follows the land cover. So the
method's fill e of the difference is blended with weighted means m of it, which are over windows of several
sizes, over similar pixels, and by kriging: e + sum of w(depth) (m - e). The weights w are fitted on trial
holes among the known pixels.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import no_progress
from graphfill._util.threads import spans
from graphfill.inpainting import methods
from graphfill.inpainting.geometry.reach import reached_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.inpainting.second_source.kriging import covariance_of, kriged
from graphfill.inpainting.second_source.neighbourhoods import local_means, similar_means
from graphfill.inpainting.second_source.prediction import Prediction

_RADII, _KRIGED_RADIUS = (32, 8, 3, 1), 32
_DEPTHS = np.array([1, 2, 3.2, 5, 8, 20])
_TRIAL_AREA, _TRIAL_PIXELS, _FEWEST_TRIAL_PIXELS = 400**2, (4000, 20_000), 200
_PLACINGS = 40
# The method's own fill counts as this many trial pixels, at each depth.
_RIDGE = 20
_PART = 1 << 16


def extend_difference(problem: Problem, prediction: Prediction, options: FillOptions) -> Fill:
    """The fill of the problem's missing pixels, each of which has a path to a trusted known one."""
    known = problem.known & prediction.trusted
    difference = problem.pixels - prediction.pixels
    posed = _posed(replace(problem, content="data"), difference, known, problem.missing)
    fill = _by_method(posed, options)
    values = fill.values + prediction.pixels[problem.missing]
    weights = _fitted_weights(posed, prediction.features, options)
    if weights is not None:
        shares = _depth_shares(known, problem.missing)
        for mean, weight in zip(_means(posed, prediction.features), weights, strict=True):
            values += (shares @ weight)[:, None] * (mean - fill.values)
    return replace(fill, values=values)


def _posed(problem: Problem, pixels: FloatArray, known: BoolArray, missing: BoolArray) -> Problem:
    pixels = np.array(pixels, np.promote_types(problem.pixels.dtype, np.float32), order="C")
    return problem.erased(pixels, known, missing)


def _by_method(problem: Problem, options: FillOptions) -> Fill:
    return problem.constant_fill("laplace") or methods.run(problem, options)


def _means(problem: Problem, features: FloatArray) -> Iterator[FloatArray]:
    given = problem.pixels[problem.known]
    # One outlier would otherwise spread over the widest window.
    low, high = np.quantile(given[:: 1 + len(given) // _TRIAL_AREA], [0.001, 0.999], axis=0)
    clipped = problem.pixels.clip(low, high).astype(np.float32)
    for radius, mean in zip(_RADII, local_means(clipped, problem.known, _RADII), strict=True):
        yield mean[problem.missing]
        if radius == _KRIGED_RADIUS and problem.known.ndim == 2:
            rest, part = clipped - mean, _trial_box(problem)
            covariance = covariance_of(rest[part], problem.known[part])
            yield mean[problem.missing] + kriged(rest, problem.known, problem.missing, covariance)
    yield similar_means(clipped, features, problem.known, problem.missing)


def _depth_shares(known: BoolArray, missing: BoolArray) -> FloatArray:
    """For each missing pixel, how it lies between the `_DEPTHS`."""
    depths = np.log(ndimage.distance_transform_edt(~known)[missing])
    hats = [np.interp(depths, np.log(_DEPTHS), hat).astype(np.float32) for hat in np.eye(len(_DEPTHS))]
    return np.column_stack(hats)


def _fitted_weights(problem: Problem, features: FloatArray, options: FillOptions) -> FloatArray | None:
    """The weights, by mean and by depth, or None if too few trial holes fit."""
    # A sphere or a torus cannot be cropped.
    part = (slice(None),) if options.has_seam else _trial_box(problem)
    trial = _trial_holes(problem.known[part], problem.missing[part])
    known = problem.known[part] & ~trial
    trial = reached_pixels(trial, known, options)
    if np.count_nonzero(trial) < _FEWEST_TRIAL_PIXELS:
        return None
    guide = None if problem.guide is None else problem.guide[part]
    posed = _posed(replace(problem, guide=guide, progress=no_progress), problem.pixels[part], known, trial)
    filled = _by_method(posed, options).values
    errors = problem.pixels[part][trial] - filled
    typical = np.quantile(np.abs(errors), 0.9, axis=0)
    typical[typical == 0] = np.inf
    steps = np.stack([mean - filled for mean in _means(posed, features[part])], -1)
    steps = (steps / typical[:, None]).clip(-20, 20)
    errors, shares = (errors / typical).clip(-5, 5), _depth_shares(known, trial)
    size = steps.shape[-1] * len(_DEPTHS)
    gram, moments = np.zeros((size, size)), np.zeros(size)
    for start, stop in spans(len(errors), _PART // problem.channels + 1):
        terms = (steps[start:stop, :, :, None] * shares[start:stop, None, None]).reshape(-1, size)
        gram += terms.T @ terms
        moments += terms.T @ errors[start:stop].reshape(-1)
    # The errors of deep pixels are correlated, so the ridge grows with depth.
    ridge = np.tile(_RIDGE * problem.channels * np.mean(errors**2) * _DEPTHS, steps.shape[-1]) + 1e-9
    return np.linalg.solve(gram + np.diag(ridge), moments).reshape(-1, len(_DEPTHS))


def _trial_box(problem: Problem) -> tuple[slice, ...]:
    """A part of a bounded size, round a typical missing pixel."""
    holes = np.flatnonzero(problem.missing)
    middle = np.unravel_index(holes[len(holes) // 2], problem.shape)
    side = round(_TRIAL_AREA ** (1 / len(middle)))
    starts = np.maximum(np.minimum(np.subtract(middle, side // 2), np.subtract(problem.shape, side)), 0)
    return tuple(slice(start, start + side) for start in starts)


def _trial_holes(known: BoolArray, missing: BoolArray) -> BoolArray:
    """Copies of the real holes, laid on up to a third of the known pixels."""
    random = np.random.default_rng(0)
    free = known & ~ndimage.binary_dilation(missing, iterations=2)
    most = int(np.count_nonzero(known)) // 3
    # The trial should cost about what the fill does, unless that is too little to learn from.
    wanted = min(most, int(np.clip(np.count_nonzero(missing), *_TRIAL_PIXELS)))
    if np.count_nonzero(free) < most:
        return known & (random.random(known.shape) < min(0.2, wanted / (3 * most + 1)))
    trial = np.zeros(known.shape, dtype=bool)
    axes = tuple(range(known.ndim))
    for _ in range(_PLACINGS):
        copies = (np.roll(missing, random.integers(known.shape), axes) & free for _ in range(4))
        copy = max(copies, key=np.count_nonzero)
        copy.flat[np.flatnonzero(copy)[wanted - np.count_nonzero(trial) :]] = False
        trial |= copy
        if np.count_nonzero(trial) >= wanted:
            break
        free &= ~ndimage.binary_dilation(copy, iterations=2)
    return trial
