"""Fill from a second source: a coarser terrain model, another date, a second photograph, and useless ones.

Run as `python -m benchmarks.second_source`.

Terrain has discs of radius 22, and its source is the means of 6x6 blocks, 12 m too high. The others have
nine discs of radius 25, or stripes 8 wide every 33. The method was developed on pysheds, Vinschgau and
Landsat; ETOPO and the photograph were held out.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rasterio.fill import fillnodata
from scipy import fft, ndimage

from benchmarks.common import blanked, data_folder, print_table, read, read_bands, rmse, verdict
from graphfill import inpaint
from graphfill._util.arrays import Array, BoolArray

COARSER, DATUM_SHIFT = 6, 12
# A case's name, truth, holes and source; and its target, as an RMSE or as a share of auto's.
Case = tuple[str, Array, BoolArray, Array, dict[str, float]]


def main() -> None:
    if (data := data_folder()) is None:
        return
    rows = []
    for name, truth, missing, source, target in cases(data):
        damaged = blanked(truth, missing)
        by_gdal = np.dstack([fillnodata(band.copy(), ~missing) for band in np.moveaxis(damaged, -1, 0)])
        alone, helped = (inpaint(damaged, missing, channel_axis=-1, source=each) for each in (None, source))
        errors = [rmse(each, truth, missing) for each in (by_gdal, alone, helped)]
        figures = {"RMSE": errors[2], "share": errors[2] / errors[1]}
        met = [f"{key} {most}: {verdict(figures[key] <= most)}" for key, most in target.items()]
        rows.append([name, *errors, f"{figures['share']:.3f}", "".join(met)])
    print_table("RMSE in the holes", ["Case", "GDAL", "auto", "--from", "Share of auto's", "Target"], rows)
    cost()


def cost() -> None:
    """A large fractal terrain with few voids, where the time should follow the voids."""
    random, side = np.random.default_rng(0), 3000
    frequencies = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)).clip(1 / side)
    relief = fft.irfft2(fft.rfft2(random.normal(size=(side, side))) / frequencies**1.9)
    heights = (1500 + 400 * relief / relief.std()).astype(np.float32)[..., None]
    voids = np.zeros((side, side), dtype=bool)
    for top, left in random.integers(0, side - 51, (40, 2)):
        voids[top : top + 51, left : left + 51] |= discs(
            heights[:51, :51], (25,), (25,), random.integers(8, 23)
        )
    damaged, rows = blanked(heights, voids), []
    for name, source in ("auto", None), ("--from", coarse(heights)):
        # The first run may compile.
        for _ in range(2):
            started = time.process_time()
            filled = inpaint(damaged, voids, channel_axis=-1, source=source)
        rows.append([name, time.process_time() - started, rmse(filled, heights, voids)])
    print_table("40 voids in 9 megapixels", ["Fill", "CPU seconds", "RMSE"], rows)


def cases(data: Path) -> Iterator[Case]:
    plains = read_bands(data / "earth/dem_pysheds.tif")[:354, :366]
    alps = read_bands(data / "earth/dem_vinschgau.tif")[6:186, 6:246]
    globe = np.load(data / "earth/etopo_1080x540.npy")[120:420, 600:900, None]
    for name, heights, rows, columns in (
        ("pysheds", plains, (70, 180, 290), (70, 180, 290)),
        ("Vinschgau", alps, (45, 130), (45, 120, 195)),
        ("ETOPO", globe, (50, 150, 250), (50, 150, 250)),
    ):
        voids = discs(heights, rows, columns, 22)
        yield f"{name}, from 6 times coarser", heights, voids, coarse(heights), {"share": 0.4}
    voids = discs(plains, (70, 180, 290), (70, 180, 290), 22)
    yield "pysheds, from itself turned round", plains, voids, plains[::-1, ::-1], {"share": 1.1}

    july, november = (read_bands(data / f"satellite/landsat_2002-{day}.tif") for day in ("07-20", "11-25"))
    holes = discs(november, (50, 150, 250), (50, 150, 250), 25)
    rows, columns = np.indices(holes.shape)
    yield "November from July, discs", november, holes, july, {"RMSE": 5.4}
    yield "November from July, stripes", november, (rows + columns // 7) % 33 < 8, july, {"RMSE": 4.7}
    yield "November from July turned round", november, holes, july[::-1, ::-1], {"share": 1.1}

    photo = read(data / "photos/kodak08.png")[100:400, 200:500].astype(np.float32)
    yield "A photograph, from a darker one, moved", photo, holes, retaken(photo), {}


def discs(picture: Array, rows: tuple[int, ...], columns: tuple[int, ...], radius: int) -> BoolArray:
    y, x = np.indices(picture.shape[:2])
    return np.any(
        [(y - row) ** 2 + (x - column) ** 2 <= radius**2 for row in rows for column in columns], axis=0
    )


def coarse(heights: Array) -> Array:
    """Means of blocks, on another datum, brought back to the grid by cubic splines as a file would be."""
    rows, columns, _ = heights.shape
    means = heights.reshape(rows // COARSER, COARSER, columns // COARSER, COARSER).mean(axis=(1, 3))
    return ndimage.zoom(means + DATUM_SHIFT, COARSER, mode="nearest", grid_mode=True)[..., None]


def retaken(photo: Array) -> Array:
    """With the camera moved, another exposure, white balance and tone curve, and fresh noise."""
    light = ndimage.shift(photo / 255, (3.4, -5.3, 0), mode="nearest").clip(0) * [0.7, 0.6, 0.5]
    return np.rint(255 * light**0.7 + np.random.default_rng(0).normal(0, 1.5, photo.shape))


if __name__ == "__main__":
    main()
