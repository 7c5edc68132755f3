"""Sheets of what resembles damage and must stay, of kinds that the real pictures hold too seldom.

A sheet has three planes: its opacity, its grey times that opacity, and light that it adds.
"""

from string import ascii_letters, digits

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from graphfill._util.arrays import Array, FloatArray
from training.network.pen import SIDE, Canvas, blur, log_uniform, mottle, path, somewhere

_PLACES = (np.arange(SIDE) + 1j * np.arange(SIDE)[:, None]).astype(np.complex64)


def decoys(rng: Generator) -> FloatArray:
    sheet = np.zeros((3, SIDE, SIDE), np.float32)
    kinds = (_faces, _beads, _lettering, _wires, _lamps, _stars)
    rng.choice(kinds, p=(0.28, 0.24, 0.17, 0.13, 0.1, 0.08))(rng, sheet)
    return sheet


def _paint(sheet: FloatArray, cover: FloatArray, grey: Array | float) -> None:
    sheet[0] += cover * (1 - sheet[0])
    sheet[1] += cover * (grey - sheet[1])


def _ellipse(offsets: Array, across: float, down: float, softness: float = 1.0) -> FloatArray:
    """The cover of an ellipse, given each pixel's place from its centre."""
    distance = (np.hypot(offsets.real / across, offsets.imag / down) - 1) * min(across, down)
    return (0.5 - distance / softness).clip(0, 1).astype(np.float32)


def _near(sheet: FloatArray, centre: complex, reach: float) -> tuple[FloatArray, Array]:
    """A window of the sheet, and each of its pixels' places from the centre."""
    window = tuple(
        slice(max(0, int(at - reach)), max(0, int(at + reach + 2))) for at in (centre.imag, centre.real)
    )
    return sheet[:, *window], _PLACES[window] - np.complex64(centre)


def _faces(rng: Generator, sheet: FloatArray) -> None:
    """Eyes with catchlights, on patches of shaded skin through which the picture shows a little."""
    iris = log_uniform(rng, 1.5, 14)
    for _ in range(int(np.clip(16 / iris, 1, 5))):
        part, place = _near(sheet, somewhere(rng), 19 * iris)
        place = place * np.complex64(np.exp(1j * rng.normal(0, 0.25)))
        skin = rng.uniform(0.3, 0.95)
        shaded = skin * (0.7 + 0.3 * mottle(rng, iris * 4)[: place.shape[0], : place.shape[1]])
        _paint(part, rng.uniform(0.75, 1) * _ellipse(place - 3j * iris, 11 * iris, 14 * iris, iris), shaded)
        gaze, opening = complex(rng.normal(0, 0.35), -0.15) * iris, rng.uniform(0.5, 1.1)
        white, dark, lashes = skin * rng.uniform(0.5, 1.1), log_uniform(rng, 0.04, 0.4), rng.uniform(0.5, 1)
        glint, shine = complex(*rng.normal(0, 0.3, 2)) * iris, rng.uniform(0.5, 1)
        glint_sides = np.maximum(0.6, rng.uniform(0.1, 0.36, 2) * iris)
        for side in (-1, 1):
            eye = place - side * 5 * iris
            _paint(part, rng.uniform(0.1, 0.7) * _ellipse(eye, 3.3 * iris, 2.2 * iris, 2 * iris), skin * 0.3)
            _paint(part, lashes * _ellipse(eye + 3j * iris, 3.2 * iris, 0.5 * iris, iris), skin * 0.3)
            lid = _ellipse(eye + 0.25j * iris, 2.5 * iris, (opening + 0.15) * iris, 1 + iris / 3)
            _paint(part, lashes * lid, 0.05)
            ball = _ellipse(eye, 2.2 * iris, opening * iris, 1 + iris / 6)
            _paint(part, ball, white)
            _paint(part, ball * _ellipse(eye - gaze, iris, iris, 1 + iris / 8), dark)
            _paint(part, ball * _ellipse(eye - gaze, iris * 0.45, iris * 0.45), 0.03)
            _paint(part, shine * _ellipse(eye - gaze - glint, *glint_sides), 1.0)
            nostril = place - complex(side * 1.5, 6.5) * iris
            _paint(part, lashes * _ellipse(nostril, 0.9 * iris, 0.5 * iris, 1 + iris / 2), skin * 0.15)
        _paint(part, _ellipse(place - 10.5j * iris, 4 * iris, 1.2 * iris, iris), skin * 0.45)
        _paint(part, _ellipse(place - 10.3j * iris, 2.8 * iris, 0.4 * iris), rng.choice([white, 0.1]))


