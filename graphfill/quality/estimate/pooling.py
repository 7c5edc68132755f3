"""From the trials' errors to one figure and its range.

Error grows with the distance from known pixels, so the trials' pixels are sorted into bins of that
depth, and each bin counts for as much as it does in the real holes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from graphfill._util.arrays import Array, FloatArray, IntArray

_CONFIDENCE = 0.9
_BINS, _LEAST_DEPTH = 72, 1 / 8
# The share of the holes that may be unlike anything tried.
_UNTRIED = 0.1
_LEAST_SCORED = 6
GROUPS, _LEAST_GROUPS = 8, 3
# In dB: the bias that all trials share, which their spread cannot show.
_COMMON_ERROR = 0.2
# One group that happens to be restored exactly must not make the range infinite.
_LEAST_RATIO = 0.01


class NoFairTrial(Exception):
    """There is no estimate. The message is a clause that says why."""


@dataclass(frozen=True)
class Estimate:
    """A mean squared error, and the ends of the range that should hold the true one."""

    mse: float
    least: float
    most: float


@dataclass(frozen=True)
class Sample:
    """One trial's scored pixels: squared errors, depths, and a row of coordinates for each."""

    errors: FloatArray
    depths: FloatArray
    positions: IntArray


def strata(distances: FloatArray) -> IntArray:
    """Two for each doubling of a distance of at least 1."""
    return np.rint(2 * np.log2(distances)).astype(np.uint8)


def require_coverage(bins: Sequence[IntArray], holes: Array, known: str) -> None:
    """Refuse trials that score too few pixels, or whose `bins` leave out too much of the `holes` in each."""
    if sum(map(len, bins)) < _LEAST_SCORED:
        raise NoFairTrial("too few known pixels can be hidden in the holes' shape")
    tried = np.bincount(np.concatenate(bins), minlength=len(holes)) > 0
    if holes[~tried].sum() > _UNTRIED * holes.sum():
        raise NoFairTrial(f"the known {known} have no room for holes like these")


def require_depths(trial_depths: Sequence[FloatArray], hole_depths: FloatArray) -> None:
    holes = np.bincount(_bins(hole_depths), hole_depths, _BINS)
    require_coverage([_bins(each) for each in trial_depths], holes, "pixels")


def within_tried(amounts: Array, tried: IntArray) -> FloatArray:
    """The holes' amount in each bin, with what lies beyond the `tried` bins moved to the nearest of them."""
    nearest = np.arange(len(amounts)).clip(tried.min(), tried.max())
    return np.bincount(nearest, amounts, max(len(amounts), int(tried.max()) + 1)).astype(np.float64)


def pooled_by_depth(samples: Sequence[Sample], hole_depths: FloatArray) -> Estimate:
    return pooled(
        np.concatenate([sample.errors for sample in samples]),
        _bins(np.concatenate([sample.depths for sample in samples])),
        _groups(samples, tile=4 * math.ceil(np.quantile(hole_depths, 0.9))),
        np.bincount(_bins(hole_depths), minlength=_BINS),
    )


def pooled(errors: FloatArray, bins: IntArray, groups: IntArray, holes: Array) -> Estimate:
    """Each squared error has a bin, and one of some independent groups. `holes` has each bin's real count."""
    counts = np.bincount(bins, minlength=len(holes))
    tried = np.flatnonzero(counts)
    bin_errors = np.interp(np.arange(len(holes)), tried, np.bincount(bins, errors)[tried] / counts[tried])
    shares = holes / holes.sum()
    mse = float(bin_errors @ shares)
    if not mse:
        return Estimate(0, 0, 0)

    weights = shares[bins] / counts[bins]
    found, expected = np.bincount(groups, weights * errors), np.bincount(groups, weights * bin_errors[bins])
    ratios = found[expected > 0] / expected[expected > 0]
    if len(ratios) < _LEAST_GROUPS:
        raise NoFairTrial("the known pixels have room for too few holes like these")
    spread = np.std(10 * np.log10(np.maximum(ratios, _LEAST_RATIO)), ddof=1)
    # The real holes are one more sample, of their own size, so their variance adds to that of the trials.
    oversampling = bin_errors @ counts / (mse * holes.sum())
    deviation = spread * math.sqrt((1 + oversampling) / len(ratios))
    decibels = special.stdtrit(len(ratios) - 1, (1 + _CONFIDENCE) / 2) * math.hypot(deviation, _COMMON_ERROR)
    factor = float(10 ** (decibels / 10))
    return Estimate(mse, mse / factor, mse * factor)


def _bins(depths: FloatArray) -> IntArray:
    return strata(depths / _LEAST_DEPTH)


def _groups(samples: Sequence[Sample], tile: int) -> IntArray:
    """Number nearly independent groups of pixels: the trials, each split by tiles if they are few."""
    parts = math.ceil(GROUPS / len(samples))
    return np.concatenate(
        [index * parts + (each.positions // tile).sum(axis=1) % parts for index, each in enumerate(samples)]
    )
