"""Grow a scribble to the outline of what it lies on, by the random walker.

The walker is the Dirichlet problem on a lattice whose weights fall across edges: x is 1 under the scribble,
and 0 on the rim of a window round it and under any scribble that takes back. Then x is the chance that a
walk from a pixel meets the scribble first. Each pixel is also tied to 1 or to 0, weakly, by how much more
common its colour is under the scribble than round the rim, which carries x through texture and into narrow
parts. The outline is the level of x whose edges are weakest.

References
----------
Grady (2006). Random walks for image segmentation. IEEE Transactions on Pattern Analysis and Machine
    Intelligence 28(11).
Grady (2005). Multilabel random walker image segmentation using prior models. CVPR. Gives the ties by colour.
"""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import lattice
from graphfill.graphs.weights import edge_differences, exponential_weights
from graphfill.imaging.blocks import block_any, expanded, interpolated
from graphfill.imaging.filters import dilated
from graphfill.imaging.regions import connected
from graphfill.masks.tracing.stroke import Patch, box_round, stroke
from graphfill.solvers.dirichlet import harmonic_extension

# The window reaches this share of the scribble's size beyond it, and at least so many pixels.
_BEYOND, _LEAST_BEYOND = 0.9, 24
_MOST_NODES = 30_000
# An edge of the usual difference weighs exp(-_BETA), and none weighs less than `_LEAST_WEIGHT`.
_BETA, _LEAST_WEIGHT = 0.5, 1e-4
# The ties by colour pull over about this share of the window's side.
_PRIOR_REACH = 0.1
_COLOUR_BINS = 24
_LEVELS = np.linspace(0.2, 0.8, 13)
# A soft edge, and the shadow beside it, lie outside the outline: so many pixels, and a share of the size.
_MARGIN, _MARGIN_SHARE = 2, 0.02


def grow_scribble(picture: Image.Image, scribble: Array, against: Sequence[Array] = ()) -> Patch:
    """What the scribble lies on. The scribbles `against` lie on what is no part of it."""
    whole = Box.of(picture.size[::-1])
    size = math.hypot(np.ptp(scribble.real), np.ptp(scribble.imag))
    box = box_round(scribble, max(_BEYOND * size, _LEAST_BEYOND), whole)
    step = math.ceil(math.sqrt(box.area / _MOST_NODES))
    colours = np.asarray(picture.reduce(step, box.corners))[..., :3]

    def cells(points: Array) -> BoolArray:
        return block_any(stroke(points, 1, whole).within(box), step)

    refused = np.any([np.zeros(colours.shape[:2], bool), *map(cells, against)], axis=0)
    inside = cells(scribble) & ~refused
    outside = (_rim(inside.shape, box, whole) | refused) & ~inside
    if not inside.any() or (inside | outside).all():
        return Patch(box, expanded(inside, step, box.shape))
    chances, level = _walk(
        ndimage.gaussian_filter(colours.astype(np.float32), (0.6, 0.6, 0)), inside, outside
    )
    grown = ndimage.binary_fill_holes(connected(chances > level, inside)) & ~refused
    margin = _MARGIN + _MARGIN_SHARE * step * math.sqrt(np.count_nonzero(grown))
    if step == 1:
        return Patch(box, dilated(grown, round(margin)))
    distances = step * (ndimage.distance_transform_edt(~grown) - ndimage.distance_transform_edt(grown))
    return Patch(box, interpolated(distances, step, box.shape) < margin + step / 2)


def _rim(shape: tuple[int, ...], box: Box, whole: Box) -> BoolArray:
    """The window's outermost cells. A flake may run off the picture, so its border is no rim."""
    rim = np.zeros(shape, bool)
    sides = rim[0], rim[:, 0], rim[-1], rim[:, -1]
    for side, own, border in zip(sides, box, whole, strict=True):
        side |= own != border or box == whole
    return rim


def _walk(colours: FloatArray, inside: BoolArray, outside: BoolArray) -> tuple[FloatArray, float]:
    """Each cell's chance of meeting `inside` first, and the level at which to cut."""
    everywhere = np.ones(inside.shape, bool)
    grid = lattice(everywhere, everywhere).graph
    differences = edge_differences(grid, colours.reshape(-1, 3), 1.0)
    usual = max(float(np.median(differences)), 1.0)
    weights = exponential_weights(differences / usual, _BETA) + _LEAST_WEIGHT
    nodes, likeness = np.arange(grid.size), _likeness(colours, inside, outside).ravel()
    pull = np.median(weights) / (_PRIOR_REACH**2 * grid.size)
    graph = Graph(
        grid.size + 2,
        np.concatenate([grid.tails, nodes, nodes]),
        np.concatenate([grid.heads, np.full_like(nodes, grid.size), np.full_like(nodes, grid.size + 1)]),
        np.concatenate([weights, pull * likeness, pull * (1 - likeness)]),
    )
    known = np.append(inside | outside, [True, True])
    chances = np.append(inside, [1, 0]).astype(np.float64)
    chances[~known] = harmonic_extension(graph, chances[:, None], known, tolerance=1e-3).values[:, 0]

    def strength(level: float) -> float:
        is_cut = (chances[grid.tails] > level) != (chances[grid.heads] > level)
        return weights[is_cut].mean() if is_cut.any() else np.inf

    return chances[:-2].reshape(inside.shape), min(_LEVELS, key=strength)


def _likeness(colours: FloatArray, inside: BoolArray, outside: BoolArray) -> FloatArray:
    """From 0 to 1, how much more common each cell's colour is `inside` than near what is `outside`."""
    span = max(float(np.ptp(colours)), 1.0)
    bins = ((colours - colours.min()) * ((_COLOUR_BINS - 1) / span)).round().astype(int)

    def density(seeds: BoolArray) -> FloatArray:
        counts = np.zeros((_COLOUR_BINS,) * 3)
        np.add.at(counts, tuple(bins[seeds].T), 1 / (np.count_nonzero(seeds) or 1))
        return ndimage.gaussian_filter(counts, 1)[*np.moveaxis(bins, -1, 0)]

    own, other = density(inside), density(dilated(outside, 2) & ~inside)
    return (own + 1e-4) / (own + other + 2e-4)
