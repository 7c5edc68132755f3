"""Small changes to a picture that fits and benchmarks share."""

import io

import numpy as np
from PIL import Image

from graphfill._util.arrays import Array, FloatArray

Random = np.random.Generator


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
