"""Follow a crack or a wire between two clicks, by a shortest path on the lattice.

A pixel's ridge strength is r = |l1| - |l2| - |g| / sigma, from the Hessian's eigenvalues and the gradient g
at the line's own scale. l1 is the larger and has the line's sign, and g cancels it beside a step. An edge
costs its length over (e + r)^2, with r as a share of the line's own strength. The path is found on a reduced
picture, for either shade, and again at full size in a strip along the better one. Across the strip, the
line ends where it has fallen most of the way to the ground beside it.

References
----------
Mortensen and Barrett (1995). Intelligent scissors for image composition. SIGGRAPH. Traces by Dijkstra's path.
Lindeberg (1998). Edge detection and ridge detection with automatic scale selection. International Journal
    of Computer Vision 30(2). Compares scales by a power of sigma.
"""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.graphs.lattice import lattice
from graphfill.masks.tracing.stroke import Patch, box_round, held_in, middles, stroke

_SIGMAS = (0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 7.5, 11.0)
# A line is sought up to this sigma, or up to half a click's reach if that is more.
_USUAL_SIGMA = 3.3
# Strengths are multiplied by this power of sigma. Below 2 it favours a crack over the limb that it crosses.
_SCALE_POWER = 1.25
# The path may stray from the straight line by this share of its length, or by this many pixels.
_DETOUR, _LEAST_DETOUR = 0.3, 20
# At that limit, a ridge counts so much less.
_FADING = 0.7
# An end may be far stronger than the line, whose strength is taken as at most this percentile of all.
_STRONG_PERCENTILE = 98
_MOST_NODES = 50_000
# The e of the cost. The smaller it is, the further a path goes round to stay on a ridge.
_FLOOR = 0.25
# Among guesses at the shade and the scale, a winding path is more likely texture than the line.
_DIRECTNESS_POWER = 6
# A line's edge is where this share of its height is left. The mark has a margin: in pixels, and as a share.
_EDGE, _MARGIN, _MARGIN_SHARE = 0.3, 0.9, 0.25
# A mark's half width is this percentile of those nearby, and at most so many times the usual one.
_WIDTH_PERCENTILE, _MOST_WIDENING = 70, 3


class _Course(NamedTuple):
    """A guess at the line. `sign` is 1 for a light one, and it was found in cells `step` pixels wide."""

    points: Array
    sign: int
    sigma: float
    step: float
    strength: float

    @property
    def stray(self) -> int:
        """How many pixels to either side the crest may lie."""
        return math.ceil(self.step + self.sigma)


def trace_line(picture: Image.Image, ends: Array, reach: float) -> Patch:
    """The line whose two `ends` were clicked, each to within `reach` pixels."""
    whole = Box.of(picture.size[::-1])
    guesses = [(sign, sigma) for sign in (1, -1) for sigma in _scales(picture, ends, reach, sign)]
    courses = parallel_map(lambda guess: _course(picture, ends, reach, *guess), guesses)
    course = max(courses, key=lambda each: each.strength)
    span = math.ceil(max(5 * course.sigma, 1.5 * reach))
    places, tones = _strip(picture, course, span + course.stray)
    middle = _middle(tones, course)
    before, after = (_half_widths(tones, middle, side * span, course.sigma) for side in (-1, 1))
    rows, across = np.arange(len(places)), places[:, 1] - places[:, 0]
    centres = places[rows, middle] + across * (after - before) / 2
    radii = (1 + _MARGIN_SHARE) * (before + after) / 2 + _MARGIN
    kept = np.append(rows[: -1 : max(2, int(np.median(radii)))], -1)
    return stroke(held_in(centres[kept], whole), radii[kept], whole)


def _grey(picture: Image.Image, box: Box, step: int = 1) -> FloatArray:
    part = picture.reduce(step, box.corners)
    return np.asarray(part.convert("L"), np.float32)


def _ridges(grey: FloatArray, sigma: float) -> FloatArray:
    """The strength of light ridges."""
    padded = np.pad(ndimage.gaussian_filter(grey, sigma), 1, "edge")
    twice = 2 * padded[1:-1, 1:-1]
    yy, xx = padded[2:, 1:-1] + padded[:-2, 1:-1] - twice, padded[1:-1, 2:] + padded[1:-1, :-2] - twice
    xy = (padded[2:, 2:] + padded[:-2, :-2] - padded[2:, :-2] - padded[:-2, 2:]) / 4
    mean, spread = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    slope = np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    return (2 * np.minimum(mean, spread) - slope / sigma).clip(0) * sigma**_SCALE_POWER


def _snapped(ridges: FloatArray, click: complex, reach: float) -> tuple[complex, float]:
    """The middle of the pixel that a click most likely meant, and its strength."""
    points = middles(*np.indices(ridges.shape))
    likely = (ridges + 1e-6) * np.exp(-(np.abs(points - click) ** 2) / max(reach, 1.5) ** 2)
    return points.flat[likely.argmax()], float(likely.max())


def _scales(picture: Image.Image, ends: Array, reach: float, sign: int) -> list[float]:
    """The sigma at which both clicks lie on the strongest ridge, and a finer one, since ends taper."""
    sigmas = [sigma for sigma in _SIGMAS if sigma <= max(_USUAL_SIGMA, reach / 2)]
    strengths = np.ones(len(sigmas))
    for end in ends:
        box = box_round(np.array([end]), reach + 4 * sigmas[-1], Box.of(picture.size[::-1]))
        grey, click = sign * _grey(picture, box), end - complex(box.left, box.top)
        strengths *= [_snapped(_ridges(grey, sigma), click, reach)[1] for sigma in sigmas]
    best = int(strengths.argmax())
    return sorted({sigmas[best], sigmas[max(best - 2, 0)]})


