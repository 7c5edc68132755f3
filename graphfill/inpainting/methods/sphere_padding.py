"""Run a method for flat pictures on an equirectangular map, and leave no seam.

A hole over a pole is filled first, in a view from above the pole. For the rest, the map is cut open
along the meridian that has the fewest holes, and padded with what lies beyond each side.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast, put_pixels
from graphfill.inpainting import isotropic
from graphfill.inpainting.methods.polar_view import PolarView, anchored_problem, polar_hole
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

Filler = Callable[[Problem, FillOptions], Fill]

# Enough for a patch and the window in which its neighbours are sought.
_MARGIN = 32


def on_padded_sphere(problem: Problem, options: FillOptions, fill: Filler) -> Fill:
    """Fill a map with `fill`, which is given flat problems and `graph="lattice"`, perhaps several times."""
    flat = replace(options, graph="lattice", sphere_weights=None)
    holes = np.flatnonzero(problem.missing)
    values = np.empty((len(holes), problem.channels))
    fills: list[Fill] = []
    rest = problem
    for stage, how in ((_north, flat), (_south, flat), (_unrolled, flat), (_leftovers, options)):
        if not rest.missing.any():
            break
        outcome = stage(rest, how, fill)
        if outcome is not None and outcome.covers is not None:
            fills.append(outcome)
            values[outcome.covers.reshape(-1)[holes]] = outcome.values
            rest = _settled(rest, outcome.covers, outcome.values)
    if not fills:
        return fill(problem, flat)
    names = dict.fromkeys(name for each in fills for name in each.method.split("+"))
    largest = max(fills, key=lambda each: len(each.values))
    return Fill(values, "+".join(names), largest.iterations, largest.details)


def _settled(problem: Problem, filled: BoolArray, values: FloatArray) -> Problem:
    """What is left to do. Later stages take earlier ones' pixels as known, and so continue them."""
    pixels = problem.pixels.copy()
    put_pixels(pixels, filled, cast(values, pixels.dtype))
    return replace(problem, pixels=pixels, known=problem.known | filled, missing=problem.missing & ~filled)


def _north(problem: Problem, options: FillOptions, fill: Filler) -> Fill | None:
    return _cap(problem, options, fill, south=False)


def _south(problem: Problem, options: FillOptions, fill: Filler) -> Fill | None:
    return _cap(problem, options, fill, south=True)


def _cap(problem: Problem, options: FillOptions, fill: Filler, south: bool) -> Fill | None:
    hole = polar_hole(problem.missing, south)
    if not hole.any():
        return None
    view = PolarView.around(hole, south, _MARGIN)
    seen = view.project(problem)
    if seen is None:
        return None
    outcome = fill(seen, options)
    covers, values = view.unproject(seen.completed(outcome.values), seen.usable, hole)
    return replace(outcome, values=values, covers=covers)


def _unrolled(problem: Problem, options: FillOptions, fill: Filler) -> Fill | None:
    rows, columns = problem.shape
    cut = _quietest_meridian(problem.missing)
    # The two ends of a hole that the cut divides agree only if each sees as far as the hole is tall.
    side = min(max(_MARGIN, 2 * _longest_run(problem.missing[:, cut])), (columns + 1) // 2)
    top = min(_MARGIN, rows)
    longitudes = np.arange(cut - side, cut + columns + side) % columns
    opposite = (longitudes + columns // 2) % columns

    def pad(layer: Array) -> Array:
        north, south = layer[:top][::-1], layer[rows - top :][::-1]
        parts = ((north, opposite), (layer, longitudes), (south, opposite))
        return np.concatenate([np.take(part, order, axis=1) for part, order in parts])

    guide = None if problem.guide is None else pad(problem.guide)
    padded = anchored_problem(problem, pad(problem.pixels), pad(problem.known), pad(problem.missing), guide)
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


def _leftovers(problem: Problem, options: FillOptions, fill: Filler) -> Fill:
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


def _quietest_meridian(missing: BoolArray) -> int:
    counts = np.count_nonzero(missing, axis=0)
    steps = np.arange(len(counts))
    nearness = 1 / (1 + np.minimum(steps, len(counts) - steps) / 8) ** 3
    return int(np.fft.irfft(np.fft.rfft(counts) * np.fft.rfft(nearness), len(counts)).argmin())


def _longest_run(flags: BoolArray) -> int:
    return int(np.diff(np.flatnonzero(~np.pad(flags, 1))).max()) - 1
