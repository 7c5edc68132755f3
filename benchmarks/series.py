"""Cloudy series beside DINEOF, and the time and memory of long ones: python -m benchmarks.series.

Name `accuracy` or `scale` to run only that.

Four series have real clouds, and graphfill's blends were set on them, without their hidden cells, and on
winds, rain and climatologies. The hidden cells of two did prompt the threshold for mixing in another graph.
Four more, from sample data, have simulated clouds. A peer is scored only on the cells that it fills, and
the truth picks its settings.
"""

import io
import time
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import xarray
from scipy import ndimage, special

import graphfill
from benchmarks.common import chosen_parts, data_folder, print_table, verdict
from benchmarks.speed.processes import GRAPHFILL, run
from graphfill._util.arrays import Array, BoolArray

TARGETS = {"s2_ndvi": 0.040, "modis_ndvi": 0.037, "alboran_sst": 0.265, "oahu_chl": 0.31}
SHARE_OF_EOF, MOST_GIGABYTES = 0.9, 2
# Series from two packages' sample data, on which nothing was tuned.
OTHERS = {
    "OSTIA sea temperature": ("iris_sample_data", "sample_data/ostia_monthly.nc", "surface_temperature"),
    "A1B air temperature": ("iris_sample_data", "sample_data/A1B_north_america.nc", "air_temperature"),
    "Winter pressure heights": ("eofs", "examples/example_data/hgt_djf.nc", "z"),
    "Winter sea anomalies": ("eofs", "examples/example_data/sst_ndjfm_anom.nc", "sst"),
}
# Dates, rows, columns and chunks. The last is the target's size, with the worst chunks.
SIZES = (
    (90, 180, 360, (1, 180, 360)),
    (90, 360, 720, (1, 360, 720)),
    (365, 360, 720, (1, 360, 720)),
    (365, 360, 720, (365, 45, 90)),
)


@dataclass(frozen=True)
class Case:
    truth: xarray.DataArray
    hidden: BoolArray
    land: BoolArray

    @property
    def cloudy(self) -> xarray.DataArray:
        return self.truth.where(~self.hidden)

    def rmse(self, filled: object) -> float:
        """Over the hidden cells that were filled. graphfill's own must be all of them."""
        return float(np.sqrt(np.nanmean((np.asarray(filled, float) - self.truth.values)[self.hidden] ** 2)))

    def filled(self, **options: object) -> xarray.DataArray:
        return graphfill.inpaint(self.cloudy, ignore=self.land, skip_unreachable=True, **options)


def main() -> None:
    warnings.simplefilter("ignore")
    parts = chosen_parts("accuracy", "scale")
    if "accuracy" in parts:
        data = data_folder()
        cases = {name: public(data / "series" / f"{name}.nc") for name in TARGETS if data} | dict(others())
        header = "Series", "graphfill", "Each date alone", "Volume", "Linear in time", "pydineof", "Best EOF"
        header += "Seconds", "pydineof's", "Targets"
        print_table("RMSE on the hidden cells", header, [row(*each) for each in cases.items()])
    if "scale" in parts:
        header = "Series", "Chunks", "Options", "Seconds", "A million values", "GB", "Target"
        print_table("Long series, as a command", header, list(scale()))


def public(path: Path) -> Case:
    dataset = xarray.load_dataset(path)
    truth = dataset["v"].rename(dict(zip(dataset["v"].dims[1:], "yx", strict=True)))
    return Case(
        truth, (dataset["holdout_flag"].values > 0) & truth.notnull().values, dataset["land_mask"].values > 0
    )


def others() -> Iterator[tuple[str, Case]]:
    for name, (package, path, variable) in OTHERS.items():
        values = (
            xarray.load_dataset(str(files(package) / path), decode_times=False)[variable].squeeze().values
        )
        values = np.where(np.abs(values) < 1e19, values, np.nan).astype(np.float32)
        days = np.datetime64("2000-01-01", "ns") + np.arange(len(values)).astype("m8[D]")
        axes = {"time": days, "y": np.arange(values.shape[1]), "x": np.arange(values.shape[2])}
        random = np.random.default_rng(0)
        hidden = np.stack([clouds(values.shape[1:], 4, random) for _ in values]) & np.isfinite(values)
        yield name, Case(xarray.DataArray(values, axes), hidden, np.isnan(values).all(axis=0))


def waves(shape: tuple[int, ...], width: float, random: np.random.Generator) -> Array:
    noise = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), width)
    return noise / noise.std()


def clouds(shape: tuple[int, ...], width: float, random: np.random.Generator) -> BoolArray:
    """Ragged blobs, which cover from a tenth to seven tenths."""
    depth = 0.95 * waves(shape, width, random) + 0.3 * waves(shape, width / 4, random)
    return depth < special.ndtri(random.uniform(0.1, 0.7))


