"""Colours that were multiplied by their alpha."""

import numpy as np
import OpenEXR
import pytest
import tifffile

SHAPE, LIGHT = (30, 40), np.array([0.5, 0.25, 0.125, 0], "f4")


def save_exr(pixels):
    OpenEXR.File({"type": OpenEXR.scanlineimage}, {"RGBA": pixels}).write("a.exr")


@pytest.mark.parametrize("options", ["", "--box 8,8,9,9", "--save-error e.exr"])
def test_light_with_no_opacity_is_filled_from(options, cli):
    pixels = np.tile(LIGHT, (*SHAPE, 1))
    pixels[10:15, 10:15, :3] = np.nan
    save_exr(pixels)
    cli(f"fill a.exr {options} -o b.exr")
    assert (OpenEXR.File("b.exr").channels()["RGBA"].pixels == LIGHT).all()


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
@pytest.mark.parametrize("edge", [255, 128])
def test_a_fill_across_an_outline_does_not_glow(edge, way, cli):
    opacity = np.zeros((*SHAPE, 1))
    opacity[:, :20], opacity[:, 20] = 255, edge
    pixels = np.rint(opacity * [0.8, 0.4, 0.2, 1]).astype(np.uint8)
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    cli(f"fill a.tif --box 14,8,14,9 --method laplace {way} -o b.tif")
    filled = tifffile.imread("b.tif")
    assert np.abs(filled - filled[..., 3:] * [0.8, 0.4, 0.2, 1]).max() < 1.5
    assert filled[12, 14, 3] > 200 and filled[12, 27, 3] < 50
