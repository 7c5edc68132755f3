"""`--find pixels` beside the best thresholded median, on pictures that it was not fitted to."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import filled, held_out, print_table, psnr, verdict
from graphfill._util.arrays import Array, BoolArray
from graphfill.detect import FindOptions, run
from graphfill.detect.scan import Scan
from training import crops
from training.sensors import drawing, mosaic, with_impulses

SIDE = 256
# Name: the kind, the share of samples, whether all channels fail together, the share that are clusters.
FAULTS = {
    "0.05% stuck": ("both", 0.0005, False, 0),
    "0.4% stuck": ("both", 0.004, False, 0),
    "0.4% stuck, all channels": ("both", 0.004, True, 0),
    "0.2% stuck, half in clusters": ("both", 0.002, True, 0.5),
    "0.4% hot by any amount": ("warm", 0.004, False, 0),
    "10% salt and pepper": ("both", 0.1, False, 0),
    "50% salt and pepper": ("both", 0.5, True, 0),
    "1% random values": ("random", 0.01, False, 0),
    "20% random values": ("random", 0.2, False, 0),
    "0.4% stuck, 12-bit mosaic": ("both", 0.004, False, 0),
}


def marked(picture: Array, bayer: bool = False) -> BoolArray:
    return np.broadcast_to(run("pixels", Scan(picture, bayer=bayer), FindOptions()).mask, picture.shape)


def cleaned(picture: Array, bayer: bool = False) -> Array:
    return filled(picture, marked(picture, bayer), effort="fast", graph="bayer" if bayer else "lattice")


def best_median(damaged: Array, clean: Array, white: int, step: int) -> float:
    """The best of three windows and twelve thresholds, chosen for this very picture by its truth."""
    scores = []
    for size in (3, 5, 7):
        window = np.zeros((step * (size - 1) + 1,) * 2 + (1,), bool)
        window[::step, ::step] = True
        median = ndimage.median_filter(damaged, footprint=window, mode="mirror")
        apart = abs(damaged.astype(float) - median) * 255 / white
        for threshold in (0, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 150):
            scores.append(psnr(np.where(apart > threshold, median, damaged), clean, peak=white))
    return max(scores)


def measure(folder: Path) -> None:
    random = np.random.default_rng(1)
    whole = held_out(folder)
    pictures = [crops.cut(picture, SIDE, random) for picture in whole.values()]
    rows = []
    for name, (kind, rate, together, clustered) in FAULTS.items():
        bayer = "mosaic" in name
        white = 4095 if bayer else 255
        scores = []
        for clean in [mosaic(each, random) for each in pictures if each.shape[2] == 3] if bayer else pictures:
            damaged = with_impulses(clean, kind, rate, random, together, clustered, white)
            ours = min(psnr(cleaned(damaged, bayer), clean, peak=white), 80)
            scores.append((best_median(damaged, clean, white, 1 + bayer), ours))
        median, ours = np.mean(scores, axis=0)
        rows.append([name, median, ours, ours - median, np.diff(scores).min(), verdict(ours - median >= 3)])
    print_table("Bad pixels: PSNR", ["Fault", "Median", "graphfill", "Lead", "Least lead", "3 dB"], rows)

    from astropy.io import fits

    whole["m13"] = fits.getdata(folder / "formats" / "fits" / "m13.fits").astype(np.int16)
    whole |= {f"drawing {number}": drawing(SIDE, random) for number in (1, 2, 3)}
    rows = [
        [name, np.count_nonzero(marked(np.atleast_3d(each)).any(axis=-1))] for name, each in whole.items()
    ]
    print_table("Pixels marked in clean pictures", ["Picture", "Marked"], rows)
