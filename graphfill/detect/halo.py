"""JPEG stores colour at half size, and so spreads a defect's colour round it. A fill would carry that in."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.detect.network import luma
from graphfill.detect.scan import Scan

# The halo is at most this many pixels wide, and is compared with colours in a square this wide.
_REACH, _WINDOW = 3, 19
_TILE = 128
# A stain shows from this share of the span between black and white.
_VISIBLE = 0.012
# Each pixel of a halo has at least this share of the defect's own shift in colour, and at most this of its
# shift in brightness. What has both is an edge of the scene.
_COLOUR_SHARE, _BRIGHTNESS_SHARE = 0.1, 0.35


def with_colour_halo(marks: Array, usual: Array, scan: Scan) -> Array:
    """`marks`, which are 0 where the picture is sound, grown over the pixels that share a mark's colour.

    The stains are those round the `usual` marks, so that more marks never grow less.
    """
    if scan.pixels.shape[2] != 3:
        return marks
    whole, grown = Box.of(scan.shape), marks.copy()

    def grow(tile: Box) -> None:
        around = tile.grown(_WINDOW) & whole
        own, inside = marks[around.slices], usual[around.slices] > 0
        if not (own.any() and inside.any()):
            return
        colours = np.moveaxis(scan.extended[around.slices] / scan.levels.span.max(), -1, 0).astype(np.float32)
        is_halo = ndimage.binary_dilation(own, iterations=_REACH, mask=_stained(colours, inside)) & (own == 0)
        near = ndimage.maximum_filter(own, 2 * _REACH + 1)
        np.copyto(grown[tile.slices], near[tile.within(around)], where=is_halo[tile.within(around)])

    parallel_map(grow, whole.cut(_TILE, _TILE))
    return grown


def _stained(colours: FloatArray, inside: BoolArray) -> BoolArray:
    near = ndimage.maximum_filter(inside, 2 * _REACH + 1)
    grey = luma(colours)
    planes = np.stack([grey, colours[0] - grey, colours[2] - grey])
    if not np.ptp(planes[1:], axis=(1, 2)).max() > _VISIBLE:
        return np.zeros_like(inside)
    ground = _mean_over(planes, ~near, _WINDOW)
    shift, own = planes - ground, _mean_over(planes, inside, 2 * _REACH + 1) - ground
    size = np.hypot(own[1], own[2])
    along = (shift[1] * own[1] + shift[2] * own[2]) / (size + 1e-6)
    is_stained = along > np.maximum(_VISIBLE, _COLOUR_SHARE * size)
    is_stained &= near & (shift[0] * own[0] < _BRIGHTNESS_SHARE * own[0] ** 2)
    return is_stained & ~inside


def _mean_over(planes: FloatArray, where: BoolArray, size: int) -> FloatArray:
    """The mean of the chosen pixels in a square round each."""
    sums = ndimage.uniform_filter(np.concatenate([planes * where, where[None]]), (1, size, size))
    return sums[:-1] / np.maximum(sums[-1], 1e-6)
