"""The two tasks on a graph, values and labels, for input that has been checked."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.errors import InputError
from graphfill.graphs.cloud import PAPER, SPARSE, cloud_network, distinct
from graphfill.graphs.network import Network
from graphfill.learning import methods

UNLABELLED = -1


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
    for known, columns in _alike(values, apart=method == "tv"):
        if not known.all():
            _require_paths(network, known, name, "Give one of them a value, or join them to the rest.")
            extended[:, columns] = _extend(network, values[:, columns], known, method, label_weight)
    return extended


def extend_over_points(
    points: Array, values: FloatArray, method: str, neighbors: int | None, label_weight: float | None
) -> FloatArray:
    """Replace the NaN in each column. Copies of a point share the mean of their known values."""
    first, owners = distinct(points)
    given = ~np.isnan(values)
    merged = _means(owners, values, given)
    complete = ~np.isnan(merged.sum(axis=1))
    if not complete.all():
        with threadpool_limits(1, "blas"):
            network = cloud_network(_rows(points, first), complete, PAPER, neighbors)
        for known, _ in _alike(merged):
            _require_paths(network, known, first.item, "Give one a value, or raise --neighbors.")
        merged = extend_values(network, merged, method, label_weight)
    return np.where(given, values, merged[owners])


def spread_labels(
    points: Array, classes: IntArray, method: str, neighbors: int | None, label_weight: float | None
) -> tuple[IntArray, FloatArray]:
    """Each point's class, and that class's share of the point's positive scores."""
    first, owners = distinct(points)
    given = classes != UNLABELLED
    scores = _means(owners, classes[:, None] == np.arange(classes.max() + 1), given[:, None])
    known = ~np.isnan(scores[:, 0])
    if not known.all():
        recipe = PAPER if method in ("laplace", "wgl") else SPARSE
        with threadpool_limits(1, "blas"):
            network = cloud_network(_rows(points, first), known, recipe, neighbors)
        _require_paths(network, known, first.item, "Label one of them, or raise --neighbors.")
        scores[~known] = 0
        _score_components(network, scores, known, method, label_weight)
    positive = scores.clip(min=np.finfo(np.float64).tiny)
    confidence = positive.max(axis=1) / positive.sum(axis=1)
    return np.where(given, classes, scores.argmax(axis=1)[owners]), np.where(given, 1.0, confidence[owners])


def _score_components(
    network: Network, scores: FloatArray, known: BoolArray, method: str, label_weight: float | None
) -> None:
    """Classes compete only inside a component, so each is scored alone, for the classes labelled in it."""
    count, components = connected_components(network.graph.adjacency(), directed=False)
    present = np.zeros((count, scores.shape[1]), dtype=bool)
    np.logical_or.at(present, components[known], scores[known] > 0)
    scores[~known] = present[components[~known]]
    contested = present.sum(axis=1) > 1
    for component in np.unique(components[~known & contested[components]]):
        nodes, rivals = components == component, present[component]
        labels = scores[nodes][:, rivals]
        extended = _extend(network.among(nodes), labels, known[nodes], method, label_weight)
        scores[np.ix_(nodes & ~known, rivals)] = extended[~known[nodes]]
        scores[np.ix_(nodes & ~known, ~rivals)] = -np.inf


def _extend(
    network: Network, values: FloatArray, known: BoolArray, method: str, label_weight: float | None
) -> FloatArray:
    # A threaded dot product would round differently from one machine to the next.
    with threadpool_limits(1, "blas"):
        return getattr(methods, method)(network, values, known, label_weight)


def _alike(values: FloatArray, apart: bool = False) -> list[tuple[BoolArray, list[int]]]:
    """The known nodes of each group of columns that can share one solve."""
    groups: dict[object, tuple[BoolArray, list[int]]] = {}
    for column, known in enumerate(~np.isnan(values.T)):
        groups.setdefault(column if apart else known.tobytes(), (known, []))[1].append(column)
    return list(groups.values())


def _means(owners: IntArray, values: Array, given: BoolArray) -> FloatArray:
    """Each owner's mean of its given values, or NaN."""
    sums, counts = np.zeros((2, owners.max() + 1, values.shape[1]))
    np.add.at(sums, owners, np.where(given, values, 0.0))
    np.add.at(counts, owners, given.astype(np.float64))
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def _rows(points: Array, first: IntArray) -> Array:
    return points if len(first) == len(points) else points[first]


def _require_paths(network: Network, known: BoolArray, name: Callable[[int], object], remedy: str) -> None:
    graph = network.graph
    stranded = np.flatnonzero(graph.reweighted(np.abs(graph.weights)).stranded(known))
    if len(stranded):
        others = f" and {len(stranded) - 1} more have" if len(stranded) > 1 else " has"
        raise InputError(f"Node {name(int(stranded[0]))!r}{others} no path to a known value. {remedy}")
