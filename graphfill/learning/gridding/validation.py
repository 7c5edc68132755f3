"""Choose a spline by how well it predicts each sample from the others.

A candidate's score is the mean of two deviances: of each sample given all the others, and of each given only
those before it, which is the restricted likelihood. The first alone overrates close pairs. One
eigendecomposition gives both, exactly, for every smoothing weight.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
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
# Relative to the variogram at the samples' spacing.
_SMOOTHINGS = np.logspace(-6, 3, 46)
# Less smoothing than this share of the variogram's largest would be lost in its table's rounding.
_LEAST_SMOOTHING = 1e-8
# The range of the lengths: the bend from this share of the spacing, the reach to so many times the extent.
_SHORTEST_BEND, _LONGEST_REACH = 1 / 16, 8.0
_STRETCHES, _ANGLE_STEP = (1.4, 2.0, 2.8, 4.0, 5.6, 8.0), 15
# How much lower a score must be to justify a direction, or stiffness. Both were set on simulated fields.
_GAIN_FOR_STRETCH, _GAIN_FOR_STIFFNESS = 12.0, 20.0


@dataclass(frozen=True)
class Samples:
    """Each value is the mean of `counts` measurements."""

    places: FloatArray
    values: FloatArray
    counts: IntArray

    def subset(self, members: IntArray) -> "Samples":
        return Samples(self.places[members], self.values[members], self.counts[members])


class Trial(NamedTuple):
    """`freedom` is the mean share that a sample has in its own fitted value."""

    score: float
    spline: Spline
    freedom: float


def best_trial(samples: Samples, *, directed: bool) -> Trial:
    """The best spline that a descent finds. If `directed`, it may be stretched."""
    sets = [samples.subset(members) for members in _sets(samples.places)]
    third_nearest = [KDTree(each.places).query(each.places, k=[4])[0] for each in sets]
    extent = float(np.linalg.norm(np.ptp(samples.places, axis=0)))
    spacing = float(np.median(np.concatenate(third_nearest))) or extent

    @cache
    def tried(spline: Spline) -> Trial:
        return _trial(spline, sets, spacing, extent)

    def lengths(spline: Spline) -> Iterable[Spline]:
        moves = [(2, 2), (0.5, 0.5)] + [(2, 1), (0.5, 1), (1, 2), (1, 0.5), (2, 0.5), (0.5, 2)] * (
            not spline.stiff
        )
        for first, second in moves:
            bend, reach = spline.bend * first, spline.reach * second
            if _SHORTEST_BEND * spacing <= bend < reach <= _LONGEST_REACH * extent:
                yield replace(spline, bend=bend, reach=reach)

    def descend(starts: Iterable[Spline], steps: Callable[[Spline], Iterable[Spline]]) -> Spline:
        best = min(starts, key=lambda each: tried(each).score)
        while better := next((each for each in steps(best) if tried(each).score < tried(best).score), None):
            best = better
        return best

    far = spacing * 2.0 ** np.ceil(np.log2(extent / spacing))
    starts = [(spacing / 4, 2 * spacing), (spacing / 4, far), (spacing, 4 * spacing), (far / 2, far)]
    best = descend((Spline(*each) for each in starts), lengths)
    stiff = descend([Spline(2 * spacing, 4 * spacing, stiff=True)], lengths)
    if tried(stiff).score < tried(best).score - _GAIN_FOR_STIFFNESS:
        best = stiff
    if directed:
        turned = descend(
            (replace(best, stretch=_STRETCHES[0], angle=a) for a in (0, 45, 90, 135)), _directions
        )
        if tried(turned).score < tried(best).score - _GAIN_FOR_STRETCH:
            best = descend([turned], lengths)
    return tried(best)


def _directions(spline: Spline) -> Iterable[Spline]:
    place = _STRETCHES.index(spline.stretch)
    for stretch in _STRETCHES[max(place - 1, 0) : place + 2]:
        yield replace(spline, stretch=stretch)
    for turn in (_ANGLE_STEP, -_ANGLE_STEP):
        yield replace(spline, angle=(spline.angle + turn) % 180)


def _sets(places: FloatArray) -> list[IntArray]:
    if len(places) <= _MOST_TOGETHER:
        return [np.arange(len(places))]
    patches = compact_groups(places, _PATCH)
    chosen = np.unique(((np.arange(_PATCHES) + 0.5) * len(patches) / _PATCHES).astype(int))
    scatter = np.random.default_rng(0).choice(len(places), _PATCH, replace=False)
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
    singly, singly_logs, jointly, jointly_logs, misfit_share = np.sum(
        [_sums(spline, each, smoothings) for each in sets], axis=0
    )
    count = sum(len(each.values) for each in sets)
    contrasts, tiny = count - len(sets), np.finfo(float).tiny
    scores = count * np.log(singly + tiny) + singly_logs + contrasts * np.log(jointly + tiny) + jointly_logs
    best = scores.argmin()
    fitted = replace(spline, smoothing=float(smoothings[best]), scale=float(singly[best] / count))
    return Trial(float(scores[best] / 2), fitted, float(1 - misfit_share[best] / count))


def _sums(spline: Spline, samples: Samples, smoothings: FloatArray) -> FloatArray:
    """For each smoothing: both kinds' squared standardised misses and log variances, and a trace."""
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
    singly = (weights**2 / precisions).sum(axis=0), -np.log(precisions).sum(axis=0)
    return np.array([*singly, amounts**2 @ gains, -np.log(gains).sum(axis=0), smoothings * gains.sum(axis=0)])
