"""How well `--save-error` covers and ranks the true errors, and its cost: python -m benchmarks.errors.

Coverage is the share of true values within 1.96 standard errors. Ranking is the true RMSE of the fifth of
the cells with the largest standard errors, over that of the fifth with the smallest. Each terrain pools
several masks.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray
from scipy import ndimage

import graphfill
from benchmarks import masks
from benchmarks.common import bench_mask, data_folder, print_table, read_bands, read_folder, verdict
from benchmarks.quality import TERRAINS, VOIDS, void_grids
from graphfill._util.arrays import Array, BoolArray
from graphfill.pipeline import estimate

COVERED, LEAST_RATIO, MOST_FILLS = (0.90, 0.98), 3, 2
SERIES = ("s2_ndvi", "modis_ndvi", "alboran_sst", "oahu_chl")
HEADER = (
    "Data",
    "Hidden",
    "Cells",
    "Within 1.96",
    "Worst fifth / best",
    "Trial fills",
    "Time / fill's",
    "Targets",
)


@dataclass(frozen=True)
class Case:
    """`missing` is filled, and `scored` is where it has a truth. NaN elsewhere is left alone."""

    truth: Array
    missing: BoolArray
    scored: BoolArray
    options: dict[str, Any] = field(default_factory=dict)

    def filled(self, **more: Any) -> Any:
        missing = self.missing.reshape(self.missing.shape + (1,) * (self.truth.ndim - self.missing.ndim))
        return graphfill.inpaint(np.where(missing, 0, self.truth), self.missing, **self.options, **more)


def main() -> None:
    if (data := data_folder()) is None:
        return
    rows = [row("Heaton's temperatures", "Real clouds", [heaton(data)])]
    rows += [row(name, hidden, cases, is_terrain=True) for name, hidden, cases in terrains(data) if cases]
    rows += [row(name, "Real clouds", [series(data / "series" / f"{name}.nc")]) for name in SERIES]
    rows += [row("Ten photographs", hidden, cases) for hidden, cases in photographs(data)]
    print_table("Standard errors against the true errors", HEADER, rows)


def row(name: str, hidden: str, cases: list[Case], is_terrain: bool = False) -> tuple[object, ...]:
    """The cases' cells are pooled."""
    # This loads the code.
    cases[0].filled(return_error=True)
    errors, standard, seconds, fills = [], [], np.zeros(2), 0
    for case in cases:
        started = time.perf_counter()
        case.filled()
        between = time.perf_counter()
        with patch.object(estimate, "fill", wraps=estimate.fill) as trial:
            filled, own = case.filled(return_error=True)
        seconds += between - started, time.perf_counter() - between
        fills = max(fills, trial.call_count)
        errors.append(np.abs(filled.astype(float) - case.truth)[case.scored].reshape(-1))
        standard.append(own[case.scored].reshape(-1))
    errors, standard = np.concatenate(errors), np.concatenate(standard)
    covered = np.mean(errors <= 1.96 * standard)
    best, *_, worst = (np.sqrt(np.mean(each**2)) for each in np.array_split(errors[np.argsort(standard)], 5))
    is_ranked = worst >= LEAST_RATIO * best or not is_terrain
    met = verdict(COVERED[0] <= covered <= COVERED[1] and is_ranked and fills <= MOST_FILLS)
    figures = (
        f"{len(errors):,}",
        f"{covered:.1%}",
        f"{worst / best:.1f}",
        fills,
        f"{seconds[1] / seconds[0]:.1f}",
    )
    return name, hidden, *figures, met


def heaton(data: Path) -> Case:
    given, truth = (read_bands(data / f"series/heaton_lst_{name}.tif")[..., 0] for name in ("train", "truth"))
    return Case(truth, np.isnan(given), np.isnan(given) & ~np.isnan(truth))


def terrains(data: Path) -> Iterator[tuple[str, str, list[Case]]]:
    for name in TERRAINS:
        heights = read_bands(data / f"earth/dem_{name}.tif")[..., 0]
        for radius, pitch in VOIDS:
            voids = void_grids(np.isnan(heights), radius, pitch)
            yield name, f"Voids of radius {radius}", [Case(heights, each, each) for each in voids]
        mixed = (masks.dust(heights.shape, heights.size // 2000, (2, 14), seed) for seed in range(4))
        voids = (each & ndimage.binary_erosion(~np.isnan(heights)) for each in mixed)
        yield name, "Radii of 2 to 14", [Case(heights, each, each) for each in voids]


def series(path: Path) -> Case:
    dataset = xarray.load_dataset(path)
    truth, held_out = dataset["v"].values, dataset["holdout_flag"].values > 0
    days = (dataset["time"] - dataset["time"][0]) / np.timedelta64(1, "D")
    land = dataset["land_mask"].values > 0
    options = {"graph": "series", "times": tuple(days.values.tolist()), "ignore": land}
    return Case(truth, (held_out | np.isnan(truth)) & ~land, held_out & ~np.isnan(truth) & ~land, options)


def photographs(data: Path) -> Iterator[tuple[str, list[Case]]]:
    pictures = list(map(np.atleast_3d, read_folder(data / "bench/images")))
    for name in ("scratches", "random90"):
        missing = bench_mask(data, name)
        yield name, [Case(each, missing, missing, {"channel_axis": -1}) for each in pictures]


if __name__ == "__main__":
    main()
