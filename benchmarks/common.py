"""What the benchmarks share: finding data, timing, scoring and printing tables."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np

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


def read(path: Path) -> Array:
    """A picture as grey or RGB, without alpha."""
    image = iio.imread(path)
    return np.ascontiguousarray(image[..., :3]) if image.ndim == 3 else image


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


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table under a heading. Floats get two decimals."""
    print(f"## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
