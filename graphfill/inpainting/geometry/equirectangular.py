"""Run a method for flat pictures on an equirectangular map, and leave no seam.

A hole over a pole is filled first, in a view from above the pole. For the rest, the map is cut open
along the meridian that has the fewest holes, and padded with what lies beyond each side.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast
from graphfill.imaging.regions import nearest_indices
from graphfill.inpainting import isotropic
from graphfill.inpainting.geometry.reach import reached_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, joined_methods

Filler = Callable[[Problem, FillOptions], Fill]

# Enough for a patch and the window in which its neighbours are sought.
_MARGIN = 32


def on_padded_sphere(problem: Problem, options: FillOptions, fill: Filler) -> Fill:
    """Fill a map with `fill`, which is given flat problems and `graph="lattice"`, perhaps several times."""
    flat = replace(options, graph="lattice", sphere_weights=None)
    holes = np.flatnonzero(problem.missing)
    values = np.empty((len(holes), problem.channels))
    fills: list[Fill] = []
    rest, north, south = problem, partial(_cap, south=False), partial(_cap, south=True)
    for stage, how in ((north, flat), (south, flat), (_unrolled, flat), (_remainder, options)):
        if not rest.missing.any():
            break
        outcome = stage(rest, how, fill)
        if outcome is not None and outcome.covers is not None:
            fills.append(outcome)
            values[outcome.covers.reshape(-1)[holes]] = outcome.values
            rest = rest.with_known(outcome.covers, outcome.values)
    if not fills:
        return fill(problem, flat)
    largest = max(fills, key=lambda each: len(each.values))
    return Fill(values, joined_methods(each.method for each in fills), largest.iterations, largest.details)


def _cap(problem: Problem, options: FillOptions, fill: Filler, south: bool) -> Fill | None:
    hole = _polar_hole(problem.missing, south)
    if not hole.any():
        return None
    view = PolarView.around(hole, south)
    seen = view.project(problem)
    if seen is None:
        return None
    outcome = fill(seen, options)
    covers, values = view.unproject(seen.completed(outcome.values), seen.usable, hole)
    return replace(outcome, values=values, covers=covers)


def _unrolled(problem: Problem, options: FillOptions, fill: Filler) -> Fill | None:
    rows, columns = problem.shape
    cut = _meridian_with_fewest_holes(problem.missing)
    # The two ends of a hole that the cut divides agree only if each sees as far as the hole is tall.
    side = min(max(_MARGIN, 2 * _longest_run(problem.missing[:, cut])), (columns + 1) // 2)
    top = min(_MARGIN, rows)
    longitudes = np.arange(cut - side, cut + columns + side) % columns
    opposite = (longitudes + columns // 2) % columns

    def pad(array: Array) -> Array:
        north, south = array[:top][::-1], array[rows - top :][::-1]
        parts = ((north, opposite), (array, longitudes), (south, opposite))
        return np.concatenate([np.take(part, order, axis=1) for part, order in parts])

    guide = None if problem.guide is None else pad(problem.guide)
    padded = _flat_problem(problem, pad(problem.pixels), pad(problem.known), pad(problem.missing), guide)
    if padded is None:
        return None
    outcome = fill(padded, options)
    row, column = np.nonzero(padded.missing)
    # Where the ends overlap, each fades out well before its own edge.
    from_edge = np.minimum(column + 0.5, len(longitudes) - column - 0.5)
    share = np.clip(from_edge / side - 0.5, 0, 1) * ((row >= top) & (row < top + rows))
    used = share > 0
    origins = (row[used] - top) * columns + longitudes[column[used]]
    covers, values = _blend(problem.shape, origins, outcome.values[used], share[used])
    return replace(outcome, values=values, covers=covers)


def _remainder(problem: Problem, options: FillOptions, fill: Filler) -> Fill:
    """Pixels whose only path to a known one runs further round the sphere than the padding does."""
    return replace(isotropic.fill(problem, options), covers=problem.missing)


def _blend(
    shape: tuple[int, ...], origins: Array, values: FloatArray, shares: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """The pixels that have copies, and the weighted mean of each one's copies."""
    total = np.bincount(origins, shares, shape[0] * shape[1])
    covers = total > 0
    sums = [np.bincount(origins, shares * channel, len(total))[covers] for channel in values.T]
    return covers.reshape(shape), np.column_stack(sums) / total[covers, None]


def _meridian_with_fewest_holes(missing: BoolArray) -> int:
    counts = np.count_nonzero(missing, axis=0)
    steps = np.arange(len(counts))
    nearness = 1 / (1 + np.minimum(steps, len(counts) - steps) / 8) ** 3
    return int(np.fft.irfft(np.fft.rfft(counts) * np.fft.rfft(nearness), len(counts)).argmin())


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~np.pad(flags, 1))).max()) - 1


