"""Solves on a weighted graph: the paper's weights beside PyAMG's own solver, and a guide beside OpenCV."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from benchmarks import depth, masks
from benchmarks.common import data_folder, print_table, psnr, read, rmse, timed, verdict
from benchmarks.speed.processes import OUT, Photo, best, fill, saved_mask, script
from graphfill._util.arrays import Array, BoolArray, FloatArray

SIDE = 2000
EQUAL = "--random", 0.9, "--method", "laplace"
ORACLE = *EQUAL, "--weights", "anisotropic", "--oracle"
_TOLERANCE = 2e-4
_FRAME_SIZE = 1920, 1080


class Frame(NamedTuple):
    """A scene enlarged to a video's frame, with 5% of its disparities kept."""

    guide: Array
    truth: FloatArray
    known: BoolArray

    @classmethod
    def of(cls, data: Path, scene: str) -> "Frame":
        guide, truth = depth.read_scene(data / "depth", scene)
        truth = cv2.resize(truth, _FRAME_SIZE, interpolation=cv2.INTER_NEAREST)
        known = np.isfinite(truth) & ~masks.scattered(truth.shape, 0.95)
        return cls(cv2.resize(guide, _FRAME_SIZE, interpolation=cv2.INTER_CUBIC), truth, known)

    def saved(self) -> tuple[object, ...]:
        """The arguments that fill it."""
        np.save(OUT / "sparse.npy", np.where(self.known, self.truth, np.nan))
        Image.fromarray(self.guide).save(OUT / "guide.png")
        return OUT / "sparse.npy", "--guide", OUT / "guide.png"

    def error(self, result: Array) -> float:
        return rmse(result, self.truth, np.isfinite(self.truth) & ~self.known)


def anisotropic(photo: Photo) -> None:
    """On a central crop of 4 megapixels, and without a peer on the whole picture."""
    crop, mask = photo.crop(SIDE), saved_mask(masks.scattered((SIDE, SIDE), 0.9), "crop")
    rows, growths = [], []
    for weights, connectivity in ("equal", 4), ("anisotropic", 4), ("anisotropic", 8):
        rule = *(EQUAL if weights == "equal" else ORACLE), "--connectivity", connectivity
        given = crop, *rule[2:], "--mask", mask, "--reference", crop, "-o", OUT / "ours.png"
        ours, amg = best([fill(*given) for _ in range(2)]), fill(*given, "--solver", "amg")
        peer = script("amg_peer", weights, connectivity, crop, mask, OUT / "peer.png")
        gain = amg.result["psnr"] - psnr(read(OUT / "peer.png"), read(crop))
        times, peaks = zip(*((each.fill_seconds, each.gigabytes) for each in (ours, amg, peer)), strict=True)
        rows.append((f"{weights.capitalize()}, {connectivity}-connected", *times, *peaks, f"{gain:+.3f}"))
        if weights == "anisotropic":
            whole = fill(photo.crop(None), *rule, "-o", OUT / "ours.png")
            error = _error_from_direct(photo, rule)
            growth, size = whole.fill_seconds / ours.fill_seconds, np.prod(photo.shape) / SIDE**2
            met = verdict(whole.gigabytes <= 4 and growth <= 1.3 * size and error <= _TOLERANCE)
            growths.append(
                (connectivity, whole.fill_seconds, whole.gigabytes, size, growth, f"{error:.0e}", met)
            )
    header = "Weights", "Fill, s", "By `amg`", "PyAMG's", "Peak, GB", "By `amg`", "PyAMG's", "Lead, dB"
    print_table("4 megapixels, 90% missing, beside PyAMG's own solver", header, rows)
    header = "Connectivity", "Fill, s", "Peak, GB", "Size grows by", "Time grows by", "Error", "Verdict"
    print_table("The same on 16 megapixels: within 4 GB, linear, and within the tolerance", header, growths)


def guided(photo: Photo) -> None:
    if (data := data_folder()) is None:
        return
    frame = Frame.of(data, "motorcycle")
    arguments, sparse = frame.saved(), np.where(frame.known, frame.truth, np.float32(0))
    ours = best([fill(*arguments, "-o", OUT / "ours.npy") for _ in range(5)])
    peers = (
        timed(lambda pair=pair: depth.global_smoother(frame.guide, sparse, frame.known, pair))
        for pair in depth.PEER_SETTINGS
    )
    peer_error, peer_seconds = min((frame.error(each.result), each.seconds) for each in peers)
    rows = [
        ("`--guide`", ours.fill_seconds, frame.error(np.load(OUT / "ours.npy"))),
        (
            f"OpenCV's global smoother, at the best of {len(depth.PEER_SETTINGS)} settings",
            peer_seconds,
            peer_error,
        ),
    ]
    print_table("A depth map of 1920x1080, 5% kept", ("Fill", "Seconds", "RMSE"), rows)


def _error_from_direct(photo: Photo, flags: tuple[object, ...]) -> float:
    """The largest error as a share of the range, on a crop that is small enough for a direct solve."""
    pixels, results = read(photo.crop(600)).astype(float), []
    np.save(OUT / "floats.npy", pixels)
    for solver in "auto", "direct":
        fill(OUT / "floats.npy", "--channel-axis", 2, *flags, "--solver", solver, "-o", OUT / "ours.npy")
        results.append(np.load(OUT / "ours.npy"))
    return float(np.abs(results[0] - results[1]).max() / np.ptp(pixels))
