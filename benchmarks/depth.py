"""Depth maps: `python -m benchmarks.depth`.

It measures occlusion shadows, and then guided filling beside OpenCV's fast global smoother, which the
argument `shadows` leaves out.
"""

import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

import graphfill
from benchmarks import masks
from benchmarks.common import data_folder, print_table, read, rmse, timed, verdict
from graphfill._util.arrays import Array, BoolArray, FloatArray

SCENES = ("cones", "teddy", "motorcycle")
WRONG = 2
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
    import cv2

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


def along_rows(depth: FloatArray) -> FloatArray:
    """The usual rule in stereo: the farther of the nearest known pixels to the left and to the right."""
    known, columns = np.isfinite(depth), np.arange(depth.shape[1])
    left = np.maximum.accumulate(np.where(known, columns, 0), axis=1)
    right = np.minimum.accumulate(np.where(known, columns, columns[-1])[:, ::-1], axis=1)[:, ::-1]
    return np.fmax(*(np.take_along_axis(depth, side, axis=1) for side in (left, right)))


FILLS: dict[str, Callable[[FloatArray, Array], FloatArray]] = {
    "`auto`": lambda depth, colour: graphfill.inpaint(depth),
    "`nearest`": lambda depth, colour: graphfill.inpaint(depth, method="nearest"),
    "`--guide`": lambda depth, colour: graphfill.inpaint(depth, guide=colour),
    "The farther end of each row's gap": lambda depth, colour: along_rows(depth),
    "`farthest`": lambda depth, colour: graphfill.inpaint(depth, method="farthest"),
    "`farthest --guide`": lambda depth, colour: graphfill.inpaint(depth, method="farthest", guide=colour),
}


def measure_shadows(folder: Path) -> None:
    """Each scene as depth, with the shadows of a camera to the right and, mirrored, of one to the left."""
    rows = []
    for label, fill in FILLS.items():
        cells = []
        for name in SCENES:
            colour, disparity = read_scene(folder, name)
            errors = []
            for guide, truth in ((colour, disparity), (colour[:, ::-1], disparity[:, ::-1])):
                hidden = shadows(truth) & np.isfinite(truth)
                errors.append(np.abs(1 / fill(np.where(hidden, np.nan, 1 / truth), guide) - truth)[hidden])
            both = np.concatenate(errors)
            cells.append(f"{np.mean(both):.2f}, {np.mean(both > WRONG):.0%}")
        rows.append((label, *cells))
    title = f"Shadows: the mean error of the disparities in pixels, and the share that is over {WRONG} out"
    print_table(title, ("Fill", *SCENES), rows)


def measure_guided(folder: Path) -> None:
    import cv2

    rows = []
    for (case, hide), name in product(CASES.items(), SCENES):
        guide, truth = read_scene(folder, name)
        guide = cv2.cvtColor(guide, cv2.COLOR_RGB2GRAY) if "grey" in case else guide
        plain, peer, ours, seconds = measure(guide, truth, hide(truth))
        target = f"{TARGET}: {verdict(ours <= TARGET * peer)}" if case == TARGET_CASE else ""
        rows.append((case, name, plain, peer, ours, ours / peer, seconds, target))
    header = ("Mask", "Scene", "No guide", "Global smoother", "graphfill", "Ratio", "Seconds", "Target")
    print_table("Guided depth: RMSE of the hidden disparities, in pixels", header, rows)


def main() -> None:
    if (data := data_folder()) is None:
        return
    measure_shadows(data / "depth")
    if "shadows" not in sys.argv[1:]:
        measure_guided(data / "depth")


if __name__ == "__main__":
    main()
