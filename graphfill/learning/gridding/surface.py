"""The default surface through scattered samples: the spline that cross-validation chooses.

Up to about a thousand samples, it is solved and drawn exactly. Of more, each is smoothed among its
neighbours and fixes its pixel, and a plate under the same tension fills the other pixels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.threads import one_blas_thread, parallel_map, spans
from graphfill.learning.gridding.grid import Grid
from graphfill.learning.gridding.lattice import gridded
from graphfill.learning.gridding.refinement import drawn
from graphfill.learning.gridding.spline import Spline, Variogram, equations, evaluated
from graphfill.learning.gridding.validation import Samples, best_trial, compact_groups

# Fewer samples cannot judge a spline, and fewer still than the second number cannot show a direction.
FEWEST_TO_VALIDATE, _FEWEST_FOR_DIRECTION = 6, 30
_MOST_SOLVED_WHOLE = 1200
# More are smoothed in groups, each among this many samples, its own included.
_GROUP, _AMONG = 32, 80
# If a sample has a smaller share in its own fitted value, the smoothing is wider than a group.
_LEAST_FREEDOM = 0.12
# Without validation, slopes are continued for about this many times the spacing, which curbs overshoot.
_USUAL_BEND = 3.0
# A plate that fills a wide void has at least the tension of this many spacings, for the same reason.
_LONGEST_BEND = 10.0
# A plane is fitted first if it leaves less than this share of the variance.
_TREND_LEAVES = 0.3
# Values that a plane fits to this share of their range are that plane.
_ROUNDING = 1e-12
# So many distances at a time stay in the processor's cache.
_BATCH = 1 << 16


@dataclass(frozen=True)
class Surface:
    """An image, with what its cross-validation found. Samples that lie close together are one pool.

    Attributes
    ----------
    spline
        None if the samples lie on a plane. Unless `validated`, they were too few to choose it.
    positions, pools
        Each pool's position on the grid; and its place, its value less any plane, and its size.
    pixels, pool_of
        Each sample's pixel, and its pool.
    misses
        By how much each sample would miss its pixel, had its pool been left out.
    variances
        What the spline expects of the square of each pool's miss, in its variogram's units.
    """

    grid: Grid
    image: FloatArray
    spline: Spline | None
    validated: bool
    positions: FloatArray
    pools: Samples
    pixels: IntArray
    pool_of: IntArray
    misses: FloatArray
    variances: FloatArray


class _Fit(NamedTuple):
    """`weights` and `precisions` are each pool's entries in the solution, and on the inverse's diagonal."""

    image: FloatArray
    weights: FloatArray
    precisions: FloatArray


def fit_surface(grid: Grid, positions: FloatArray, values: FloatArray) -> Surface:
    """`positions` must lie on the grid."""
    with one_blas_thread():
        return _fit_surface(grid, positions, values)


def _fit_surface(grid: Grid, positions: FloatArray, values: FloatArray) -> Surface:
    pixels = grid.pixels_at(positions)
    pool_of: IntArray
    occupied, pool_of = np.unique(pixels, return_inverse=True)
    few = len(occupied) < FEWEST_TO_VALIDATE
    if few:
        positions = grid.centres_of(pixels)
    centres, pools = _pooled(grid, positions, values, pool_of)
    level, slopes = _trend(grid, centres, pools.values, always=few)
    rest = values - level - positions @ slopes
    centres, pools = _pooled(grid, positions, rest, pool_of)
    spline, shifts, variances = None, np.zeros(len(centres)), np.ones(len(centres))
    if np.ptp(pools.values) <= _ROUNDING * np.abs(values).max():
        image: FloatArray = np.zeros(grid.shape)
    else:
        if few:
            spline = _usual_spline(pools.places)
        else:
            spline, pool_of = _validated(grid, positions, rest, pixels, pool_of)
            centres, pools = _pooled(grid, positions, rest, pool_of)
        solve = _whole if len(centres) <= _MOST_SOLVED_WHOLE else _in_groups
        image, weights, precisions = solve(grid, centres, pools, spline)
        noise = spline.smoothing / pools.counts
        # A pool's value exceeds its fit by noise x weight, and its fit from the others by weight / precision.
        shifts, variances = weights / precisions - noise * weights, 1 / precisions - noise + spline.smoothing
    image += (level + slopes[0] * np.arange(grid.shape[0]))[:, None]
    image += slopes[1] * np.arange(grid.shape[1])
    if few:
        image.flat[occupied] = np.bincount(pool_of, values) / pools.counts
    misses = values - image.flat[pixels] + shifts[pool_of]
    return Surface(grid, image, spline, not few, centres, pools, pixels, pool_of, misses, variances)


def _usual_spline(places: FloatArray) -> Spline:
    """A thin plate under slight tension, through the samples."""
    extent = float(np.linalg.norm(np.ptp(places, axis=0)))
    bend = _USUAL_BEND * extent / np.sqrt(2 * len(places))
    return Spline(bend, 100 * bend, smoothing=1e-10)


def variogram_for(grid: Grid, spline: Spline) -> Variogram:
    """A table that spans the grid, and the margin on which a coarse lattice is drawn."""
    across = (4 * grid.unit * max(grid.spacing)) * np.hypot(*grid.shape)
    corner = grid.places_at(np.zeros(2))
    return spline.tabulated(spline.stretch**0.5 * (2 * np.linalg.norm(corner) if grid.geographic else across))


def _pooled(
    grid: Grid, positions: FloatArray, values: FloatArray, pool_of: IntArray
) -> tuple[FloatArray, Samples]:
    counts = np.bincount(pool_of)
    rows, columns, means = (np.bincount(pool_of, each) / counts for each in (*positions.T, values))
    centres = np.column_stack([rows, columns])
    return centres, Samples(grid.places_at(centres), means, counts)


def _trend(
    grid: Grid, positions: FloatArray, values: FloatArray, *, always: bool
) -> tuple[float, FloatArray]:
    """The least-squares plane's value at the first pixel, and its slopes; or else the mean's.

    The plane is level across samples that lie nearly in a line.
    """
    centre, mean = positions.mean(axis=0), values.mean()
    slopes = np.linalg.lstsq((positions - centre) / grid.shape, values - mean, rcond=0.05)[0] / grid.shape
    left = np.var(values - positions @ slopes)
    if grid.bounds is None or not (always or left < _TREND_LEAVES * np.var(values)):
        slopes = np.zeros(2)
    return float(mean - centre @ slopes), slopes


def _validated(
    grid: Grid, positions: FloatArray, values: FloatArray, pixels: IntArray, pool_of: IntArray
) -> tuple[Spline, IntArray]:
    """The spline, and each sample's pool. Many noisy samples are pooled in squares of several pixels."""
    side, (rows, columns) = 1, np.divmod(pixels, grid.shape[1])
    while True:
        pools = _pooled(grid, positions, values, pool_of)[1]
        count = len(pools.values)
        directed = grid.bounds is not None and _FEWEST_FOR_DIRECTION <= count <= _MOST_SOLVED_WHOLE
        trial = best_trial(pools, directed=directed)
        if count <= _MOST_SOLVED_WHOLE or trial.freedom >= _LEAST_FREEDOM:
            return trial.spline, pool_of
        while pool_of.max() >= max(count * max(trial.freedom / _LEAST_FREEDOM, 0.1) / 2, _MOST_SOLVED_WHOLE):
            side += 1 + side // 3
            pool_of = np.unique(rows // side * grid.shape[1] + columns // side, return_inverse=True)[1]


def _whole(grid: Grid, positions: FloatArray, pools: Samples, spline: Spline) -> _Fit:
    variogram, places = variogram_for(grid, spline), spline.stretched(pools.places)
    matrix = equations(variogram, places, spline.smoothing / pools.counts)
    weights = np.linalg.solve(matrix, np.append(pools.values, 0))

    def at(targets: FloatArray) -> FloatArray:
        return evaluated(variogram, places, weights, spline.stretched(grid.places_at(targets)))

    image = drawn(at, grid, positions, _BATCH // len(places))
    return _Fit(image, weights[:-1], np.linalg.inv(matrix).diagonal()[:-1])


def _in_groups(grid: Grid, positions: FloatArray, pools: Samples, spline: Spline) -> _Fit:
    variogram, places, pixels = variogram_for(grid, spline), pools.places, grid.pixels_at(positions)
    groups = compact_groups(places, _GROUP)
    tree, size = KDTree(places, balanced_tree=False), max(map(len, groups))
    middles = np.array([places[members].mean(axis=0) for members in groups])
    fitted, weights, precisions = np.empty((3, len(places)))

    def smooth(span: tuple[int, int]) -> None:
        batch, nearest = groups[slice(*span)], tree.query(middles[slice(*span)], _AMONG)[1]
        joined = [
            np.append(own, near[(near[:, None] != own).all(axis=1)])[:_AMONG]
            for own, near in zip(batch, nearest, strict=True)
        ]
        among = np.array(joined)
        sides = np.zeros((len(among), _AMONG + 1, size + 1))
        sides[:, :_AMONG, size], sides[:, range(size), range(size)] = pools.values[among], 1
        matrices = equations(variogram, places[among], spline.smoothing / pools.counts[among])
        solved = np.linalg.solve(matrices, sides)
        own, inner = np.arange(size) < np.array([[len(each)] for each in batch]), among[:, :size]
        targets = grid.places_at(grid.centres_of(pixels[inner].ravel())).reshape(*inner.shape, -1)
        fitted[inner[own]] = evaluated(variogram, places[among], solved[..., size], targets)[own]
        weights[inner[own]], precisions[inner[own]] = (
            solved[:, :size, size][own],
            solved.diagonal(0, 1, 2)[:, :size][own],
        )

    parallel_map(smooth, spans(len(groups), 2 * _BATCH // _AMONG**2))
    spacing = np.sqrt(np.prod(grid.shape) * np.prod(grid.spacing) / len(places))
    bend = min(np.inf if spline.stiff else spline.bend / grid.unit, _LONGEST_BEND * spacing)
    # The sphere's graph counts a pixel's area as 1, and the lattice's its shorter side.
    tension = (max(grid.spacing) if grid.bounds is None else 1) / bend**2
    return _Fit(gridded(grid, pixels, fitted, "laplace", tension=tension), weights, precisions)