def _beads(rng: Generator, sheet: FloatArray) -> None:
    """Like things at even steps: buttons and rivets, a hanging chain, or the dots of a cloth."""
    for _ in range(rng.integers(1, 5)):
        radius, grey = log_uniform(rng, 0.7, 4), rng.choice([0.05, 0.95, 0.95])
        kind, heading = rng.choice(["row", "chain", "cloth"], p=[0.45, 0.4, 0.15]), rng.uniform(0, 7)
        if kind == "chain":
            step, count = radius * rng.uniform(1.6, 3), int(rng.uniform(40, 160) / radius / 2)
            bend = np.tanh(np.linspace(-2, rng.uniform(0, 2), count)) * rng.uniform(0.3, 1.4)
        else:
            step, count = radius * rng.uniform(4, 12), rng.integers(4, 12)
            bend = np.linspace(0, rng.normal(0, 0.3), count)
        places = np.cumsum(step * np.exp(1j * (heading + bend)))
        if kind == "cloth":
            places = (places + step * np.exp(1j * (heading + rng.uniform(1, 1.6))) * np.c_[:7]).ravel()
        shadow, strength = complex(*rng.normal(0, 0.5, 2)) * radius, rng.uniform(0.4, 1)
        depth, flatness = rng.choice([0, 0.3, 0.6]), rng.uniform(0.6, 1)
        for place in somewhere(rng) + places:
            part, offsets = _near(sheet, place + complex(*rng.normal(0, 0.025 * step, 2)), 3 * radius + 1)
            _paint(part, depth * _ellipse(offsets - shadow, 1.3 * radius, 1.3 * radius, 1.5), 1 - grey)
            _paint(part, strength * rng.uniform(0.6, 1) * _ellipse(offsets, radius, radius * flatness), grey)


def _lettering(rng: Generator, sheet: FloatArray) -> None:
    """Captions, in type or in a running hand, with their dots and commas."""
    for _ in range(rng.integers(1, 4)):
        size, corner = round(log_uniform(rng, 8, 44)), somewhere(rng) - SIDE / 4
        letters = list(
            rng.choice([ascii_letters + "aeiiijlnorst" * 3, digits * 2 + "'-/:"]) + ".,.,-" + " " * 9
        )
        lines = ["".join(rng.choice(letters, rng.integers(4, 30))) for _ in range(rng.choice([1, 1, 2, 6]))]
        page = Image.new("L", (SIDE, SIDE))
        if rng.random() < 0.5:
            font = ImageFont.load_default(size)
            ImageDraw.Draw(page).multiline_text((corner.real, corner.imag), "\n".join(lines), 255, font)
        else:
            ink, face, weight = np.array(page), int(rng.choice([0, 3, 4, 6, 7])), 1 + size // 24
            for row, line in enumerate(lines):
                start = int(corner.real), int(corner.imag + 1.4 * size * row)
                cv2.putText(ink, line, start, face, size / 30, 255, weight, cv2.LINE_AA)
            page = Image.fromarray(ink)
        _paint(sheet, rng.uniform(0.6, 1) * np.asarray(page, np.float32) / 255, rng.choice([0.03, 0.97]))


def _wires(rng: Generator, sheet: FloatArray) -> None:
    """Smooth, even lines of a kind: parallel like wires, or fanning out like spokes and whiskers."""
    canvas, start, heading = Canvas(), somewhere(rng), rng.uniform(0, 7)
    half, bend, is_fan = log_uniform(rng, 0.2, 1.6), rng.choice([0, 0.5]) * rng.normal(), rng.random() < 0.55
    length = int(rng.uniform(60, 300)) if is_fan else 2 * SIDE
    apart, is_tapered = rng.uniform(4, 40), is_fan and rng.random() < 0.5
    for number in range(rng.integers(4, 16) if is_fan else rng.integers(2, 8)):
        offset = (number + rng.normal(0, 0.25)) * apart
        headings = heading + is_fan * offset / 120 + np.linspace(0, bend * rng.uniform(0.8, 1.2), length)
        first = complex(*rng.normal(0, 6, 2)) if is_fan else complex(-SIDE, offset) * np.exp(1j * heading)
        widths = half * np.linspace(1, 0.2 if is_tapered else 1, length)
        canvas.stroke(path(start + first, headings), widths, widths, rng.uniform(0.7, 1))
    _paint(sheet, rng.uniform(0.5, 1) * canvas.sheet(rng.uniform(0.4, 1)), rng.choice([0.05, 0.9]))


def _lamps(rng: Generator, sheet: FloatArray) -> None:
    """Lights at dusk. Unlike dust, each has a glow."""
    _paint(sheet, np.full((SIDE, SIDE), rng.uniform(0.2, 0.7), np.float32), 0.02)
    for _ in range(rng.integers(5, 40)):
        radius = log_uniform(rng, 1, 4)
        glow = radius * rng.uniform(1.6, 4)
        part, offsets = _near(sheet, somewhere(rng), 6 * glow)
        fall = np.exp(-((abs(offsets) / glow) ** rng.uniform(1, 2)))
        part[2] += rng.uniform(0.25, 0.7) * fall + rng.uniform(0.5, 1.5) * _ellipse(
            offsets, radius, radius, 2
        )


def _stars(rng: Generator, sheet: FloatArray) -> None:
    """One point-spread function, and many more faint stars than bright ones."""
    _paint(sheet, np.ones((SIDE, SIDE), np.float32), rng.uniform(0.03, 0.2))
    count, sigma = int(SIDE**2 * log_uniform(rng, 1e-3, 1e-2)), log_uniform(rng, 0.7, 2)
    points = np.zeros((SIDE, SIDE), np.float32)
    fluxes = log_uniform(rng, 0.4, 3) * sigma**2 * (1 + rng.pareto(rng.uniform(0.9, 1.5), count)).clip(0, 300)
    points[tuple(rng.integers(SIDE, size=(2, count)))] = fluxes
    sheet[2] = blur(points, sigma) + rng.choice([0, 0.3]) * blur(points, sigma * 3)