def row(name: str, case: Case) -> list[object]:
    # The first call loads the code.
    case.filled()
    started, filled = time.perf_counter(), case.filled()
    seconds, ours = time.perf_counter() - started, case.rmse(filled)
    if np.isnan(filled.values[case.hidden]).any():
        raise SystemExit(f"{name}: some hidden cells were left.")
    alone = [graphfill.inpaint(date, ignore=case.land, skip_unreachable=True) for date in case.cloudy.values]
    volume = graphfill.inpaint(case.cloudy.values, ignore=case.land, skip_unreachable=True)
    (theirs, their_seconds), eof = dineof(case), best_eof(case)
    errors = ours, *map(case.rmse, (alone, volume, case.cloudy.interpolate_na("time"))), theirs, eof
    met = ours <= TARGETS.get(name, SHARE_OF_EOF * min(eof, theirs)) and seconds < their_seconds
    return [name, *(f"{each:.3g}" for each in errors), seconds, their_seconds, verdict(met)]


def dineof(case: Case) -> tuple[float, float]:
    """The least error of any setting, as judged by the truth, and the seconds of the quickest within 1%."""
    from pydineof import run_2D

    # It takes logarithms, which a large offset makes linear, and it cannot take blank dates.
    cloudy, sea = case.cloudy.dropna("time", how="all"), case.truth[0].copy(data=~case.land)
    offsets = [10 * float(cloudy.max() - cloudy.min()) - float(cloudy.min()), *[0] * bool(cloudy.min() > 0)]
    runs = []
    for modes, offset, alpha in product((3, 5, 10, 20), offsets, (0, 0.01)):
        with suppress(ValueError, ArithmeticError, RuntimeError), redirect_stdout(io.StringIO()):
            started = time.perf_counter()
            filled = run_2D(cloudy + offset, sea, nev=modes, ncv=modes + 6, alpha=alpha, seed=0) - offset
            seconds = time.perf_counter() - started
            runs.append((case.rmse(filled.reindex_like(case.truth)), seconds))
    least = np.nanmin([error for error, _ in runs])
    return least, min(seconds for error, seconds in runs if error <= 1.01 * least)


def best_eof(case: Case) -> float:
    """Iterated truncated SVD, with or without each cell's mean, at the rank that the truth says is best."""
    values, best = case.cloudy.values[:, ~case.land].astype(float), np.inf
    known, filled = np.isfinite(values), np.full(case.truth.shape, np.nan)
    for mean in (np.nanmean(values), np.nan_to_num(np.nanmean(values, axis=0), nan=np.nanmean(values))):
        anomalies = np.where(known, values - mean, 0)
        for rank in range(1, min(len(values) - 1, 40)):
            for _ in range(15):
                modes = np.linalg.eigh(anomalies @ anomalies.T)[1][:, -rank:]
                anomalies = np.where(known, anomalies, modes @ (modes.T @ anomalies))
            filled[:, ~case.land] = anomalies + mean
            best = min(best, case.rmse(filled))
    return best


def scale() -> Iterator[list[object]]:
    with TemporaryDirectory() as folder:
        path, output = Path(folder) / "in.nc", Path(folder) / "out.nc"
        for size in SIZES:
            *shape, chunks = size
            write_globe(path, shape, chunks)
            for words in ([], ["--save-error", f"{folder}/error.nc"])[: 1 + (size == SIZES[-1])]:
                done = run(*GRAPHFILL, "fill", path, "-o", output, *words)
                names = f"{shape[0]} dates of {shape[2]}x{shape[1]}", chunks, " ".join(words[:1])
                figures = done.seconds, done.seconds * 1e6 / np.prod(shape), done.gigabytes
                yield [*names, *figures, verdict(done.gigabytes < MOST_GIGABYTES)]


def write_globe(path: Path, shape: list[int], chunks: tuple[int, ...]) -> None:
    """A pattern, a season, drifting weather and noise, with no land, under clouds."""
    random, plane = np.random.default_rng(0), tuple(shape[1:])
    pattern, season, weather = (waves(plane, width, random) for width in (3, 15, 6))
    values = np.empty(shape, np.float32)
    for date in range(len(values)):
        weather = 0.9 * weather + 0.44 * waves(plane, 6, random)
        values[date] = (
            285 + 2 * pattern + 3 * season * np.sin(date / 58) + weather + random.normal(0, 0.1, plane)
        )
        values[date][clouds(plane, 8, random)] = np.nan
    axes = {
        "time": ("days since 2020-01-01", np.arange(len(values))),
        "lat": ("degrees_north", (np.arange(plane[0]) + 0.5) * 180 / plane[0] - 90),
        "lon": ("degrees_east", np.arange(plane[1]) * 360 / plane[1]),
    }
    with netCDF4.Dataset(path, "w") as dataset:
        for name, (units, places) in axes.items():
            dataset.createDimension(name, len(places))
            axis = dataset.createVariable(name, "f8", name)
            axis[:], axis.units = places, units
        dataset.createVariable("sst", "f4", tuple(axes), "zlib", complevel=1, chunksizes=chunks)[:] = values


if __name__ == "__main__":
    main()
