"""Choose a spline by how well it predicts each sample from the others.

A candidate's deviance is the mean of two: of each sample given all the others, and of each given only
those before it, which is the restricted likelihood. The first alone overrates close pairs. One
eigendecomposition gives both, exactly, for every smoothing weight.

The constants were set on simulated fields, and on samples of terrains and of satellite scenes.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.learning.gridding.spline import Spline

# The work grows as the cube of a set's size. More samples are judged on some patches, and on a thin
# scatter, which shows the long distances.
_MOST_TOGETHER = 500
_PATCH, _PATCHES = 200, 6
# A scatter that has less than this share of the values' range is given their extremes.
_NEARLY_LEVEL = 1e-6
# Relative to the variogram at the samples' spacing.
_SMOOTHINGS = np.logspace(-6, 3, 46)
# Less smoothing than this share of the variogram's largest would be lost in its table's rounding.
_LEAST_SMOOTHING = 1e-8
# The range of the lengths: the bend from this share of the spacing, the reach to so many times the extent.
_SHORTEST_BEND, _LONGEST_REACH = 1 / 16, 8.0
# Where the samples say little, a short bend is safer, since it overshoots less. As a share of the spacing.
_LIKELY_BEND = 0.2
# Factors for the bend and the reach.
_MOVES = ((2, 2), (0.5, 0.5), (2, 1), (0.5, 1), (1, 2), (1, 0.5), (2, 0.5), (0.5, 2))
_STRETCHES, _ANGLE_STEP = (1.4, 2.0, 2.8, 4.0, 5.6, 8.0), 15
# How much lower a score must be to justify a direction, to take half of its stretch, and for stiffness.
_GAIN_FOR_STRETCH, _GAIN_FOR_HALF, _GAIN_FOR_STIFFNESS = 4.0, 8.0, 20.0
# Measurements vary at every length. So the greatest of these roughnesses, relative to the variogram at the
# spacing, is added, that raises the score by less than the second number.
_ROUGHNESSES, _LOSS_FOR_ROUGHNESS = (1.0, 0.3, 0.1), 1.0


@dataclass(frozen=True)
class Samples:
    """Each value is the mean of `counts` measurements."""

    places: FloatArray
    values: FloatArray
    counts: IntArray

    def subset(self, members: IntArray) -> "Samples":
        return Samples(self.places[members], self.values[members], self.counts[members])


class Trial(NamedTuple):
    """`freedom` is the mean share that a sample has in its own fitted value. `kurtosis` is the misses'."""

    deviance: float
    spline: Spline
    freedom: float
    kurtosis: float


def best_trial(samples: Samples, *, directed: bool) -> Trial:
    """The best spline that a descent finds. If `directed`, it may be stretched."""
    search = _Search(samples)
    spacing, far, score = search.spacing, search.far, search.score
    starts = [(spacing / 4, 2 * spacing), (spacing / 4, far), (spacing, 4 * spacing), (far / 2, far)]
    best = search.descend([Spline(*each) for each in starts], search.lengths)
    stiff = search.descend([Spline(2 * spacing, 4 * spacing, stiff=True)], search.lengths)
    if score(stiff) < score(best) - _GAIN_FOR_STIFFNESS:
        best = stiff
    if directed:
        turns = [replace(best, stretch=_STRETCHES[0], angle=angle) for angle in (0, 45, 90, 135)]
        turned = search.descend(turns, _directions)
        if (gain := score(best) - score(turned)) > _GAIN_FOR_STRETCH:
            stretch = turned.stretch ** (gain / (gain + _GAIN_FOR_HALF))
            best = search.descend([replace(turned, stretch=stretch)], search.lengths)
    slope = float(best.variogram(np.array(spacing))) / spacing
    rougher = (replace(best, roughness=share * slope) for share in _ROUGHNESSES)
    return search.trial(
        next((each for each in rougher if score(each) < score(best) + _LOSS_FOR_ROUGHNESS), best)
    )


class _Search:
    """Scores splines on some sets of the samples. Lengths double from `spacing`, and `far` spans them all."""

    def __init__(self, samples: Samples) -> None:
        sets = [samples.subset(members) for members in _sets(samples)]
        third_nearest = [KDTree(each.places).query(each.places, k=[4])[0] for each in sets]
        self._extent = float(np.linalg.norm(np.ptp(samples.places, axis=0)))
        self.spacing = float(np.median(np.concatenate(third_nearest))) or self._extent
        self.far = self.spacing * 2.0 ** math.ceil(math.log2(self._extent / self.spacing))
        self.trial = cache(partial(_trial, sets=sets, spacing=self.spacing, extent=self._extent))
        # A deviance varies by this much more than it would for normal misses, and so proves less.
        self._doubt = max((self.trial(Spline(self.spacing / 4, self.far)).kurtosis - 1) / 2, 1.0)

    def score(self, spline: Spline) -> float:
        prior = 0.0 if spline.stiff else math.log(spline.bend / (_LIKELY_BEND * self.spacing)) ** 2
        return self.trial(spline).deviance / self._doubt + prior

    def lengths(self, spline: Spline) -> Iterable[Spline]:
        for first, second in _MOVES[:2] if spline.stiff else _MOVES:
            bend, reach = spline.bend * first, spline.reach * second
            if _SHORTEST_BEND * self.spacing <= bend < reach <= _LONGEST_REACH * self._extent:
                yield replace(spline, bend=bend, reach=reach)

    def descend(self, starts: list[Spline], steps: Callable[[Spline], Iterable[Spline]]) -> Spline:
        best = min(starts, key=self.score)
        while better := next((each for each in steps(best) if self.score(each) < self.score(best)), None):
            best = better
        return best


