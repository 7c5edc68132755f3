"""The classifier of pixels: a few small filters at each of four scales, fitted on simulated scans.

It is shaped like a U-Net (Ronneberger, Fischer and Brox, 2015, doi:10.1007/978-3-319-24574-4_28).
The picture is cut into 2x2 blocks. On the way down, each scale applies two 3x3 convolutions,
x' = max(0, W * x + b), the first of which halves the grid. On the way up, each scale adds what the
coarser one concluded, so that a speck is judged among its surroundings. Dark dust is light dust in the
negative, but for one bias. `benchmarks/dust/fit.py` writes the weights.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from graphfill._jit import WIDTH, native
from graphfill._util.arrays import FloatArray

WEIGHTS = Path(__file__).with_name("weights.npz")
SCALES = 4
# A picture's sides are multiples of the coarsest grid's cell, and four cells at least.
CELL = 2**SCALES
# The veil is fitted as a multiple of itself, so that its error counts beside the label's.
VEIL_GAIN = 5
_VIEWS = ((1, 1, False), (-1, -1, True), (-1, 1, False), (1, -1, True))


class _Kernel(native.Call):
    module = "graphfill.masks.find.dust.kernels"


def features(rgb: FloatArray) -> FloatArray:
    """Brightness, compressed local contrast, and two colour differences. A negative negates them all."""
    red, green, blue = np.moveaxis(rgb, -1, 0)
    grey = (red + green + blue) / 3
    detail = grey - ndimage.uniform_filter(grey, 9)
    contrast = 3 * detail / (np.abs(detail) + 0.1)
    return np.stack([4 * grey - 2, contrast, 4 * (red - green), 4 * (blue - green)], axis=-1)


def classify(planes: FloatArray, is_dark: bool, views: int = 1) -> FloatArray:
    """From `features`, each pixel's log odds of lying under dust, and the brightness that the dust adds.

    Both are averaged over up to four `views`, turned and mirrored, whose mistakes partly cancel.
    """
    total = np.zeros((2, *planes.shape[:2]), np.float32)
    for down, across, is_transposed in _VIEWS[:views]:
        seen, answers = planes[::down, ::across], total[:, ::down, ::across]
        if is_transposed:
            seen, answers = seen.swapaxes(0, 1), answers.swapaxes(1, 2)
        answers += _classify_once(seen, is_dark)
    return total / np.array([views, views * VEIL_GAIN], np.float32)[:, None, None]


def _classify_once(planes: FloatArray, is_dark: bool) -> FloatArray:
    rows, columns = planes.shape[0] // 2, planes.shape[1] // 2
    blocks = planes.reshape(rows, 2, columns, 2, -1).transpose(0, 2, 4, 1, 3).reshape(rows, columns, -1)
    grid = np.zeros((rows + 2, columns + 2, blocks.shape[2]), np.float32)
    np.multiply(blocks, -1 if is_dark else 1, out=grid[1:-1, 1:-1])
    finer = []
    for scale in range(SCALES):
        shift = _weights()["dark"] if is_dark and not scale else 0.0
        grid = _layer(f"down{scale}", _layer(f"enter{scale}", grid, stride=2 if scale else 1, shift=shift))
        finer.append(grid)
    for scale in reversed(range(SCALES - 1)):
        coarse = _layer(f"lift{scale}", grid, floor=-np.inf)
        _Kernel("add_enlarged", finer[scale], coarse)(0, len(finer[scale]) - 2)
        grid = _layer(f"up{scale}", finer[scale])
    answers = _layer("leave", grid, floor=-np.inf)[1:-1, 1:-1, :8].reshape(rows, columns, 2, 2, 2)
    return answers.transpose(2, 0, 3, 1, 4).reshape(2, 2 * rows, 2 * columns)


@cache
def _weights() -> dict[str, FloatArray]:
    """The stored arrays, with their outputs padded to whole vectors."""
    with np.load(WEIGHTS) as stored:
        return {
            name: np.pad(each.astype(np.float32), [(0, 0)] * (each.ndim - 1) + [(0, -each.shape[-1] % WIDTH)])
            for name, each in stored.items()
        }


def _layer(
    name: str, grid: FloatArray, stride: int = 1, floor: float = 0.0, shift: FloatArray | float = 0.0
) -> FloatArray:
    """One convolution. Each grid has a rim of zeros, one cell wide."""
    weights, bias = _weights()[name], _weights()[f"{name}_bias"] + shift
    rows, columns = ((length - 2) // stride for length in grid.shape[:2])
    result = np.empty((rows + 2, columns + 2, len(bias)), np.float32)
    result[[0, -1]] = result[:, [0, -1]] = 0
    _Kernel("convolve", grid, weights, bias, stride, floor, result)(0, rows)
    return result
