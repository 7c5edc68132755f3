"""What the benchmarks share: finding data, timing, scoring and printing tables."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from PIL import Image

import graphfill
from graphfill._util.arrays import Array, BoolArray

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "sample_images"


def data_folder() -> Path | None:
    """The public test data, or None after saying plainly that it is absent."""
    setting = os.environ.get("GRAPHFILL_DATA")
    if not setting:
        print("GRAPHFILL_DATA is not set, so the measurements that need the public data are left out.\n")
        return None
    if not Path(setting).is_dir():
        raise SystemExit(f"GRAPHFILL_DATA is {setting}, which is not a folder.")
    return Path(setting).resolve()


def chosen_parts(*usual: str, others: Sequence[str] = ()) -> Sequence[str]:
    """The parts that the command line names, or else the `usual` ones."""
    known = (*usual, *others)
    if unknown := [part for part in sys.argv[1:] if part not in known]:
        raise SystemExit(f"There is no part {unknown[0]}. Choose from {', '.join(known)}.")
    return sys.argv[1:] or usual


def read(path: Path) -> Array:
    """A picture as grey or RGB, without alpha."""
    image = iio.imread(path)
    return np.ascontiguousarray(image[..., :3]) if image.ndim == 3 else image


def read_folder(folder: Path) -> list[Array]:
    return [read(path) for path in sorted(folder.glob("*.png"))]


def middle(picture: Array, side: int) -> Array:
    """The central square, or as much of it as the picture holds."""
    top, left = (max(length - side, 0) // 2 for length in picture.shape[:2])
    return np.ascontiguousarray(picture[top : top + side, left : left + side])


def in_grey(picture: Array) -> Array:
    return np.asarray(Image.fromarray(picture).convert("L"))


def held_out(data: Path) -> dict[str, Array]:
    """Clean pictures on which no detector was fitted."""
    paths = sorted((data / "photos").glob("*.png"))
    paths += [SAMPLES / f"{name}.png" for name in ("astronaut", "camera", "chelsea", "coffee")]
    return {path.stem: read(path) for path in paths}


def read_bands(path: Path) -> Array:
    """A raster in single precision, with its bands last, and NaN for nodata."""
    import rasterio

    with rasterio.open(path) as dataset:
        return np.moveaxis(dataset.read(masked=True).astype(np.float32).filled(np.nan), 0, -1)


def bench_mask(data: Path, name: str) -> BoolArray:
    return read(data / "bench" / "masks" / f"{name}.png") > 0


def filled(picture: Array, missing: BoolArray, **options: Any) -> Array:
    """graphfill's fill of a flat picture, in grey or in colour."""
    axis = -1 if picture.ndim == 3 else None
    return graphfill.inpaint(picture, missing, channel_axis=axis, **options) if missing.any() else picture


def blanked(image: Array, missing: BoolArray) -> Array:
    """A copy with the missing pixels set to zero, so that no tool can see them."""
    damaged = image.copy()
    damaged[missing] = 0
    return damaged


@dataclass(frozen=True)
class Timed:
    """`seconds` is by the wall clock; `cpu_seconds` sums all threads."""

    result: Array
    seconds: float
    cpu_seconds: float


def timed(work: Callable[[], Array]) -> Timed:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return Timed(result, time.perf_counter() - wall, time.process_time() - cpu)


def rmse(result: Array, truth: Array, where: BoolArray | None = None) -> float:
    if where is not None:
        result, truth = result[where], truth[where]
    return float(np.sqrt(np.mean((result.astype(np.float64) - truth) ** 2)))


def psnr(result: Array, truth: Array, where: BoolArray | None = None, peak: float = 255.0) -> float:
    error = rmse(result, truth, where)
    return float(20 * np.log10(peak / error)) if error else float("inf")


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """The lines of a Markdown table, and a blank one. Floats get two decimals."""
    lines = [
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        for row in (header, ["---"] * len(header), *rows)
    ]
    return [*lines, ""]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"## {title}", "", *table(header, rows), sep="\n", flush=True)
