"""The pixel lattice in any number of dimensions, built only where it is needed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map
from graphfill.graphs.graph import Graph

_TILE_SIZE = 128**2


@dataclass(frozen=True)
class PixelGraph:
    """A graph whose node i is the pixel with flat index `pixels[i]`. The indices ascend."""

    graph: Graph
    pixels: IntArray


def lattice_steps(dimensions: int, diagonals: bool) -> list[tuple[int, ...]]:
    """The offset to one of each pair of opposite neighbours."""
    forward = [step for step in product((-1, 0, 1), repeat=dimensions) if step > (0,) * dimensions]
    return forward if diagonals else [step for step in forward if np.count_nonzero(step) == 1]


def step_slices(
    shape: tuple[int, ...], step: tuple[int, ...], wrap: bool
) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Pairs of equal blocks that together hold every pixel and its neighbour at `step`."""
    early, late, first, last = slice(None, -1), slice(1, None), slice(0, 1), slice(-1, None)
    inner = {0: (slice(None), slice(None)), 1: (early, late), -1: (late, early)}
    seam = {1: (last, first), -1: (first, last)}
    per_axis = [
        [inner[move], seam[move]] if wrap and move and length > 1 else [inner[move]]
        for length, move in zip(shape, step, strict=True)
    ]
    for pairs in product(*per_axis):
        yield tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)


def grow(region: BoolArray, steps: int = 1, *, diagonals: bool = False, wrap: bool = False) -> BoolArray:
    """`region` and all pixels within `steps` edges of it."""
    for _ in range(steps):
        grown = region.copy()
        for step in lattice_steps(region.ndim, diagonals):
            for here, there in step_slices(region.shape, step, wrap):
                grown[here] |= region[there]
                grown[there] |= region[here]
        region = grown
    return region


def lattice(
    region: BoolArray,
    usable: BoolArray,
    *,
    diagonals: bool = False,
    wrap: bool = False,
    spacing: tuple[float, ...] | None = None,
) -> PixelGraph:
    """The edges between `usable` pixels that have at least one end in `region`.

    Every edge weighs 1, diagonals included. With `spacing`, it weighs the inverse square of the
    factor by which the spacing stretches it.
    """
    cell = np.ones(region.ndim) if spacing is None else np.asarray(spacing) / min(spacing)
    steps = lattice_steps(region.ndim, diagonals)
    kinds = [(step, wrap, np.count_nonzero(step) / np.sum((cell * step) ** 2)) for step in steps]
    return grid_graph(region, grow(region, diagonals=diagonals, wrap=wrap) & usable, kinds)


def grid_graph(
    region: BoolArray, nodes: BoolArray, kinds: Sequence[tuple[tuple[int, ...], bool, FloatArray | float]]
) -> PixelGraph:
    """The edges among `nodes` that touch `region`. A kind of edge is (step, wraps, weight at the tail)."""
    pixels = np.flatnonzero(nodes)
    # Zeros cost no memory until they are written, so a few holes in a large picture stay cheap.
    numbers = np.zeros(region.shape, dtype=np.int32)
    numbers[nodes] = np.arange(len(pixels), dtype=np.int32)
    blocks = [
        (here, there, weight, (region[here] | region[there]) & nodes[here] & nodes[there])
        for step, wrap, weight in kinds
        for here, there in step_slices(region.shape, step, wrap)
    ]
    starts = np.cumsum([0, *(np.count_nonzero(block[-1]) for block in blocks)])
    tails, heads, weights = (np.empty(starts[-1], dtype) for dtype in (np.int32, np.int32, np.float64))

    def copy(index: int) -> None:
        (here, there, weight, joined), edges = blocks[index], slice(*starts[index : index + 2])
        tails[edges], heads[edges] = numbers[here][joined], numbers[there][joined]
        weights[edges] = np.broadcast_to(weight, region.shape)[here][joined] if np.ndim(weight) else weight

    parallel_map(copy, range(len(blocks)))
    return PixelGraph(Graph(len(pixels), tails, heads, weights, _tile_numbers(region.shape)[nodes]), pixels)


def _tile_numbers(shape: tuple[int, ...]) -> IntArray:
    """The number of each pixel's tile, which is a square or cube of about `_TILE_SIZE` pixels."""
    side = round(_TILE_SIZE ** (1 / len(shape)))
    counts = [-(-length // side) for length in shape]
    numbers = np.arange(math.prod(counts), dtype=np.min_scalar_type(math.prod(counts))).reshape(counts)
    for axis in reversed(range(len(shape))):
        numbers = numbers.take(np.arange(shape[axis]) // side, axis)
    return numbers
