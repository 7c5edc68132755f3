"""Simple damage for the detectors' tests. It shares no code with what they were fitted on."""

import numpy as np
from helpers import disc
from PIL import Image, ImageDraw
from scipy import ndimage


def specks(shape, count=45, radii=(1.5, 3.5), seed=0):
    """The opacity of some specks and a hair."""
    rng, opacity = np.random.default_rng(seed), np.zeros(shape)
    for row, column in rng.random((count, 2)) * shape:
        opacity[disc(shape, column, row, rng.uniform(*radii))] = rng.uniform(0.6, 1)
    rows, columns = np.indices(shape)
    opacity[(np.abs(rows - 40 - 9 * np.sin(columns / 11)) < 1.3) & (np.abs(columns - 70) < 35)] = 0.8
    return ndimage.gaussian_filter(opacity, 0.6)


def crack(shape=(256, 256), width=2):
    """The opacity of a ragged line across the picture."""
    random, canvas = np.random.default_rng(3), Image.new("L", (4 * shape[1], 4 * shape[0]))
    across = np.linspace(10, shape[1] - 10, 60)
    down = 0.55 * shape[0] + 0.15 * across + np.cumsum(random.normal(0, shape[0] / 200, 60))
    ImageDraw.Draw(canvas).line(list(zip(4 * across, 4 * down, strict=True)), 220, 4 * width)
    return np.array(canvas.reduce(4)) / 255


def veiled(picture, opacity, tone=245):
    return np.rint(picture + opacity[..., None] * (tone - picture.astype(float))).astype(np.uint8)


def overlap(one, other):
    return (one & other).sum() / (one | other).sum()
