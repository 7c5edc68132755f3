"""Make an overview from the level above it, a strip at a time."""

from collections.abc import Callable

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, cast
from graphfill._util.boxes import Box

Rows = tuple[Array, BoolArray | None]
_PROBED = 64


class Downsampler:
    """Takes rows from the top down, and gives back those of the smaller picture that they complete.

    A cell is the mean of the valid cells under it, weighted by area, as in GDAL's `average`.
    With `nearest` it is one of them, so that a map of classes gets no new values.
    """

    def __init__(
        self, large: tuple[int, ...], small: tuple[int, ...], nearest: bool, nodata: float | None, alpha: bool
    ) -> None:
        self.down, self.across = (_taps(large[axis], small[axis], nearest) for axis in (0, 1))
        self.nearest, self.nodata, self.alpha = nearest, nodata, alpha
        self.pending: Rows | None = None
        self.top = self.done = 0

    def add_rows(self, samples: Array, hidden: BoolArray | None) -> Rows:
        if self.pending is not None:
            samples = np.concatenate([self.pending[0], samples])
            hidden = None if hidden is None else np.concatenate([self.pending[1], hidden])
        places, weights = self.down
        stop = int(np.searchsorted(places[:, -1], self.top + len(samples)))
        down = places[self.done : stop] - self.top, weights[self.done : stop]
        if self.nearest:
            picked = np.ix_(down[0][:, 0], self.across[0][:, 0])
            result = samples[picked], None if hidden is None else hidden[picked]
        else:
            result = self._averaged(samples, hidden, down)
        used = min(len(samples), places[stop, 0] - self.top) if stop < len(places) else len(samples)
        self.pending = samples[used:].copy(), None if hidden is None else hidden[used:].copy()
        self.top, self.done = self.top + used, stop
        return result

    def _averaged(self, samples: Array, hidden: BoolArray | None, down: tuple[IntArray, FloatArray]) -> Rows:
        work = np.dtype(np.float32 if samples.dtype.kind != "f" and samples.itemsize < 3 else np.float64)

        def mean(values: Array) -> FloatArray:
            return _weighted(_weighted(values, *down, 0, work), *self.across, 1, work)

        valid = np.isfinite(samples)
        if self.nodata is not None:
            valid &= samples != self.nodata
        if hidden is not None:
            valid &= ~hidden
        if self.alpha:
            valid[..., :-1] &= samples[..., -1:] > 0
        if valid.all():
            means = cast(mean(samples), samples.dtype)
            empty = np.zeros(means.shape, bool)
        else:
            share = mean(valid)
            empty = share == 0
            means = cast(mean(np.where(valid, samples, 0)) / np.where(empty, 1, share), samples.dtype)
        if self.nodata is not None and samples.dtype.kind != "f":
            # Values on both sides of nodata may have it as their mean.
            means[means == self.nodata] = self.nodata + (1 if self.nodata < 1 else -1)
        undeclared = np.nan if samples.dtype.kind == "f" and hidden is None and not self.alpha else 0
        means[empty] = undeclared if self.nodata is None else self.nodata
        return means, None if hidden is None else mean(~hidden) == 0


def _taps(large: int, small: int, nearest: bool) -> tuple[IntArray, FloatArray]:
    """For each small cell, the large cells under it, and their shares of its length."""
    starts = np.arange(small)[:, None] * large
    if nearest:
        return np.minimum((2 * starts + small) // (2 * small), large - 1), np.ones((small, 1))
    places = starts // small + np.arange(-(-large // small) + bool(large % small))
    overlaps = np.minimum((places + 1) * small, starts + large) - np.maximum(places * small, starts)
    return np.minimum(places, large - 1), np.maximum(overlaps, 0) / large


def _weighted(values: Array, places: IntArray, weights: FloatArray, axis: int, work: np.dtype) -> FloatArray:
    shares = weights.astype(work).T.reshape(places.shape[1], len(places), *[1] * (2 - axis))
    total = values.take(places[:, 0], axis) * shares[0]
    for tap in range(1, len(shares)):
        total += values.take(places[:, tap], axis) * shares[tap]
    return total


def is_nearest(
    read_large: Callable[[Box], Array],
    large: tuple[int, ...],
    read_small: Callable[[Box], Array],
    small: tuple[int, ...],
) -> bool:
    """Whether each cell in the middle of an old overview equals one of the cells under it."""
    box = Box(small[0] // 2, small[1] // 2, small[0] // 2, small[1] // 2).grown(_PROBED // 2) & Box.of(small)
    rows, columns = (_taps(large[axis], small[axis], False)[0][box.slices[axis]] for axis in (0, 1))
    if max(rows.shape[1], columns.shape[1]) > _PROBED // 4:
        return False
    under = Box(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    cells = read_large(under)[rows - under.top][:, :, columns - under.left]
    return bool((cells == read_small(box)[:, None, :, None]).any(axis=(1, 3)).all())
