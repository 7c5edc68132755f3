"""The network that gives each pixel its odds of lying under dust, and in a crack.

It is a U-Net (Ronneberger, Fischer and Brox, 2015, doi:10.1007/978-3-319-24574-4_28) on 2x2 blocks of
pixels. Going down, each of four scales applies some convolutions, x' = max(0, W * x + b), the first of which
halves the grid. Going up, each applies one more and adds it to the finer scale, so that a speck's odds
depend on its surroundings. Three such networks form a committee, whose outputs are averaged.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from graphfill._jit import WIDTH
from graphfill._util.arrays import FloatArray, aligned
from graphfill.detect import kernels
from graphfill.detect.perceptron import MODELS, require_features
from graphfill.imaging.colour import luma

MEMBERS = (0, 1, 2)
FEATURES = ("grey", "detail", "red less green", "blue less green")
OUTPUTS = ("dust", "cracks")
# Values are clipped this far beyond black and white.
LIMITS = (-0.5, 1.5)
# Detail is the difference from the mean of a square this wide, compressed where it is more than faint.
_SURROUND, _FAINT = 15, 0.02
# The layers after each scale's first. The coarse scales are deeper, since their layers cost little.
DESCENT = (("down0",), ("down1",), ("down2", "deep2"), ("down3", "deep3"))
# A picture's sides are multiples of the coarsest grid's cell.
CELL = 2 ** len(DESCENT)
# The kernel works on this many cells of a row at once, so no grid may be narrower.
_LEAST_CELLS = 6
LEAST_SIDE = CELL * _LEAST_CELLS


def path_of(member: int) -> Path:
    return MODELS / f"network{member}.npz"


def features(colours: FloatArray) -> FloatArray:
    """The `FEATURES` of one plane of grey or three of colour, from 0 to 1. Planes come first."""
    colours = colours.clip(*LIMITS)
    planes = np.zeros((len(FEATURES), *colours.shape[1:]), np.float32)
    grey = luma(colours)
    planes[0] = 4 * grey - 2
    planes[1] = np.arcsinh((grey - ndimage.uniform_filter(grey, _SURROUND, mode="nearest")) / _FAINT) / 2
    if len(colours) == 3:
        planes[2:] = 4 * (colours[::2] - colours[1])
    return planes


def log_odds(planes: FloatArray, member: int, output: str) -> FloatArray:
    """One member's log odds for one of the `OUTPUTS`, from `features`."""
    weights = _weights(member)
    rows, columns = planes.shape[1] // 2, planes.shape[2] // 2
    grid = np.zeros((rows + 2, columns + 2, len(planes), 2, 2), np.float32)
    grid[1:-1, 1:-1] = planes.reshape(-1, rows, 2, columns, 2).transpose(1, 3, 0, 2, 4)
    grid, finer = grid.reshape(rows + 2, columns + 2, -1), []
    for scale, names in enumerate(DESCENT):
        grid = _layer(weights, f"enter{scale}", grid, 2 if scale else 1)
        for name in names:
            grid = _layer(weights, name, grid)
        finer.append(grid)
    for scale in reversed(range(len(DESCENT))):
        grid = _layer(weights, f"up{scale}", finer.pop())
        if finer:
            coarse = _layer(weights, f"lift{scale}", grid, floor=-np.inf)
            kernels.add_enlarged(0, len(finer[-1]) - 2, finer[-1], coarse)
    first = 4 * OUTPUTS.index(output)
    blocks = _layer(weights, "leave", grid, floor=-np.inf)[1:-1, 1:-1, first : first + 4]
    return blocks.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)


@cache
def _weights(member: int) -> dict[str, FloatArray]:
    """The stored arrays, with their outputs cut into whole vectors."""
    with np.load(path_of(member)) as stored:
        arrays = dict(stored)
    require_features(path_of(member), (*arrays.pop("features"), *arrays.pop("outputs")), FEATURES + OUTPUTS)
    for name, each in arrays.items():
        padded = np.pad(each.astype(np.float32), [(0, 0)] * (each.ndim - 1) + [(0, -each.shape[-1] % WIDTH)])
        vectors = (
            padded if each.ndim == 1 else np.moveaxis(padded.reshape(*each.shape[:-1], -1, WIDTH), -2, 0)
        )
        arrays[name] = aligned(vectors.shape)
        arrays[name][...] = vectors
    return arrays


def _layer(
    weights: dict[str, FloatArray], name: str, grid: FloatArray, stride: int = 1, floor: float = 0.0
) -> FloatArray:
    """One convolution. Each grid has a rim of zeros, one cell wide."""
    bias = weights[f"{name}_bias"]
    rows, columns = ((length - 2) // stride for length in grid.shape[:2])
    result = aligned((rows + 2, columns + 2, len(bias)))
    result[[0, -1]] = result[:, [0, -1]] = 0
    kernels.convolve(0, rows, grid, weights[name], bias, stride, floor, result)
    return result
