"""Fit the size of a trial's errors to their predictors, and scale it to a standard error.

The mean absolute error is exp(b0 + b'x). That is a gamma regression, which unlike least squares on the
logarithms takes errors of exactly 0. A normal prior on b lets few hidden values, or none, give an answer.
The standard error is that mean, times the factor with which 95% of the trial's errors are within 1.96 of it.
"""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import FloatArray

_COVERED, _NORMAL_QUANTILE = 0.95, 1.96
# The usual factor. It is 1.25 for normal errors, but real ones have longer tails.
_USUAL_FACTOR = 1.45
# How many independent errors the priors are worth: of the mean's level, of each slope, and of the factor.
_LEVEL_PRIOR, _SLOPE_PRIOR, _FACTOR_PRIOR = 2, 5, 10
# An error counts as at most this many times its mean, so that one spike cannot turn the fit.
_MOST_RATIO = 8
_ROUNDS = 20


@dataclass(frozen=True)
class Model:
    """The standard error is exp(`intercept` + `slopes`'x)."""

    intercept: float
    slopes: FloatArray

    def at(self, predictors: FloatArray) -> FloatArray:
        """`predictors` has a row for each predictor."""
        logs = np.einsum("i,ij", self.slopes.astype(np.float32), predictors)
        with np.errstate(over="ignore"):
            return np.exp(logs + np.float32(self.intercept))


def fitted(
    prior: tuple[float, ...], predictors: FloatArray, errors: FloatArray, weights: FloatArray
) -> Model:
    """`prior` is b0 and then b. The `weights` add up to the number of independent errors."""
    expected, count = np.array(prior, np.float64), float(weights.sum())
    if not count:
        return Model(prior[0] + np.log(_USUAL_FACTOR), expected[1:])
    # About their mean, the predictors' slopes no longer move the level.
    middle = np.einsum("ij,j", predictors, weights / count)
    rows = np.vstack([np.ones(len(errors)), predictors - middle[:, None]])
    expected[0] += expected[1:] @ middle
    stiffness = np.diag([_LEVEL_PRIOR] + [_SLOPE_PRIOR] * len(middle))
    information, found = np.einsum("ij,kj", rows * weights, rows) + stiffness, expected.copy()

    def ratios() -> FloatArray:
        return errors * np.exp(-np.einsum("i,ij", found, rows))

    for _ in range(_ROUNDS):
        score = np.einsum("ij,j", rows, weights * (np.minimum(ratios(), _MOST_RATIO) - 1))
        step = np.linalg.solve(information, score - stiffness @ (found - expected))
        found += step / max(1, np.abs(np.einsum("i,ij", step, rows)).max())
    # Where nearly all come back exactly, the quantile says nothing of the rest.
    factor = max(1, _quantile(ratios(), weights, _COVERED) / _NORMAL_QUANTILE)
    shrunk = np.average(np.log([factor, _USUAL_FACTOR]), weights=[count, _FACTOR_PRIOR])
    return Model(float(found[0] - found[1:] @ middle + shrunk), found[1:])


def _quantile(values: FloatArray, weights: FloatArray, share: float) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, share * below[-1])]])
