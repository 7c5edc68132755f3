"""Means over the known pixels that lie near a pixel, or that look like it in the source."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import spans

# A mean leans on the next wider one with this weight, against 1 for a window that is wholly known.
_LEANING = 0.05
_LOOK_ALIKES = 24
# This many pixels of distance count as much as one standard deviation of the source.
_NEARBY = 40
_MOST_CANDIDATES = 200_000
_QUERIES = 1 << 15


def blurred(layers: FloatArray, radius: int) -> FloatArray:
    """Two box filters, whose cost does not grow with the radius. Channels are last."""
    size = [2 * radius + 1] * (layers.ndim - 1) + [1]
    return ndimage.uniform_filter(ndimage.uniform_filter(layers, size), size)


def local_means(layers: FloatArray, known: BoolArray, radii: tuple[int, ...]) -> Iterator[FloatArray]:
    """The known values' mean round every pixel, for each of the falling `radii`."""
    weights = known[..., None].astype(np.float32)
    given = np.where(known[..., None], layers, 0)
    mean = np.median(layers[known][:: 1 + known.size // _MOST_CANDIDATES], axis=0)
    for radius in radii:
        mean = (blurred(given, radius) + _LEANING * mean) / (blurred(weights, radius) + _LEANING)
        yield mean


def bridged(layers: FloatArray, known: BoolArray) -> FloatArray:
    """The layers, with smooth values wherever they are not known."""
    if known.all():
        return layers
    for mean in local_means(layers, known, (32, 8, 2, 1)):  # noqa: B007
        pass
    return np.where(known[..., None], layers, mean)


def look_alike_means(
    values: FloatArray, features: FloatArray, known: BoolArray, wanted: BoolArray
) -> FloatArray:
    """For each wanted pixel, the mean of `values` over nearby known pixels with the most similar `features`.

    After Chen, Zhu, Vogelmann, Gao and Jin (2011), "A simple and effective method for filling gaps in
    Landsat ETM+ SLC-off images".
    """

    def described(pixels: IntArray) -> FloatArray:
        places = np.column_stack(np.unravel_index(pixels, known.shape)) / _NEARBY
        return np.hstack([features.reshape(known.size, -1)[pixels], places])

    candidates, queries = sample(known, _MOST_CANDIDATES), np.flatnonzero(wanted)
    tree = KDTree(described(candidates), balanced_tree=False)
    given = values.reshape(known.size, -1)[candidates]
    ranks = np.arange(min(_LOOK_ALIKES, len(candidates))) + 1
    means = np.empty((len(queries), given.shape[1]))
    for start, stop in spans(len(queries), _QUERIES):
        # A mean of two dozen gains nothing from their being exactly the nearest.
        _, nearest = tree.query(described(queries[start:stop]), ranks, eps=2)
        means[start:stop] = given[nearest].mean(axis=1)
    return means


def sample(region: BoolArray, most: int) -> IntArray:
    """The flat indices of the region's pixels, or of a fixed random choice among them."""
    pixels = np.flatnonzero(region)
    if len(pixels) <= most:
        return pixels
    return pixels[np.sort(np.random.default_rng(0).choice(len(pixels), most, replace=False))]
