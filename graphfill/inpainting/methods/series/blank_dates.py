"""Fill the dates on which nothing is known, by kriging in time between the others.

The covariance is a random walk, which alone would interpolate linearly, plus some of: noise on each date,
a smooth swell, and a yearly cycle. Leaving out each date in turn chooses how much of each.
"""

from itertools import product

import numpy as np

from graphfill._util.arrays import FloatArray

# As multiples of the walk's variance over one usual step.
_NOISES, _SWELLS, _CYCLES = (1e-3, 0.5, 3, 30), (0, 10), (0, 10)
# The swell's length in usual steps, and the year's in days.
_SWELL, _YEAR = 2, 365.25
# With fewer dates, leaving one out tells too little to depart from a straight line.
_FEWEST_DATES = 8


def interpolation(values: FloatArray, times: FloatArray, wanted: FloatArray) -> FloatArray:
    """The matrix that takes `values`, which have a column for each of the `times`, to the `wanted` times."""
    steps = np.diff(times)
    step = np.median(steps[steps > 0]) if steps.any() else 1.0

    def covariance(one: FloatArray, swell: float, cycle: float) -> FloatArray:
        apart = np.abs(times[:, None] - one)
        near = apart / (_SWELL * step)
        return (
            -apart / (2 * step)
            + swell * (1 + near) * np.exp(-near)
            + cycle * np.cos(2 * np.pi * apart / _YEAR)
        )

    def inverse(noise: float, swell: float, cycle: float) -> FloatArray:
        system = np.pad(
            covariance(times, swell, cycle) + noise * np.eye(len(times)), (0, 1), constant_values=1
        )
        system[-1, -1] = 0
        return np.linalg.inv(system)

    anomalies = values - values.mean(axis=1, keepdims=True)
    products = (anomalies.T @ anomalies).astype(np.float64)

    def left_out_error(model: tuple[float, float, float]) -> float:
        # Dubrule (1983): the errors of leaving each out are the inverse's rows, over its diagonal.
        rows = inverse(*model)[:-1, :-1]
        rows /= rows.diagonal()[:, None].copy()
        return float(np.sum((rows @ products) * rows))

    models = list(product(_NOISES, _SWELLS, _CYCLES if np.ptp(times) > 2 * _YEAR else [0]))
    noise, swell, cycle = min(models, key=left_out_error) if len(times) >= _FEWEST_DATES else models[0]
    targets = np.vstack([covariance(wanted, swell, cycle), np.ones(len(wanted))])
    return (inverse(noise, swell, cycle) @ targets)[:-1]
