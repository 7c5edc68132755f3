"""Simple kriging near the rims of holes, with the covariance that the known pixels show."""

import numpy as np
from scipy import fft, linalg, ndimage

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.boxes import Box
from graphfill.imaging.blocks import block_any

_TILE, _REACH, _MOST_POINTS = 16, 9, 320
_LONGEST_LAG = _TILE + 2 * _REACH
_TAPER, _NUGGET = 16, 0.003


def covariance_of(values: FloatArray, known: BoolArray) -> FloatArray:
    """The channels' mean correlation at each lag, where negative lags index from the end.

    It is a periodogram's transform under a Gaussian taper, and so positive definite.
    """
    size = [fft.next_fast_len(max(side, _LONGEST_LAG + 1) + _LONGEST_LAG) for side in known.shape]
    given = np.where(known[..., None], values, 0).astype(np.float64)
    given /= np.sqrt(np.square(given).sum(axis=(0, 1)) * given.shape[-1]) + 1e-300
    sums = fft.irfft2(np.square(np.abs(fft.rfft2(given, size, axes=(0, 1)))).sum(axis=-1), size)
    lags = np.r_[0 : _LONGEST_LAG + 1, -_LONGEST_LAG:0]
    taper = np.exp(-0.5 * (lags / _TAPER) ** 2)
    covariance = sums[np.ix_(lags, lags)] * np.outer(taper, taper)
    covariance[0, 0] += _NUGGET
    return covariance


def kriged(values: FloatArray, known: BoolArray, missing: BoolArray, covariance: FloatArray) -> FloatArray:
    """C_mk C_kk^-1 v for each missing pixel, tile by tile, from `values` whose mean is zero."""
    # With the zero lag in the middle, one subtraction of flat indices finds any lag.
    table, steps = fft.fftshift(covariance).ravel(), [len(covariance), 1]

    def between(these: IntArray, those: IntArray) -> FloatArray:
        return table.take((these @ steps + len(table) // 2)[:, None] - those @ steps)

    result = np.zeros(values.shape, np.float32)
    whole = Box.of(known.shape)
    for top, left in (_TILE * np.argwhere(block_any(missing, _TILE))).tolist():
        tile = Box(top, left, top + _TILE, left + _TILE) & whole
        around = tile.grown(_REACH) & whole
        if not known[around.slices].any():
            continue
        wanted = np.zeros(around.shape, dtype=bool)
        wanted[tile.within(around)] = missing[tile.slices]
        targets, points = np.argwhere(wanted), np.argwhere(known[around.slices])
        distances = ndimage.distance_transform_edt(~wanted)[*points.T]
        points = points[np.argsort(distances, kind="stable")[:_MOST_POINTS]]
        factor = linalg.cho_factor(between(points, points), check_finite=False)
        weights = linalg.cho_solve(factor, values[around.slices][*points.T], check_finite=False)
        result[around.slices][wanted] = between(targets, points) @ weights
    return result[missing]
