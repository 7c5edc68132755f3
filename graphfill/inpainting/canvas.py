"""A block of the picture with its surroundings, in the form that `patch` and `edge` work on."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.inpainting.problem import Problem

Slices = tuple[slice, ...]

# What a pixel is. A guess is missing but keeps its value; a target is missing and gets a better one.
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
    to_bands
        Turns a change in the components into a change in the picture's bands.
    """

    components: Array
    state: Array
    active: Slices
    copies: IntArray
    originals: IntArray
    results: IntArray
    rows: IntArray
    to_bands: FloatArray


def blocks(wanted: BoolArray, side: int) -> list[Slices]:
    """Disjoint boxes, at most about `side` long, that each fit tightly round their wanted pixels."""
    cuts = [np.linspace(0, size, -(-size // side) + 1).astype(int).tolist() for size in wanted.shape]
    boxes = []
    for tile in product(*([slice(*ends) for ends in pairwise(axis)] for axis in cuts)):
        inside = wanted[tile]
        if inside.any():
            axes = range(wanted.ndim)
            held = [
                np.flatnonzero(inside.any(axis=tuple(set(axes) - {axis}))) + tile[axis].start for axis in axes
            ]
            boxes.append(tuple(slice(int(line[0]), int(line[-1]) + 1) for line in held))
    return boxes


def cut(guess: Guess, block: Slices, halo: int, reach: IntArray, most_components: int) -> Canvas:
    """Targets within `halo` of the block are refined with it, so that neighbouring blocks agree."""
    problem = guess.problem
    grown = [(part.start - halo, part.stop + halo) for part in block]
    if not guess.wrap:
        grown = [
            (max(low, 0), min(high, size)) for (low, high), size in zip(grown, problem.shape, strict=True)
        ]
    places = [np.arange(low - far, high + far) for (low, high), far in zip(grown, reach, strict=True)]
    sources = [_folded(axis, size, guess.wrap) for axis, size in zip(places, problem.shape, strict=True)]
    flat = np.ravel_multi_index(np.ix_(*sources), problem.shape)
    active = tuple(slice(far, len(axis) - far) for axis, far in zip(places, reach, strict=True))
    own = tuple(
        slice(part.start - axis[0], part.stop - axis[0]) for part, axis in zip(block, places, strict=True)
    )

    missing = np.take(problem.missing, flat)
    state = np.take(problem.known, flat) * np.uint8(KNOWN) + missing * np.uint8(GUESS)
    state[active][np.take(guess.wanted, flat[active])] = TARGET
    pixels = np.take(problem.pixels.reshape(-1, problem.channels), flat.ravel(), axis=0).astype(np.float64)
    guessed = np.flatnonzero(missing)
    pixels[guessed] = guess.values[np.searchsorted(guess.holes, flat.ravel()[guessed])]

    shown = np.arange(state.size).reshape(state.shape)
    if not state.all():
        nearest = ndimage.distance_transform_edt(
            state == OUTSIDE, return_distances=False, return_indices=True
        )
        shown = shown[tuple(nearest)]
        pixels = pixels[shown.ravel()]
    if not guess.wrap:
        mirrors = [
            np.clip(source - axis[0], 0, len(axis) - 1) for source, axis in zip(sources, places, strict=True)
        ]
        shown = shown[np.ix_(*mirrors)]
        for axis, (source, place) in enumerate(zip(sources, places, strict=True)):
            state.swapaxes(0, axis)[source != place] = OUTSIDE
    outside = np.flatnonzero(state == OUTSIDE)
    copies = outside[np.take(state, np.take(shown, outside)) == TARGET]

    mine = np.zeros(state.shape, dtype=bool)
    mine[own] = state[own] == TARGET
    results = np.flatnonzero(mine)
    components, to_bands = _principal_components(pixels, state, problem.content == "data", most_components)
    rows = np.searchsorted(guess.holes, flat.ravel()[results])
    return Canvas(components, state, active, copies, np.take(shown, copies), results, rows, to_bands)


def _folded(places: IntArray, size: int, wrap: bool) -> IntArray:
    """Where each place along an axis gets its value: round the other side, or in a mirror."""
    if wrap:
        return places % size
    places = places % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def _principal_components(
    pixels: Array, state: Array, mixed_units: bool, most: int
) -> tuple[Array, FloatArray]:
    """Components along which nearby pixels differ most: in a photograph, about luminance and two chromas."""
    inside = np.flatnonzero(state)
    sample = inside[:: len(inside) // 8192 * 2 + 1]
    steps = np.cumprod([1, *state.shape[:0:-1]])
    differences = np.concatenate(
        [pixels.take(sample + 2 * step, axis=0, mode="clip") - pixels[sample] for step in steps]
    )
    # A few stars or hot pixels must not set the scale for all the rest.
    ceiling = 10 * np.quantile(np.abs(differences), 0.98, axis=0, method="higher")
    ceiling[ceiling == 0] = np.inf
    np.clip(differences, -ceiling, ceiling, out=differences)
    pixels -= np.median(pixels[sample[::8]], axis=0)
    # Even where the sample saw nothing change, a unit must keep the components within float32.
    units = np.abs(differences).mean(axis=0)
    units = units if mixed_units else units.max(keepdims=True)
    units = np.where(units > 0, units, max(pixels.max(), -pixels.min()) * 1e-3 or 1.0) * np.ones(
        pixels.shape[1]
    )
    differences /= units
    axes = np.linalg.eigh(differences.T @ differences)[1][:, ::-1][:, :most]
    contrast = np.abs(differences @ axes[:, 0]).mean() or 1.0
    components = (axes.T / (units * contrast)) @ pixels.T
    return np.clip(components, -1e7, 1e7, out=components).astype(np.float32), axes.T * (units * contrast)
