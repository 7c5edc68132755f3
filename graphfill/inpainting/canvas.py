"""A block of the picture with its surroundings, in the form that `patch` and `edge` work on."""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.imaging.colour import principal_axes
from graphfill.imaging.regions import nearest_indices, tight_slices
from graphfill.inpainting.problem import Problem

Slices = tuple[slice, ...]

# A pixel's state. A guess is missing but keeps its value; a target is missing and gets a better one.
OUTSIDE, KNOWN, GUESS, TARGET = range(4)


@dataclass(frozen=True)
class Guess:
    """A first fill, and the missing pixels at which to improve it. `holes` are flat indices, ascending."""

    problem: Problem
    values: FloatArray
    holes: IntArray
    wanted: BoolArray
    wrap: bool


@dataclass(frozen=True)
class Canvas:
    """Principal components, in units of the block's own contrast, so that no setting has a scale.

    Attributes
    ----------
    components
        A flat row for each, the strongest first.
    copies, originals
        Pixels outside the graph, and the targets whose values they show to patches that overlap them.
    results, rows
        The block's own targets, and their rows among all the missing pixels.
    to_channels
        Turns a change in the components into a change in the picture's channels.
    """

    components: Array
    state: Array
    active: Slices
    copies: IntArray
    originals: IntArray
    results: IntArray
    rows: IntArray
    to_channels: FloatArray


def blocks(wanted: BoolArray, side: int) -> list[Slices]:
    """Disjoint boxes, at most about `side` long, that each fit tightly round their wanted pixels."""
    cuts = [np.linspace(0, size, -(-size // side) + 1).astype(int).tolist() for size in wanted.shape]
    tiles = product(*([slice(*ends) for ends in pairwise(axis)] for axis in cuts))
    return [tight_slices(wanted, within=tile) for tile in tiles if wanted[tile].any()]


def cut(guess: Guess, block: Slices, halo: int, reach: IntArray, most_components: int) -> Canvas:
    """Targets within `halo` of the block are refined with it, so that neighbouring blocks agree."""
    problem, sizes = guess.problem, guess.problem.shape
    grown = [(part.start - halo, part.stop + halo) for part in block]
    if not guess.wrap:
        grown = [(max(low, 0), min(high, size)) for (low, high), size in zip(grown, sizes, strict=True)]
    places = [np.arange(low - far, high + far) for (low, high), far in zip(grown, reach, strict=True)]
    lines = [folded(axis, size, guess.wrap) for axis, size in zip(places, sizes, strict=True)]
    shape = tuple(map(len, places))
    active = tuple(slice(far, len(axis) - far) for axis, far in zip(places, reach, strict=True))

    # Round a scratch most of a canvas is known, so only the copying visits every pixel.
    state = _taken(problem.known, lines).astype(np.uint8, order="C")
    guessed = np.flatnonzero(_taken(problem.missing, lines))
    where = np.unravel_index(guessed, shape)
    flat = np.ravel_multi_index([line[axis] for line, axis in zip(lines, where, strict=True)], sizes)
    state.put(guessed, np.where(guess.wanted.take(flat) & _within(where, active), TARGET, GUESS))
    rows = np.searchsorted(guess.holes, flat)
    exact = np.float32 if problem.pixels.itemsize <= 2 else np.float64
    pixels = _taken(problem.pixels, lines).astype(exact, order="C").reshape(-1, problem.channels)
    pixels[guessed] = guess.values[rows]

    nearest = None
    if not state.all():
        nearest = np.ravel_multi_index(tuple(nearest_indices(state != OUTSIDE)), shape).ravel()
        pixels = pixels.take(nearest, axis=0)
    mirrors = [np.arange(length) for length in shape]
    if not guess.wrap:
        for axis, (line, place) in enumerate(zip(lines, places, strict=True)):
            state.swapaxes(0, axis)[line != place] = OUTSIDE
            mirrors[axis] = np.clip(line - place[0], 0, len(place) - 1)
    outside = np.flatnonzero(state == OUTSIDE)
    mirrored = [mirror[axis] for mirror, axis in zip(mirrors, np.unravel_index(outside, shape), strict=True)]
    shown: IntArray = np.ravel_multi_index(mirrored, shape)
    shown = shown if nearest is None else nearest[shown]
    copied = state.take(shown) == TARGET

    own = tuple(slice(part.start - at[0], part.stop - at[0]) for part, at in zip(block, places, strict=True))
    mine = (state.take(guessed) == TARGET) & _within(where, own)
    components, to_channels = _principal_components(pixels, state, problem.content == "data", most_components)
    return Canvas(
        components, state, active, outside[copied], shown[copied], guessed[mine], rows[mine], to_channels
    )


def _taken(array: Array, lines: list[IntArray]) -> Array:
    """`array[np.ix_(*lines)]`, by slices where they will do."""
    array = array[tuple(slice(line.min(), line.max() + 1) for line in lines)]
    for axis, line in enumerate(lines):
        if (np.diff(line) != 1).any():
            array = array.take(line - line.min(), axis)
    return array


def _within(where: tuple[IntArray, ...], box: Slices) -> BoolArray:
    return np.all([(side.start <= at) & (at < side.stop) for at, side in zip(where, box, strict=True)], 0)


def folded(places: IntArray, size: int, wrap: bool) -> IntArray:
    """Where each place along an axis gets its value: round the other side, or in a mirror."""
    if wrap:
        return places % size
    places = places % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def _principal_components(
    pixels: Array, state: Array, mixed_units: bool, most: int
) -> tuple[Array, FloatArray]:
    """Components along which nearby pixels differ most: in a photograph, about luminance and two chromas."""
    inside = np.flatnonzero(state != OUTSIDE)
    sample = inside[:: len(inside) // 8192 * 2 + 1]
    steps = np.cumprod([1, *state.shape[:0:-1]])
    moved = pixels.take(sample + 2 * steps[:, None], axis=0, mode="clip") - pixels.take(sample, axis=0)
    differences = moved.reshape(-1, pixels.shape[1]).T.astype(np.float64, order="C")
    # A few stars or hot pixels must not set the scale for all the rest.
    ceiling = 10 * np.sort(np.abs(differences))[:, [math.ceil(0.98 * (differences.shape[1] - 1))]]
    ceiling[ceiling == 0] = np.inf
    np.clip(differences, -ceiling, ceiling, out=differences)
    middle = np.sort(pixels[sample[::8]], axis=0)[len(sample[::8]) // 2]
    units = np.abs(differences).mean(axis=1)
    units = units if mixed_units else np.full_like(units, units.max())
    if not units.all():
        # Even where the sample saw nothing change, a unit must keep the components within float32.
        units[units == 0] = np.abs(pixels - middle).max() * 1e-3 or 1.0
    differences /= units[:, None]
    axes = principal_axes(differences.T, most)[0]
    contrast = np.abs(axes[:, 0] @ differences).mean() or 1.0
    to_components = (axes.T / (units * contrast)).astype(pixels.dtype)
    if pixels.dtype == np.float32:
        # Short integers lose nothing if the middle is taken out afterwards, which is quicker.
        components = to_components @ pixels.T
        components -= (to_components @ middle)[:, None]
    else:
        pixels -= middle
        components = (to_components @ pixels.T).clip(-1e7, 1e7).astype(np.float32)
    return components, axes.T * (units * contrast)
