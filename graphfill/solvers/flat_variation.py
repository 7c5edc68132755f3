"""Total variation across wide holes in flat artwork, from coarse to fine.

Each of Chambolle and Pock's steps reaches one node further, so their number grows with a hole's width. But
here the answer is flat, except along a few edges. A graph of half the size gives the flat parts, and the
steps need to visit only the nodes near the edges, whose number grows with the width and not with its square.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.progress import Progress, portion
from graphfill.graphs.graph import Graph
from graphfill.solvers import Solution
from graphfill.solvers.total_variation import minimise_variation

# A hole with no node further than this from a known one is solved as it is.
_NARROW = 12
# A step of less than this share of the range is flat. Nodes this near a steeper one are solved again.
_FLAT, _MARGIN = 2e-3, 2
# The force that sharpens a long edge is faint, and needs long steps.
_STEP_FACTOR = 20.0
# The coarsest graph's errors stay in every flat part, so it is solved more closely where it is small.
_COARSEST_TOLERANCE, _SMALL = 0.03, 5000


def minimise_flat_variation(
    graph: Graph,
    values: FloatArray,
    known: BoolArray,
    areas: FloatArray,
    places: IntArray,
    tolerance: float,
    progress: Progress,
) -> Solution:
    """`minimise_variation`, one-sided, with the known nodes fixed. `places` has a row for each grid axis."""
    if _is_narrow(graph, known):
        return _solve_part(graph, values, ~known, areas, 1.0, tolerance, progress)
    cells, coarse = _coarsened(graph, known, places // 2)
    sizes, merged = np.bincount(cells), np.unique(cells, return_index=True)[1]
    means = np.column_stack([np.bincount(cells, column) / sizes for column in (*values.T, areas)])
    factor = _COARSEST_TOLERANCE if coarse.size < _SMALL and _is_narrow(coarse, known[merged]) else 1
    problem = coarse, means[:, :-1], known[merged], means[:, -1], places[:, merged] // 2
    rough = minimise_flat_variation(*problem, tolerance * factor, portion(progress, 0, 2))
    values = np.where(known[:, None], values, rough.values[cells])
    steps = np.linalg.norm(values[graph.heads] - values[graph.tails], axis=1)
    steep, ends = steps > _FLAT * np.linalg.norm(np.ptp(values, axis=0)), np.zeros(graph.size, bool)
    ends[graph.tails[steep]] = ends[graph.heads[steep]] = True
    free = _grown(graph, ends, _MARGIN) & ~known
    if not free.any():
        return replace(rough, values=values)
    return _solve_part(graph, values, free, areas, _STEP_FACTOR, tolerance, portion(progress, 1, 2))


def _solve_part(
    graph: Graph,
    values: FloatArray,
    free: BoolArray,
    areas: FloatArray,
    step_factor: float,
    tolerance: float,
    progress: Progress,
) -> Solution:
    """Solve for the `free` nodes, using only the edges that affect them."""
    near = _grown(graph, free, 1)
    part, kept = graph.restricted(near[graph.tails] | near[graph.heads])
    found = minimise_variation(
        part,
        values[kept],
        np.where(free[kept], np.inf, 0.0),
        areas=areas[kept],
        one_sided=True,
        step_factor=step_factor,
        tolerance=tolerance,
        progress=progress,
    )
    values = values.copy()
    values[kept] = found.values
    return replace(found, values=values)


def _is_narrow(graph: Graph, known: BoolArray) -> bool:
    return bool(_grown(graph, known, _NARROW).all())


def _grown(graph: Graph, nodes: BoolArray, steps: int) -> BoolArray:
    nodes = nodes.copy()
    for _ in range(steps):
        leaving = nodes[graph.tails] != nodes[graph.heads]
        nodes[graph.tails[leaving]] = nodes[graph.heads[leaving]] = True
    return nodes


def _coarsened(graph: Graph, known: BoolArray, places: IntArray) -> tuple[IntArray, Graph]:
    """Merge joined nodes that share a place and are known or not alike. So no cell reaches across a wall."""
    inner = known[graph.tails] == known[graph.heads]
    for place in places:
        inner &= place[graph.tails] == place[graph.heads]
    within = Graph(graph.size, graph.tails[inner], graph.heads[inner], graph.weights[inner])
    count, cells = connected_components(within.adjacency(), directed=False)
    ends = cells[graph.tails[~inner]].astype(np.int64), cells[graph.heads[~inner]].astype(np.int64)
    pairs, edges = np.unique(np.minimum(*ends) * count + np.maximum(*ends), return_inverse=True)
    # With sums, the thin cells at a hole's rim would be tied to it too weakly.
    weights = np.bincount(edges, graph.weights[~inner]) / np.bincount(edges)
    return cells, Graph(count, pairs // count, pairs % count, weights)
