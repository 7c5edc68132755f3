"""Learn from a series how its dates vary together, and turn that into the weights of its energy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.inpainting.options import relative_steps
from graphfill.solvers.coupled import Weights

# Differences are taken between cells this far apart.
_LAGS = (1, 2, 4)
# The sample has about this many values, but at least this many differences for each date.
_SAMPLED_VALUES, _PER_DATE = 150_000, 20
_ROUNDS, _STEPS = 6, 6
# A covariance gives way to the plain model by this share, or by more if the sample is small.
_SHRINKAGE, _SCARCITY = 0.05, 1.0
_RIDGE = 0.02
# Dates closer than this share of the usual step are joined no more strongly.
_LEAST_STEP = 0.25
# No date, and no step between dates, counts as steadier than this share of the usual.
_LEAST_VARIANCE = 0.1


class Blend(NamedTuple):
    """How much each kind of evidence counts, beside the edges' own covariance between dates.

    Attributes
    ----------
    persistence
        That an edge is alike on neighbouring dates.
    modes
        That the cells' own covariance between dates holds, which is what EOF methods use.
    drift, bending
        That a cell changes little from date to date, and that it changes steadily.
    stiffness
        That slopes continue.
    """

    persistence: float
    modes: float
    drift: float
    bending: float
    stiffness: float


def _in_time(times: FloatArray) -> FloatArray:
    """The Laplacian of the dates, whose edges weigh the inverse of their length."""
    return _chain(1 / np.maximum(relative_steps(times.tolist()), _LEAST_STEP))


def _chain(weights: FloatArray) -> FloatArray:
    """The Laplacian of the dates in a row."""
    return np.diag(np.r_[weights, 0] + np.r_[0, weights]) - np.diag(weights, 1) - np.diag(weights, -1)


def plain_weights(times: FloatArray) -> Weights:
    """For a first fill: the dates share a pattern, and their departures from it change slowly."""
    chain = _in_time(times)
    return Weights(np.eye(len(times)) - 0.99 / len(times) + 0.3 * chain, 0.01 * chain)


@dataclass(frozen=True)
class Evidence:
    """Precisions between the dates, each in units of a typical edge's."""

    edges: FloatArray
    persistence: FloatArray
    modes: FloatArray
    drift: FloatArray

    def weights(self, blend: Blend) -> Weights:
        of_cells = blend.modes * self.modes + self.drift @ (
            blend.drift * np.eye(len(self.drift)) + blend.bending * self.drift
        )
        return Weights(self.edges + blend.persistence * self.persistence, of_cells, blend.stiffness)


def learn(
    cells: BoolArray, first_fill: FloatArray, known: BoolArray, times: FloatArray, seed: int
) -> Evidence:
    """`first_fill` and `known` have a row for each of the `cells`, and a column for each date."""
    random, dates = np.random.default_rng(seed), len(times)
    samples = [_differences(cells, first_fill, known, lag, random) for lag in _LAGS]
    spreads = [_anomaly_variance(*sample) for sample in samples]
    differences = np.vstack(
        [each / np.sqrt(spread) for (each, _), spread in zip(samples, spreads, strict=True)]
    )
    edges = np.linalg.inv(_covariance(differences, np.vstack([seen for _, seen in samples]), random))
    values = first_fill[:: len(first_fill) * dates // (8 * _SAMPLED_VALUES) + 1].astype(np.float64)
    values -= values.mean(axis=0)
    values -= values.mean(axis=1, keepdims=True)
    covariance = values.T @ values / (len(values) * spreads[0])
    covariance += (_RIDGE * covariance.diagonal().mean() + 1e-6) * np.eye(dates)
    changes = np.diff(values).var(axis=0) / spreads[0]
    centring = np.eye(dates) - 1 / dates
    return Evidence(
        edges / np.median(edges.diagonal()),
        _in_time(times),
        centring @ np.linalg.inv(covariance) @ centring,
        _chain(1 / (changes + _LEAST_VARIANCE * (changes.mean() + 1))),
    )


def _differences(
    cells: BoolArray, values: FloatArray, known: BoolArray, lag: int, random: np.random.Generator
) -> tuple[FloatArray, BoolArray]:
    """A sample of the differences between cells `lag` apart, and on which dates each is known."""
    numbers = np.full(cells.shape, -1, np.int32)
    numbers[cells] = np.where(known.any(axis=1), np.arange(len(values)), -1)
    pairs: IntArray = np.hstack([[each[lag:].ravel(), each[:-lag].ravel()] for each in (numbers, numbers.T)])
    usable = np.flatnonzero((pairs >= 0).all(axis=0))
    count = max(_SAMPLED_VALUES // known.shape[1], _PER_DATE * known.shape[1]) // len(_LAGS)
    one, other = pairs[:, random.choice(usable, min(count, len(usable)), replace=False)]
    return values[one] - values[other], known[one] & known[other]


def _anomaly_variance(differences: FloatArray, seen: BoolArray) -> float:
    """The mean square of the known differences, about each one's mean over the dates."""
    anomalies = (differences - differences.mean(axis=1, keepdims=True))[seen]
    return float(np.sum(anomalies**2, dtype=np.float64)) / max(1, anomalies.size) + 1e-8


def _covariance(differences: FloatArray, seen: BoolArray, random: np.random.Generator) -> FloatArray:
    """By stochastic EM: each round draws the unknown differences, given the known ones."""
    dates = seen.shape[1]
    share = min(1.0, max(_SHRINKAGE, _SCARCITY * dates / (seen.sum() / dates + dates)))

    def shrunk(sample: FloatArray, share: float) -> FloatArray:
        found = (sample.T @ sample).astype(np.float64) / max(1, len(sample))
        return (1 - share) * found + share * _plain_covariance(found)

    # The first fill is too smooth in the holes, so the first round trusts it less.
    covariance = shrunk(differences, max(share, 0.3))
    for _ in range(_ROUNDS):
        root, precision = (
            each(covariance).astype(np.float32) for each in (np.linalg.cholesky, np.linalg.inv)
        )
        draws = random.standard_normal(differences.shape, np.float32) @ root.T
        covariance = shrunk(draws + _conditional_mean(differences - draws, seen, precision), share)
    return covariance


def _plain_covariance(covariance: FloatArray) -> FloatArray:
    """The nearest model in which the dates share one pattern, and depart from it independently."""
    dates = len(covariance)
    own = (covariance.diagonal() - 2 * covariance.mean(axis=0) + covariance.mean()) * dates / (dates - 1)
    shared = max(covariance.mean() - own.mean() / dates, 0)
    # The last term keeps single precision enough where the dates are all but equal.
    return shared + np.diag(own + _LEAST_VARIANCE * own.mean() + 1e-3 * shared + 1e-6)


def _conditional_mean(rows: FloatArray, seen: BoolArray, precision: FloatArray) -> FloatArray:
    """Each row with its unseen entries at their mean given the seen, by a few steps of CG for all at once."""
    free, scale = (~seen).astype(np.float32), 1 / precision.diagonal()
    means = (rows * seen).sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    x = np.where(seen, rows, means.astype(np.float32))
    residual, direction, earlier = -(x @ precision) * free, np.zeros_like(x), np.float32(np.inf)
    for _ in range(_STEPS):
        correction = residual * scale
        energy = np.vecdot(correction, residual)[:, None] + 1e-20
        direction = correction + energy / earlier * direction
        product = (direction @ precision) * free
        length = energy / (np.vecdot(direction, product)[:, None] + 1e-12)
        x += length * direction
        residual -= length * product
        earlier = energy
    return x
