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

from graphfill._jit.kernel import kernel
from graphfill._jit.simd import WIDTH, get, larger, load, spread, store
from graphfill._util.arrays import FloatArray

WEIGHTS = Path(__file__).with_name("weights.npz")
SCALES = 4
# A picture's sides are multiples of the coarsest grid's cell, and four cells at least.
CELL = 2**SCALES
# The veil is fitted as a multiple of itself, so that its error counts beside the label's.
VEIL_GAIN = 5


def features(rgb: FloatArray) -> FloatArray:
    """Brightness, compressed local contrast, and two colour differences. A negative negates them all."""
    red, green, blue = np.moveaxis(rgb, -1, 0)
    grey = (red + green + blue) / 3
    detail = grey - ndimage.uniform_filter(grey, 9)
    contrast = 3 * detail / (np.abs(detail) + 0.1)
    return np.stack([4 * grey - 2, contrast, 4 * (red - green), 4 * (blue - green)], axis=-1)


def classify(planes: FloatArray, is_dark: bool) -> tuple[FloatArray, FloatArray]:
    """From `features`, each pixel's log odds of lying under dust, and the brightness that the dust adds."""
    rows, columns = planes.shape[0] // 2, planes.shape[1] // 2
    blocks = planes.reshape(rows, 2, columns, 2, -1).transpose(0, 2, 4, 1, 3).reshape(rows, columns, -1)
    grid = np.pad(-blocks if is_dark else blocks, ((1, 1), (1, 1), (0, 0)))
    finer = []
    for scale in range(SCALES):
        shift = _weights()["dark"] if is_dark and not scale else 0.0
        grid = _layer(f"down{scale}", _layer(f"enter{scale}", grid, stride=2 if scale else 1, shift=shift))
        finer.append(grid)
    for scale in reversed(range(SCALES - 1)):
        _add_enlarged(finer[scale], _layer(f"lift{scale}", grid, floor=-np.inf))
        grid = _layer(f"up{scale}", finer[scale])
    answers = _layer("leave", grid, floor=-np.inf)[1:-1, 1:-1, :8].reshape(rows, columns, 2, 2, 2)
    odds, veil = answers.transpose(2, 0, 3, 1, 4).reshape(2, 2 * rows, 2 * columns)
    return odds, veil / VEIL_GAIN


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
    _convolve(grid, weights, bias, stride, np.float32(floor), result)
    return result


@kernel
def _convolve(
    grid: FloatArray, weights: FloatArray, bias: FloatArray, stride: int, floor: float, result: FloatArray
) -> None:
    size, _, inputs, outputs = weights.shape
    columns, step, rim = result.shape[1] - 2, stride * inputs, 1 - size // 2
    least = spread(floor)
    for row in range(result.shape[0] - 2):
        # Four cells at once, so that each weight that is loaded serves four sums.
        for start in range(0, columns, 4):
            column = min(start, columns - 4)
            for output in range(0, outputs, WIDTH):
                first = second = third = fourth = load(bias, output)
                for down in range(size):
                    source = ((row * stride + down + rim) * grid.shape[1] + column * stride + rim) * inputs
                    taps = down * size * inputs * outputs + output
                    for tap in range(size * inputs):
                        weight = load(weights, taps + tap * outputs)
                        first += get(grid, source + tap) * weight
                        second += get(grid, source + tap + step) * weight
                        third += get(grid, source + tap + 2 * step) * weight
                        fourth += get(grid, source + tap + 3 * step) * weight
                target = ((row + 1) * result.shape[1] + column + 1) * outputs + output
                store(result, target, larger(first, least))
                store(result, target + outputs, larger(second, least))
                store(result, target + 2 * outputs, larger(third, least))
                store(result, target + 3 * outputs, larger(fourth, least))


@kernel
def _add_enlarged(fine: FloatArray, coarse: FloatArray) -> None:
    for row in range(1, fine.shape[0] - 1):
        for column in range(1, fine.shape[1] - 1):
            for plane in range(fine.shape[2]):
                fine[row, column, plane] += coarse[(row + 1) // 2, (column + 1) // 2, plane]
