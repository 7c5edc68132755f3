"""Values and labels on any graph: arrays in, arrays out."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, cast
from graphfill.api.arguments import with_plain_settings
from graphfill.errors import InputError, UsageError
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network, cotangent_network
from graphfill.learning import FOR_LABELS, FOR_VALUES, check_settings
from graphfill.learning.tasks import UNLABELLED, extend_over_points, extend_values, spread_labels


@with_plain_settings
def interpolate(
    values: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    edges: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    points: ArrayLike | None = None,
    triangles: ArrayLike | None = None,
    method: str = "auto",
    neighbors: int | None = None,
    label_weight: float | None = None,
) -> Array:
    """Fill in the missing values on a graph: `edges`, or `points`, or `points` with `triangles`.

    Parameters
    ----------
    values
        A number or a row of numbers for each node. NaN is missing.
    mask
        True for each further node that is missing.
    edges, weights
        A pair of node numbers for each undirected edge, and its conductance, which is 1 by default.
    points, neighbors
        A row of coordinates for each node, and how many of the nearest each is joined to.
    triangles
        Three node numbers for each face of a mesh whose vertices are `points`.
    method
        "laplace", "wgl", "lipschitz" or "tv". "auto" is "wgl" on a point cloud, and otherwise "laplace".
    label_weight
        The factor on the known nodes' edges, for "wgl" and "tv". By default, all nodes / known nodes.

    Returns
    -------
    A new array of the same shape and dtype, in which only the missing values differ.

    Examples
    --------
    >>> graphfill.interpolate([0, np.nan, 8], edges=[[0, 1], [1, 2]], weights=[3, 1]).round(3)
    array([0., 2., 8.])
    """
    if (edges is None) == (points is None) or (triangles is not None and points is None):
        raise UsageError("Give the graph as edges, or as points, or as points with triangles.")
    if weights is not None and edges is None:
        raise UsageError("weights belong to edges. Points and meshes make their own.")
    is_cloud = edges is None and triangles is None
    if neighbors is not None and not is_cloud:
        raise UsageError("neighbors is for a point cloud. Edges and meshes name their own.")
    method = ("wgl" if is_cloud else "laplace") if method == "auto" else method
    check_settings(method, FOR_VALUES, neighbors, label_weight)
    array = _numbers(values, "values")
    columns = array.reshape(len(array), -1).astype(np.float64)
    columns[np.broadcast_to(np.ma.getmask(values), array.shape).reshape(columns.shape)] = np.nan
    if mask is not None:
        columns[_mask(mask, len(array))] = np.nan
    missing = np.isnan(columns)
    _refuse(np.isinf(columns), "values", "is infinite. Make it NaN to have it filled.")
    if missing.all(axis=0).any():
        raise InputError("No value is known, so there is nothing to interpolate from.")
    if edges is not None:
        filled = extend_values(_circuit(edges, weights, len(array)), columns, method, label_weight)
    elif points is not None and triangles is not None:
        filled = extend_values(_mesh(points, triangles, len(array)), columns, method, label_weight)
    elif points is not None:
        filled = extend_over_points(_points(points, len(array)), columns, method, neighbors, label_weight)
    result = array.copy()
    result[missing.reshape(array.shape)] = cast(filled[missing], array.dtype)
    return (
        np.ma.masked_array(result, fill_value=values.fill_value)
        if isinstance(values, np.ma.MaskedArray)
        else result
    )


@overload
def label(
    points: ArrayLike,
    labels: ArrayLike,
    mask: ArrayLike | None = ...,
    *,
    method: str = ...,
    neighbors: int | None = ...,
    label_weight: float | None = ...,
    return_confidence: Literal[False] = ...,
) -> Array: ...
@overload
def label(
    points: ArrayLike,
    labels: ArrayLike,
    mask: ArrayLike | None = ...,
    *,
    method: str = ...,
    neighbors: int | None = ...,
    label_weight: float | None = ...,
    return_confidence: Literal[True],
) -> tuple[Array, FloatArray]: ...
@with_plain_settings
def label(
    points: ArrayLike,
    labels: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    method: str = "auto",
    neighbors: int | None = None,
    label_weight: float | None = None,
    return_confidence: bool = False,
) -> Array | tuple[Array, FloatArray]:
    """Spread a few labels over a point cloud.

    Parameters
    ----------
    points
        A row for each point. Further axes, such as a picture's, are flattened.
    labels
        A number or a string for each point. Unless `mask` is given, -1, NaN, "" and None are unlabelled.
    mask
        True for each unlabelled point.
    method
        "auto", "laplace", "wgl", "poisson", "lipschitz" or "tv".
    neighbors, label_weight
        As for `interpolate`.
    return_confidence
        Also return each label's share of its point's scores. It ranks doubt; it is no probability.

    Returns
    -------
    A new array like `labels`, in which only the unlabelled points differ.

    References
    ----------
    Z. Shi, S. Osher and W. Zhu, "Weighted graph Laplacian and image inpainting".

    Examples
    --------
    >>> points = [[0], [1], [2], [3], [10], [11], [12], [13]]
    >>> graphfill.label(points, ["a", "", "", "", "", "", "", "b"]).tolist()
    ['a', 'a', 'a', 'a', 'b', 'b', 'b', 'b']
    """
    check_settings(method, FOR_LABELS, neighbors, label_weight)
    array = _array(labels, "labels")
    if array.ndim != 1:
        raise InputError(f"labels has shape {array.shape}, but needs one label for each point.")
    given = ~(_unlabelled(array) if mask is None else _mask(mask, len(array))) & ~np.ma.getmask(labels)
    if not given.any():
        raise InputError("No point is labelled, so there is nothing to spread.")
    numbers: dict[object, int] = {}
    classes = np.full(len(array), UNLABELLED)
    classes[given] = [numbers.setdefault(name, len(numbers)) for name in array[given].tolist()]
    names = array[given][np.unique(classes[given], return_index=True)[1]]
    found, confidence = spread_labels(_points(points, len(array)), classes, method, neighbors, label_weight)
    return (names[found], confidence) if return_confidence else names[found]


def _array(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not an array: {error}") from error
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{name} must be an array with something in it, but has shape {array.shape}.")
    return array


def _numbers(values: ArrayLike, name: str) -> Array:
    array = _array(values, name)
    if name != "values" and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Leave those rows out, or give them values.")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype}.")
    return array


def _refuse(wrong: BoolArray, name: str, problem: str) -> None:
    if wrong.any():
        raise InputError(f"Row {np.argwhere(wrong)[0, 0]} of {name} {problem}")


def _mask(mask: ArrayLike, size: int) -> BoolArray:
    array = _numbers(mask, "mask")
    if array.shape != (size,):
        raise InputError(f"mask has shape {array.shape}, but there are {size} nodes.")
    return array != 0


def _unlabelled(labels: Array) -> BoolArray:
    return np.array([name is None or name != name or name in (-1, "", b"") for name in labels.tolist()])


def _points(points: ArrayLike, size: int) -> Array:
    array = _numbers(points, "points")
    if len(array) != size:
        raise InputError(f"points has {len(array)} rows, but there are {size} values or labels.")
    _refuse(~np.isfinite(array), "points", "is not finite.")
    return array.reshape(size, -1)


def _nodes(rows: ArrayLike, name: str, width: int, size: int) -> IntArray:
    array = _numbers(rows, name)
    if array.shape[1:] != (width,):
        raise InputError(f"{name} has shape {array.shape}, but needs {width} node numbers in each row.")
    real = (array >= 0) & (array < size) & (np.round(array) == array)
    _refuse(~real, name, f"names an unknown node. Nodes are the rows of values, 0 to {size - 1}.")
    return array.astype(np.int32)


def _circuit(edges: ArrayLike, weights: ArrayLike | None, size: int) -> Network:
    ends = _nodes(edges, "edges", 2, size)
    conductances = np.ones(len(ends)) if weights is None else _numbers(weights, "weights").astype(np.float64)
    if conductances.shape != (len(ends),):
        raise InputError(f"weights has shape {conductances.shape}, but there are {len(ends)} edges.")
    _refuse(~np.isfinite(conductances) | (conductances < 0), "weights", "is negative or not finite.")
    return Network.of_conductances(Graph(size, ends[:, 0], ends[:, 1], conductances))


def _mesh(points: ArrayLike, triangles: ArrayLike, size: int) -> Network:
    vertices = _points(points, size).astype(np.float64)
    if vertices.shape[1] not in (2, 3):
        raise InputError(f"A mesh's points need 2 or 3 coordinates, not {vertices.shape[1]}.")
    return cotangent_network(vertices, _nodes(triangles, "triangles", 3, size))
