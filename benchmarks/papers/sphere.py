"""The paper on total variation on the sphere, figures 2 to 4: noisy maps with 5 to 55% missing.

Each map is 256x256 and scaled to [0, 1]. Noise has sigma = sqrt(mean(x^2)) 10^(-SNR/20). PSNR has peak 1,
and is not weighted by area. The methods are given sigma, and derive their other settings.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import graphfill
from benchmarks.common import SAMPLES, table
from benchmarks.papers.figures import save, sheet
from graphfill._util.arrays import FloatArray
from graphfill._util.threads import THREADS_VARIABLE, thread_count

_SNRS = (25, 30)
_PERCENTS = range(5, 60, 5)
_MASKS = 10
_METHODS = {
    "Nearest": {"method": "nearest"},
    "Nearest + TV": {"method": "tv", "start": "nearest"},
    "Kernel": {"method": "kernel"},
    "Kernel + TV": {"method": "tv", "start": "kernel"},
    "Joint TV": {"method": "tv"},
}
_PAPER_WEIGHTS = {"method": "tv", "start": "kernel", "sphere_weights": "paper"}


def run(data: Path | None, out: Path) -> list[str]:
    lines = ["## Total variation on the sphere", ""]
    if data is None:
        lines += ["Without GRAPHFILL_DATA, a flat photograph stands in for the maps.", ""]
        maps = {"photograph": _grey(SAMPLES / "camera.png")}
    else:
        maps = {
            "topography": np.load(data / "earth" / "etopo_256x256.npy").astype(float),
            "panorama": _grey(data / "earth" / "panorama_potsdamer_platz.png"),
        }
    for name, levels in maps.items():
        truth = (levels - levels.min()) / np.ptp(levels)
        lines += [f"### The {name}", "", *_curves(truth, name, out), *_pictures(truth, name, out)]
    return lines


def _grey(path: Path) -> FloatArray:
    return np.asarray(Image.open(path).convert("F").resize((256, 256), Image.Resampling.BOX), dtype=float)


def _restored(truth: FloatArray, snr: int, percent: int, seed: int, options: dict[str, Any]) -> FloatArray:
    random = np.random.default_rng(seed)
    sigma = float(np.sqrt(np.mean(truth**2))) * 10 ** (-snr / 20)
    seen = truth + sigma * random.standard_normal(truth.shape)
    missing = random.random(truth.shape) < percent / 100
    noise = None if options["method"] == "nearest" else sigma
    return graphfill.inpaint(seen, missing, graph="sphere", noise=noise, **options)


def _squared_errors(truth: FloatArray, trial: tuple[int, int, int]) -> list[float]:
    return [float(np.mean((_restored(truth, *trial, options) - truth) ** 2)) for options in _METHODS.values()]


def _one_thread() -> None:
    os.environ[THREADS_VARIABLE] = "1"


def _curves(truth: FloatArray, name: str, out: Path) -> list[str]:
    """Figure 2. As in the paper, the masks' squared errors are averaged before they become decibels."""
    with ProcessPoolExecutor(thread_count(), get_context("spawn"), _one_thread) as pool:
        errors = list(pool.map(partial(_squared_errors, truth), product(_SNRS, _PERCENTS, range(_MASKS))))
    decibels = -10 * np.log10(np.reshape(errors, (len(_SNRS), len(_PERCENTS), _MASKS, -1)).mean(axis=2))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rows = []
    for axes, snr, curves in zip(figure.subplots(1, len(_SNRS), sharey=True), _SNRS, decibels, strict=True):
        for label, marker, curve in zip(_METHODS, "v^sDo", curves.T, strict=True):
            axes.plot(_PERCENTS, curve, marker=marker, markersize=4, label=label)
        axes.set(title=f"The {name}, SNR {snr} dB", xlabel="Missing (%)", ylabel="PSNR (dB)")
        axes.grid(alpha=0.3)
        rows += [(snr, f"{percent}%", *scores) for percent, scores in zip(_PERCENTS, curves, strict=True)]
    figure.axes[0].legend(fontsize="small")
    return [save(figure, out / f"sphere_curves_{name}.png"), "", *table(("SNR", "Missing", *_METHODS), rows)]


def _pictures(truth: FloatArray, name: str, out: Path) -> list[str]:
    """Figures 3 and 4: one mask, at 30 dB with 5% missing."""
    methods = {label: _METHODS[label] for label in ("Nearest", "Kernel", "Kernel + TV", "Joint TV")}
    methods["Kernel + TV, paper's weights"] = _PAPER_WEIGHTS
    pictures = {label: _restored(truth, 30, 5, 0, options) for label, options in methods.items()}
    scores = {label: graphfill.psnr(picture, truth) for label, picture in pictures.items()}
    panels = [("The truth", truth), *((f"{each}: {scores[each]:.2f} dB", pictures[each]) for each in methods)]
    picture = sheet(out / f"sphere_{name}.png", panels, 3, aspect=2)
    return [picture, "", *table(("SNR 30 dB, 5% missing", "PSNR"), scores.items())]
