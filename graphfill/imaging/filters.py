"""Filters over a neighbourhood: boxes, dilation, and means that leave out unknown pixels."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.blocks import block_reduce, expanded

# Beyond this, one distance transform is quicker than a shift for each offset in the disc.
_LARGEST_SHIFTED_RADIUS = 8
# In `push_pull`, the next coarser level counts as much as this many pixels.
_COARSE_WEIGHT = 8


def box_filter(values: Array, sides: ArrayLike, join: np.ufunc = np.add, wrap: bool = False) -> Array:
    """The sum or the extreme in a box round each pixel, with one side for all axes or one for each.

    The border wraps, or is a mirror. Booleans are counted. This is SciPy's filters again, for the default
    fill, which does not import SciPy.
    """
    each = np.broadcast_to(sides, values.ndim).tolist()
    values = np.pad(values, [(side // 2, (side - 1) // 2) for side in each], "wrap" if wrap else "symmetric")
    if values.dtype == bool:
        values = values.astype(np.min_scalar_type(math.prod(each)))
    for axis, side in enumerate(each):
        lines = values.swapaxes(0, axis)
        if join is np.add:
            joined = lines[: len(lines) - side + 1].copy(order="K")
            for first in range(1, side):
                joined += lines[first : first + len(joined)]
        else:
            # An extreme may count a pixel twice, so its reach can double at each step.
            joined, reach = lines, 1
            while step := min(reach, side - reach):
                joined, reach = join(joined[:-step], joined[step:]), reach + step
        values = joined.swapaxes(0, axis)
    return values


def dilated_by_box(region: BoolArray, reach: ArrayLike, wrap: bool = False) -> BoolArray:
    """`region` and every pixel within `reach` of it along each axis."""
    return box_filter(region.view(np.uint8), np.multiply(reach, 2) + 1, np.maximum, wrap).view(bool)


def dilated(region: BoolArray, radius: int) -> BoolArray:
    """`region` and every pixel within `radius` + 1/2 of it, so that a radius of 1 takes in the corners."""
    if not radius or not region.any():
        return region
    if radius > (_LARGEST_SHIFTED_RADIUS if region.ndim == 2 else 2):
        from scipy import ndimage

        return ndimage.distance_transform_edt(~region) <= radius + 0.5
    padded, grown = np.pad(region, radius), region.copy()
    for corner in np.ndindex((2 * radius + 1,) * region.ndim):
        if sum((start - radius) ** 2 for start in corner) <= (radius + 0.5) ** 2:
            grown |= padded[tuple(map(slice, corner, np.add(corner, region.shape)))]
    return grown


def normalised_convolution(
    values: Array, weights: Array, blur: Callable[[Array], Array], least: float = 1e-3
) -> FloatArray:
    """The weighted mean under `blur` (Knutsson and Westin, 1993). It fades to 0 below the weight `least`."""
    return blur(values * weights) / np.maximum(blur(weights), least)


def box_mean(values: Array, known: BoolArray, side: int) -> FloatArray:
    """The mean of the known values in a square round each pixel, or 0 if it has none."""
    return normalised_convolution(values, known, partial(box_filter, sides=side), least=1)


def push_pull(pixels: FloatArray, known: BoolArray) -> FloatArray:
    """Everywhere, the mean of the nearest few dozen known pixels (Gortler et al., 1996, "The lumigraph")."""
    from scipy import ndimage

    def estimate(sums: FloatArray, counts: FloatArray) -> FloatArray:
        if max(counts.shape[:2]) == 1:
            return sums / counts
        coarse = expanded(estimate(block_reduce(sums, 2), block_reduce(counts, 2)), 2, sums.shape[:2])
        coarse = ndimage.uniform_filter(coarse, (3, 3, 1))
        sums, counts = (ndimage.gaussian_filter(each, (1, 1, 0), radius=(2, 2, 0)) for each in (sums, counts))
        return (sums + _COARSE_WEIGHT * coarse) / (counts + _COARSE_WEIGHT)

    return estimate(pixels * known[..., None], known[..., None].astype(np.float64))
