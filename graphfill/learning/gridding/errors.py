"""The standard error of each pixel of a surface: how far from it a new sample in that pixel would lie.

The variance is that of kriging from the nearest samples, plus the noise, plus what the slope adds within a
pixel. It is scaled by the misses of the cross-validation nearby, and then as a whole to cover 95% of them.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from graphfill._util.arrays import FloatArray
from graphfill._util.threads import one_blas_thread
from graphfill.learning.gridding.refinement import drawn
from graphfill.learning.gridding.spline import Spline, distances, equations
from graphfill.learning.gridding.surface import Surface, variogram_for

_NEIGHBOURS = 16
# The local scale is shrunk towards the general one, which counts as this many neighbours.
_GENERAL_WEIGHT = 5.0
# One sample's squared miss counts for at most this many times its variance.
_LARGEST_RATIO = 25.0
# These bound the time: the samples that calibrate, and the pixels of one lattice that are kriged.
_MOST_CALIBRATING, _MOST_KRIGED = 4000, 150_000
_BATCH = 256
_COVERED, _DEVIATIONS = 0.95, 1.96
# The spline's settings were chosen on the same misses, which makes them smaller by about this many samples.
_SETTINGS = 4
_TINY = 1e-150


def standard_errors(surface: Surface) -> FloatArray:
    """It needs samples in two pixels or more."""
    grid = surface.grid
    # A place that is uniform within a pixel has a variance of 1/12 along each axis.
    within = np.hypot(*np.gradient(surface.image)) ** 2 / 12
    spline = surface.spline if surface.validated else _rough_spline(surface)
    if spline is None or not spline.scale:
        return np.sqrt(within + _scatter(surface))
    slope_share = within.flat[surface.pixels]
    with one_blas_thread():
        kriging = _Kriging(surface, spline, _ratios(surface, spline, slope_share))

        def logarithms(positions: FloatArray) -> FloatArray:
            return np.log(kriging.variances(grid.places_at(positions)))

        variances = np.exp(drawn(logarithms, grid, surface.positions, _BATCH, _MOST_KRIGED)) + within
        if surface.validated:
            variances *= _calibration(surface, kriging, slope_share)
    return np.sqrt(variances, out=variances)


class _Kriging:
    """`ratios` are each pool's squared miss over its variance."""

    def __init__(self, surface: Surface, spline: Spline, ratios: FloatArray) -> None:
        self._spline, self._ratios, self._noise = spline, ratios, spline.smoothing / surface.pools.counts
        self._variogram = variogram_for(surface.grid, spline)
        self._tree = KDTree(spline.stretched(surface.pools.places), balanced_tree=False)
        some = self._tree.data[:: self._tree.n // _MOST_CALIBRATING + 1]
        self._radius = np.median(self._tree.query(some, [min(_NEIGHBOURS, self._tree.n)])[0]) + _TINY

    def variances(self, places: FloatArray, skipped: int = 0) -> FloatArray:
        """Of a new sample at each place, without the `skipped` nearest pools."""
        spline, ranks = self._spline, range(1 + skipped, 1 + min(_NEIGHBOURS + skipped, self._tree.n))
        apart, near = self._tree.query(spline.stretched(places), list(ranks))
        sides = np.column_stack([-self._variogram(apart), np.ones(len(near))])
        matrices = equations(self._variogram, self._tree.data[near], self._noise[near])
        kriged = -(np.linalg.solve(matrices, sides[..., None])[..., 0] * sides).sum(axis=1)
        # The farthest has no weight, so that the scale does not jump where the neighbours change.
        weights = 1 - (apart / (apart[:, -1:] + _TINY)) ** 2
        # Far from all samples, only the general scale is left.
        weights /= 1 + (apart[:, :1] / self._radius) ** 2
        local = (_GENERAL_WEIGHT + (weights * self._ratios[near]).sum(axis=1)) / (
            _GENERAL_WEIGHT + weights.sum(axis=1)
        )
        return spline.scale * local * (np.maximum(kriged, 0) + spline.smoothing)


def _ratios(surface: Surface, spline: Spline, slope_share: FloatArray) -> FloatArray:
    if not surface.validated:
        return np.ones(len(surface.positions))
    expected = spline.scale * surface.variances[surface.pool_of] + slope_share
    ratios = np.bincount(surface.pool_of, surface.misses**2 / expected) / surface.pools.counts
    return np.minimum(ratios / (ratios.mean() + _TINY), _LARGEST_RATIO)


def _calibration(surface: Surface, kriging: _Kriging, slope_share: FloatArray) -> float:
    """The factor for the variances under which the misses are covered as they should be."""
    count, pools = len(surface.misses), len(surface.positions)
    chosen = np.random.default_rng(0).choice(count, min(count, _MOST_CALIBRATING), replace=False)
    expected = kriging.variances(surface.pools.places[surface.pool_of[chosen]], skipped=1)
    squares = surface.misses[chosen] ** 2 / (expected + slope_share[chosen])
    # This is the quantile that a further sample stays below with that probability.
    covering = np.quantile(squares, _COVERED, method="weibull") / _DEVIATIONS**2
    return float(covering * pools / (pools - _SETTINGS))


def _rough_spline(surface: Surface) -> Spline:
    """For samples too few to validate: a membrane that varies as much as they do."""
    apart = distances(surface.pools.places, surface.pools.places)
    spline = Spline(apart.max() / 16, apart.max() * 8, smoothing=1e-6)
    values = surface.image.flat[surface.grid.pixels_at(surface.positions)]
    return replace(spline, scale=float(np.var(values) / spline.variogram(apart).mean()))


def _scatter(surface: Surface) -> float:
    """The variance of the samples about their pool's mean."""
    means = np.bincount(surface.pool_of, surface.misses) / surface.pools.counts
    spare = len(surface.misses) - len(means)
    return float(((surface.misses - means[surface.pool_of]) ** 2).sum() / max(spare, 1))
