"""Fill a terrain that is larger than the memory allowed, and check that windows leave no seams.

Run as `python -m benchmarks.rasters [SIDE]`. The default side of 20,000 needs 4 GB of disk under out/.
"""

import json
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.common import ROOT, print_table, verdict
from benchmarks.speed.processes import GRAPHFILL, Run, run
from graphfill._util.arrays import Array, BoolArray
from graphfill._util.threads import spans

SIDE, SEAM_SIDE = 20_000, 3_000
PIXELS_A_VOID = 40_000
MOST_GIGABYTES = 1
NODATA = -9999.0
_PERIOD, _BAND = 1500, 256
_GDAL_COPY = (
    "import sys, rasterio.shutil; "
    "rasterio.shutil.copy(*sys.argv[1:], tiled=True, compress='deflate', predictor=3, zlevel=3)"
)


def main() -> None:
    side = int(sys.argv[1]) if len(sys.argv) > 1 else SIDE
    (ROOT / "out").mkdir(exist_ok=True)
    with TemporaryDirectory(dir=ROOT / "out") as folder:
        measure_seams(Path(folder))
        measure_scale(Path(folder), side)


def measure_scale(folder: Path, side: int) -> None:
    rows = []
    for suffix, methods in ((".tif", ("auto", "laplace")), (".npy", ("auto",))):
        source, target = folder / f"terrain{suffix}", folder / f"filled{suffix}"
        write_terrain(source, side)
        if suffix == ".tif":
            copy = run(sys.executable, "-c", _GDAL_COPY, source, target)
            rows.append(["GDAL, only copying the GeoTIFF", *_figures(copy, copy), "", ""])
        for method in methods:
            target.unlink(missing_ok=True)
            cost = fill(source, target, "--method", method)
            fits = verdict(cost.gigabytes <= MOST_GIGABYTES)
            rows.append([f"{method}, {suffix}", *_figures(cost, copy), fits, checked_error(target, side)])
        source.unlink()
        target.unlink()
    header = ["Run", "Seconds", "CPU seconds", "Time / copy's", "Peak MB", "Within 1 GB", "RMSE in voids, m"]
    print_table(f"{side:,} x {side:,} float32 with {len(_voids(side)):,} voids", header, rows)


def measure_seams(folder: Path) -> None:
    source, rows = folder / "small.npy", []
    write_terrain(source, SEAM_SIDE)
    span = np.nanmax(np.load(source)) - np.nanmin(np.load(source))
    for method in ("auto", "laplace", "biharmonic"):
        for way in ("windows", "no-windows"):
            fill(
                source,
                folder / f"{way}.npy",
                "--method",
                method,
                f"--{way}",
                "--report",
                folder / f"{way}.json",
            )
        count = json.loads((folder / "windows.json").read_text())["results"][0]["details"]["windows"]
        gap = np.abs(np.load(folder / "windows.npy") - np.load(folder / "no-windows.npy")).max() / span
        rows.append([method, count, f"{gap:.1e}", verdict(gap <= 2e-5)])
    header = ["Method", "Windows", "Largest difference / range", "Within tolerance"]
    print_table(f"Streamed against held, {SEAM_SIDE:,} x {SEAM_SIDE:,}", header, rows)


def fill(source: Path, target: Path, *options: object) -> Run:
    return run(*GRAPHFILL, "fill", source, "-o", target, "--quiet", *options)


def write_terrain(path: Path, side: int) -> None:
    bands = ((top, *terrain(side, top, bottom)) for top, bottom in spans(side, _BAND))
    if path.suffix == ".npy":
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
            )
            for _, heights, voids in bands:
                np.where(voids, np.nan, heights).astype("<f4").tofile(file)
        return
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 4e5, 0, -10, 53e5), "nodata": NODATA}
    storage = {"tiled": True, "compress": "deflate", "predictor": 3, "zlevel": 1}
    with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", **place, **storage) as dataset:
        for top, heights, voids in bands:
            dataset.write(np.where(voids, NODATA, heights), 1, window=Window(0, top, side, len(heights)))


def checked_error(path: Path, side: int) -> float:
    """The RMSE in the voids, once every other cell is seen to be untouched."""
    total, count = 0.0, 0
    for top, bottom in spans(side, _BAND):
        heights, voids = terrain(side, top, bottom)
        if path.suffix == ".npy":
            result = np.load(path, mmap_mode="r")[top:bottom]
        else:
            with rasterio.open(path) as dataset:
                result = dataset.read(1, window=Window(0, top, side, bottom - top))
        if ((result != heights) & ~voids).any():
            raise SystemExit(f"{path} differs from its source outside the voids.")
        total += float(np.sum((result[voids] - heights[voids]).astype(np.float64) ** 2))
        count += int(np.count_nonzero(voids))
    return (total / count) ** 0.5


def terrain(side: int, top: int, bottom: int) -> tuple[Array, BoolArray]:
    """Some rows of fractal hills on a slope, and the voids in them."""
    rows, columns = np.arange(top, bottom), np.arange(side)
    heights = _hills()[rows % _PERIOD][:, columns % _PERIOD] + (0.02 * columns).astype(np.float32)
    voids = np.zeros(heights.shape, dtype=bool)
    discs = _voids(side)
    for y, x, radius in discs[(discs[:, 0] + discs[:, 2] >= top) & (discs[:, 0] - discs[:, 2] < bottom)]:
        near = slice(max(0, x - radius), x + radius + 1)
        voids[:, near] |= (rows[:, None] - y) ** 2 + (columns[near] - x) ** 2 <= radius**2
    return heights, voids


@cache
def _hills() -> Array:
    frequency = np.hypot(np.fft.fftfreq(_PERIOD)[:, None], np.fft.rfftfreq(_PERIOD))
    spectrum = np.fft.rfft2(np.random.default_rng(0).normal(size=(_PERIOD, _PERIOD)))
    hills = np.fft.irfft2(spectrum / (frequency + 2 / _PERIOD) ** 2.2)
    return (1500 + 300 * hills / hills.std()).astype(np.float32)


@cache
def _voids(side: int) -> Array:
    """Rows of y, x and a radius from 2 to 20."""
    return np.random.default_rng(1).integers((0, 0, 2), (side, side, 21), (side * side // PIXELS_A_VOID, 3))


def _figures(cost: Run, copy: Run) -> list[object]:
    ratio = cost.seconds / copy.seconds
    return [round(cost.seconds), round(cost.cpu_seconds), ratio, round(1000 * cost.gigabytes)]


if __name__ == "__main__":
    main()