def _polar_hole(missing: BoolArray, south: bool) -> BoolArray:
    """The missing pixels within 60 degrees that join the pole along their meridian, if it is in a hole."""
    hole = np.zeros_like(missing)
    step = -1 if south else 1
    ring = missing[::step][0]
    # Scattered gaps do not count: they leave the pole itself well known.
    if ndimage.minimum_filter1d(ring, max(len(ring) // 3, 1), mode="wrap").any():
        rows = len(missing) // 3
        hole[::step][:rows] = np.logical_and.accumulate(missing[::step][:rows])
    return hole


def _flat_problem(
    problem: Problem, pixels: Array, known: BoolArray, missing: BoolArray, guide: Array | None
) -> Problem | None:
    """A flat problem made of these arrays, less the holes cut off from every known pixel, if any is left."""
    missing = reached_pixels(missing, known, FillOptions())
    if not missing.any():
        return None
    return replace(problem, pixels=pixels, known=known, missing=missing, guide=guide)


@dataclass(frozen=True)
class PolarView:
    """A square of side `2 * radius + 1` around one pole of a map of this `shape`.

    It is stereographic, so shapes keep their angles, and at its centre a pixel is one row of the map.
    """

    shape: tuple[int, ...]
    south: bool
    radius: int

    @classmethod
    def around(cls, hole: BoolArray, south: bool) -> "PolarView":
        """A view that holds `hole` and enough around it to learn from, but at most a hemisphere."""
        rows = len(hole)
        reach = np.count_nonzero(hole.any(axis=1))
        extent = min(2 * reach + 2 * _MARGIN, rows / 2)
        return cls(hole.shape, south, int(np.ceil(_projected(np.array(extent), rows))))

    def project(self, problem: Problem) -> Problem | None:
        """The problem as this view sees it, or nothing if it shows no hole that could be filled."""
        rows, columns = self.shape
        y, x = np.mgrid[-self.radius : self.radius + 1, -self.radius : self.radius + 1]
        row = np.arctan(np.hypot(x, y) * np.pi / (2 * rows)) * 2 * rows / np.pi - 0.5
        column = np.arctan2(y, x) % (2 * np.pi) * columns / (2 * np.pi)
        spare = 8
        places = np.stack([row, column]) + spare

        def cap(array: Array) -> Array:
            """The rows in view, continued over the pole and the date line for the spline's sake."""
            near = array[:: -1 if self.south else 1][: int(row.max()) + spare]
            beyond = np.take(near, np.arange(spare)[::-1], axis=0, mode="clip")
            whole = np.concatenate([np.roll(beyond, columns // 2, axis=1), near])
            return np.take(whole, np.arange(-spare, columns + spare), axis=1, mode="wrap")

        known, missing = (_pick(cap(array), places) for array in (problem.known, problem.missing))
        if not known.any():
            return None
        pixels = cast(_resample(cap(problem.pixels), cap(problem.known), places), problem.pixels.dtype)
        pixels[~known] = pixels[known][0]
        guide = None if problem.guide is None else _pick(cap(problem.guide), places)
        return _flat_problem(problem, pixels, known, missing, guide)

    def unproject(
        self, picture: FloatArray, valid: BoolArray, wanted: BoolArray
    ) -> tuple[BoolArray, FloatArray]:
        """Those `wanted` pixels of the map that fall on `valid` ones of the view, and their values."""
        rows, columns = self.shape
        row, column = np.nonzero(wanted)
        distance = _projected((rows - 1 - row if self.south else row) + 0.5, rows)
        angle = column * (2 * np.pi / columns)
        places = self.radius + distance * np.stack([np.sin(angle), np.cos(angle)])
        seen = _pick(valid, places)
        covers = wanted.copy()
        covers[wanted] = seen
        return covers, _resample(picture, valid, places[:, seen])


def _projected(rows_from_pole: FloatArray, rows: int) -> FloatArray:
    return 2 * rows / np.pi * np.tan(rows_from_pole * np.pi / (2 * rows))


def _pick(array: Array, places: FloatArray) -> Array:
    row, column = np.rint(places).astype(np.intp)
    return array[row.clip(0, array.shape[0] - 1), column.clip(0, array.shape[1] - 1)]


def _resample(picture: Array, valid: BoolArray, places: FloatArray) -> FloatArray:
    """Cubic interpolation of the valid pixels alone, within their range. A linear one would dull texture."""
    nearest = nearest_indices(valid)
    channels = []
    for plane in np.moveaxis(picture, -1, 0):
        level = plane[tuple(nearest)].astype(np.float64)
        low = level.min()
        sampled = low + ndimage.map_coordinates(level - low, places, order=3, mode="nearest")
        channels.append(np.clip(sampled, low, level.max()))
    return np.stack(channels, axis=-1)
