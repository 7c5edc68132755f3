"""JPEG stores colour at half size, and so spreads a defect's colour round it. A fill would copy that halo."""

import numpy as np

from graphfill._util.arrays import Array, IntArray
from graphfill.detect.scan import Scan
from graphfill.detect.suspects import Suspects, values_at

# A halo is at most this many pixels wide. The picture's own colour is taken this far from the outline.
_REACH, _BACKGROUND = 3, 5
# A stain shows from this share of the span between black and white, and so many standard errors more.
_VISIBLE, _STANDARD_ERRORS = 0.01, 1.5
# A defect can stain if its own colour is this far from the picture's.
_LEAST_CONTRAST = 0.02
# A crack crosses many colours, so it is measured in stretches this long.
_STRETCH = 12


def widths(suspects: Suspects, scan: Scan) -> IntArray:
    """How far beyond its outline a suspect's own colour still shows, for each of the suspects' pixels."""
    if scan.pixels.shape[2] != 3 or not suspects.count:
        return np.zeros_like(suspects.owner)
    suspects = suspects.cut(_STRETCH)
    owner, middles, outward = suspects.sides
    sides = np.maximum(np.bincount(owner, minlength=suspects.count), 1)

    def colour(places: Array) -> Array:
        """Red less green, and i times blue less green."""
        red, green, blue = values_at(scan.extended, places).T.astype(np.float64)
        return (red - green + 1j * (blue - green)) / scan.levels.span.max()

    def beside(distance: int) -> Array:
        return colour(middles * suspects.step + (distance - 0.5) * outward)

    def mean(values: Array) -> Array:
        return np.bincount(owner, values, suspects.count) / sides

    background, inside = beside(_BACKGROUND), colour(suspects.places * suspects.step)
    red, blue = (suspects.mean(part(inside)) - mean(part(background)) for part in (np.real, np.imag))
    own = red + 1j * blue
    # A second difference, since a gradient cancels round an outline.
    noise = background - 2 * beside(_BACKGROUND + 2) + beside(_BACKGROUND + 4)
    error = np.sqrt(mean(abs(noise) ** 2) / 3 / sides)
    is_stained, widths = abs(own) > _LEAST_CONTRAST, np.zeros(suspects.count)
    for distance in range(1, _REACH + 1):
        stains = ((beside(distance) - background) * np.exp(-1j * np.angle(own))[owner]).real
        is_stained &= mean(stains) > _VISIBLE + _STANDARD_ERRORS * error
        widths += is_stained
    return np.ceil(widths / suspects.step).astype(int)[suspects.owner]
