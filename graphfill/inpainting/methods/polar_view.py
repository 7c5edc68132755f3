"""A pole seen from above. The map smears it over a whole row; here it is an ordinary place.

The view is stereographic, so shapes keep their angles, and at its centre a pixel is one row of the map.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast
from graphfill.inpainting.problem import Problem


def polar_hole(missing: BoolArray, south: bool) -> BoolArray:
    """The missing pixels within 60 degrees that see the pole along their meridian, if it lies in a hole."""
    hole = np.zeros_like(missing)
    step = -1 if south else 1
    ring = missing[::step][0]
    # Scattered gaps do not count: they leave the pole itself well known.
    if ndimage.minimum_filter1d(ring, max(len(ring) // 3, 1), mode="wrap").any():
        rows = len(missing) // 3
        hole[::step][:rows] = np.logical_and.accumulate(missing[::step][:rows])
    return hole


def anchored_problem(
    problem: Problem, pixels: Array, known: BoolArray, missing: BoolArray, guide: Array | None
) -> Problem | None:
    """A flat problem made of these layers, less the holes cut off from every known pixel, if any is left."""
    if not (known.any() and (known | missing).all()):
        regions, count = ndimage.label(known | missing)
        missing = missing & (np.bincount(regions[known], minlength=count + 1) > 0)[regions]
    if not missing.any():
        return None
    return replace(problem, pixels=pixels, known=known, missing=missing, guide=guide)


@dataclass(frozen=True)
class PolarView:
    """A square of side `2 * radius + 1` around one pole of a map of this `shape`."""

    shape: tuple[int, ...]
    south: bool
    radius: int

    @classmethod
    def around(cls, hole: BoolArray, south: bool, margin: int) -> "PolarView":
        """A view that holds `hole` and enough around it to learn from, but at most a hemisphere."""
        rows = len(hole)
        reach = np.count_nonzero(hole.any(axis=1))
        extent = min(2 * reach + 2 * margin, rows / 2)
        return cls(hole.shape, south, int(np.ceil(_projected(np.array(extent), rows))))

    def project(self, problem: Problem) -> Problem | None:
        """The problem as this view sees it, or nothing if it shows no hole that could be filled."""
        rows, columns = self.shape
        y, x = np.mgrid[-self.radius : self.radius + 1, -self.radius : self.radius + 1]
        row = np.arctan(np.hypot(x, y) * np.pi / (2 * rows)) * 2 * rows / np.pi - 0.5
        column = np.arctan2(y, x) % (2 * np.pi) * columns / (2 * np.pi)
        spare = 8
        places = np.stack([row, column]) + spare

        def cap(layer: Array) -> Array:
            """The rows in view, continued over the pole and the date line for the spline's sake."""
            near = layer[:: -1 if self.south else 1][: int(row.max()) + spare]
            beyond = np.take(near, np.arange(spare)[::-1], axis=0, mode="clip")
            whole = np.concatenate([np.roll(beyond, columns // 2, axis=1), near])
            return np.take(whole, np.arange(-spare, columns + spare), axis=1, mode="wrap")

        known, missing = (_pick(cap(layer), places) for layer in (problem.known, problem.missing))
        if not known.any():
            return None
        pixels = cast(_resample(cap(problem.pixels), cap(problem.known), places), problem.pixels.dtype)
        pixels[~known] = pixels[known][0]
        guide = None if problem.guide is None else _pick(cap(problem.guide), places)
        return anchored_problem(problem, pixels, known, missing, guide)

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


def _pick(layer: Array, places: FloatArray) -> Array:
    row, column = (
        np.clip(np.rint(places[axis]).astype(np.intp), 0, layer.shape[axis] - 1) for axis in (0, 1)
    )
    return layer[row, column]


def _resample(picture: Array, valid: BoolArray, places: FloatArray) -> FloatArray:
    """Cubic interpolation of the valid pixels alone, within their range. A linear one would dull texture."""
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    channels = []
    for layer in np.moveaxis(picture, -1, 0):
        level = layer[tuple(nearest)].astype(np.float64)
        low = level.min()
        sampled = low + ndimage.map_coordinates(level - low, places, order=3, mode="nearest")
        channels.append(np.clip(sampled, low, level.max()))
    return np.stack(channels, axis=-1)
