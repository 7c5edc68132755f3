"""Differences across edges become weights (Grady and Schwartz, 2003, equation 3.1)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph

# Far below any weight that matters, yet its square does not underflow in the solver.
_LARGEST_EXPONENT = 300.0
_EDGES_AT_ONCE = 1 << 16
# Differences that were equal before the data was rescaled differ by rounding, and must still tie.
_TIE = 1e-9


def edge_differences(graph: Graph, guide: Array, span: float | None = None) -> FloatArray:
    """The Euclidean difference in `guide` (a row a node) across each edge, over `span` or its range."""
    span = float(guide.max()) - float(guide.min()) if span is None else span
    # Scaling by a power of two is exact, so equal differences stay equal and squares stay finite.
    exponent, planes = np.frexp(span)[1], np.ascontiguousarray(guide.T)

    def differences(edges: slice) -> FloatArray:
        steps = _steps(graph, planes, edges, np.float64)
        squares = sum(np.ldexp(step, -exponent).clip(-1e100, 1e100) ** 2 for step in steps)
        return np.sqrt(squares) / (np.ldexp(span, -exponent) or 1.0)

    return _by_parts(differences, np.empty(len(graph.tails)))


def equalized(differences: FloatArray, wanted: BoolArray | slice = slice(None)) -> FloatArray:
    """For each `wanted` edge, the share of all edges whose difference is strictly smaller."""
    ranked, chosen = np.sort(differences), differences[wanted]

    def shares(edges: slice) -> FloatArray:
        # Searching in order keeps to the cache.
        order, ranks = np.argsort(chosen[edges]), np.empty(len(chosen[edges]))
        ranks[order] = np.searchsorted(ranked, chosen[edges][order] - _TIE)
        return ranks / len(ranked)

    return _by_parts(shares, np.empty(len(chosen)))


def equalized_weights(
    graph: Graph, guide: Array, span: float, beta: float, wanted: BoolArray | slice = slice(None)
) -> FloatArray:
    """The `exponential_weights` of the `equalized` differences. Those of bytes are ranked by counting."""
    if guide.dtype != np.uint8:
        return exponential_weights(equalized(edge_differences(graph, guide, span), wanted), beta)
    planes = np.ascontiguousarray(guide.T)
    squares = _by_parts(
        lambda edges: sum(step**2 for step in _steps(graph, planes, edges, np.int32)),
        np.empty(len(graph.tails), np.intp),
    )
    counts, chosen = np.bincount(squares), squares[wanted]
    table = exponential_weights((np.cumsum(counts) - counts) / max(len(squares), 1), beta)
    return _by_parts(lambda edges: table.take(chosen[edges]), chosen.view(np.float64))


def exponential_weights(differences: FloatArray, beta: float) -> FloatArray:
    def weights(edges: slice) -> FloatArray:
        return np.exp(-np.minimum(beta * differences[edges], _LARGEST_EXPONENT))

    return _by_parts(weights, np.empty(len(differences)))


def _steps(graph: Graph, planes: Array, edges: slice, dtype: type) -> Iterator[Array]:
    tails, heads = graph.tails[edges].astype(np.intp), graph.heads[edges].astype(np.intp)
    return (np.subtract(plane.take(heads), plane.take(tails), dtype=dtype) for plane in planes)


def _by_parts(work: Callable[[slice], Any], out: Array) -> Array:
    """Fill `out` on all threads, in parts whose temporaries stay in the cache."""

    def put(span: tuple[int, int]) -> None:
        out[slice(*span)] = work(slice(*span))

    parallel_map(put, spans(len(out), _EDGES_AT_ONCE))
    return out
