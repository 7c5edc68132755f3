"""The classifiers' features of a suspect: one record of named numbers.

A rise is how far the suspect stands above something, or below it if the suspect is dark. The near ring is
its 8 neighbours, of which 4 are sides and 4 corners, and the far ring is the 16 beyond.
"""

import numpy as np

from graphfill._util.arrays import Array, FloatArray

# Each of these is x / (|x| + KNEE * height), for a difference x and the suspect's height.
KNEE = 0.3
_RELATIVE = (
    # Along the line through the suspect that explains it best
    "rise_over_line",
    "line_tilt",
    "rise_over_line_ends",
    "best_line_error",
    "second_line_error",
    # Round it
    "rise_over_surface",
    "sides_over_corners",
    "rise_over_sides",
    "near_roughness",
    "radial_roughness",
    "far_roughness",
    *(f"near_rise_{rank}" for rank in range(8)),
    "least_far_rise",
    "third_far_rise",
    "sides_over_far",
    "far_spread",
    "closest_neighbour",
    "noise",
    # In the other colours
    "most_other_rise",
    "least_other_rise",
    "rise_over_others",
    "rise_over_unmended_others",
)
_ABSOLUTE = (
    "other_doubt",
    "other_extreme",
    "has_colour",
    "is_mosaic",
    "near_twins",
    "far_twins",
    "near_doubt",
    "far_doubt",
    "last_odds",
    "log_height",
    "is_extreme",
    "sign",
    "level",
)
# Logarithms of how common bad samples were in the last round: those of the suspect's kind, and others
_RATES = (
    "kind_rate",
    "kind_calm_rate",
    "kind_typical_rate",
    "opposite_calm_rate",
    "total_rate",
    "total_calm_rate",
    "kind_local_rate",
    "cluster_rate",
)
NAMES = (*_RELATIVE, *_ABSOLUTE, *_RATES)
RECORD = np.dtype([(name, np.float32) for name in NAMES])

# Keeps the inverse finite for a feature that has rounded to 1.
_NEARLY_ONE = 1.0001


def matrix(features: Array) -> FloatArray:
    """A view of some records, with a column for each of `NAMES`."""
    return features.view(np.float32).reshape(len(features), len(NAMES))


def difference(relative: FloatArray) -> FloatArray:
    """The difference behind a relative feature, in heights."""
    return KNEE * relative / (_NEARLY_ONE - abs(relative))
