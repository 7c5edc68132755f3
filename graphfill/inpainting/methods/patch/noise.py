"""Measure a canvas's noise, and adapt the model to it."""

import numpy as np

from graphfill._util.arrays import Array
from graphfill.inpainting.methods.patch.layout import KNOWN, Model

# In units of the squared contrast. A clean photograph has less than 0.1.
_PURE_NOISE = 0.8
_SAMPLES, _TOO_FEW = 2000, 40
# A short move in each of 16 directions, as (rows, columns).
_MOVES = np.array([(0, 1), *((1, x) for x in range(-4, 5)), *((y, x) for y in (2, 3, 4) for x in (-1, 1))])


def noise_variance(plane: Array, state: Array) -> float:
    """White noise differs as much in every direction, whereas fine stripes have one in which they do not.

    So take the median second difference of known pixels, in the calmest direction.
    """
    known = state.ravel() == KNOWN
    steps = _MOVES @ [state.shape[-1], 1]
    middles = np.flatnonzero(known[steps.max() : -steps.max()]) + steps.max()
    middles = middles[:: len(middles) // _SAMPLES + 1]
    before, after = middles - steps[:, None], middles + steps[:, None]
    bends = np.abs(plane[before] - 2 * plane[middles] + plane[after])
    medians = [
        np.median(row[usable])
        for row, usable in zip(bends, known[before] & known[after], strict=True)
        if np.count_nonzero(usable) >= _TOO_FEW
    ]
    return min(float(min(medians, default=0.0) / 0.6745) ** 2 / 6, _PURE_NOISE)


def for_noise(model: Model, variance: float) -> Model:
    """In noise, known pixels deserve less faith, guesses resemble nothing, and means need more neighbours."""
    # Fine texture also passes for a little noise, and the cube leaves that alone.
    severity = variance**3
    return model._replace(
        noise=np.float32(6 * severity),
        guess_weight=np.float32(model.guess_weight / (1 + 40 * severity)),
        neighbours=round(model.neighbours * (1 + 10 * severity)),
    )
