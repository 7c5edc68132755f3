"""Simulated old prints: folds, wandering cracks, networks of them, and the smooth splits of glass plates."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from graphfill._util.arrays import Array, FloatArray
from training import crops
from training.crops import Random

_FINE = 3


def _wobble(count: int, length: float, random: Random) -> FloatArray:
    noise = ndimage.gaussian_filter1d(random.normal(size=count + 200), length, mode="wrap")
    return (noise / noise.std())[:count]


def _course(start: FloatArray, heading: float, length: int, style: str, random: Random) -> FloatArray:
    """Points one pixel apart."""
    bend, jag = {"fold": (0.06, 0.35), "crack": (0.5, 0.6), "split": (0.25, 0.03)}[style]
    angles = heading + bend * random.uniform(0.2, 1) * _wobble(length, random.uniform(12, 50), random)
    angles += jag * random.uniform(0.15, 1) * _wobble(length, random.uniform(0.7, 4), random)
    if style != "fold" and random.random() < 0.4:
        angles += np.repeat(
            random.normal(0, 0.4, length), random.integers(8, 30) * (4 if style == "split" else 1)
        )[:length]
    return start + np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0)


def crack_opacity(shape: tuple[int, ...], style: str, count: int, random: Random) -> FloatArray:
    canvas = Image.new("L", (shape[1] * _FINE, shape[0] * _FINE))
    draw, size = ImageDraw.Draw(canvas), np.array(shape[1::-1])
    usual = np.exp(random.uniform(np.log(0.8), np.log(2.5 if style == "split" else 5.5)))
    strength, ragged = random.uniform(0.35, 1.2), random.uniform(0, 1) * (0.4 if style == "split" else 1)
    courses: list[FloatArray] = []
    for _ in range(count):
        heading, length = random.uniform(0, 2 * np.pi), int(max(shape) * random.uniform(0.3, 1.4))
        if style == "fold" and random.random() < 0.6:
            heading = random.integers(4) * np.pi / 2 + random.normal(0, 0.04)
        start = random.uniform(0.15, 0.85, 2) * size - 0.5 * length * np.array(
            [np.cos(heading), np.sin(heading)]
        )
        width = usual * random.uniform(0.7, 1.3)
        if courses and style == "crack" and random.random() < 0.5:
            parent = courses[random.integers(len(courses))]
            start, length, width = parent[random.integers(len(parent))], length // 3, max(0.6 * width, 0.8)
        courses.append(_course(start, heading, length, style, random))
        widths = width * np.exp(
            ragged * (0.3 * _wobble(length, 15, random) + 0.25 * _wobble(length, 1.2, random))
        )
        opacities = strength * random.uniform(0.7, 1.1)
        opacities *= 1 + ragged * (0.25 * _wobble(length, 20, random) + 0.25 * _wobble(length, 1, random))
        points = courses[-1] * _FINE
        for here, there, across, opacity in zip(
            points, points[1:], widths * _FINE, opacities.clip(0, 1), strict=False
        ):
            draw.line([*here, *there], int(255 * opacity), max(round(across), 1))
            if across > 4:
                draw.ellipse([*(here - across / 2 + 0.5), *(here + across / 2 - 0.5)], int(255 * opacity))
    return ndimage.gaussian_filter(np.array(canvas.reduce(_FINE)) / 255, random.uniform(0.1, 0.75))


def aged(picture: Array, random: Random) -> FloatArray:
    """The scene as an old print has it: often soft, faded and toned, and sometimes with a border."""
    values = np.broadcast_to(np.atleast_3d(picture), (*picture.shape[:2], 3)).astype(np.float32)
    if random.random() < 0.6:
        values = ndimage.gaussian_filter(values, (*[random.uniform(0.4, 1.3)] * 2, 0))
    if random.random() < 0.65:
        grey = (values.mean(axis=-1, keepdims=True) / 255) ** np.exp(random.uniform(-0.7, 0.4))
        tone = (
            random.choice([0, 1]) * random.uniform(0, 70) * np.array([0.4, random.uniform(-0.1, 0.3), -0.6])
        )
        black, white = random.uniform(0, 70), random.uniform(190, 265)
        values = black + (white - black) * grey + tone * (0.4 + 2.4 * grey * (1 - grey))
    if random.random() < 0.25:
        y, x = np.indices(values.shape[:2])
        tilt = random.normal(0, 0.008)
        depth = np.minimum.reduce(
            [y + tilt * x, y.max() - y - tilt * x, x - tilt * y, x.max() - x + tilt * y]
        )
        depth = (
            depth[..., None]
            + random.uniform(0, 0.4) * ndimage.gaussian_filter(random.normal(0, 6, y.shape), 2)[..., None]
        )
        outer = random.uniform(-3, 8)
        for edge, level in (
            (outer + random.uniform(3, 16), random.uniform(215, 255)),
            (outer, random.uniform(0, 255)),
        ):
            values = values + (edge - depth).clip(0, 1) * (level - values)
    return values


def creased(
    scene: FloatArray, random: Random, cracked: bool = True
) -> tuple[Array, Array, dict[int, FloatArray]]:
    """A scan without cracks, the same with them, and their opacity by shade."""
    damaged, opacities = scene, {1: np.zeros(scene.shape[:2]), -1: np.zeros(scene.shape[:2])}
    if cracked:
        shade = 1 if random.random() < 0.72 else -1
        style = random.choice(
            ["fold", "crack", "split"], p=[0.33, 0.55, 0.12] if shade > 0 else [0.15, 0.45, 0.4]
        )
        count = random.integers(1, 4) if style != "crack" or random.random() < 0.5 else random.integers(4, 16)
        opacities[shade] = crack_opacity(scene.shape, style, count, random)
        if random.random() < 0.35:
            # A raised edge casts a shadow, and a split in glass has a bright lip.
            beside = ndimage.shift(opacities[shade], random.normal(0, 1.3, 2), order=1)
            opacities[-shade] = random.uniform(0.1, 0.45) * beside * (1 - opacities[shade])
        paper = random.uniform(215, 255) - random.choice([0, 1]) * random.uniform(0, 70) * np.array(
            [0, 0.3, 1]
        )
        for each in (-shade, shade):
            colour = paper if each > 0 else random.uniform(0, 45)
            damaged = damaged + opacities[each][..., None] * (colour - damaged)
    grain = ndimage.gaussian_filter(random.normal(size=scene.shape[:2]), random.uniform(0.2, 0.8))
    grain = (grain * random.uniform(0, 2.4) ** 2 / grain.std())[..., None]
    sharpen, quality = random.choice([0, 0, 0, 0.8]), random.choice([0, 0, 0, 75, 90])
    scans = []
    for values in (scene + grain, damaged + grain):
        scan = crops.as_bytes(values + sharpen * (values - ndimage.gaussian_filter(values, (1, 1, 0))))
        scans.append(crops.through_jpeg(scan, quality) if quality else scan)
    return scans[0], scans[1], opacities
