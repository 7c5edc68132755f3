"""`--find infrared` on simulated film scans, beside a fill with the true mask."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from benchmarks.common import filled, held_out, print_table, psnr, verdict
from graphfill._util.arrays import Array, FloatArray, cast
from graphfill.detect import FindOptions, run
from graphfill.detect.scan import Scan
from graphfill.imaging.regions import labelled
from training import crops
from training.crops import Random

SIDE = 384
# The true mask holds every pixel that is covered by more than this.
COVERED = 0.05


@dataclass(frozen=True)
class Scanner:
    """Shares of the infrared: what dust blocks, what the lamp loses in a corner, and so on.

    The infrared is the red channel to the power `ghost`. `blur` and `shift` are in pixels.
    """

    blocked: float = 0.6
    falloff: float = 0.2
    ghost: float = 0.04
    noise: float = 0.008
    blur: float = 0.8
    shift: float = 0
    exposure: float = 0.85
    holder: bool = False
    widest: int = 10
    dtype: type = np.uint16


SCANNERS = {
    "Usual": Scanner(),
    "Weak: dust blocks 15%": Scanner(blocked=0.15, noise=0.005, ghost=0.02),
    "Noise of 4%, 8 bits": Scanner(noise=0.04, dtype=np.uint8),
    "The lamp falls by 60%": Scanner(falloff=0.6),
    "Strong ghost": Scanner(ghost=0.12),
    "Out of focus, and a pixel aside": Scanner(blur=1.5, shift=1),
    "Clipped": Scanner(exposure=1.15),
    "In a holder": Scanner(holder=True),
    "Flakes 60 pixels wide": Scanner(widest=60),
    "Silver": Scanner(ghost=1.5),
}


def damage(widest: int, random: Random) -> FloatArray:
    """How much of each pixel specks and hairs cover."""
    fine = 4
    canvas = Image.new("L", (fine * SIDE,) * 2)
    draw = ImageDraw.Draw(canvas)
    for width in (widest, *random.uniform(2, 9, 40)):
        corner = random.uniform(0, SIDE - width, 2)
        far = corner + width * np.array([1, random.uniform(0.6, 1)])
        draw.ellipse([*(fine * corner), *(fine * far)], int(random.uniform(150, 255)))
    for _ in range(3):
        turns = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.15, 40))
        path = random.uniform(0, SIDE, 2) + 2 * np.cumsum(np.c_[np.cos(turns), np.sin(turns)], axis=0)
        draw.line(list((fine * path).ravel()), 220, int(random.integers(5, 10)))
    return ndimage.gaussian_filter(np.array(canvas.reduce(fine)) / 255, random.uniform(0.2, 0.7))


def scanned(picture: Array, cover: FloatArray, scanner: Scanner, random: Random) -> tuple[Scan, Array]:
    """The scan, and the same without damage."""
    y, x = np.indices(cover.shape) / SIDE - 0.5
    film = (
        np.clip(SIDE * (0.46 - np.maximum(abs(x + 0.02 * y), abs(y))), 0, 1) if scanner.holder else 1 + 0 * x
    )
    clean = picture * film[..., None]
    light = film * (picture[..., 0] / 255 + 0.02) ** scanner.ghost * (1 - scanner.blocked * cover)
    light = ndimage.shift(
        ndimage.gaussian_filter(light, scanner.blur), scanner.shift, order=1, mode="nearest"
    )
    light *= (1 - 2 * scanner.falloff * (x**2 + y**2)) * (1 + 0.02 * np.sin(14 * x + random.uniform(0, 6)))
    light = scanner.exposure * light + random.normal(0, scanner.noise, light.shape)
    infrared = cast(light * np.iinfo(scanner.dtype).max, scanner.dtype)
    return Scan(crops.as_bytes(clean * (1 - cover[..., None])), infrared=infrared), crops.as_bytes(clean)


def measure(folder: Path) -> None:
    random = np.random.default_rng(2)
    whole = [each for each in held_out(folder).values() if min(each.shape[:2]) >= SIDE]
    pictures = [crops.cut(each, SIDE, random) for each in whole if each.ndim == 3]
    rows = []
    for name, scanner in SCANNERS.items():
        scores, false, warned = [], 0, 0
        for picture in pictures:
            cover = damage(scanner.widest, random)
            scan, clean = scanned(picture, cover, scanner, random)
            found = run("infrared", scan, FindOptions())
            fills = (
                filled(scan.pixels, each, effort="fast") for each in (cover > COVERED, found.mask[..., 0])
            )
            scores.append([psnr(each, clean) for each in (scan.pixels, *fills)])
            warned += bool(found.warnings)
            on_clean = run("infrared", scanned(picture, 0 * cover, scanner, random)[0], FindOptions())
            false += labelled(on_clean.mask[..., 0])[1]
        untouched, best, ours = np.mean(scores, axis=0)
        rows.append([name, untouched, best, ours, "" if warned else verdict(ours > best - 2), false, warned])
    header = ["Scan", "Untouched", "True mask", "--find infrared", "Within 2 dB", "Marks if clean", "Warned"]
    print_table(f"Infrared: mean PSNR on {len(pictures)} photographs", header, rows)
