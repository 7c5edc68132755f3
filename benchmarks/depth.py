"""Guided filling of depth maps beside OpenCV's fast global smoother: `python -m benchmarks.depth`."""

from collections.abc import Callable
from itertools import product
from pathlib import Path

import cv2
import numpy as np

import graphfill
from benchmarks import masks
from benchmarks.common import data_folder, print_table, read, rmse, timed, verdict
from graphfill._util.arrays import Array, BoolArray, FloatArray

SCENES = ("cones", "teddy", "motorcycle")
TARGET = 0.93
TARGET_CASE = "random 5% kept"
# The smoother's lambda and sigma_color. It is scored at the best pair for each scene and mask.
PEER_SETTINGS = list(product((1, 3, 10, 30, 100, 300, 1000, 10_000), (2, 3, 5, 8, 12, 20, 40)))


def read_scene(folder: Path, name: str) -> tuple[Array, FloatArray]:
    """The colour picture, and the disparity in pixels with NaN where it is unknown."""
    disparity = read(next(folder.glob(f"{name}_disparity.*")))
    if disparity.dtype == np.uint8:
        disparity = np.where(disparity > 0, disparity / 4, np.nan)
    return read(folder / f"{name}_colour.png"), disparity.astype(np.float32)


def shadows(disparity: FloatArray) -> BoolArray:
    """What a second camera to the right cannot see, because something nearer is in the way."""
    landing = np.arange(disparity.shape[1]) - np.nan_to_num(disparity, nan=-np.inf)
    return np.minimum.accumulate(landing[:, ::-1], axis=1)[:, ::-1] < landing - 1


def off_grid(disparity: FloatArray) -> BoolArray:
    missing = np.ones(disparity.shape, dtype=bool)
    missing[4::8, 4::8] = False
    return missing


CASES: dict[str, Callable[[FloatArray], BoolArray]] = {
    TARGET_CASE: lambda truth: masks.scattered(truth.shape, 0.95),
    "random 1% kept": lambda truth: masks.scattered(truth.shape, 0.99),
    "random 25% kept": lambda truth: masks.scattered(truth.shape, 0.75),
    "every 8th row and column": off_grid,
    "holes of radius 5 to 25": lambda truth: masks.dust(truth.shape, 60, (5, 25)),
    "occlusion shadows": shadows,
    "random 5% kept, grey guide": lambda truth: masks.scattered(truth.shape, 0.95),
}


def global_smoother(guide: Array, sparse: FloatArray, known: BoolArray, settings: tuple[int, int]) -> Array:
    """Smooth the samples and their indicator alike, and divide."""
    smoother = cv2.ximgproc.createFastGlobalSmootherFilter(guide, *settings)
    sums, weights = smoother.filter(sparse), smoother.filter(known.astype(np.float32))
    given = sparse[known]
    dense = np.divide(sums, weights, out=np.full_like(sums, given.mean()), where=weights > 0)
    return np.where(known, sparse, np.clip(dense, given.min(), given.max()))


def measure(guide: Array, truth: FloatArray, hidden: BoolArray) -> tuple[float, float, float, float]:
    """The RMSE on the hidden pixels without a guide, of the peer and of graphfill; and graphfill's time."""
    valid = np.isfinite(truth)
    known, scored = valid & ~hidden, valid & hidden
    sparse = np.where(known, truth, np.float32(0))
    plain = graphfill.inpaint(sparse, ~known, method="laplace")
    peer = min(rmse(global_smoother(guide, sparse, known, pair), truth, scored) for pair in PEER_SETTINGS)
    ours = timed(lambda: graphfill.inpaint(sparse, ~known, guide=guide))
    return rmse(plain, truth, scored), peer, rmse(ours.result, truth, scored), ours.seconds


def main() -> None:
    data = data_folder()
    if data is None:
        return
    rows = []
    for (case, hide), name in product(CASES.items(), SCENES):
        guide, truth = read_scene(data / "depth", name)
        guide = cv2.cvtColor(guide, cv2.COLOR_RGB2GRAY) if "grey" in case else guide
        plain, peer, ours, seconds = measure(guide, truth, hide(truth))
        target = f"{TARGET}: {verdict(ours <= TARGET * peer)}" if case == TARGET_CASE else ""
        rows.append((case, name, plain, peer, ours, ours / peer, seconds, target))
    header = ("Mask", "Scene", "No guide", "Global smoother", "graphfill", "Ratio", "Seconds", "Target")
    print_table("Guided depth: RMSE of the hidden disparities, in pixels", header, rows)


if __name__ == "__main__":
    main()