def _directions(spline: Spline) -> Iterable[Spline]:
    place = _STRETCHES.index(spline.stretch)
    for stretch in _STRETCHES[max(place - 1, 0) : place + 2]:
        yield replace(spline, stretch=stretch)
    for turn in (_ANGLE_STEP, -_ANGLE_STEP):
        yield replace(spline, angle=(spline.angle + turn) % 180)


def _sets(samples: Samples) -> list[IntArray]:
    places, values = samples.places, samples.values
    if len(places) <= _MOST_TOGETHER:
        return [np.arange(len(places))]
    patches = compact_groups(places, _PATCH)
    chosen = np.unique(((np.arange(_PATCHES) + 0.5) * len(patches) / _PATCHES).astype(int))
    scatter = np.random.default_rng(0).choice(len(places), _PATCH, replace=False)
    if np.ptp(values[scatter]) < _NEARLY_LEVEL * np.ptp(values):
        scatter = np.union1d(scatter, [values.argmin(), values.argmax()])
    return [*(patches[each] for each in chosen), scatter]


def compact_groups(places: FloatArray, most: int) -> list[IntArray]:
    """Halve the places across their longest side until no group has over `most`."""
    groups: list[IntArray] = [np.arange(len(places))]
    while max(map(len, groups)) > most:
        halves = []
        for members in groups:
            own, half = places[members], len(members) // 2
            order = members[np.argpartition(own[:, np.ptp(own, axis=0).argmax()], half)]
            halves += [order[:half], order[half:]]
        groups = halves
    return groups


def _trial(spline: Spline, sets: list[Samples], spacing: float, extent: float) -> Trial:
    """The spline with its best smoothing."""
    typical, largest = spline.variogram(np.array([spacing, extent]))
    smoothings = np.maximum(_SMOOTHINGS * typical, _LEAST_SMOOTHING * largest)
    singly, singly_logs, jointly, jointly_logs, misfit_share, fourths = np.sum(
        [_sums(spline, each, smoothings) for each in sets], axis=0
    )
    count = sum(len(each.values) for each in sets)
    contrasts, tiny = count - len(sets), np.finfo(float).tiny
    scores = count * np.log(singly + tiny) + singly_logs + contrasts * np.log(jointly + tiny) + jointly_logs
    best = scores.argmin()
    fitted = replace(spline, smoothing=float(smoothings[best]), scale=float(singly[best] / count))
    kurtosis = count * fourths[best] / (singly[best] ** 2 + tiny)
    return Trial(float(scores[best] / 2), fitted, float(1 - misfit_share[best] / count), float(kurtosis))


def _sums(spline: Spline, samples: Samples, smoothings: FloatArray) -> FloatArray:
    """For each smoothing: both kinds' standardised squares and log variances, and what `Trial` needs."""
    # Scaled by these, all samples are equally noisy.
    roots = np.sqrt(samples.counts)
    covariance = -squareform(spline.variogram(pdist(spline.stretched(samples.places)))) * np.outer(
        roots, roots
    )
    # The mean is unknown, so its direction is projected out, and then set below every other eigenvalue.
    level = roots / np.linalg.norm(roots)
    covariance -= np.outer(level, level @ covariance)
    covariance -= np.outer(covariance @ level + np.abs(covariance).max() * level, level)
    eigenvalues, vectors = np.linalg.eigh(covariance)
    vectors, gains = vectors[:, 1:], 1 / (np.maximum(eigenvalues[1:, None], 0) + smoothings)
    amounts = vectors.T @ (roots * samples.values)
    weights, precisions = vectors @ (gains * amounts[:, None]), vectors**2 @ gains
    squares = weights**2 / precisions
    singly = squares.sum(axis=0), -np.log(precisions).sum(axis=0)
    jointly = amounts**2 @ gains, -np.log(gains).sum(axis=0)
    return np.array([*singly, *jointly, smoothings * gains.sum(axis=0), (squares**2).sum(axis=0)])
