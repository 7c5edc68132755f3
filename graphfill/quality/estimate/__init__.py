"""The error that a fill makes in its holes, estimated with no truth: hide known pixels, fill, and score."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.errors import ConvergenceError, InputError
from graphfill.imaging.regions import tight_slices
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.measures import surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.outliers import outlier_pixels
from graphfill.inpainting.restore import Damaged, restore
from graphfill.quality.estimate.pooling import Estimate, NoFairTrial, Sample, pooled, require_coverage
from graphfill.quality.estimate.trials import FOLDS, REACH, Geometry, Trial, fine_depths, roughness_ratio

__all__ = ["Estimate", "NoFairTrial", "estimate"]

# The least and most trials. Thinning samples the whole picture at once, so it needs fewer than copying.
_COPIES, _THINNINGS = (3, 8), (1, 4)
# With few known pixels, thinning goes on until it has tried this many, or all.
_SAMPLE = 3000
# Between those, as many as keep the trials' missing pixels, and all their pixels, within these counts.
_MISSING_BUDGET, _PIXEL_BUDGET = 1 << 20, 1 << 25
_LEAST_MARGIN = 256

Filler = Callable[[Damaged, FillOptions, Progress], Array]


def _restored(damaged: Damaged, options: FillOptions, progress: Progress) -> Array:
    return restore(damaged, options, progress).pixels


def estimate(
    damaged: Damaged, options: FillOptions, progress: Progress = no_progress, fill: Filler = _restored
) -> Estimate:
    """The mean squared error of `fill` in the holes. Raises `NoFairTrial` rather than guess.

    The trials depend on the holes and the seed alone, so every method gets the same ones.
    """
    if options.topology.is_lattice and options.border == "reflect":
        damaged = damaged.within(_box_for_copies(any_channel(damaged.missing)))
    damaged = _without_remote_outliers(damaged, options)
    geometry = Geometry(any_channel(damaged.missing), _known(damaged), options.topology.colour_period)
    if not geometry.known.any():
        raise NoFairTrial("no pixel is known in every channel")
    planned = geometry.trials(_trial_count(geometry), np.random.default_rng(options.seed))
    trials = [_without_stranded(trial, geometry, options) for trial in planned]
    trials = [trial for trial in trials if _is_fair(trial, geometry)]
    depths = [fine_depths(geometry.known & ~trial.hidden, trial.scored) for trial in trials]
    hole_depths = fine_depths(geometry.known, geometry.missing)
    require_coverage(depths, hole_depths)
    colours = damaged.pixels[..., : damaged.pixels.shape[-1] - damaged.alpha]
    factor = roughness_ratio(colours, geometry, trials)
    samples = []
    for index, (trial, trial_depths) in enumerate(zip(trials, depths, strict=True)):
        errors = _errors(damaged, trial, options, portion(progress, index, len(trials)), fill)
        errors[trial_depths <= REACH] *= factor
        samples.append(Sample(errors, trial_depths, np.argwhere(trial.scored)))
    return pooled(samples, hole_depths)


def _box_for_copies(missing: BoolArray) -> tuple[slice, ...]:
    """The part of the picture in which there is room for copies of the holes, and for their context."""
    spans = [(side.start, side.stop - 1) for side in tight_slices(missing)]
    margin = _LEAST_MARGIN + 3 * max(last - first for first, last in spans)
    # An even start keeps a mosaic's colours aligned.
    return tuple(slice(max(0, first - margin) // 2 * 2, last + margin) for first, last in spans)


def _without_remote_outliers(damaged: Damaged, options: FillOptions) -> Damaged:
    """Make outliers unusable unless a real hole is beside them, so that no copy of a hole lands on one."""
    missing = any_channel(damaged.missing)
    outliers = outlier_pixels(damaged.pixels, _known(damaged), missing, options.wraps)
    if outliers is None:
        return damaged
    remote = (outliers & ~surroundings(missing, 2, options.wraps))[..., None]
    return replace(damaged, unusable=remote if damaged.unusable is None else damaged.unusable | remote)


def _known(damaged: Damaged) -> BoolArray:
    known = ~any_channel(damaged.missing)
    if damaged.unusable is not None:
        known &= ~any_channel(damaged.unusable)
    return known & (damaged.pixels[..., -1] > 0) if damaged.alpha else known


def _trial_count(geometry: Geometry) -> int:
    least, most = _COPIES if geometry.shapes.any() else _THINNINGS
    if geometry.scattered:
        needed = math.ceil(_SAMPLE * FOLDS / np.count_nonzero(geometry.known))
        most = max(most, min(needed, FOLDS))
    missing = int(np.count_nonzero(geometry.missing))
    return max(least, min(most, _MISSING_BUDGET // missing, _PIXEL_BUDGET // geometry.missing.size))


def _without_stranded(trial: Trial, geometry: Geometry, options: FillOptions) -> Trial:
    """Do not hide the last known pixels of a component, without which it could not be filled."""
    stranded = stranded_pixels(geometry.missing | trial.hidden, geometry.known & ~trial.hidden, options)
    return trial if stranded is None else Trial(trial.hidden & ~stranded, trial.scored & ~stranded)


def _is_fair(trial: Trial, geometry: Geometry) -> bool:
    """Whether it scores any pixel, and hides at most half of the known ones."""
    return bool(trial.scored.any() and 2 * np.count_nonzero(trial.hidden) <= np.count_nonzero(geometry.known))


def _errors(
    damaged: Damaged, trial: Trial, options: FillOptions, progress: Progress, fill: Filler
) -> FloatArray:
    """The squared error of each scored pixel, with each colour weighted by its share of the holes."""
    harder = replace(damaged, missing=damaged.missing | trial.hidden[..., None])
    try:
        filled = fill(harder, replace(options, render=None), progress)
    except (InputError, ConvergenceError) as error:
        raise NoFairTrial("the picture cannot be filled with more pixels hidden") from error
    colours = damaged.pixels.shape[-1] - damaged.alpha
    counts = np.count_nonzero(damaged.missing.reshape(-1, damaged.missing.shape[-1]), axis=0)
    weights = np.resize(counts, colours)
    if not weights.any():
        raise NoFairTrial("only opacity is missing")
    difference = np.subtract(filled[trial.scored], damaged.pixels[trial.scored], dtype=np.float64)
    with np.errstate(over="ignore"):
        errors = difference[:, :colours] ** 2 @ (weights / weights.sum())
    if not math.isfinite(errors.sum()):
        raise NoFairTrial("the squared errors overflow floating point")
    return errors
