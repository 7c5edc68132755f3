"""Shapes and random numbers, for drawing sheets of damage and of what resembles it."""

import cv2
import numpy as np
from numpy.random import Generator
from scipy import ndimage

from graphfill._util.arrays import Array, FloatArray

SIDE = 384
# A canvas is drawn this many times finer than its sheet, with corners placed to 1 / 2**_SHIFT of that.
_FINE, _SHIFT = 3, 4


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def blur(picture: FloatArray, sigma: float) -> FloatArray:
    return cv2.GaussianBlur(picture, (0, 0), sigma) if sigma > 0.25 else picture


def wobble(rng: Generator, count: int, length: float) -> FloatArray:
    """Noise of unit spread, which varies over about `length` items."""
    noise = ndimage.gaussian_filter1d(rng.normal(size=count), length, mode="wrap")
    return noise * np.sqrt(max(1.0, 2 * np.sqrt(np.pi) * length))


def mottle(rng: Generator, cell: float) -> FloatArray:
    """A sheet of smooth noise from 0 to 1, whose blotches are `cell` pixels wide."""
    coarse = rng.random((int(SIDE / cell) + 2,) * 2, np.float32)
    return cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC).clip(0, 1)


def somewhere(rng: Generator) -> complex:
    """A place on the sheet. Places are complex numbers, x + iy."""
    return complex(*rng.uniform(0, SIDE, 2))


def path(start: complex, headings: FloatArray) -> Array:
    """Places one pixel apart."""
    return start + np.cumsum(np.exp(1j * headings))


def blob(rng: Generator, radius: float, raggedness: float, flatness: float, heading: float) -> Array:
    """An outline round the origin. `flatness` is its breadth over its length."""
    count = int(np.clip(5 * radius, 10, 80))
    noise = 0.8 * wobble(rng, count, count / 12) + 0.5 * wobble(rng, count, 0.6)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    ring = radius * np.exp(raggedness * noise) * (np.cos(angles) + 1j * flatness * np.sin(angles))
    return ring * np.exp(1j * heading) / np.sqrt(flatness)


class Canvas:
    """Opacity, drawn finely and then reduced to a sheet."""

    def __init__(self) -> None:
        self._fine = np.zeros((SIDE * _FINE,) * 2, np.uint8)

    def fill(self, outline: Array, opacity: float) -> None:
        corners = np.stack([outline.real, outline.imag], 1) * _FINE * 2**_SHIFT
        cv2.fillPoly(self._fine, [corners.astype(np.int32)], int(255 * min(opacity, 1)), shift=_SHIFT)

    def stroke(self, places: Array, left: Array | float, right: Array | float, opacity: float) -> None:
        """A band that reaches `left` and `right` of a path."""
        normals = 1j * ndimage.gaussian_filter1d(np.gradient(places), 1.5)
        self.fill(np.concatenate([places + left * normals, (places - right * normals)[::-1]]), opacity)

    def sheet(self, softness: float = 0.0) -> FloatArray:
        reduced = cv2.resize(self._fine, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
        return blur(reduced / np.float32(255), softness)
