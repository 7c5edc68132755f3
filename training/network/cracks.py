"""Sheets of cracks. A sheet's planes are their opacity, and that of a rim or shadow in the opposite tone.

Real cracks are thin, sharp and uneven: they run fairly straight, swell into beads and all but vanish. Drawn
soft and even, they teach a network to mark rods and branches.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from graphfill._util.arrays import Array, FloatArray
from training.network.dust import rim, scratches
from training.network.pen import SIDE, Canvas, blob, blur, log_uniform, mottle, path, somewhere, wobble

Range = tuple[float, float]


class Style(NamedTuple):
    """How many there are, their length in sheets, their half width in pixels, and how uneven that is.

    `bend` and `jag` are how far the heading strays, slowly and quickly.
    """

    counts: tuple[int, int]
    lengths: Range
    halves: Range
    raggedness: Range
    bend: float
    jag: float


CRACK = Style((1, 5), (0.3, 1.4), (0.2, 1.8), (0.15, 1.3), 0.3, 0.5)
WEB = Style((4, 20), (0.15, 1.1), (0.2, 1.3), (0.3, 1.3), 0.35, 0.5)
FOLD = Style((1, 5), (0.5, 1.4), (0.2, 1.6), (0.4, 1.3), 0.06, 0.4)
TEAR = Style((1, 3), (0.3, 1.2), (1.2, 4), (0.6, 1.2), 0.15, 0.3)
SPLIT = Style((1, 4), (0.3, 1.4), (0.2, 1.0), (0.15, 0.6), 0.25, 0.06)
HAIRLINE = Style((1, 6), (0.15, 1.1), (0.12, 0.7), (0.3, 1.1), 0.22, 0.35)
CRAZING = Style((10, 50), (0.05, 0.4), (0.1, 0.4), (0.4, 1.1), 0.18, 0.22)


def cracks(rng: Generator) -> FloatArray:
    """Where the paper shows, and so mostly light."""
    return _sheet(rng, {CRACK: 0.3, WEB: 0.2, FOLD: 0.27, TEAR: 0.15, "flakes": 0.08}, rimmed=0.3)


def hairlines(rng: Generator) -> FloatArray:
    """In glass, varnish and tintypes, and so as often dark."""
    return _sheet(rng, {HAIRLINE: 0.4, CRAZING: 0.25, SPLIT: 0.22, "scratches": 0.13}, rimmed=0.45)


def _sheet(rng: Generator, shares: dict[Style | str, float], rimmed: float) -> FloatArray:
    sheet, styles = np.zeros((2, SIDE, SIDE), np.float32), list(shares)
    for number in rng.choice(len(styles), rng.integers(1, 3), p=list(shares.values())):
        if isinstance(style := styles[number], Style):
            cover = _broken(rng, style)
        else:
            cover = _flakes(rng) if style == "flakes" else scratches(rng)
        sheet[0] += cover * (1 - sheet[0])
        if rng.random() < rimmed:
            sheet[1] = np.maximum(sheet[1], rim(rng, cover))
    return sheet


def _course(rng: Generator, start: complex, heading: float, count: int, style: Style) -> Array:
    headings = heading + style.bend * rng.uniform(0.15, 1) * wobble(rng, count, rng.uniform(10, 50))
    headings += style.jag * rng.uniform(0.15, 1) * wobble(rng, count, rng.uniform(0.7, 3))
    if rng.random() < 0.5:
        headings += np.repeat(rng.normal(0, style.bend, count), rng.integers(6, 70))[:count]
    return path(start, headings)


def _broken(rng: Generator, style: Style) -> FloatArray:
    canvas, usual, ragged = Canvas(), log_uniform(rng, *style.halves), rng.uniform(*style.raggedness)
    strength = rng.uniform(0.6, 1.6)
    courses: list[Array] = []
    for _ in range(rng.integers(*style.counts)):
        count, half = int(SIDE * rng.uniform(*style.lengths)), usual * log_uniform(rng, 0.5, 1.4)
        is_square = style is FOLD and rng.random() < 0.7
        heading = rng.integers(4) * np.pi / 2 + rng.normal(0, 0.04) if is_square else rng.uniform(0, 7)
        start, own_style = somewhere(rng) - 0.5 * count * np.exp(1j * heading), style
        if courses and style is not SPLIT and rng.random() < 0.55:
            # A branch, or one of the hairlines that run beside a fold.
            parent = courses[rng.integers(len(courses))]
            start, count, half = rng.choice(parent), max(12, count // rng.integers(2, 9)), min(half * 0.55, 1)
            heading = np.angle(parent[-1] - parent[0]) + rng.normal(0, 0.2 if style in (FOLD, TEAR) else 1)
            own_style = HAIRLINE
        courses.append(places := _course(rng, start, heading, count, own_style))
        widths = half * np.exp(0.5 * ragged * wobble(rng, count, rng.uniform(4, 20)))
        widths *= np.exp(0.45 * ragged / (1 + half) * wobble(rng, count, rng.uniform(0.8, 2.5)))
        widths *= np.minimum(1, np.linspace(rng.uniform(1, 12), 0.1, count))
        left, right = (widths * np.exp(0.3 * ragged * wobble(rng, count, 1 + half)) for _ in range(2))
        opacity = strength * rng.uniform(0.6, 1.1)
        canvas.stroke(places, left.clip(0, 12), right.clip(0, 12), opacity)
        if style is not SPLIT:
            _chip(rng, canvas, places, half, ragged, opacity)
    cover = canvas.sheet(rng.triangular(0.1, 0.3, 0.8))
    for cell in (rng.uniform(1.3, 4), rng.uniform(6, 40)):
        # A thin crack fades in and out, while a wide one shows the paper throughout.
        faded = (rng.uniform(0.4, 1.5) * ragged * (1.4 * mottle(rng, cell) - 0.4)).clip(0, 0.8)
        cover *= 1 - faded * (1 - 0.9 * blur(cover, 1.5))
    return cover


def _chip(rng: Generator, canvas: Canvas, places: Array, half: float, ragged: float, opacity: float) -> None:
    """Flakes and crumbs of emulsion that came away along a crack."""
    for _ in range(rng.poisson(len(places) * ragged * rng.choice([0, 0.01, 0.035]))):
        at = rng.integers(2, len(places) - 2)
        heading = np.angle(places[at + 2] - places[at - 2]) + rng.normal(0, 0.25)
        radius = min(12, (half + 0.5) * log_uniform(rng, 0.7, 3.5))
        outline = blob(rng, radius, rng.uniform(0.1, 0.3), rng.uniform(0.2, 0.7), heading)
        canvas.fill(places[at] + outline, max(opacity, rng.uniform(0.7, 1.2)))
    for _ in range(rng.poisson(len(places) * ragged * rng.choice([0, 0, 0.08]))):
        place = rng.choice(places) + complex(*rng.normal(0, 2 + half, 2))
        canvas.fill(place + blob(rng, rng.uniform(0.3, 1.1), 0.3, 0.6, rng.uniform(0, 7)), opacity)


def _flakes(rng: Generator) -> FloatArray:
    """Wide losses with torn edges, from which hairlines run."""
    canvas = Canvas()
    for _ in range(rng.integers(1, 5)):
        place, radius, opacity = somewhere(rng), log_uniform(rng, 4, 18), rng.uniform(0.8, 1.3)
        outline = place + blob(rng, radius, rng.uniform(0.12, 0.3), rng.uniform(0.2, 0.8), rng.uniform(0, 7))
        canvas.fill(outline, opacity)
        for start in rng.choice(outline, rng.integers(2, 5)):
            count = rng.integers(25, 150)
            widths = np.linspace(rng.uniform(0.4, 1.6), 0.1, count) * np.exp(0.5 * wobble(rng, count, 1.5))
            canvas.stroke(_course(rng, start, np.angle(start - place), count, CRACK), widths, widths, opacity)
    return canvas.sheet(rng.uniform(0.2, 0.7))
