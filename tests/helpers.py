"""Small builders that many tests share."""

import numpy as np

from graphfill.methods.problem import Problem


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
