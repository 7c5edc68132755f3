"""The graph of a point cloud, and a picture as a cloud of patches."""

import logging
import math
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.graphs.graph import Graph
from graphfill.graphs.neighbors import centred, nearest_neighbors
from graphfill.graphs.network import Network
from graphfill.imaging.colour import principal_axes

log = logging.getLogger("graphfill")

_MOST_CHANNELS = 3


@dataclass(frozen=True)
class CloudSettings:
    """Link each point to its `neighbors` nearest, in at most `dimensions` principal components.

    A link's weight has fallen to exp(-`sharpness`) at the share `reach` of the way down that list.
    """

    neighbors: int
    reach: float
    sharpness: float
    dimensions: int | None = None


# Shi, Osher and Zhu's graph, and a sparser one with far fewer links between classes.
PAPER = CloudSettings(neighbors=50, reach=0.4, sharpness=1.0)
SPARSE = CloudSettings(neighbors=10, reach=1.0, sharpness=4.0, dimensions=50)


def cloud_network(points: Array, known: BoolArray, settings: CloudSettings, neighbors: int | None) -> Network:
    """Unless `neighbors` is given, small clouds get fewer, and components with no known point get more."""
    if settings.dimensions is not None and points.shape[1] > settings.dimensions:
        points = principal_components(points, settings.dimensions)
    count = neighbors or min(settings.neighbors, max(3, math.isqrt(len(points))))
    rank = math.ceil(settings.reach * count)
    network = nearest_neighbors(points, count).network(rank, settings.sharpness)
    if neighbors or count == PAPER.neighbors or not (stranded := network.graph.stranded(known)).any():
        return network
    wide = nearest_neighbors(points, PAPER.neighbors).network(rank, settings.sharpness)
    places = np.arange(len(wide.lengths)) % (len(wide.lengths) // len(points))
    kept = (places < count) | stranded[wide.graph.tails]
    graph = Graph(len(points), wide.graph.tails[kept], wide.graph.heads[kept], wide.graph.weights[kept])
    if not graph.stranded(known).any():
        log.warning(
            "%d points lie apart from every known one, and were joined to the nearest others.", stranded.sum()
        )
    return Network(graph, wide.lengths[kept], directed=True)


def principal_components(points: Array, count: int) -> FloatArray:
    """The coordinates along the `count` axes of greatest variance, found by subspace iteration."""
    scaled, scale = centred(points)
    basis = np.random.default_rng(0).standard_normal((points.shape[1], 2 * count), dtype=np.float32)
    for _ in range(3):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    projected = (scaled @ basis).astype(np.float64)
    return scale * (projected @ principal_axes(projected, count)[0])


def distinct(points: Array) -> tuple[IntArray, IntArray]:
    """The first row of each distinct point, and for every row the number of its point among those.

    Copies would use up one another's neighbours, and form separate components.
    """
    numbers: dict[bytes, int] = {}
    # Digests avoid a second copy of a large cloud. Adding zero turns -0.0 into 0.0.
    digests = (blake2b((row + 0).tobytes(), digest_size=16).digest() for row in points)
    inverse = np.array([numbers.setdefault(digest, len(numbers)) for digest in digests])
    return np.unique(inverse, return_index=True)[1], inverse


def on_sphere(longitudes: FloatArray, latitudes: FloatArray) -> FloatArray:
    """Unit vectors, from degrees."""
    east, north = np.radians(longitudes), np.radians(latitudes)
    vectors = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    # Rounding gives 180 east and 180 west the same vector.
    return vectors.round(14)


def patch_cloud(
    picture: FloatArray, nodes: BoolArray, side: int, pixel_length: FloatArray | float
) -> FloatArray:
    """A row for each of `nodes`: its patch, mirrored at the border, then its position times `pixel_length`.

    Channels are last. They count as their mean square, so that position matters as much as in grey.
    """
    half, channels = side // 2, picture.shape[-1]
    if channels > _MOST_CHANNELS:
        rows = principal_components(picture.reshape(-1, channels), _MOST_CHANNELS)
        picture = rows.reshape(*nodes.shape, -1)
    scaled = (picture / np.sqrt(channels)).astype(np.float32)
    padded = np.pad(scaled, ((half, half), (half, half), (0, 0)), mode="symmetric")
    patches = sliding_window_view(padded, (side, side), axis=(0, 1))[nodes]
    positions = np.argwhere(nodes) * pixel_length
    return np.concatenate([patches.reshape(len(patches), -1), positions], axis=1, dtype=np.float32)
