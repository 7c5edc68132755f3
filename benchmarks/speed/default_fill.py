"""The default method: a cube of many bands, and the demo's first run."""

from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import SAMPLES, print_table, verdict
from benchmarks.speed.processes import GRAPHFILL, OUT, Photo, fill, run

_CUBE_SIDE, _BANDS = 96, 40


def cube(photo: Photo) -> None:
    """Each band is the photograph's green, scaled, with NaN at places of its own."""
    random = np.random.default_rng(0)
    top, left = (length // 3 for length in photo.shape)
    green = photo.pixels[top : top + _CUBE_SIDE, left : left + _CUBE_SIDE, 1:2]
    for bands in (1, _BANDS, 10 * _BANDS):
        values = (green * random.uniform(1, 2, bands)).astype(np.float32)
        values[random.random(values.shape) < 0.002] = np.nan
        np.save(OUT / f"cube{bands}.npy", values)
    rows = []
    for method in ("auto", "laplace"):
        flags = "--method", method, "--channel-axis", 2, "-o", OUT / "cube.npy"
        # One band's time is that of loading libraries, which would flatter the ratio.
        loading, small, large = (
            fill(OUT / f"cube{bands}.npy", *flags).fill_seconds for bands in (1, _BANDS, 10 * _BANDS)
        )
        ratio = (large - loading) / (small - loading)
        rows.append((method, small - loading, large - loading, ratio, verdict(ratio <= 13)))
    header = "Method", f"{_BANDS} bands, s", f"{10 * _BANDS} bands, s", "Ratio", "Verdict"
    print_table("A cube whose bands have their own holes: at most 13 times the time", header, rows)


def demo(photo: Photo) -> None:
    """The README's demo with an empty cache of compiled code, less the same with a full one."""
    image = SAMPLES / "astronaut.png"
    command = *GRAPHFILL, "fill", image, "--mask", SAMPLES / "masks" / image.name, "-o", OUT / "demo.png"
    # Python's own bytecode is made at installation.
    run(*command)
    with TemporaryDirectory(dir=OUT) as cache:
        first, second = (run(*command, variables={"NUMBA_CACHE_DIR": cache}).seconds for _ in range(2))
    header = "First run, s", "Second, s", "Compiling, s"
    print_table("Compiling for the demo", header, [(first, second, first - second)])
