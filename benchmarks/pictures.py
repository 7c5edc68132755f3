"""Pictures of many kinds, none of which was used to choose the default settings."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

from benchmarks.common import SAMPLES, middle, read
from graphfill._util.arrays import Array

SIDE = 256


def varied_pictures() -> dict[str, Array]:
    cat = middle(read(SAMPLES / "chelsea.png"), SIDE)
    noisy = cat + np.random.default_rng(0).normal(0, 15, cat.shape)
    return {
        "cat": cat,
        "noisy cat": np.clip(noisy, 0, 255).astype(np.uint8),
        "grass": middle(read(SAMPLES / "grass.png"), SIDE),
        "rocket": middle(data.rocket(), SIDE),
        "moon": middle(data.moon(), SIDE),
        "galaxies": middle(data.hubble_deep_field(), SIDE),
        "tissue": middle(data.immunohistochemistry(), SIDE),
        "blurred clock": middle(data.clock(), SIDE),
        "handwriting": middle(data.text(), SIDE),
        "logo": middle(data.logo()[..., :3], SIDE),
        "chart": _chart(),
    }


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
