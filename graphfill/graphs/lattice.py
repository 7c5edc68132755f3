"""The pixel lattice in any number of dimensions, built only where it is needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray
from graphfill.graphs.graph import Graph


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
    nodes = grow(region, diagonals=diagonals, wrap=wrap) & usable
    pixels = np.flatnonzero(nodes)
    # Zeros cost no memory until they are written, so a few holes in a large picture stay cheap.
    numbers = np.zeros(region.shape, dtype=np.int32)
    numbers.reshape(-1)[pixels] = np.arange(len(pixels), dtype=np.int32)
    cell = np.ones(region.ndim) if spacing is None else np.asarray(spacing) / min(spacing)
    tails, heads, weights = [], [], []
    for step in lattice_steps(region.ndim, diagonals):
        weight = np.count_nonzero(step) / np.sum((cell * step) ** 2)
        for here, there in step_slices(region.shape, step, wrap):
            joined = (region[here] | region[there]) & nodes[here] & nodes[there]
            tails.append(numbers[here][joined])
            heads.append(numbers[there][joined])
            weights.append(np.full(len(tails[-1]), weight))
    graph = Graph(len(pixels), np.concatenate(tails), np.concatenate(heads), np.concatenate(weights))
    return PixelGraph(graph, pixels)
