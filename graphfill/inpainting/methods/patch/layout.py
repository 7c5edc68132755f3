"""The arrays that the compiled kernel reads and writes.

numba does not notice edits here or in `_jit/simd.py`: after one, delete `__pycache__` to renew the kernel.
"""

from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array

# What a pixel is. A guess is missing but keeps its value; a target is missing and gets a better one.
OUTSIDE, KNOWN, GUESS, TARGET = range(4)
MOST_CHANNELS = 4


class Planes(NamedTuple):
    """A padded part of the picture, flat. `values` has a row a channel, and `sums` one more for weights."""

    values: Array
    state: Array
    penalty: Array
    sums: Array
    observed: Array


class Stencils(NamedTuple):
    """Flat offsets from a patch's centre. A run or a line is 16 pixels along the last axis."""

    cell: Array  # where a cell's patch may be centred, the best place first
    disc: Array  # where evidence may lie, nearest first
    falloff: Array  # for the first pixels of the disc, the root of their weight in comparing patches
    runs: Array  # the candidates for neighbours; a multiple of four runs
    remoteness: Array  # a factor on each candidate's distance
    lines: Array  # the pixels predicted; a multiple of three lines
    window: Array  # each predicted pixel's weight
    prior: Array  # the prior covariance of two pixels, by the offset between them
    prior_centre: int
    disc_in_prior: Array
    lines_in_prior: Array


class Model(NamedTuple):
    """One round's numbers, as `Settings` describes them."""

    evidence: int
    neighbours: int
    colour_neighbours: int
    guess_weight: np.float32
    distance_floor: np.float32
    colour_weight: np.float32
    contrast_freedom: np.float32
    ridge: np.float32
    shrinkage: np.float32
    nugget: np.float32
    misfit_floor: np.float32
    misfit_power: np.float32
    taper: np.float32
    noise: np.float32 = np.float32(0)


class Scratch(NamedTuple):
    """One thread's working memory."""

    evidence: Array
    in_prior: Array
    compared: Array
    origins: Array
    stops: Array
    distances: Array
    samples: Array
    factor: Array
    solution: Array
    mean: Array
    mean_levels: Array
    scales: Array
    levels: Array
    weights: Array
    roots: Array
    blend: Array


def scratch(stencils: Stencils, model: Model) -> Scratch:
    pitch = model.evidence + MOST_CHANNELS + 20
    rows = model.neighbours + (MOST_CHANNELS - 1) * model.colour_neighbours
    compared = len(stencils.falloff) + 1
    indices = [np.empty(size, np.int32) for size in (pitch, pitch, compared, rows, MOST_CHANNELS)]
    sizes = (
        *(16 * len(stencils.runs), rows * pitch, pitch * pitch, MOST_CHANNELS * pitch, pitch, MOST_CHANNELS),
        *(compared, compared, rows, rows, rows),
    )
    return Scratch(*indices, *_aligned(sizes))


def _aligned(sizes: tuple[int, ...]) -> list[Array]:
    """Arrays that each start on a cache line, so that no vector straddles two."""
    memory = np.empty(sum(sizes) + 16 * (len(sizes) + 1), np.float32)
    start, arrays = -memory.ctypes.data % 64 // 4, []
    for size in sizes:
        arrays.append(memory[start : start + size])
        start += (size + 15) // 16 * 16
    return arrays
