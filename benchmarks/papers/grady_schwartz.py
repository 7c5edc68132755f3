"""Grady and Schwartz, 2003, figures 3.2 to 3.5, on the sample astronaut in grey."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import graphfill
from benchmarks.common import SAMPLES, read, table
from benchmarks.papers.figures import Panel, sheet
from benchmarks.speed import processes
from graphfill._util.arrays import Array, BoolArray

_FOVEAL = ("--graph", "foveal", "--fovea", "168,90")
_HOLE = ("--circle", "205,140,36")


def run(data: Path | None, out: Path) -> list[str]:
    with TemporaryDirectory() as folder:
        source = Path(folder) / "astronaut.png"
        Image.open(SAMPLES / "astronaut.png").convert("L").save(source)
        return ["## Grady and Schwartz", "", *_foveal_hole(source, out), *_smoothing(source, out)]


def _foveal_hole(source: Path, out: Path) -> list[str]:
    drawing, mask, filled = (source.with_stem(name) for name in ("drawing", "mask", "filled"))

    def render(*options: object) -> Array:
        outputs = "--render", drawing, "--save-mask", mask, "-o", filled
        processes.run(*processes.GRAPHFILL, "fill", source, *_FOVEAL, *options, *outputs)
        return read(drawing)

    intact, wired = render(), render("--render-mesh")
    fills = {
        "isotropic": render(*_HOLE),
        "beta 30, weights from the intact picture": render(*_HOLE, "--beta", 30, "--oracle"),
        "beta 30, weights from the running fill": render(*_HOLE, "--beta", 30),
    }
    hole = read(mask) > 0
    panels = [
        ("3.2a: the mesh", wired),
        ("3.2b: the picture on it", intact),
        ("3.2c: the hole", np.where(hole, np.uint8(255) * (wired == intact), intact)),
        *zip(
            ("3.2d: isotropic", "3.3: anisotropic", "anisotropic, with no oracle"),
            fills.values(),
            strict=True,
        ),
    ]
    scores = [(name, graphfill.psnr(picture, intact, mask=hole)) for name, picture in fills.items()]
    header = ("Weights", "PSNR in the hole, against the intact foveal image")
    return [sheet(out / "foveal_hole.png", panels, 3), "", *table(header, scores)]


def _smoothing(source: Path, out: Path) -> list[str]:
    original, mask, smoothed = read(source), source.with_stem("mask"), source.with_stem("smoothed")

    def smooth(*options: object) -> tuple[BoolArray, Array]:
        processes.run(*processes.GRAPHFILL, "smooth", source, *options, "--save-mask", mask, "-o", smoothed)
        return read(mask) == 0, read(smoothed)

    rules = [("3.4", "--low-gradient", "30%"), ("3.5", "--keep", "center"), ("3.5", "--keep", "border")]
    gradient = np.hypot(*np.gradient(original.astype(float)))
    samples: list[Panel] = [("3.4a: the original", original)]
    results: list[Panel] = [("3.4b: its gradient", np.sqrt(gradient / gradient.max()))]
    scores = []
    for figure, *rule in rules:
        kept, result = smooth(*rule, "--beta", 30)
        isotropic = graphfill.inpaint(original, ~kept, method="laplace")
        name = " ".join(rule)
        samples.append((f"{figure}: samples of {name}", kept))
        results.append((f"{figure}: interpolated", result))
        both = (graphfill.psnr(each, original) for each in (result, isotropic))
        scores.append((f"`{name}`", f"{kept.mean():.0%}", *both))
    header = ("Sampling", "Kept", "PSNR, anisotropic", "PSNR, isotropic")
    return [sheet(out / "smoothing.png", samples + results, 4), "", *table(header, scores)]
