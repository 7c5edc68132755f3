"""The two tasks on a graph, values and labels, for input that has been checked."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import one_blas_thread, parallel_map
from graphfill.errors import InputError
from graphfill.graphs.cloud import PAPER, SPARSE, CloudSettings, cloud_network, distinct
from graphfill.graphs.network import Network
from graphfill.learning import methods

UNLABELLED = -1
# Gaps are solved together if the ranges of their surroundings are within this factor.
_RANGE_RATIO = 30.0


def extend_values(
    network: Network,
    values: FloatArray,
    method: str,
    label_weight: float | None = None,
    names: Sequence[object] | None = None,
) -> FloatArray:
    """Replace the NaN in each column. `names` are the nodes', for messages."""
    name: Callable[[int], object] = int if names is None else names.__getitem__
    extended = values.copy()
    nonlinear = method in ("tv", "lipschitz")

    def extend(group: tuple[BoolArray, list[int]]) -> None:
        known, columns = group
        if not known.all():
            _require_paths(network, known, name, "Give one of them a value, or join them to the rest.")
            extend_group = _extend_by_ranges if nonlinear else _extend
            extended[:, columns] = extend_group(network, values[:, columns], known, method, label_weight)

    parallel_map(extend, _column_groups(values, apart=nonlinear))
    return extended


def extend_over_points(
    points: Array, values: FloatArray, method: str, neighbors: int | None, label_weight: float | None
) -> FloatArray:
    """Replace the NaN in each column. Copies of a point share the mean of their known values."""
    first, inverse = distinct(points)
    given = ~np.isnan(values)
    merged = _means(inverse, values, given)
    complete = ~np.isnan(merged.sum(axis=1))
    if not complete.all():
        network = _network(points, first, complete, PAPER, neighbors)
        for known, _ in _column_groups(merged):
            _require_paths(network, known, first.item, "Give one a value, or raise --neighbors.")
        merged = extend_values(network, merged, method, label_weight)
    return np.where(given, values, merged[inverse])


def spread_labels(
    points: Array, classes: IntArray, method: str, neighbors: int | None, label_weight: float | None
) -> tuple[IntArray, FloatArray]:
    """Each point's class, and that class's share of the point's positive scores."""
    first, inverse = distinct(points)
    given = classes != UNLABELLED
    scores = _means(inverse, classes[:, None] == np.arange(classes.max() + 1), given[:, None])
    known = ~np.isnan(scores[:, 0])
    if not known.all():
        network = _network(points, first, known, PAPER if method in ("laplace", "wgl") else SPARSE, neighbors)
        _require_paths(network, known, first.item, "Label one of them, or raise --neighbors.")
        scores[~known] = 0
        _score_components(network, scores, known, method, label_weight)
    positive = scores.clip(min=np.finfo(np.float64).tiny)
    confidence = positive.max(axis=1) / positive.sum(axis=1)
    return np.where(given, classes, scores.argmax(axis=1)[inverse]), np.where(given, 1.0, confidence[inverse])


def _score_components(
    network: Network, scores: FloatArray, known: BoolArray, method: str, label_weight: float | None
) -> None:
    """Classes compete only inside a component, so each is scored alone, for the classes labelled in it."""
    count, components = connected_components(network.graph.adjacency(), directed=False)
    present = np.zeros((count, scores.shape[1]), dtype=bool)
    np.logical_or.at(present, components[known], scores[known] > 0)
    scores[~known] = present[components[~known]]
    is_mixed = present.sum(axis=1) > 1
    for component in np.unique(components[~known & is_mixed[components]]):
        nodes, classes = components == component, present[component]
        labels = scores[nodes][:, classes]
        extended = _extend(network.among(nodes), labels, known[nodes], method, label_weight)
        scores[np.ix_(nodes & ~known, classes)] = extended[~known[nodes]]
        scores[np.ix_(nodes & ~known, ~classes)] = -np.inf


def _extend(
    network: Network, values: FloatArray, known: BoolArray, method: str, label_weight: float | None
) -> FloatArray:
    # A threaded dot product would round differently from one machine to the next.
    with one_blas_thread():
        return getattr(methods, method)(network, values, known, label_weight)


def _extend_by_ranges(
    network: Network, values: FloatArray, known: BoolArray, method: str, label_weight: float | None
) -> FloatArray:
    """Extend one column, with gaps of similar range together, since the method has only one scale."""
    graph, column = network.graph, values[:, 0]
    tails, heads = np.append(graph.tails, graph.heads), np.append(graph.heads, graph.tails)
    inside = ~known
    # A known neighbour's gradient is part of the variation too.
    if method == "tv":
        inside[heads[~known[tails]]] = True
    joined = inside[graph.tails] & inside[graph.heads] & ~(known[graph.tails] & known[graph.heads])
    count, gaps = connected_components(graph.reweighted(1.0 * joined).adjacency() > 0, directed=False)
    seen = inside[tails] & known[heads]
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, gaps[tails[seen]], column[heads[seen]])
    np.maximum.at(high, gaps[tails[seen]], column[heads[seen]])
    low, high = low[gaps], high[gaps]
    ranges, extended = high / 2 - low / 2, np.where(known, column, low)
    remaining = inside & (ranges > 0)
    while remaining.any():
        nodes = remaining & (ranges >= ranges[remaining].max() / _RANGE_RATIO)
        remaining &= ~nodes
        filled = nodes & ~known
        nodes[heads[nodes[tails]]] = True
        weight = label_weight or len(known) / np.count_nonzero(known)
        found = _extend(network.among(nodes), values[nodes], known[nodes], method, weight)
        extended[filled] = np.clip(found[filled[nodes], 0], low[filled], high[filled])
    return extended[:, None]


def _column_groups(values: FloatArray, apart: bool = False) -> list[tuple[BoolArray, list[int]]]:
    """The known nodes of each group of columns that can share one solve."""
    groups: dict[object, tuple[BoolArray, list[int]]] = {}
    for column, known in enumerate(~np.isnan(values.T)):
        groups.setdefault(column if apart else known.tobytes(), (known, []))[1].append(column)
    return list(groups.values())


def _means(inverse: IntArray, values: Array, given: BoolArray) -> FloatArray:
    """The mean of the given values of each distinct point, or NaN."""
    sums, counts = np.zeros((2, inverse.max() + 1, values.shape[1]))
    np.add.at(sums, inverse, np.where(given, values, 0.0))
    np.add.at(counts, inverse, given.astype(np.float64))
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def _network(
    points: Array, rows: IntArray, known: BoolArray, settings: CloudSettings, neighbors: int | None
) -> Network:
    with one_blas_thread():
        return cloud_network(points if len(rows) == len(points) else points[rows], known, settings, neighbors)


def _require_paths(network: Network, known: BoolArray, name: Callable[[int], object], remedy: str) -> None:
    graph = network.graph
    stranded = np.flatnonzero(graph.reweighted(np.abs(graph.weights)).stranded(known))
    if len(stranded):
        others = f" and {len(stranded) - 1} more have" if len(stranded) > 1 else " has"
        raise InputError(f"Node {name(int(stranded[0]))!r}{others} no path to a known value. {remedy}")
