"""Whole commands that solve on a weighted graph, beside the release, whose solver was PyAMG's own cycle."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks import depth, masks
from benchmarks.common import data_folder, print_table, rmse, timed, verdict
from benchmarks.speed.processes import GRAPHFILL, OUT, Photo, Run, best, released, run

_WEIGHTED = "--random", 0.9, "--weights", "anisotropic", "--oracle"
_TOLERANCE = 2e-4
_DEPTH_SIZE = 1920, 1080


def anisotropic(photo: Photo) -> None:
    """On a central crop of 4 megapixels, and on the whole picture."""
    rows, growths, crop = [], [], _crop(photo, 2000)
    for connectivity in 4, 8:
        flags = *_WEIGHTED, "--connectivity", connectivity
        ours, old = _ours(crop, *flags), _fill(crop, *flags, folder=released())
        amg, whole = _ours(crop, *flags, "--solver", "amg", turns=1), _fill(_crop(photo, None), *flags)
        speedup, share = old.seconds / ours.seconds, ours.gigabytes / old.gigabytes
        error = _error_from_direct(photo, flags)
        met = speedup >= 4 and share <= 0.5 and error <= _TOLERANCE
        times, peaks = zip(*((each.seconds, each.gigabytes) for each in (ours, amg, old)), strict=True)
        rows.append((connectivity, *times, *peaks, speedup, f"{error:.0e}", verdict(met)))
        growth, size = whole.seconds / ours.seconds, np.prod(photo.shape) / 2000**2
        met = whole.gigabytes <= 4 and growth <= 1.3 * size
        growths.append((connectivity, whole.seconds, whole.gigabytes, size, growth, verdict(met)))
    costs = (f"{name}, {unit}" for unit in ("s", "GB") for name in ("auto", "amg", "Release"))
    header = "Connectivity", *costs, "Speed-up", "Error", "Verdict"
    print_table("The paper's weights on 4 megapixels: 4 times as fast, in half the memory", header, rows)
    header = "Connectivity", "Command, s", "Peak, GB", "Size grows by", "Time grows by", "Verdict"
    print_table("The same on 16 megapixels: within 4 GB, and linear", header, growths)


def guided(photo: Photo) -> None:
    """The largest scene, enlarged to a video's frame, with 5% of its disparities kept."""
    if (data := data_folder()) is None:
        return
    guide, truth = depth.read_scene(data / "depth", "motorcycle")
    guide = cv2.resize(guide, _DEPTH_SIZE, interpolation=cv2.INTER_CUBIC)
    truth = cv2.resize(truth, _DEPTH_SIZE, interpolation=cv2.INTER_NEAREST)
    known = np.isfinite(truth) & ~masks.scattered(truth.shape, 0.95)
    scored, sparse = np.isfinite(truth) & ~known, np.where(known, truth, np.float32(0))
    np.save(OUT / "sparse.npy", np.where(known, truth, np.nan))
    Image.fromarray(guide).save(OUT / "guide.png")
    arguments = OUT / "sparse.npy", "--guide", OUT / "guide.png"
    ours, error = _ours(*arguments, turns=4), rmse(np.load(OUT / "filled.npy"), truth, scored)
    old, old_error = _fill(*arguments, folder=released()), rmse(np.load(OUT / "filled.npy"), truth, scored)
    peers = (
        timed(lambda pair=pair: depth.global_smoother(guide, sparse, known, pair))
        for pair in depth.PEER_SETTINGS
    )
    peer_error, peer_seconds = min((rmse(each.result, truth, scored), each.seconds) for each in peers)
    met = verdict(old.seconds >= 6 * ours.seconds and error <= 1.03 * old_error)
    rows = [
        ("graphfill", ours.seconds, ours.gigabytes, error, old.seconds / ours.seconds, met),
        ("The release", old.seconds, old.gigabytes, old_error, 1.0, ""),
        ("OpenCV's global smoother, the call alone", peer_seconds, "", peer_error, "", ""),
    ]
    header = "Run", "Seconds", "Peak, GB", "RMSE", "Speed-up", "Verdict"
    print_table("--guide at 1920x1080: 6 times as fast, with at most 3% more error", header, rows)


def _crop(photo: Photo, side: int | None) -> Path:
    pixels = photo.pixels
    if side:
        top, left = ((length - side) // 2 for length in photo.shape)
        pixels = pixels[top : top + side, left : left + side]
    Image.fromarray(pixels).save(OUT / f"crop{side}.png", compress_level=1)
    return OUT / f"crop{side}.png"


def _fill(image: Path, *flags: object, **where: Path) -> Run:
    return run(*GRAPHFILL, "fill", image, *flags, "-o", OUT / f"filled{image.suffix}", **where)


def _ours(image: Path, *flags: object, turns: int = 2) -> Run:
    """The first run is discarded, because it may compile."""
    return best([_fill(image, *flags) for _ in range(turns + 1)][1:])


def _error_from_direct(photo: Photo, flags: tuple[object, ...]) -> float:
    """The largest error as a share of the range, on a crop that is small enough for a direct solve."""
    pixels, results = np.asarray(Image.open(_crop(photo, 600)), float), []
    np.save(OUT / "floats.npy", pixels)
    for solver in "auto", "direct":
        _fill(OUT / "floats.npy", "--channel-axis", 2, *flags, "--solver", solver)
        results.append(np.load(OUT / "filled.npy"))
    return float(np.abs(results[0] - results[1]).max() / np.ptp(pixels))
