"""Seeded masks of the kinds that users meet. True is missing; `shape` is (rows, columns)."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from graphfill._util.arrays import BoolArray

Shape = tuple[int, ...]


def scattered(shape: Shape, fraction: float, seed: int = 0) -> BoolArray:
    return np.random.default_rng(seed).random(shape, dtype=np.float32) < fraction


def disc(shape: Shape, x: float, y: float, radius: float) -> BoolArray:
    missing = np.zeros(shape, dtype=bool)
    _add_disc(missing, x, y, radius)
    return missing


def disc_grid(shape: Shape, radius: int = 8, pitch: int = 50) -> BoolArray:
    """Whole discs, one in the middle of each square of side `pitch`."""
    missing = np.zeros(shape, dtype=bool)
    for y in range(pitch // 2, shape[0] - radius - 1, pitch):
        for x in range(pitch // 2, shape[1] - radius - 1, pitch):
            _add_disc(missing, x, y, radius)
    return missing


def dust(shape: Shape, count: int, radii: tuple[float, float] = (2, 8), seed: int = 0) -> BoolArray:
    random = np.random.default_rng(seed)
    missing = np.zeros(shape, dtype=bool)
    for _ in range(count):
        _add_disc(missing, random.uniform(0, shape[1]), random.uniform(0, shape[0]), random.uniform(*radii))
    return missing


def scratches(shape: Shape, count: int = 60, widths: tuple[int, int] = (2, 7), seed: int = 0) -> BoolArray:
    """Straight strokes of random length and direction. The defaults cover 1.4% of 16 megapixels."""
    random = np.random.default_rng(seed)
    canvas = Image.new("1", (shape[1], shape[0]))
    draw = ImageDraw.Draw(canvas)
    for _ in range(count):
        middle = random.random(2) * canvas.size
        angle = random.uniform(0, np.pi)
        half = random.uniform(0.05, 0.17) * np.sqrt(np.prod(shape)) * np.array([np.cos(angle), np.sin(angle)])
        width = int(random.integers(widths[0], widths[1] + 1))
        draw.line([*(middle - half), *(middle + half)], fill=1, width=width)
    return np.array(canvas, dtype=bool)


def text(shape: Shape, size: int = 22, bold: int = 0, seed: int = 0) -> BoolArray:
    """Lines of random letters, `size` pixels high, with strokes thickened by `bold` on each side."""
    random = np.random.default_rng(seed)
    canvas = Image.new("L", (shape[1], shape[0]))
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(size)
    letters = list(string.ascii_letters + " " * 10)
    for top in range(size // 3, shape[0], 2 * size):
        line = "".join(random.choice(letters, 3 * shape[1] // size))
        draw.text((size // 3, top), line, fill=255, font=font, stroke_width=bold)
    return np.array(canvas) > 64


def _add_disc(missing: BoolArray, x: float, y: float, radius: float) -> None:
    top, left = max(int(y - radius), 0), max(int(x - radius), 0)
    box = missing[top : int(y + radius) + 2, left : int(x + radius) + 2]
    rows, columns = np.ogrid[top : top + box.shape[0], left : left + box.shape[1]]
    box |= (columns - x) ** 2 + (rows - y) ** 2 <= radius**2
