"""Luma, the colours of a mosaic, and the principal axes of any number of channels."""

import numpy as np

from graphfill._util.arrays import Array, FloatArray

# From RGB to luma and two chromas, as in JPEG (ITU-R BT.601).
TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], "f4")


def luma(planes: Array) -> FloatArray:
    """From one plane of grey, or three of red, green and blue."""
    return planes[0] if len(planes) == 1 else np.einsum("c,c...", TO_YCC[0], planes)


def mosaic_planes(period: int) -> list[tuple[slice, slice]]:
    """The rows and columns of each colour of a mosaic. With a `period` of 1, that is the whole picture."""
    return [np.s_[row::period, column::period] for row in range(period) for column in range(period)]


def principal_axes(
    samples: FloatArray, count: int | None = None, centre: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Up to `count` unit columns along which the rows vary most, and each one's sum of squares."""
    samples = samples - samples.mean(axis=0) if centre else samples
    squares, axes = np.linalg.eigh(samples.T @ samples)
    return axes[:, ::-1][:, :count], squares[::-1][:count]
