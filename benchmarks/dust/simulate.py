"""Simulated scans: a scene, film grain, dust of any tone and sharpness, and the scanner's processing.

Pictures here are float32 RGB from 0 to 1. Every quantity is drawn afresh for each scan.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from graphfill._util.arrays import Array, FloatArray
from training.network.pen import blur, log_uniform

FRAMES = (2, 5, 9)


@dataclass(frozen=True)
class Pair:
    """8-bit pictures with and without dust, and the opacity of each shade's dust."""

    clean: Array
    dusty: Array
    opacity: dict[str, FloatArray]


def read_outlines(data: Path, frames: Iterable[int]) -> list[Array]:
    """Each frame's real defects, numbered from 1."""
    paths = (data / "dust" / "outlines" / f"frame{frame:02}.png" for frame in frames)
    return [cv2.connectedComponents(cv2.imread(str(path), 0), ltype=cv2.CV_16U)[1] for path in paths]


def mottle(rng: Generator, shape: tuple[int, ...], cell: float) -> FloatArray:
    """Smooth noise from about 0 to 1, whose blotches are `cell` pixels wide."""
    coarse = rng.random((int(shape[0] / cell) + 2, int(shape[1] / cell) + 2), np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def _outlined(
    rng: Generator, outlines: list[Array], shape: tuple[int, ...], scale: float, kept: float
) -> FloatArray:
    """A window of a real frame, some of whose defects are kept, each with an opacity of its own."""
    frame = outlines[rng.integers(len(outlines))]
    frame = frame.T if rng.random() < 0.5 else frame
    height, width = (min(round(want / scale), have) for want, have in zip(shape, frame.shape, strict=True))
    top, left = rng.integers(frame.shape[0] - height + 1), rng.integers(frame.shape[1] - width + 1)
    window = frame[top : top + height, left : left + width][:: rng.choice([-1, 1])]
    opacities = rng.uniform(rng.uniform(0.3, 0.8), 1, 2048).astype(np.float32)
    opacities *= rng.random(2048) < kept * (1 if rng.random() < 0.7 else log_uniform(rng, 0.1, 1))
    opacities[0] = 0
    way = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    return cv2.resize(opacities[window], (shape[1], shape[0]), interpolation=way)


def drawn_dust(rng: Generator, shape: tuple[int, ...], zoom: float, count: int) -> FloatArray:
    """The opacity of `count` defects that follow no outline: hairs, scratches, flakes and motes."""
    canvas = np.zeros((shape[0] * 2, shape[1] * 2), np.uint8)
    for _ in range(count):
        start, kind = rng.random(2) * canvas.shape[::-1], rng.random()
        level = int(rng.uniform(100, 255))
        if kind < 0.3:
            is_scratch = kind < 0.06
            length = zoom * (log_uniform(rng, 60, 600) if is_scratch else log_uniform(rng, 15, 200))
            bends = np.interp(np.linspace(0, 7, 40), np.arange(8), rng.normal(size=8))
            turns = rng.uniform(0, 7) + np.cumsum(bends) * (0.006 if is_scratch else rng.uniform(0.05, 0.3))
            path = start + np.cumsum(np.stack([np.cos(turns), np.sin(turns)], 1), 0) * length / 40
            width = max(1, round(zoom * log_uniform(rng, 1, 3.5 if is_scratch else 6)))
            cv2.polylines(canvas, [(path * 16).astype(np.int32)], False, level, width, cv2.LINE_AA, 4)
        else:
            radius = min(40, zoom * (log_uniform(rng, 5, 16) if kind < 0.4 else log_uniform(rng, 1.2, 6)))
            angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
            radii = radius * np.exp(np.convolve(rng.normal(0, rng.uniform(0, 0.25), 15), [1, 1], "valid"))
            ring = radii * (np.cos(angles) + 1j * rng.uniform(0.45, 1) * np.sin(angles))
            ring *= np.exp(1j * rng.uniform(0, 7))
            path = start + np.stack([ring.real, ring.imag], 1)
            cv2.fillPoly(canvas, [(path * 16).astype(np.int32)], level, cv2.LINE_AA, 4)
    return cv2.resize(canvas, (shape[1], shape[0]), interpolation=cv2.INTER_AREA) / np.float32(255)


def _plain(rng: Generator, shape: tuple[int, ...], zoom: float, count: int) -> FloatArray:
    """Discs and strokes with hard edges, mostly opaque, as in a scan that was thresholded or retouched."""
    canvas = np.zeros(shape, np.float32)
    opacity = 1.0 if rng.random() < 0.7 else rng.uniform(0.6, 1)
    for _ in range(count):
        start = rng.random(2) * shape[::-1]
        if rng.random() < 0.8:
            cv2.circle(canvas, start.astype(int).tolist(), round(zoom * log_uniform(rng, 1, 6)), opacity, -1)
        else:
            ends = (start.astype(int).tolist(), (start + rng.normal(0, 30 * zoom, 2)).astype(int).tolist())
            cv2.line(canvas, *ends, opacity, round(zoom * rng.uniform(1, 2.5)))
    return canvas


def _opacity(
    rng: Generator, outlines: list[Array], shape: tuple[int, ...], zoom: float, density: float
) -> FloatArray:
    """A few layers of dust, as on the faces of a film and its holder, each in its own focus."""
    clear = np.ones(shape, np.float32)
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        kind = rng.random()
        if kind < 0.12:
            # Finer than a pixel or two, as on a print that was scanned small: sharp, faint and plentiful.
            expected = density * shape[0] * shape[1] / zoom**2 * log_uniform(rng, 4e-4, 2.5e-3)
            clear *= 1 - rng.uniform(0.4, 1) * drawn_dust(rng, shape, zoom * 0.35, rng.poisson(expected))
            continue
        if kind < 0.22:
            expected = density * shape[0] * shape[1] / zoom**2 * log_uniform(rng, 1e-4, 1e-3)
            clear *= 1 - blur(_plain(rng, shape, zoom, rng.poisson(expected)), rng.choice([0, 0, 0.5, 0.8]))
            continue
        if kind < 0.84:
            layer = _outlined(rng, outlines, shape, zoom * log_uniform(rng, 0.26, 0.7), density)
        else:
            expected = density * shape[0] * shape[1] / zoom**2 * log_uniform(rng, 1e-4, 1e-3)
            layer = drawn_dust(rng, shape, zoom, rng.poisson(expected))
        if rng.random() < 0.25:
            layer *= 1 - rng.uniform(0.1, 0.6) * mottle(rng, shape, zoom * log_uniform(rng, 2, 12))
        sigma = rng.uniform(0.2, 1.0) if rng.random() < 0.85 else rng.uniform(1.0, 1.6)
        clear *= 1 - blur(layer, sigma * zoom ** rng.uniform(0.3, 1)).clip(0, 1)
    return 1 - clear


def _grain(rng: Generator, shape: tuple[int, ...], zoom: float, is_grey: bool) -> FloatArray:
    coarse = (round(shape[0] / zoom ** (power := rng.random())), round(shape[1] / zoom**power))
    noise = rng.standard_normal((*coarse, 1), np.float32).repeat(3, axis=2)
    if not is_grey and rng.random() < 0.7:
        colour = rng.random()
        noise = (1 - colour) * noise + colour * rng.standard_normal(noise.shape, np.float32)
    noise = cv2.resize(blur(noise, rng.uniform(0, 0.9)), (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)
    levels = 0 if rng.random() < 0.15 else log_uniform(rng, 1, 11)
    return noise * np.float32(levels / 255 / noise[:64].std())


def _as_bytes(picture: FloatArray, sharpening: float, radius: float, quality: int | None) -> Array:
    if sharpening:
        picture = picture + sharpening * (picture - blur(picture, radius))
    pixels = (picture.clip(0, 1) * 255 + 0.5).astype(np.uint8)
    if quality is None:
        return pixels
    encoded = cv2.imencode(".jpg", pixels[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return np.ascontiguousarray(cv2.imdecode(encoded, cv2.IMREAD_COLOR)[..., ::-1])


def scan(
    rng: Generator,
    scene: FloatArray,
    outlines: list[Array],
    shades: Iterable[str],
    zoom: float = 1.0,
    density: float = 1.0,
) -> Pair:
    """Scan `scene`, oversampled `zoom` times, under dust of each of `shades`.

    At `density` 1 the film is as dirty as the outlined frames, or up to three times more.
    """
    is_grey = rng.random() < 0.35
    if is_grey:
        scene = cv2.cvtColor(cv2.cvtColor(scene, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    scene = blur(scene, rng.uniform(0, 1.0))
    if zoom != 1:
        scene = cv2.resize(scene, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    shape = scene.shape[:2]
    grain = _grain(rng, shape, zoom, is_grey)
    if rng.random() < 0.3:
        grain *= 0.4 + 3 * scene * (1 - scene)
    clean = (scene + grain).clip(0, 1)

    # Dust hides the film's grain, but not the scanner's noise; and it may mix in linear light.
    is_linear, late_grain = rng.random() < 0.2, rng.choice([0, 0, 0.4, 1])
    dusty, opacity = (scene + np.float32(1 - late_grain) * grain).clip(0, 1), {}
    for shade in shades:
        opacity[shade] = _opacity(rng, outlines, shape, zoom, density)
        depth = rng.uniform(-0.02, 0.1) if rng.random() < 0.7 else rng.uniform(0.1, 0.25)
        tint = 0 if is_grey or rng.random() < 0.5 else rng.normal(0, 0.035, 3)
        tone = np.clip((1 - depth if shade == "light" else depth) + tint, 0, 1).astype(np.float32)
        veil = opacity[shade][..., None]
        if is_linear:
            dusty = np.sqrt(dusty**2 * (1 - veil) + tone**2 * veil)
        else:
            dusty = dusty + veil * (tone - dusty)
    dusty = dusty + np.float32(late_grain) * grain

    if rng.random() < 0.15:
        # A faded or toned print: the dust takes on the same cast.
        gammas = np.exp(rng.normal(0, 0.25) * np.array([-1, rng.uniform(-0.5, 0.5), 1])).astype(np.float32)
        black, span = np.float32(rng.uniform(0, 0.12)), np.float32(rng.uniform(0.7, 0.88))
        clean, dusty = (black + span * each.clip(0, 1) ** gammas for each in (clean, dusty))
    processing = (
        rng.uniform(0.3, 1.2) if rng.random() < 0.15 else 0,
        rng.uniform(0.8, 2),
        int(rng.uniform(65, 97)) if rng.random() < 0.35 else None,
    )
    return Pair(_as_bytes(clean, *processing), _as_bytes(dusty, *processing), opacity)
