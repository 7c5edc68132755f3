"""Tell a map of classes by its values, where the file does not say that it is one."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.layer import Layer
from graphfill.masks.choose import Holes

# Two values are a mask or a page. The 44 of CORINE's land cover are about the longest legend in use.
_FEWEST, _MOST = 3, 48
_SIDE, _MOST_TILES, _MOST_SLICES = 128, 16, 4
_FEWEST_BORDERS = 30
# Noise and counts of photons have few values too, but no patches.
_LEAST_ALIKE = 0.5
# Coarsely rounded measurements pass through each level between two others, and classes do not. Of n
# evenly spaced codes that meet at random, the share 1 - 2 / n of the borders are leaps.
_LEAP, _LEAST_LEAPING = 1.5, 0.6


def advice_on_codes(layer: Layer, holes: Holes, is_data: bool) -> str | None:
    """A warning if a sample of the known values is a few whole numbers, in patches that meet in leaps."""
    if layer.colour not in ("grey", "bands") or layer.alpha:
        return None
    tiles, codes, pairs = layer.whole.cut(_SIDE, _SIDE), np.empty(0), []
    for number in np.unique(np.linspace(0, len(tiles) - 1, _MOST_TILES).round().astype(int)):
        pixels = layer.read(tile := tiles[number]).pixels
        known = np.broadcast_to(~(holes.missing.read(tile) | holes.unusable.read(tile)), pixels.shape)
        pixels, known = (
            each[:: -(-len(each) // _MOST_SLICES) if each.ndim > 3 else 1] for each in (pixels, known)
        )
        codes = np.union1d(codes, pixels[known])
        if len(codes) > _MOST or (codes != np.round(codes)).any():
            return None
        pairs += [_neighbours(pixels, known, axis) for axis in (-3, -2)]
    # A drawing in a few greys is meant to be seen, and so is not dark all over.
    if len(codes) < _FEWEST or not (is_data or codes[-1] < (layer.peak or 0) / 2):
        return None
    one, other = np.hstack(pairs)
    steps = np.abs(one - other)[one != other]
    background = np.unique(one[one == other], return_counts=True)[1].max(initial=0)
    if len(steps) < _FEWEST_BORDERS or len(steps) > (1 - _LEAST_ALIKE) * (len(one) - background):
        return None
    if np.mean(steps > _LEAP * np.diff(codes).min()) < _LEAST_LEAPING * (1 - 2 / len(codes)):
        return None
    return (
        "Its few values lie in patches, like the codes of classes, but are filled as measurements, which "
        "makes new ones. Give --content classes, or --content data if they are measurements."
    )


def _neighbours(pixels: Array, known: BoolArray, axis: int) -> Array:
    """The two values of each pair of known pixels that are adjacent along an axis."""
    pixels, known = np.moveaxis(pixels, axis, 0), np.moveaxis(known, axis, 0)
    both = known[1:] & known[:-1]
    return np.array([pixels[1:][both], pixels[:-1][both]], np.float64)
