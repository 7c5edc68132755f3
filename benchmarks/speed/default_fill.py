"""The default method: scratches beside Telea, a cube of many bands, and the demo's first run."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import masks
from benchmarks.common import ROOT, SAMPLES, print_table, psnr, read, verdict
from benchmarks.speed.processes import GRAPHFILL, OUT, Photo, released, run, saved_mask, script

_TURNS = 4
_CUBE_SIDE, _BANDS = 96, 40


def scratches(photo: Photo) -> None:
    missing = masks.scratches(photo.shape)
    mask = saved_mask(missing, "scratches")
    ways = {"plain": ("--no-grain",), "grain": ()}
    times: dict[str, list[float]] = {name: [] for name in (*ways, "telea")}
    for _ in range(_TURNS):
        times["telea"].append(script("peer", "telea", photo.path, mask, OUT / "peer.jpg").fill_seconds)
        for name, flags in ways.items():
            times[name].append(_fill_seconds(photo.path, "--mask", mask, *flags, "-o", OUT / f"{name}.png"))
    # The first run may compile.
    old = min(
        _fill_seconds(photo.path, "--mask", mask, "-o", OUT / "release.png", folder=released())
        for _ in range(2)
    )
    plain, grain, telea = (min(each) for each in times.values())
    now, then = (psnr(read(OUT / f"{name}.png"), photo.pixels, missing) for name in ("plain", "release"))
    rows = [
        ("Fill with --no-grain, s", plain, "Telea", telea, plain / telea, 3, verdict(plain <= 3 * telea)),
        ("The same", plain, "The release", old, plain / old, "", ""),
        ("Hole PSNR, dB", now, "The release", then, now - then, -0.2, verdict(now >= then - 0.2)),
        (
            "Fill with grain, s",
            grain,
            "--no-grain",
            plain,
            grain / plain,
            1.33,
            verdict(3 * grain <= 4 * plain),
        ),
    ]
    header = "Measure", "graphfill", "Beside", "Its figure", "Ratio or lead", "Target", "Verdict"
    print_table("auto on 60 scratches", header, rows)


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
        _, loading, small, large = (
            _fill_seconds(OUT / f"cube{bands}.npy", *flags) for bands in (1, 1, _BANDS, 10 * _BANDS)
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


def _fill_seconds(*arguments: object, folder: Path = ROOT) -> float:
    done = run(*GRAPHFILL, "fill", *arguments, "--report", "-", folder=folder)
    return float(json.loads(done.output)["results"][0]["seconds"])
