"""Lay a georeferenced layer on another's grid."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, FloatArray
from graphfill._util.boxes import Box
from graphfill.georeference import Georeference
from graphfill.imaging.regions import nearest_indices
from graphfill.io.systems import crs_of, projected, same_system

# From rows and columns of one grid to those of another, with cells' centres at whole numbers.
Mapping = Callable[[FloatArray], FloatArray]

_TILE = 512
# A cubic spline feels a cell this far away by a millionth.
_MARGIN = 10
_MESH = 65
# Map projections are smooth, so they are worked out at every so many cells, and interpolated between.
_PROJECTED_EVERY = 8
# A second difference of the mesh, in cells. Interpolation errs by an eighth of it.
_SMOOTH = 0.4


def is_one_system(one: Georeference, other: Georeference) -> bool:
    """A grid with no coordinate system is taken to share the other's."""
    return not (one.has_system and other.has_system) or same_system(one, other)


def mapping(start: Georeference, end: Georeference, end_shape: tuple[int, ...]) -> Mapping:
    systems = None if is_one_system(start, end) else (crs_of(start), crs_of(end))
    middle = end.position(end_shape[0] / 2, end_shape[1] / 2)[0]

    def mapped(places: FloatArray) -> FloatArray:
        x, y = np.array(start.position(*(places + 0.5)))
        if systems and all(systems):
            x, y = projected(x, y, *systems)
        if end.geographic:
            x = middle + (x - middle + 180) % 360 - 180
        a, b, c, d, e, f = end.transform
        return np.array([a * (y - f) - d * (x - c), e * (x - c) - b * (y - f)]) / (a * e - b * d) - 0.5

    return mapped if systems is None else lambda places: _by_mesh(mapped, places)


def _by_mesh(mapped: Mapping, places: FloatArray) -> FloatArray:
    """`places` are an even grid."""
    counts = [max(_MESH, side // _PROJECTED_EVERY + 2) for side in places.shape[1:]]
    if np.prod(counts) >= places[0].size or min(places.shape[1:]) < 2:
        return mapped(places)
    ends = zip(places[:, 0, 0], places[:, -1, -1], counts, strict=True)
    mesh = mapped(np.array(np.meshgrid(*(np.linspace(*each) for each in ends), indexing="ij")))
    # At a seam, or at the edge of the Earth's disc, the projection is not smooth.
    is_smooth = all((np.abs(np.diff(mesh, 2, axis)) < _SMOOTH).all() for axis in (1, 2))
    if not (is_smooth or np.isnan(mesh).all()):
        return mapped(places)
    factors = np.divide(places.shape[1:], counts)
    return np.array([ndimage.zoom(each, factors, order=1, mode="nearest") for each in mesh])


def overlaps(
    one: Georeference, shape: tuple[int, ...], other: Georeference, other_shape: tuple[int, ...]
) -> bool:
    """Tried both ways round, since either grid may fall between the points tried on the other."""
    for start, size, end, end_size in ((one, shape, other, other_shape), (other, other_shape, one, shape)):
        mesh = np.array(np.meshgrid(*(np.linspace(0, side - 1, _MESH) for side in size), indexing="ij"))
        if _inside(mapping(start, end, end_size)(mesh), end_size).any():
            return True
    return False


def _inside(places: FloatArray, shape: tuple[int, ...]) -> Array:
    return (np.abs(places + 0.5 - np.reshape(shape, (2, 1, 1)) / 2) <= np.reshape(shape, (2, 1, 1)) / 2).all(
        axis=0
    )


def resampled(
    read: Callable[[Box], FloatArray],
    shape: tuple[int, ...],
    channels: int,
    mapped: Mapping,
    box: Box,
    nearest: bool = False,
) -> FloatArray:
    """A box of the other grid, from a layer of `shape` that `read` gives with NaN in its gaps.

    It is interpolated by cubic splines, after averaging if it is finer; classes take the `nearest` cell.
    What it does not cover is NaN.
    """
    result = np.full((*box.shape, channels), np.nan, np.float32)
    tiles = box.cut(_TILE, _TILE)
    while tiles:
        tile = tiles.pop()
        places = mapped(np.mgrid[tile.slices].astype(np.float64))
        if not (inside := _inside(places, shape)).any():
            continue
        steps = _steps(places)
        low, high = places[:, inside].min(axis=1) - steps, places[:, inside].max(axis=1) + steps
        needed = Box(*map(int, (*np.floor(low), *np.ceil(high)))).grown(_MARGIN) & Box.of(shape)
        if needed.area > 16 * _TILE**2 and tile.area > 64:
            tiles += tile.cut(*(max(1, side // 2) for side in tile.shape))
            continue
        places = places[:, inside] - [[needed.top], [needed.left]]
        result[tile.within(box)][inside] = _sampled(read(needed), places, None if nearest else steps)
    return result


def _steps(places: FloatArray) -> FloatArray:
    """How many of the layer's rows and columns one cell of the other grid spans."""
    spans = np.zeros(2)
    for axis in (1, 2):
        moves = np.abs(np.diff(places, axis=axis)).reshape(2, -1)
        if (finite := np.isfinite(moves).all(axis=0)).any():
            spans = np.hypot(spans, np.median(moves[:, finite], axis=1))
    return spans


def _sampled(pixels: FloatArray, places: FloatArray, steps: FloatArray | None) -> FloatArray:
    nearest = np.rint(places).clip(0, np.array(pixels.shape[:2])[:, None] - 1).astype(np.intp)
    values = pixels[*nearest]
    if steps is None or (steps.max() < 1.5 and np.abs(places - nearest).max() < 1e-3):
        return values
    for channel, band in enumerate(np.moveaxis(pixels, -1, 0)):
        gaps = np.isnan(band)
        if gaps.all():
            continue
        if gaps.any():
            band = band[*nearest_indices(~gaps)]
        # The variance of a cell's box, less that of the finer cells' own.
        band = ndimage.gaussian_filter(band, np.sqrt(np.maximum(steps**2 - 1, 0) / 12), mode="nearest")
        smooth = ndimage.map_coordinates(band, places, order=3, mode="nearest")
        values[:, channel] = np.where(np.isnan(values[:, channel]), np.nan, smooth)
    return values
