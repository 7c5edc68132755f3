"""JPEG stores colour at half size, and so spreads a defect's colour round it. A fill would carry that in."""

import numpy as np

from graphfill._util.arrays import Array, IntArray
from graphfill.detect.scan import Scan
from graphfill.detect.suspects import Suspects

# A halo is at most this many pixels wide. The picture's own colour is taken this far from the outline.
_REACH, _GROUND = 3, 5
# A stain shows from this share of the span between black and white.
_VISIBLE = 0.012
# A defect can stain if its own colour is this far from the picture's.
_STRIKING = 0.06


def widths(suspects: Suspects, scan: Scan) -> IntArray:
    """How far beyond its outline each suspect's own colour still shows, in the suspects' pixels."""
    if scan.pixels.shape[2] != 3 or not suspects.count:
        return np.zeros(suspects.count, int)
    owner, middles, outward = suspects.sides

    def mean_colour(places: Array, owners: IntArray) -> Array:
        """Red less green, and blue less green."""
        rows, columns = places.imag.clip(0, scan.shape[0] - 1), places.real.clip(0, scan.shape[1] - 1)
        red, green, blue = scan.extended[rows.astype(np.intp), columns.astype(np.intp)].T.astype(np.float64)
        sums = [np.bincount(owners, each - green) for each in (red, blue)]
        return np.array(sums) / np.bincount(owners) / scan.levels.span.max()

    def ring(distance: int) -> Array:
        return mean_colour(middles * suspects.step + (distance - 0.5) * outward, owner)

    ground = ring(_GROUND)
    own = mean_colour(suspects.places * suspects.step, suspects.owner) - ground
    strength = np.hypot(*own)
    stains = [((ring(1 + each) - ground) * own).sum(axis=0) for each in range(_REACH)]
    is_stained = (np.array(stains) > _VISIBLE * strength) & (strength > _STRIKING)
    return np.ceil(is_stained.cumprod(axis=0).sum(axis=0) / suspects.step).astype(int)
