"""Allow for holes that lie in busier or calmer surroundings than their copies do.

Near known pixels, a fill's squared error grows in proportion to the squared steps among them. Those
steps can be seen around the real holes as well as around the copies.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.quality.estimate.trials import Geometry, Trial

# The depth to which the surroundings say much about the error.
REACH = 4
# Added to both sides of the ratio, as a share of their sum, so that flat surroundings keep it finite.
_FLOOR = 0.02


def hardness(colours: Array, geometry: Geometry, trials: Sequence[Trial]) -> float:
    """How many times rougher it is around the real holes than around the trials' copies."""
    if geometry.scattered:
        # Thinning samples the same places as the holes do.
        return 1.0
    steps = _squared_steps(colours, geometry.known, geometry.period)
    holes = _roughness(steps, geometry.known, geometry.missing, geometry.period)
    copies = np.concatenate(
        [_roughness(steps, geometry.known & ~trial.hidden, trial.scored, geometry.period) for trial in trials]
    )
    if not (holes.size and copies.any()):
        return 1.0
    floor = _FLOOR * (holes.mean() + copies.mean())
    return float((holes.mean() + floor) / (copies.mean() + floor))


def _squared_steps(colours: Array, known: BoolArray, period: int) -> list[FloatArray]:
    """The steps along each axis, with that axis first. Scaling by the largest value prevents overflow."""
    given = colours[known]
    unit = max(abs(float(given.min())), abs(float(given.max()))) or 1.0
    steps = [np.zeros_like(np.moveaxis(known, axis, 0)[period:], np.float32) for axis in range(known.ndim)]
    for plane in np.moveaxis(colours, -1, 0):
        scaled = np.where(known, plane, 0) / np.float64(unit)
        for axis, total in enumerate(steps):
            along = np.moveaxis(scaled, axis, 0)
            total += np.square(along[period:] - along[:-period])
    return steps


def _roughness(steps: Sequence[FloatArray], known: BoolArray, where: BoolArray, period: int) -> FloatArray:
    """The mean squared step near each pixel of `where` that has known pixels within reach."""
    totals, counts = np.zeros(known.shape, np.float32), np.zeros(known.shape, np.float32)
    for axis, squares in enumerate(steps):
        given = np.moveaxis(known, axis, 0)
        pairs = given[period:] & given[:-period]
        for sums, terms in ((totals, squares * pairs), (counts, pairs)):
            along = np.moveaxis(sums, axis, 0)
            along[period:] += terms
            along[:-period] += terms
    total, count = (
        ndimage.gaussian_filter(sums, REACH / 2, radius=REACH)[where] for sums in (totals, counts)
    )
    return total[count > 0] / count[count > 0]
