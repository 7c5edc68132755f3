"""Pictures of many kinds, none of which was used to choose the default settings."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

from benchmarks.common import SAMPLES, read
from graphfill._util.arrays import Array

SIDE = 256


def varied_pictures() -> dict[str, Array]:
    cat = _middle(read(SAMPLES / "chelsea.png"))
    noisy = cat + np.random.default_rng(0).normal(0, 15, cat.shape)
    return {
        "cat": cat,
        "noisy cat": np.clip(noisy, 0, 255).astype(np.uint8),
        "grass": _middle(read(SAMPLES / "grass.png")),
        "rocket": _middle(data.rocket()),
        "moon": _middle(data.moon()),
        "galaxies": _middle(data.hubble_deep_field()),
        "tissue": _middle(data.immunohistochemistry()),
        "blurred clock": _middle(data.clock()),
        "handwriting": _middle(data.text()),
        "logo": _middle(data.logo()[..., :3]),
        "chart": _chart(),
    }


def _middle(picture: Array) -> Array:
    top, left = (max(length - SIDE, 0) // 2 for length in picture.shape[:2])
    return np.ascontiguousarray(picture[top : top + SIDE, left : left + SIDE])


def _chart() -> Array:
    """Flat colours, hairlines and small type, as in a screenshot."""
    random = np.random.default_rng(0)
    canvas = Image.new("RGB", (SIDE, SIDE), "white")
    draw = ImageDraw.Draw(canvas)
    for level in range(30, SIDE - 20, 30):
        draw.line([(28, level), (SIDE - 8, level)], fill="silver")
        draw.text((4, level - 6), str(SIDE - level), fill="black", font=ImageFont.load_default(11))
    for number, left in enumerate(range(36, SIDE - 30, 26)):
        colour = ("steelblue", "tomato", "seagreen")[number % 3]
        draw.rectangle([left, int(random.integers(90, 200)), left + 18, SIDE - 16], fill=colour)
    draw.line([(left, int(random.integers(20, 100))) for left in range(36, SIDE, 30)], fill="purple", width=2)
    return np.array(canvas)
