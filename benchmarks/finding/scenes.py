"""Clean pictures for fitting the detectors and, kept apart from them, for measuring; and the fit itself."""

import io
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from benchmarks.common import SAMPLES, read
from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.masks.find.perceptron import Perceptron

Random = np.random.Generator


def for_fitting(folder: Path) -> list[Array]:
    small = ("cameraman", "house", "kodak01_wall", "kodak05_bikes", "monarch", "parrot", "peppers")
    paths = [folder / "bench" / "images" / f"{name}.png" for name in small]
    paths += sorted((folder / "dust" / "clean").glob("*.png")) + sorted(
        (folder / "depth").glob("*colour.png")
    )
    paths += [folder / "damaged" / "bungee.png", SAMPLES / "brick.png", SAMPLES / "grass.png"]
    bundled = (
        data.coins,
        data.page,
        data.text,
        data.hubble_deep_field,
        data.immunohistochemistry,
        data.rocket,
    )
    large = read(folder / "damaged" / "large_photo.jpg")
    reduced = [resized(large, factor) for factor in (0.12, 0.3)]
    return [read(path) for path in paths] + [load() for load in bundled] + reduced


def held_out(folder: Path) -> dict[str, Array]:
    paths = sorted((folder / "photos").glob("*.png"))
    paths += [SAMPLES / f"{name}.png" for name in ("astronaut", "camera", "chelsea", "coffee")]
    return {path.stem: read(path) for path in paths}


def resized(picture: Array, factor: float) -> Array:
    size = [max(round(length * factor), 1) for length in picture.shape[1::-1]]
    return np.array(Image.fromarray(picture).resize(size, Image.Resampling.LANCZOS))


def cut(picture: Array, side: int, random: Random) -> Array:
    """A random square, turned at random, channels last."""
    picture = np.atleast_3d(picture)
    top, left = (random.integers(max(length - side, 0) + 1) for length in picture.shape[:2])
    square = np.rot90(picture[top : top + side, left : left + side], random.integers(4))
    return np.ascontiguousarray(square[:, :: random.choice([-1, 1])])


def as_bytes(values: FloatArray) -> Array:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def through_jpeg(picture: Array, quality: int) -> Array:
    stream = io.BytesIO()
    Image.fromarray(picture.squeeze()).save(stream, "JPEG", quality=int(quality))
    return np.array(Image.open(stream)).reshape(picture.shape)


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


def fitted(
    features: FloatArray, labels: BoolArray, weights: FloatArray, hidden: tuple[int, ...], epochs: int
) -> Perceptron:
    from sklearn.neural_network import MLPClassifier

    mean, spread = features.mean(axis=0), features.std(axis=0) + 0.01
    scaled = ((features - mean) / spread).astype(np.float32)
    model = MLPClassifier(hidden, alpha=0.01, batch_size=512, learning_rate_init=0.004, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        for epoch in range(epochs):
            model.partial_fit(scaled, labels, (weights / weights.mean()).astype(np.float32), [False, True])
            model._optimizer.learning_rate_init = 0.004 * (1 - (epoch + 1) / epochs) + 1e-4
    layers = [np.vstack(pair) for pair in zip(model.coefs_, model.intercepts_, strict=True)]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return [layer.astype(np.float32) for layer in layers]
