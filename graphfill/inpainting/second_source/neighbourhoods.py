"""Means over the known pixels that lie near a pixel, or that resemble it in the second source."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import spans

# A mean includes the next wider one with this weight, against 1 for a window that is wholly known.
_WIDER_WEIGHT = 0.05
_SIMILAR_PIXELS = 24
# This many pixels of distance count as much as one standard deviation of the second source.
_NEARBY = 40
_MOST_CANDIDATES = 200_000
_QUERIES = 1 << 15


def _blurred(values: FloatArray, radius: int) -> FloatArray:
    """Two box filters, whose cost does not grow with the radius. Channels are last."""
    size = [2 * radius + 1] * (values.ndim - 1) + [1]
    return ndimage.uniform_filter(ndimage.uniform_filter(values, size), size)


def local_means(values: FloatArray, known: BoolArray, radii: tuple[int, ...]) -> Iterator[FloatArray]:
    """The known values' mean round every pixel, for each of the falling `radii`."""
    weights = known[..., None].astype(np.float32)
    given = np.where(known[..., None], values, 0)
    mean = np.median(values[known][:: 1 + known.size // _MOST_CANDIDATES], axis=0)
    for radius in radii:
        mean = (_blurred(given, radius) + _WIDER_WEIGHT * mean) / (_blurred(weights, radius) + _WIDER_WEIGHT)
        yield mean


def gaps_filled(values: FloatArray, known: BoolArray) -> FloatArray:
    """`values`, smoothly interpolated wherever they are not known."""
    if known.all():
        return values
    for mean in local_means(values, known, (32, 8, 2, 1)):  # noqa: B007
        pass
    return np.where(known[..., None], values, mean)


def similar_means(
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
    ranks = np.arange(min(_SIMILAR_PIXELS, len(candidates))) + 1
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
