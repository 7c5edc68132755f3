"""Gridding beside PyKrige and GMT's `surface`: `python -m benchmarks.points [accuracy] [speed]`.

The published training rows are gridded 300 pixels wide, and each test row is read from its nearest pixel.
PyKrige's ordinary kriging takes the best of 20 variogram fits on the test rows, and GMT the best of 7
tensions. graphfill has no settings.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from pykrige import OrdinaryKriging

from benchmarks.common import chosen_parts, data_folder, print_table, rmse, verdict
from benchmarks.speed.processes import GRAPHFILL
from graphfill._util.arrays import FloatArray, IntArray
from graphfill.learning.gridding.grid import Grid

WIDTH = 300
TARGET = 1.05
COVERAGE = (0.90, 0.98)
# Each peer is scored at whichever of its settings is best on the test rows, which graphfill never sees.
KRIGING = list(product(("spherical", "exponential", "gaussian", "linear", "power"), (6, 15), (False, True)))
TENSIONS = (0, 0.1, 0.25, 0.35, 0.5, 0.75, 1)
# Samples, and the grid's width and height. GMT is quickest where one less than that has small factors.
SIZES = ((3, 301), (500, 301), (500, 4097), (20_000, 1025), (1_000_000, 301), (1_000_000, 2049))


def by_graphfill(samples: FloatArray, grid: Grid, folder: Path, *flags: str) -> FloatArray:
    np.save(folder / "samples.npy", samples)
    command = [*GRAPHFILL, "interpolate", "--points", "samples.npy", "-o", "grid.npy"]
    extent = ",".join(map(str, grid.bounds))
    size = "{1}x{0}".format(*grid.shape)
    subprocess.run([*command, "--grid", size, f"--extent={extent}", "-q", *flags], cwd=folder, check=True)
    return np.load(folder / "grid.npy")


def by_gmt(samples: FloatArray, grid: Grid, folder: Path, tension: float) -> FloatArray:
    """In units of pixels, which are square to within a part in 300. `blockmean` comes first, as GMT asks."""
    rows, columns = grid.shape
    table = np.column_stack([grid.positions_of(samples[:, :2])[:, ::-1], samples[:, 2]])
    region = [f"-R0/{columns - 1}/0/{rows - 1}", "-I1", "-bi3d", "-Vq"]

    def gmt(*words: str, given: bytes = b"") -> bytes:
        return subprocess.run(
            ["gmt", *words], input=given, stdout=subprocess.PIPE, cwd=folder, check=True
        ).stdout

    means = gmt("blockmean", *region, "-bo3d", given=table.tobytes())
    gmt("surface", *region, f"-T{tension}", "-Ggmt.nc", given=means)
    return np.frombuffer(gmt("grd2xyz", "gmt.nc", "-ZBLd")).reshape(grid.shape)


def by_pykrige(samples: FloatArray, grid: Grid, pixels: IntArray) -> Iterator[tuple[FloatArray, str]]:
    """The values at the centres of `pixels`, under each setting."""
    across, _, left, _, down, top = grid.transform
    rows, columns = grid.centres_of(pixels).T + 0.5
    for model, lags, weighted in KRIGING:
        kriging = OrdinaryKriging(*samples.T, variogram_model=model, nlags=lags, weight=weighted)
        values = kriging.execute("points", left + across * columns, top + down * rows)[0]
        yield np.asarray(values), f"{model}, {lags} lags" + ", weighted" * weighted


def compare(path: Path, folder: Path, has_gmt: bool) -> tuple[list[object], list[object]]:
    """One set's row in the table of accuracy, and in that of the errors."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    train, test = (table[table[:, 3] == flag, :3] for flag in (1, 0))
    (left, bottom), (right, top) = table[:, :2].min(axis=0), table[:, :2].max(axis=0)
    grid = Grid((round((WIDTH - 1) * (top - bottom) / (right - left)) + 1, WIDTH), (left, right, bottom, top))
    pixels, truth = grid.pixels_at(grid.positions_of(test[:, :2])), test[:, 2]
    found = by_graphfill(train, grid, folder, "--save-error", "error.npy").flat[pixels]
    errors = np.load(folder / "error.npy").flat[pixels]
    peers = [min((rmse(values, truth), name) for values, name in by_pykrige(train, grid, pixels))]
    if has_gmt:
        surfaces = ((by_gmt(train, grid, folder, each).flat[pixels], f"tension {each}") for each in TENSIONS)
        peers.append(min((rmse(values, truth), name) for values, name in surfaces))
    ours, shown = rmse(found, truth), [f"{error:.4g} ({name})" for error, name in peers]
    ratio, covered = ours / min(peers)[0], np.mean(np.abs(found - truth) <= 1.96 * errors)
    fifths = np.array_split(np.argsort(errors), 5)
    return (
        [
            path.stem,
            len(train),
            f"{ours:.4g}",
            *[*shown, "absent"][:2],
            f"{ratio:.3f}",
            verdict(ratio <= TARGET),
        ],
        [
            path.stem,
            f"{covered:.1%}",
            verdict(COVERAGE[0] <= covered <= COVERAGE[1]),
            *(f"{rmse(found[each], truth[each]):.3g}" for each in (fifths[0], fifths[-1])),
        ],
    )


def accuracy(folder: Path, has_gmt: bool) -> None:
    if (data := data_folder()) is None:
        return
    rows = [compare(path, folder, has_gmt) for path in sorted((data / "points").glob("*.csv"))]
    header = ("Set", "Samples", "graphfill", "PyKrige", "GMT", "Over the better peer", f"At most {TARGET}")
    print_table(
        f"Gridding: RMSE on the test rows, from a grid {WIDTH} wide", header, [row[0] for row in rows]
    )
    header = ("Set", "Within 1.96 errors", "90 to 98%", "RMSE of the most trusted fifth", "Of the least")
    print_table("Gridding: the standard errors", header, [row[1] for row in rows])


def speed(folder: Path, has_gmt: bool) -> None:
    rows = []
    for count, side in SIZES:
        random, grid = np.random.default_rng(0), Grid((side, side), (0, 1, 0, 1))
        x, y = random.random((2, count))
        # Waves of every length down to a few pixels, as in terrain.
        waves = sum(np.sin(x * 2**n + n) * np.cos(y * 2**n - n) / 1.7**n for n in range(1, 11))
        samples, seconds = np.column_stack([x, y, waves]), []
        runs = [
            (by_graphfill,),
            (by_graphfill, "--save-error", "error.npy"),
            *[(by_gmt, 0.35)] * (has_gmt and count > 3),
        ]
        for run, *settings in runs:
            start = time.perf_counter()
            run(samples, grid, folder, *settings)
            seconds.append(time.perf_counter() - start)
        rows.append([f"{count:,}", f"{side}x{side}", *[*seconds, ""][:3]])
    header = ("Samples", "Grid", "graphfill", "With --save-error", "GMT")
    print_table("Gridding: seconds by the wall clock, for the whole command", header, rows)


def main() -> None:
    has_gmt = shutil.which("gmt") is not None
    if not has_gmt:
        print("GMT is not installed, so PyKrige is the only peer. Debian's package is gmt.\n")
    with tempfile.TemporaryDirectory() as folder:
        for part in (accuracy, speed):
            if part.__name__ in chosen_parts("accuracy", "speed"):
                part(Path(folder), has_gmt)


if __name__ == "__main__":
    main()
