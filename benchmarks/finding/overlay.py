"""`--find overlay` beside Telea's fill with the true mask."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import graphfill
from benchmarks.common import SAMPLES, held_out, print_table, psnr, read, verdict
from graphfill._util.arrays import Array, FloatArray
from training import crops

SHAPE = (320, 400)


def lettering(size: int = 40, outline: int = 0, words: str = "Sample 2031") -> FloatArray:
    canvas = Image.new("L", SHAPE[::-1])
    place = (SHAPE[1] - 30, SHAPE[0] - 40)
    ImageDraw.Draw(canvas).text(place, words, 255, ImageFont.load_default(size), "rs", stroke_width=outline)
    return np.array(canvas)[..., None] / 255


def designs() -> dict[str, tuple[FloatArray, FloatArray]]:
    """Each overlay's opacity, and its colour times that."""
    text, bold = lettering(), lettering(outline=2)
    y, x = np.indices((*SHAPE, 1))[:2]
    disc = np.clip(50 - np.hypot(y - 90, x - 300), 0, 1)
    bar = (y > SHAPE[0] - 85) * 0.5
    spot = 0.25 / (1 + np.exp((np.hypot(y - 60, x - 150) - 11) / 2.5))
    plain = {
        "white text": (0.45 * text, 255),
        "small white text": (0.45 * lettering(16, words="(c) A. Photographer, all rights"), 255),
        "faint text": (0.15 * text, 255),
        "black text": (0.5 * text, 0),
        "grey text": (0.5 * bold, 128),
        "orange text": (0.6 * text, np.array([255, 140, 20])),
        "opaque text": (text, np.array([255, 200, 0])),
        "two-tone disc": (0.5 * disc, np.where(x > 300, [220, 30, 30], [20, 60, 230])),
        "sensor spot": (spot, 0),
    }
    return {name: (opacity, opacity * colour) for name, (opacity, colour) in plain.items()} | {
        "outlined text": (0.5 * bold, 0.5 * 255 * text),
        "caption on a bar": (1 - (1 - bar) * (1 - text), 255 * text),
    }


def other_pictures(folder: Path) -> list[Array]:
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
    reduced = [crops.resized(large, factor) for factor in (0.12, 0.3)]
    return [read(path) for path in paths] + [load() for load in bundled] + reduced


def backgrounds(folder: Path, count: int, seed: int) -> list[Array]:
    random = np.random.default_rng(seed)
    pool = [*held_out(folder).values(), *other_pictures(folder)]
    pool = [each for each in pool if each.ndim == 3 and min(each.shape[:2]) >= 400]
    large = read(folder / "damaged" / "large_photo.jpg")
    pool += [crops.resized(large[:1400, left : left + 1700], 0.3) for left in (0, 1800, 3600)]
    chosen = (pool[number] for number in random.permutation(len(pool))[:count])
    return [crops.cut(each, 400, random)[: SHAPE[0]] for each in chosen]


def measure(folder: Path) -> None:
    import cv2

    trials = [("white text", 20, 0, 40), ("white text", 8, 0, 33)]
    trials += [("white text", 20, quality, 32) for quality in (90, 75)]
    trials += [(name, 12, 0, 0) for name in designs() if name != "white text"]
    rows = []
    for seed, (name, count, quality, target) in enumerate(trials, 100):
        opacity, paint = designs()[name]
        truths, under = backgrounds(folder, count, seed), opacity[..., 0] > 0.02
        marked = [crops.as_bytes((1 - opacity) * truth + paint) for truth in truths]
        marked = [crops.through_jpeg(each, quality) for each in marked] if quality else marked
        holes = ndimage.binary_dilation(under) if quality else under
        telea = [cv2.inpaint(each, holes.astype(np.uint8), 3, cv2.INPAINT_TELEA) for each in marked]
        scores = [
            float(np.mean([psnr(*pair, under) for pair in zip(results, truths, strict=True)]))
            for results in (marked, telea, graphfill.unblend(marked, channel_axis=-1, effort="fast"))
        ]
        goal = f"{target}: {verdict(scores[-1] >= target)}" if target else ""
        rows.append([name, f"{count} JPEGs of quality {quality}" if quality else count, *scores, goal])
    header = [
        "Overlay",
        "Pictures",
        "Untouched",
        "Telea, true mask",
        "--find overlay",
        "Target",
    ]
    print_table("Overlays: mean PSNR under the mark", header, rows)
