"""Simulated frames, from a sky to a page of type, and the faults that a sensor gives them."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from graphfill._util.arrays import Array, FloatArray
from training.crops import Random


def star_field(side: int, random: Random) -> FloatArray:
    """Counts of a sky with stars from 1.4 to 4 pixels wide at half their height."""
    sky = np.zeros((2 * side, 2 * side))
    count = int(side**2 * 10 ** random.uniform(-3, -1.3))
    sky[tuple(random.integers(0, 2 * side, (2, count)))] = 400 * (random.pareto(0.9, count) + 0.3)
    sky = ndimage.gaussian_filter(sky, random.uniform(1.1, 3.4)).reshape(side, 2, side, 2).sum(axis=(1, 3))
    counts = random.poisson(np.minimum(sky, 1e5) + 10 ** random.uniform(1, 2.7))
    return np.minimum(counts / random.choice([1, 4, 10]), 30000)[..., None]


def drawing(side: int, random: Random) -> Array:
    """Type, hairlines and flat shapes, with hard or smoothed edges."""
    plain = random.random() < 0.6
    paper = (255,) * 3 if plain else tuple(random.integers(0, 256, 3))
    canvas = Image.new("RGB", (side, side), paper)
    draw = ImageDraw.Draw(canvas)
    draw.fontmode = random.choice(["1", "L"])
    for _ in range(random.integers(4, side // 4)):
        ink = (0,) * 3 if plain and random.random() < 0.9 else tuple(random.integers(0, 256, 3))
        x, y, u, v = map(int, random.integers(-20, side, 4))
        shape = random.random()
        if shape < 0.7:
            words = "".join(random.choice(list("aeiijlnorstmwgkTHE0147  .,:;'!-%"), 24))
            draw.text((x - 40, y), words, fill=ink, font=ImageFont.load_default(int(random.integers(8, 20))))
        elif shape < 0.9:
            draw.line([x, y, u, v], fill=ink, width=int(random.integers(1, 3)))
        else:
            draw.ellipse([x, y, x + abs(u) // 3, y + abs(v) // 3], outline=ink, fill=ink if u % 2 else None)
    return np.array(canvas) if random.random() < 0.7 else 255 - np.array(canvas)


def pure_noise(side: int, random: Random) -> FloatArray:
    """Gaussian, clipped or Poisson noise, in whole counts, under even or uneven light."""
    shape = (side, side, random.choice([1, 3]))
    light = np.linspace(1, random.choice([1, 1, 10]), side)[:, None, None]
    if random.random() < 0.5:
        return random.poisson(light * 10 ** random.uniform(-0.7, 2.3), shape) * 1.0
    spread = 10 ** random.uniform(0, 2)
    return np.maximum(np.rint(spread * (random.choice([0.5, 2, 10]) * light + random.normal(size=shape))), 0)


def tracks(side: int, count: int, random: Random) -> FloatArray:
    """Straight cosmic rays up to 12 pixels long, of about 1 in height."""
    found = np.zeros((side, side, 1))
    for angle in random.uniform(0, np.pi, count):
        path = np.outer(np.arange(random.integers(3, 13)), [np.sin(angle), np.cos(angle)])
        places = np.rint(random.uniform(0, side, 2) + path).astype(int) % side
        found[*places.T, 0] = 10 ** random.uniform(-0.5, 0.5) * random.uniform(0.5, 1.5, len(path))
    return found


def with_impulses(
    clean: Array, kind: str, rate: float, random: Random, whole: bool, clustered: float, white: int
) -> Array:
    shape = (*clean.shape[:2], 1 if whole else clean.shape[2])
    hit = random.random(shape) < rate
    values = {
        "both": lambda: white * random.integers(0, 2, shape),
        "hot": lambda: np.full(shape, white),
        "dead": lambda: np.zeros(shape),
        "near": lambda: abs(white * random.integers(0, 2, shape) - white * random.uniform(0, 0.1, shape)),
        "random": lambda: random.uniform(0, white, clean.shape if random.random() < 0.5 else shape),
        "warm": lambda: np.minimum(
            clean + white * 10 ** random.uniform(-1.3, 0, shape), max(white, clean.max())
        ),
    }[kind]()
    grown = hit & (random.random(shape) < clustered)
    square = random.random(shape) < 0.4
    for shift in ((0, 1), (1, 0), (1, 1)):
        added = np.roll(grown & (square | (random.random(shape) < 0.4)), shift, axis=(0, 1))
        values = np.where(added, np.roll(values, shift, axis=(0, 1)), values)
        hit |= added
    return np.where(hit, np.rint(values), clean).astype(clean.dtype)


def mosaic(picture: Array, random: Random) -> Array:
    """What a 12-bit sensor would have recorded."""
    rows, columns = np.indices(picture.shape[:2])
    colours = rows % 2 + columns % 2
    light = (picture[rows, columns, colours] / 255) ** random.choice([1, 2.2])
    light *= np.array([random.uniform(0.4, 1), 1, random.uniform(0.4, 1)])[colours]
    counts = 3800 * light + random.choice([0, 128]) + random.normal(0, np.sqrt(9 + 1500 * light))
    return np.clip(counts, 0, 4095).astype(np.uint16)[..., None]
