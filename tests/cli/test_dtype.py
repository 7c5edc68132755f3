from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import disc, results, save
from picture_files import scene
from terrain import gdal_view, save_with

SHAPE = (40, 48)
HOLE = disc(SHAPE, 24, 20, 9)
# A slope of one metre in eight cells, which whole metres turn into terraces.
SLOPE = np.broadcast_to(np.rint(100 + np.arange(48) / 8), SHAPE).astype(np.int16)
HOLED = np.where(HOLE, np.int16(-32768), SLOPE)


def assert_smooth(pixels):
    assert pixels.dtype.name == "float32"
    assert np.array_equal(pixels[~HOLE], SLOPE[~HOLE])
    assert np.abs(np.diff(pixels[20, 17:32]) - 1 / 8).max() < 0.1


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
@pytest.mark.parametrize(("name", "driver"), [("tif", "COG"), ("asc", "AAIGrid"), ("img", "ENVI")])
def test_a_fill_in_floating_point_has_no_terraces(cli, route, name, driver):
    save_with(driver, f"in.{name}", HOLED, nodata=-32768)
    cli(f"fill in.{name} --dtype float32 --method laplace -o out.{name} {route}")
    seen = gdal_view(f"out.{name}")
    assert_smooth(seen.pixels[..., 0])
    assert seen.nodata == -32768


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_an_array_is_retyped_even_with_nothing_to_fill(cli, route):
    np.save("in.npy", HOLED)
    cli(f"fill in.npy --value -32768 --dtype float32 --method laplace -o out.npy {route}")
    assert_smooth(np.load("out.npy"))
    cli(f"fill in.npy --nodata --dtype float64 -o same.npy {route}")
    np.testing.assert_array_equal(np.load("same.npy"), HOLED.astype(float), strict=True)


def test_fits_is_retyped(cli):
    unit = fits.PrimaryHDU(HOLED)
    unit.header["BLANK"] = -32768
    unit.writeto("in.fits")
    cli("fill in.fits --dtype float32 --method laplace -o out.fits")
    assert_smooth(fits.getdata("out.fits"))


def test_ome_declares_the_new_type(cli):
    tifffile.imwrite("in.ome.tif", np.stack([HOLED] * 2), metadata={"axes": "CYX"})
    line = "fill in.ome.tif --value -32768 --dtype float32 --method laplace -o out.ome.tif"
    cli(line)
    assert_smooth(tifffile.imread("out.ome.tif")[1])
    assert b'Type="float"' in Path("out.ome.tif").read_bytes()
    assert "one type" in cli(f"{line} --layer 0", exit_code=3).stderr


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_values_that_do_not_fit_are_counted_and_nodata_stays_nodata(cli, route):
    lowest = np.finfo(float).min
    save_with("GTiff", "in.tif", np.where(HOLE, lowest, SLOPE + 0.1), nodata=lowest)
    said = cli(f"fill in.tif --circle 2,2,2 --dtype float32 --method laplace -o out.tif {route}").stderr
    assert f"{np.count_nonzero(~HOLE):,} known values are rounded" in said
    assert np.array_equal(gdal_view("out.tif").valid[..., 0], ~HOLE)


def test_a_photograph_stays_one_and_needs_a_format_with_floats(cli):
    save("in.png", scene())
    line = "fill in.png --circle 20,20,4 --method laplace"
    assert "Write it as .tif" in cli(f"{line} --dtype float32", exit_code=3).stderr
    cli(f"{line} --dtype float32 -o out.tif --report floats.json")
    cli(f"{line} --report whole.json")
    floats, whole = results("floats.json")[0], results("whole.json")[0]
    assert floats["details"]["content"] == "photo"
    assert floats["psnr"] == pytest.approx(whole["psnr"], abs=0.5)
