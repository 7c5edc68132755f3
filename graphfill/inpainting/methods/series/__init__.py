"""Fill all dates together: the Dirichlet problem with a matrix for a weight.

With d the vector of an edge's differences on every date, it minimises the sum over the lattice's edges of
d' S^-1 d, where S is the covariance between dates of the known differences. So a hole takes its detail from
the dates that resemble its own, and its level from its rim. `weights` adds edges in time, and
`solvers.coupled` gives the whole energy.

How much each part counts differs between kinds of data. So known cells are hidden and filled by a few blends,
and the result is the mean of those that together do best (Caruana et al., 2004, "Ensemble selection from
libraries of models"). If another graph does clearly better there, the fill moves towards its own.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, FloatArray
from graphfill._util.progress import Progress, between, portion
from graphfill._util.threads import one_blas_thread
from graphfill.inpainting.methods.series.model import Model
from graphfill.inpainting.methods.series.rivals import best_rival, refilled
from graphfill.inpainting.methods.series.trial import Trial, plan
from graphfill.inpainting.methods.series.weights import Blend
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# Out of 70 blends, nearly the four that together did best on twelve series. The second serves with no trial.
BLENDS = {
    "rough": Blend(persistence=0.2, modes=0.015, drift=0, bending=0, stiffness=0),
    "steady": Blend(persistence=0.3, modes=0, drift=0, bending=0.3, stiffness=1),
    "smooth": Blend(persistence=0, modes=0.02, drift=0, bending=0, stiffness=4),
    "noisy": Blend(persistence=0, modes=0.1, drift=0.3, bending=0, stiffness=0),
}
_VOTES = 3
# Logarithms are tried too if the greatest values are this many times the median.
_SKEWED, _GREATEST, _SAMPLES = 3, 0.999, 100_000
# How far a fill may leave the known range, as a share of it.
_OVERSHOOT = 0.1
# Nor does it go more than this share of the way to zero. Under a half, a 1 cannot be rounded to 0.
_TOWARDS_ZERO = 0.49
# For the progress bar: the trial's share of the work.
_TRIAL = 0.2


class _Candidate(NamedTuple):
    in_logarithms: bool
    blend: str

    def __str__(self) -> str:
        return self.blend + " in logarithms" * self.in_logarithms


def fill(problem: Problem, options: FillOptions) -> Fill:
    channels, rival = range(problem.channels), None
    scales = [_scales(problem.pixels[..., channel][problem.known], options) for channel in channels]
    votes = [Counter([_Candidate(own[-1], "steady")]) for own in scales]
    with one_blas_thread():
        if trials := plan(problem, options):
            voted = [_vote(trials, channel, scales[channel]) for channel in channels]
            votes = [own for own, _ in voted]
            rival = best_rival(trials, np.column_stack([found for _, found in voted]), problem.known.size)
        values, iterations = np.zeros((np.count_nonzero(problem.missing), problem.channels)), 0
        filling = between(problem.progress, _TRIAL, 1 if rival is None else 2 * _TRIAL)
        for channel in channels:
            share = portion(filling, channel, problem.channels)
            taken = _add_fills(values[:, channel], problem, channel, votes[channel], options, share)
            iterations = max(iterations, taken)
    details: dict[str, object] = {"blends": sorted({str(each) for own in votes for each in own})}
    if rival is not None:
        rest = replace(problem, progress=between(problem.progress, 2 * _TRIAL, 1))
        values += rival.share * (refilled(rival.graph, rest, options, values) - values)
        details[f"{rival.graph}_share"] = round(rival.share, 2)
    return Fill(_limited(values, *problem.known_range, options), "series", iterations, details)


def _scales(known: Array, options: FillOptions) -> tuple[bool, ...]:
    """Whether to model the values, and then whether their logarithms."""
    zero = options.zero or 0
    middle, greatest = np.quantile(known[:: len(known) // _SAMPLES + 1], [0.5, _GREATEST]) - zero
    return (False, True) if known.min() > zero and greatest > _SKEWED * middle else (False,)


def _vote(
    trials: list[Trial], channel: int, scales: tuple[bool, ...]
) -> tuple[Counter[_Candidate], FloatArray]:
    """The candidates that in turn most improve their mean, and that mean in the hidden cells."""
    parts = defaultdict(list)
    for trial, in_logarithms in product(trials, scales):
        model = Model(trial.problem, channel, trial.options, in_logarithms)
        low, high = (each[channel] for each in trial.problem.known_range)
        for name, blend in BLENDS.items():
            values = _limited(model.fill(blend, trial.hidden), low, high, trial.options)
            parts[_Candidate(in_logarithms, name)].append(values)
    found = {each: np.concatenate(own) for each, own in parts.items()}
    truth = np.concatenate([trial.truth[trial.hidden][:, channel] for trial in trials])
    votes, total, unit = Counter[_Candidate](), np.zeros(len(truth)), np.ptp(truth) or 1
    for count in range(1, _VOTES + 1):
        errors = {each: np.sum(((total + own - count * truth) / unit) ** 2) for each, own in found.items()}
        votes[best := min(errors, key=errors.__getitem__)] += 1
        total += found[best]
    return votes, total / _VOTES


def _add_fills(
    total: FloatArray,
    problem: Problem,
    channel: int,
    votes: Counter[_Candidate],
    options: FillOptions,
    progress: Progress,
) -> int:
    """Add each candidate's share of the fill to `total`. Returns the most iterations that any took."""
    scales, iterations = sorted({each.in_logarithms for each in votes}), 0
    count = len(scales) + len(votes)
    steps = (portion(progress, step, count) for step in range(count))
    for in_logarithms in scales:
        model = Model(problem, channel, options, in_logarithms, next(steps))
        for each in (each for each in votes if each.in_logarithms == in_logarithms):
            share = votes[each] / votes.total()
            total += share * model.fill(BLENDS[each.blend], problem.missing, next(steps))
            iterations = max(iterations, model.iterations)
        # Two at once would take half as much memory again.
        del model
    return iterations


def _limited(values: FloatArray, low: FloatArray, high: FloatArray, options: FillOptions) -> FloatArray:
    """Near the known range. Values of one sign keep it, also once they are rounded to whole numbers."""
    margin, zero = _OVERSHOOT * high - _OVERSHOOT * low, options.zero or 0
    below = np.where(low >= zero, np.minimum(margin, _TOWARDS_ZERO * (low - zero)), margin)
    above = np.where(high <= zero, np.minimum(margin, _TOWARDS_ZERO * (zero - high)), margin)
    return np.clip(values, low - below, high + above, out=values)
