"""Sheets of dust, to lay on real pictures.

A sheet's planes are the dust's opacity, that of a rim or shadow in the opposite tone, and where it is a hair
or scratch: either detector may take those.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from graphfill._util.arrays import FloatArray
from training.network.pen import SIDE, Canvas, blob, blur, log_uniform, mottle, path, somewhere, wobble


def dust(rng: Generator, lifted: Sequence[FloatArray]) -> FloatArray:
    """A few layers, each in its own focus. `lifted` are real specks: opacity, negative where opposite."""
    sheet = np.zeros((3, SIDE, SIDE), np.float32)
    kinds = (_fine_specks, _film_dust, _blotches, _soft_spots, _hairs, scratches, None)
    for kind in rng.choice(kinds, rng.integers(1, 4), p=(0.27, 0.22, 0.09, 0.12, 0.08, 0.04, 0.18)):
        layer = _scattered(rng, lifted) if kind is None else kind(rng)
        if kind is not None and rng.random() < 0.2:
            layer *= 1 - rng.uniform(0.2, 0.7) * mottle(rng, log_uniform(rng, 1.5, 12))
        cover = layer.clip(0, 1)
        sheet[0] += cover * (1 - sheet[0])
        shadow = rim(rng, cover) if kind is not None and rng.random() < 0.15 else (-layer).clip(0, 1)
        sheet[1] = np.maximum(sheet[1], shadow)
        if kind in (_hairs, scratches):
            sheet[2] = np.maximum(sheet[2], cv2.dilate(np.float32(cover > 0.02), None))
    return sheet


def film(rng: Generator) -> FloatArray:
    """A dirty frame of film: dense, sharp motes, flakes and curled fibres, all of one tone and focus."""
    motes, fibres, zoom, faintest = Canvas(), Canvas(), log_uniform(rng, 0.7, 1.5), rng.uniform(0.4, 0.8)
    for _ in range(round(log_uniform(rng, 40, 320))):
        place, opacity, kind = somewhere(rng), rng.uniform(faintest, 1.05), rng.random()
        if kind < 0.3:
            count = int(zoom * log_uniform(rng, 6, 25 if kind < 0.2 else 110))
            curl = log_uniform(rng, 0.15, 1.0) / np.sqrt(count)
            turns = np.cumsum(curl * wobble(rng, count, rng.uniform(1, 8)))
            widths = zoom * rng.uniform(0.7, 2.2) * np.exp(rng.uniform(0, 0.3) * wobble(rng, count, 3))
            fibres.stroke(path(place, rng.uniform(0, 7) + turns), widths, widths, opacity)
        else:
            radius = zoom * 1.9 * np.exp(rng.normal(0, 0.42))
            outline = blob(rng, radius, rng.uniform(0, 0.3), rng.uniform(0.4, 1), rng.uniform(0, 7))
            motes.fill(place + outline, opacity)
    softness = rng.uniform(0.3, 0.9)
    hairs = fibres.sheet(softness)
    cover = np.maximum(motes.sheet(softness), hairs)
    return np.stack([cover, 0 * cover, cv2.dilate(np.float32(hairs > 0.02), None)])


def _places(rng: Generator, most: int) -> list[complex]:
    """Evenly spread, or in part crowded."""
    count, centre, spread = round(log_uniform(rng, most / 40, most)), somewhere(rng), rng.uniform(15, 80)
    crowded = rng.choice([0, 0, 0.6])
    return [
        centre + complex(*rng.normal(0, spread, 2)) if rng.random() < crowded else somewhere(rng)
        for _ in range(max(count, 2))
    ]


def _fine_specks(rng: Generator) -> FloatArray:
    canvas, usual, faintest = Canvas(), log_uniform(rng, 0.5, 1.5), log_uniform(rng, 0.1, 0.5)
    for place in _places(rng, 500):
        radius = usual * np.exp(rng.normal(0, 0.4))
        outline = blob(rng, radius, rng.uniform(0, 0.2), rng.uniform(0.5, 1), rng.uniform(0, 7))
        canvas.fill(place + outline, log_uniform(rng, faintest, 1))
    return canvas.sheet(rng.uniform(0.2, 0.9))


def _film_dust(rng: Generator) -> FloatArray:
    """Motes and short fibres, mostly dense and sharp."""
    canvas, usual, faintest = Canvas(), log_uniform(rng, 1, 3.5), rng.uniform(0.3, 0.9)
    ragged, fibres = rng.choice([0.03, 0.2, 0.35]), rng.choice([0, 0.15, 0.4])
    for place in _places(rng, 200):
        radius, opacity = usual * np.exp(rng.normal(0, 0.4)), rng.uniform(faintest, 1.05)
        if rng.random() < fibres:
            _fibre(rng, canvas, place, log_uniform(rng, 6, 60), min(radius, 3) * 0.55, opacity)
        else:
            flatness = rng.uniform(1 - 2 * ragged, 1)
            canvas.fill(
                place + blob(rng, radius, rng.uniform(0, ragged), flatness, rng.uniform(0, 7)), opacity
            )
    return canvas.sheet(rng.uniform(0.1, 1.0))


def _fibre(
    rng: Generator, canvas: Canvas, start: complex, length: float, half: float, opacity: float
) -> None:
    count = int(length)
    turns = np.cumsum(wobble(rng, count, rng.uniform(2, 10))) * rng.uniform(0.1, 1) / np.sqrt(length)
    widths = half * np.exp(rng.uniform(0, 0.35) * wobble(rng, count, 3))
    canvas.stroke(path(start, rng.uniform(0, 7) + turns), widths, widths, opacity)


def _blotches(rng: Generator) -> FloatArray:
    """Flakes, foxing and blisters, some with a halo, a clear centre or crumbs."""
    canvas, halos = Canvas(), Canvas()
    for place in _places(rng, 24):
        radius, opacity = log_uniform(rng, 2.5, 11), rng.uniform(0.3, 1.05)
        outline = blob(rng, radius, rng.uniform(0.03, 0.35), rng.uniform(0.45, 1), rng.uniform(0, 7))
        canvas.fill(place + outline, opacity)
        if (style := rng.random()) < 0.15:
            halos.fill(place + outline * rng.uniform(1.3, 1.9), opacity * rng.uniform(0.1, 0.35))
        elif style < 0.3:
            canvas.fill(place + outline * rng.uniform(0.2, 0.6), opacity * rng.uniform(0.2, 0.7))
        elif style < 0.5:
            for offset in rng.normal(0, 1.3 * radius, (rng.integers(1, 8), 2)):
                canvas.fill(place + complex(*offset) + blob(rng, rng.uniform(0.5, 1.6), 0.2, 0.8, 0), opacity)
    return np.maximum(canvas.sheet(rng.uniform(0.3, 1.4)), halos.sheet(1.0))


def _soft_spots(rng: Generator) -> FloatArray:
    """Dust that is out of focus, as on a sensor."""
    canvas, usual, densest = Canvas(), log_uniform(rng, 1.2, 7), log_uniform(rng, 0.09, 0.7)
    for place in _places(rng, 40):
        outline = blob(
            rng, usual * np.exp(rng.normal(0, 0.25)), 0.05, rng.uniform(0.75, 1), rng.uniform(0, 7)
        )
        canvas.fill(place + outline, densest * rng.uniform(0.3, 1))
    return canvas.sheet(usual * rng.uniform(0.25, 0.65))


def _hairs(rng: Generator) -> FloatArray:
    canvas = Canvas()
    for place in _places(rng, 14):
        length, half = log_uniform(rng, 12, 160), log_uniform(rng, 0.15, 1.5)
        _fibre(rng, canvas, place, length, half, rng.uniform(0.35, 1))
    return canvas.sheet(rng.uniform(0.3, 0.9))


def scratches(rng: Generator) -> FloatArray:
    """Thin and nearly straight, and broken where the point skipped."""
    canvas, heading, scatter = Canvas(), rng.uniform(0, 7), rng.choice([0.05, 3])
    for place in _places(rng, 12):
        count, half = int(log_uniform(rng, 20, 300)), log_uniform(rng, 0.1, 0.8)
        turns = np.linspace(0, rng.normal(0, 0.4), count) + 0.05 * wobble(rng, count, 8)
        widths = half * np.exp(0.4 * wobble(rng, count, rng.uniform(1, 8)))
        places = path(place, heading + rng.normal(0, scatter) + turns)
        canvas.stroke(places, widths, widths, rng.uniform(0.25, 1))
    return canvas.sheet(rng.uniform(0.3, 0.7)) * (1 - rng.uniform(0.2, 0.9) * mottle(rng, rng.uniform(2, 15)))


def _scattered(rng: Generator, lifted: Sequence[FloatArray]) -> FloatArray:
    if not lifted:
        return _fine_specks(rng)
    margin = max(map(len, lifted))
    layer = np.zeros((SIDE + margin,) * 2, np.float32)
    for place in _places(rng, 150):
        speck = np.rot90(lifted[rng.integers(len(lifted))], rng.integers(4))
        top, left = int(place.imag) % SIDE, int(place.real) % SIDE
        layer[top : top + len(speck), left : left + len(speck)] += speck * log_uniform(rng, 0.7, 1.6)
    return layer[:SIDE, :SIDE]


def rim(rng: Generator, cover: FloatArray) -> FloatArray:
    """Whatever is raised casts a shadow, and whatever is chipped has a lip."""
    across, down = rng.normal(0, 1.2, 2)
    moved = cv2.warpAffine(cover, np.float32([[1, 0, across], [0, 1, down]]), (SIDE, SIDE))
    return rng.uniform(0.2, 0.8) * (blur(moved, rng.uniform(0.3, 1)) - cover).clip(0, 1)