def _course(picture: Image.Image, ends: Array, reach: float, sign: int, sigma: float) -> _Course:
    length = abs(ends[1] - ends[0])
    detour, whole = max(_DETOUR * length, _LEAST_DETOUR, 2 * reach), Box.of(picture.size[::-1])
    box = box_round(ends, detour, whole)
    step = max(1, int(sigma / 1.5), math.ceil(math.sqrt(min(box.area, 3 * detour * length) / _MOST_NODES)))
    ridges = _ridges(sign * _grey(picture, box, step), max(sigma / step, _SIGMAS[0]))
    corner = complex(box.left, box.top)
    clicks = (ends - corner) / step
    (start, first), (end, last) = (_snapped(ridges, click, reach / step) for click in clicks)
    # It keeps within an ellipse, and near its axis, or it would go round by a print's white border.
    points, direct = middles(*np.indices(ridges.shape)), abs(end - start)
    longest = math.hypot(direct, 2 * detour / step)
    astray = (abs(points - start) + abs(points - end) - direct) / (longest - direct)
    usual = min(math.sqrt(first * last), float(np.percentile(ridges[astray <= 1], _STRONG_PERCENTILE)) + 1e-6)
    shares = np.minimum(ridges / usual, 1) * (1 - _FADING * astray.clip(0, 1))
    path = _shortest_path(shares, astray <= 1, start, end)
    # The root counts against a broken ridge.
    along = np.mean(np.sqrt(ridges[path.imag.astype(int), path.real.astype(int)])) ** 2
    directness = direct / max(np.abs(np.diff(path)).sum(), 1)
    strength = along * directness**_DIRECTNESS_POWER / step ** (2 - _SCALE_POWER)
    return _Course(corner + step * path, sign, sigma, step, float(strength))


def _shortest_path(ridges: FloatArray, allowed: BoolArray, start: complex, end: complex) -> Array:
    """The middles of the pixels on the cheapest path, for strengths that are about 1 on the line."""
    grid, width = lattice(allowed, allowed, diagonals=True), ridges.shape[1]
    tails, heads = grid.pixels[grid.graph.tails], grid.pixels[grid.graph.heads]
    costs = (_FLOOR + np.minimum(ridges, 1).ravel()) ** -2
    lengths = np.where((tails // width != heads // width) & (tails % width != heads % width), math.sqrt(2), 1)
    graph = grid.graph.reweighted(lengths * (costs[tails] + costs[heads]))
    first, last = np.searchsorted(grid.pixels, [int(at.imag) * width + int(at.real) for at in (start, end)])
    _, previous = dijkstra(graph.adjacency(), indices=last, return_predecessors=True)
    nodes = [first]
    while nodes[-1] != last:
        nodes.append(previous[nodes[-1]])
    return middles(*np.divmod(grid.pixels[nodes], width))


def _strip(picture: Image.Image, course: _Course, half: int) -> tuple[Array, FloatArray]:
    """The points and the tones on lines across the course, a pixel apart. The traced line is light."""
    points = course.points if len(course.points) > 1 else course.points + np.array([-0.5, 0.5])
    distances = np.cumsum(np.abs(np.diff(points, prepend=points[0])))
    even = np.interp(np.linspace(0, distances[-1], 2 + int(distances[-1])), distances, points)
    smooth = ndimage.gaussian_filter1d(even, course.step + course.sigma, mode="nearest")
    normals = np.exp(1j * np.angle(1j * np.gradient(smooth)))
    places = smooth[:, None] + normals[:, None] * np.arange(-half, half + 1)
    box = box_round(places, 1, Box.of(picture.size[::-1]))
    within = places - complex(box.left + 0.5, box.top + 0.5)
    tones = ndimage.map_coordinates(_grey(picture, box), [within.imag, within.real], order=1, mode="nearest")
    return places, course.sign * ndimage.gaussian_filter1d(tones, course.sigma, axis=0)


def _middle(tones: FloatArray, course: _Course) -> Array:
    """In each row of the strip, the column of the line's crest."""
    half, stray = tones.shape[1] // 2, course.stray
    ridges = -ndimage.gaussian_filter1d(tones, course.sigma, order=2)[:, half - stray : half + stray + 1]
    ridges = ridges.clip(0) / (np.median(ridges.max(axis=1)).clip(1e-3))
    ends = (complex(ridges[row].argmax(), row) for row in (0, len(ridges) - 1))
    path = _shortest_path(ridges, np.ones(ridges.shape, bool), *ends)
    middle = np.empty(len(ridges), int)
    middle[path.imag.astype(int)] = path.real.astype(int) + half - stray
    return middle


def _half_widths(tones: FloatArray, middle: Array, span: int, sigma: float) -> FloatArray:
    """In each row, how far the line reaches from its crest, looking `span` columns to the right or left."""
    profiles = np.take_along_axis(
        tones, middle[:, None] + np.linspace(0, span, abs(span) + 1, dtype=int), axis=1
    )
    ground = np.percentile(profiles[:, 1:], 40, axis=1, keepdims=True)
    crest = profiles[:, :2].max(axis=1, keepdims=True)
    widths = (profiles[:, 1:] <= ground + _EDGE * (crest - ground)).argmax(axis=1) + 0.5
    widths = ndimage.percentile_filter(widths, _WIDTH_PERCENTILE, 2 * int(3 * sigma) + 3)
    return ndimage.gaussian_filter1d(np.minimum(widths, _MOST_WIDENING * np.median(widths)), 1.5)
