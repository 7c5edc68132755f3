"""Differences across edges become weights (Grady and Schwartz, 2003, equation 3.1)."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.graphs.graph import Graph

# Far below any weight that matters, yet its square does not underflow in the solver.
_LARGEST_EXPONENT = 300.0


def edge_differences(graph: Graph, guide: Array, span: float | None = None) -> FloatArray:
    """The Euclidean difference in `guide` (a row a node) across each edge, over `span` or its range."""
    squares = np.zeros(len(graph.tails))
    span = float(guide.max()) - float(guide.min()) if span is None else span
    # Scaling by a power of two is exact, so equal differences stay equal and squares stay finite.
    exponent = np.frexp(span)[1]
    for channel in guide.T:
        level = channel.astype(np.float64)
        squares += np.ldexp(level[graph.heads] - level[graph.tails], -exponent) ** 2
    return np.sqrt(squares) / (np.ldexp(span, -exponent) or 1.0)


def equalized(differences: FloatArray, wanted: BoolArray | slice = slice(None)) -> FloatArray:
    """For each `wanted` edge, the share of all edges whose difference is strictly smaller."""
    # Differences that were equal before the data was rescaled differ by rounding, and must still tie.
    slack = 1e-9
    return np.searchsorted(np.sort(differences), differences[wanted] - slack) / max(len(differences), 1)


def exponential_weights(differences: FloatArray, beta: float) -> FloatArray:
    return np.exp(-np.minimum(beta * differences, _LARGEST_EXPONENT))
