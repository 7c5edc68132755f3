"""Figures on the public data that the README and the mathematics promise."""

import numpy as np
import pytest
from helpers import results, save
from PIL import Image


@pytest.mark.parametrize(
    ("mask", "expected"), [("random50", 28.15), ("random90", 21.70), ("scratches", 32.96), ("blocks", 29.30)]
)
def test_isotropic_laplace_on_the_benchmark(cli, data, mask, expected):
    images = data / "bench" / "images"
    options = (images, "--reference", images, "--mask", data / "bench" / "masks" / f"{mask}.png")
    cli("fill --method laplace --out-dir out --report r.json", *options)
    assert np.mean([result["psnr"] for result in results("r.json")]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("mask", "stated"), [("random50", 33.58), ("random90", 24.86), ("scratches", 38.38), ("blocks", 33.72)]
)
def test_auto_reaches_the_figures_in_the_readme(cli, data, mask, stated):
    images = data / "bench" / "images"
    options = (images, "--reference", images, "--mask", data / "bench" / "masks" / f"{mask}.png")
    cli("fill --no-grain --out-dir out --report r.json", *options)
    assert np.mean([result["psnr"] for result in results("r.json")]) == pytest.approx(stated, abs=0.02)


@pytest.mark.parametrize(("flags", "stated"), [("", 26.72), ("--tonal", 27.43)])
def test_optimal_sampling_reaches_the_figures_in_the_readme(cli, data, flags, stated):
    for path in (data / "bench" / "images").iterdir():
        save(f"grey/{path.name}", np.asarray(Image.open(path).convert("L")))
    cli(f"fill grey --optimal 0.95 {flags} --out-dir out --report r.json")
    assert np.mean([result["psnr"] for result in results("r.json")]) == pytest.approx(stated, abs=0.1)
