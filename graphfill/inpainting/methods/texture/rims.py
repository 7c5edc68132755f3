"""What the pixels just round a hole say of its inside: nothing appears there that they do not hint at."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray

_WIDTH = 3
# How far beyond the rim's range, as a share of it, a copied value may lie.
_SLACK = 0.5


def plain_holes(pixels: Array, known: BoolArray, holes: BoolArray) -> tuple[BoolArray, Array]:
    """The holes whose whole rim has one colour, as on a screenshot, and each of their pixels' colour."""
    labels, count = ndimage.label(_with_rims(holes), np.ones((3, 3)))
    rims = known & (labels > 0)
    owners, colours = labels[rims], pixels[rims]
    chosen, plain = np.zeros((count + 1, pixels.shape[-1]), pixels.dtype), np.zeros(count + 1, dtype=bool)
    chosen[owners], plain[owners] = colours, True
    plain[owners[(colours != chosen[owners]).any(axis=1)]] = False
    found = holes & plain[labels]
    return found, chosen[labels[found]]


def like_the_rim(pixels: Array, known: BoolArray, holes: BoolArray) -> BoolArray:
    """The known pixels that may be copied. This keeps print out of a hole in blank paper."""
    rim = pixels[known & _with_rims(holes)].astype(np.float64)
    if not len(rim):
        return known
    low, high = rim.min(axis=0), rim.max(axis=0)
    alike = known.copy()
    for band, (least, most, slack) in enumerate(zip(low, high, _SLACK * (high - low), strict=True)):
        alike &= (pixels[..., band] >= least - slack) & (pixels[..., band] <= most + slack)
    return alike


def _with_rims(holes: BoolArray) -> BoolArray:
    return ndimage.maximum_filter(holes, 2 * _WIDTH + 1)
