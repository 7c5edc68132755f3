"""For detectors that measure against noise: how large it is, and which suspects exceed it."""

import numpy as np
from scipy import special

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.detect.found import Found
from graphfill.imaging.regions import maxima

# Of Gaussian noise: its deviation, over the median and over the mean of its magnitude.
PER_MEDIAN, PER_MEAN = 1.4826, 1.2533
# Gaussian noise reaches this many deviations once in a thousand megapixels.
SIGNIFICANT = 6.0
# Sensitivity 0 needs this many times the usual score, and sensitivity 1 that many times less.
_STRICTEST, _LOOSEST = 3.0, 1.4
# An unmarked suspect is doubtful from this score on.
_DOUBTFUL = 5.3
# The odds that a suspect is damage grow as this power of its score.
_STEEPNESS = 8


def deviation(values: FloatArray) -> float:
    """The standard deviation about zero, robust to outliers."""
    return PER_MEDIAN * float(np.median(abs(values))) if values.size else 0.0


def mark_significant(
    labels: IntArray, count: int, deviations: FloatArray, sensitivity: float, allowed: BoolArray | bool = True
) -> Found:
    """Mark the labelled suspects whose score, the greatest of their pixels' `deviations`, is high enough.

    The suspects do not depend on the sensitivity, so more of it never marks less.
    """
    inside = labels > 0
    scores = maxima(labels[inside], count + 1, deviations[inside], least=0)
    needed = SIGNIFICANT * np.interp(sensitivity, (0, 0.5, 1), (_STRICTEST, 1, 1 / _LOOSEST))
    marked = (scores > needed) & allowed
    chance = special.expit(_STEEPNESS * np.log(np.maximum(scores, 1) / SIGNIFICANT))
    confidence = np.where(marked | (scores > _DOUBTFUL), chance, 0).astype(np.float32)
    return Found(marked[labels][..., None], confidence=confidence[labels][..., None])
