"""Ten times the pixels, for each method. Run as a module, this is the process that is measured."""

import sys
import time
from functools import partial

import numpy as np
from PIL import Image

import graphfill
from benchmarks import masks
from benchmarks.common import middle, print_table, timed, verdict
from benchmarks.speed.processes import OUT, Photo, script
from graphfill._util.arrays import Array

# The smaller picture's side, chosen so that the larger takes some seconds.
_SIDES = {
    "laplace": 900,
    "biharmonic": 600,
    "nearest": 600,
    "kernel": 400,
    "auto": 300,
    "edge": 300,
    "patch": 300,
    "texture": 300,
    "tv": 300,
    "wgl": 100,
}


def measure(photo: Photo) -> None:
    rows = []
    for method, side in _SIDES.items():
        # Mirroring one crop keeps the content alike, so that only the size differs.
        np.save(OUT / "crop.npy", middle(photo.pixels, side))
        # The first run is discarded, because compiling would count as the small picture's memory.
        _, small, large = (script("scaling", method, *tiles) for tiles in ((1, 1), (1, 1), (2, 5)))
        time_ratio, memory_ratio = large.fill_seconds / small.fill_seconds, large.gigabytes / small.gigabytes
        figures = (
            small.fill_seconds,
            large.fill_seconds,
            time_ratio,
            small.gigabytes,
            large.gigabytes,
            memory_ratio,
        )
        rows.append((method, side**2 / 1e6, *figures, verdict(time_ratio <= 13 and memory_ratio <= 11)))
    header = "Method", "Megapixels", "Fill, s", "x10, s", "Ratio", "Peak, GB", "x10, GB", "Ratio", "Verdict"
    print_table("Ten times the pixels: at most 13 times the time, and 11 times the memory", header, rows)


def wide_holes(photo: Photo) -> None:
    """Holes that grow with the picture. The fill is timed in this process, without the command's start-up."""
    rows = []
    for name, pose in _WIDE_CASES.items():
        small, large = (
            min(timed(partial(graphfill.inpaint, *arrays, **options)).seconds for _ in range(2))
            for *arrays, options in (pose(photo, side) for side in (253, 800))
        )
        rows.append((name, small, large, large / small, verdict(large <= 13 * small)))
    header = "Case", "253 rows, s", "800 rows, s", "Time grows by", "Verdict"
    print_table("Ten times the size: at most 13 times the time", header, rows)


def _two_tones(slant: float, photo: Photo, side: int) -> tuple[Array, Array, dict[str, object]]:
    down, across = np.indices((side, side)) - side // 2
    picture = np.where(across + slant * down > 0, 200, 50).astype(np.uint8)
    return picture, masks.disc(picture.shape, side / 2, side / 2, side / 4), {"method": "tv"}


def _globe(scattered: bool, photo: Photo, side: int) -> tuple[Array, Array, dict[str, object]]:
    relief = np.asarray(Image.fromarray(photo.pixels[..., 1]).resize((2 * side, side)), np.float32)
    missing = (
        masks.scattered(relief.shape, 0.9)
        if scattered
        else masks.disc(relief.shape, side, side / 4, side / 3)
    )
    return relief, missing, {"method": "biharmonic", "graph": "sphere", "content": "data"}


_WIDE_CASES = {
    "tv, two tones, an upright edge": partial(_two_tones, 0.0),
    "tv, two tones, a slanted edge": partial(_two_tones, 0.4),
    "biharmonic on the sphere, a disc that reaches a pole": partial(_globe, False),
    "biharmonic on the sphere, 90% missing": partial(_globe, True),
}


def _fill_seconds(crop: Array, method: str, down: int, across: int) -> float:
    """Half the pixels are missing, or for `texture` a disc in each copy of the crop."""
    side = len(crop)
    image = np.pad(crop, ((0, (down - 1) * side), (0, (across - 1) * side), (0, 0)), mode="symmetric")
    shape = image.shape[:2]
    missing = masks.disc_grid(shape, side // 8, side) if method == "texture" else masks.scattered(shape, 0.5)
    started = time.perf_counter()
    graphfill.inpaint(image, missing, channel_axis=-1, method=method)
    return time.perf_counter() - started


def main(method: str, down: str, across: str) -> None:
    crop = np.load(OUT / "crop.npy")
    # Loading libraries takes a fixed time, which would flatter the ratio.
    _fill_seconds(crop, method, 1, 1)
    print(_fill_seconds(crop, method, int(down), int(across)))


if __name__ == "__main__":
    main(*sys.argv[1:])
