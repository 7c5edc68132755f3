"""Small builders that many tests share."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

from graphfill.inpainting.problem import Problem


def make_problem(image, missing, *, ignore=None, **settings):
    """A `Problem` from an image whose shape is the mask's, with or without channels after it."""
    pixels = np.array(image).reshape(*missing.shape, -1)
    known = ~missing if ignore is None else ~missing & ~ignore
    pixels[~known] = pixels[known][0]
    return Problem(pixels, known, missing, **settings)


def disc(shape, x, y, radius):
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return (columns - x) ** 2 + (rows - y) ** 2 <= radius**2


def scattered(shape, fraction, seed=0):
    return np.random.default_rng(seed).random(shape) < fraction


def scene(shape=(40, 48), channels=None, seed=0):
    """An 8-bit picture with a slope, an edge and some grain."""
    rows, columns = np.indices(shape)
    grey = 40 + 60 * rows / shape[0] + 90 * (columns > 0.6 * rows + shape[1] / 4)
    layers = grey[..., None] + 20 * np.arange(channels or 1)
    picture = np.clip(layers + np.random.default_rng(seed).normal(0, 3, layers.shape), 0, 255).astype(
        np.uint8
    )
    return picture if channels else picture[..., 0]


def save(path, array, **settings):
    """Write a test's input without the product's own writers."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        np.save(path, array)
    else:
        Image.fromarray(array.astype(np.uint8) * 255 if array.dtype == bool else array).save(path, **settings)


def load(path):
    return np.load(path) if Path(path).suffix == ".npy" else np.array(Image.open(path))


def results(path):
    return json.loads(Path(path).read_text())["results"]
