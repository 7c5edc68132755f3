"""Cubes, named bands and maps' own masks, written by their reference libraries."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from rasterio.transform import Affine

import graphfill

ROWS, COLUMNS = np.mgrid[:24, :32]
PLANE = (500 + 3 * COLUMNS + 2 * ROWS).astype(np.float32)
HOLE = (COLUMNS - 10) ** 2 + (ROWS - 6) ** 2 < 10
HOLES = np.stack([HOLE, HOLE[::-1], np.zeros_like(HOLE)])
# Rough wherever some other plane has a hole, so that a needless fill shows.
CUBE = PLANE + np.float32(40) * (HOLES.any(axis=0) & ~HOLES)
NORTH_UP = Affine(30, 0, 5e5, 0, -30, 5e6)
ROUTES = pytest.mark.parametrize("route", ["--windows", "--no-windows"])
FILL = "fill --method laplace"


def save(name, bands, names=None, transform=NORTH_UP, **profile):
    bands = bands.reshape(-1, *bands.shape[-2:])
    count, height, width = bands.shape
    profile |= {"count": count, "height": height, "width": width, "photometric": "minisblack"}
    with rasterio.open(
        name, "w", dtype=bands.dtype, crs="EPSG:32632", transform=transform, **profile
    ) as file:
        file.write(bands)
        if names:
            file.descriptions = names


def load(name):
    with rasterio.open(name) as file:
        return file.read().squeeze()


def damaged(values=PLANE, holes=HOLE, marker=9000):
    return np.where(holes, np.float32(marker), values)


def save_fits(name, *units):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(data, name=key) for key, data in units)]).writeto(name)


def test_a_cube_s_flags_mark_only_their_own_plane(cli):
    save_fits("a.fits", ("SCI", damaged(CUBE, HOLES)), ("DQ", HOLES * np.uint32(4)))
    cli(f"{FILL} a.fits --mask-layer DQ --mask-bits 4 -o b.fits")
    np.testing.assert_allclose(fits.getdata("b.fits", "SCI"), CUBE, atol=0.01)


@ROUTES
def test_a_mask_with_a_band_for_each_marks_each(cli, route):
    save("a.tif", damaged(CUBE, HOLES))
    save("mask.tif", HOLES.astype(np.uint8))
    cli(f"{FILL} a.tif --mask mask.tif {route} -o b.tif")
    np.testing.assert_allclose(load("b.tif"), CUBE, atol=0.01)


@ROUTES
def test_a_fill_value_counts_in_any_band(cli, route):
    save("a.tif", damaged(CUBE, HOLES, -9999))
    cli(f"{FILL} a.tif --value=-9999 {route} -o b.tif")
    np.testing.assert_allclose(load("b.tif"), CUBE, atol=0.01)


def test_zero_in_one_band_is_explained(cli):
    save("a.tif", damaged(CUBE, HOLES, 0))
    assert "declare the value as nodata" in cli(f"{FILL} a.tif --value 0 -o b.tif").stderr


def test_one_chip_is_masked_by_its_own_flags(cli):
    chips = [(("SCI", damaged(holes=hole)), ("DQ", hole.astype(np.int16))) for hole in HOLES[:2]]
    save_fits("a.fits", *chips[0], *chips[1])
    cli(f"{FILL} a.fits --layer 3 --mask-layer DQ -o b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits", 1), damaged())
    np.testing.assert_allclose(fits.getdata("b.fits", 3), PLANE, atol=0.01)


@ROUTES
@pytest.mark.parametrize(
    ("options", "filled"),
    [
        ("--mask mask.tif", [True, True, False]),
        ("--mask-layer qa_pixel --mask-bits 8", [True, True, False]),
        ("--mask mask.tif --layer nir", [False, True, False]),
    ],
)
def test_bands_are_chosen_by_name_and_flags_are_kept(cli, route, options, filled):
    bands = np.stack([damaged(), damaged(), np.where(HOLE, 8, 1)]).astype(np.uint16)
    save("a.tif", bands, ("red", "nir", "QA_PIXEL"))
    save("mask.tif", HOLE.astype(np.uint8))
    said = cli(f"{FILL} a.tif {options} {route} -o b.tif").stderr
    np.testing.assert_array_equal(load("b.tif"), np.where(np.reshape(filled, (3, 1, 1)), PLANE, bands))
    assert "QA_PIXEL" in said


@ROUTES
def test_a_mask_s_nodata_is_its_background(cli, route):
    save("a.tif", damaged())
    save("mask.tif", np.where(HOLE, 1, 255).astype(np.uint8), nodata=255)
    cli(f"{FILL} a.tif --mask mask.tif {route} -o b.tif")
    np.testing.assert_allclose(load("b.tif"), PLANE, atol=0.01)


@ROUTES
@pytest.mark.parametrize("finer", [1, 2])
def test_a_mask_with_south_up_is_turned(cli, route, finer):
    save("a.tif", damaged())
    marks = np.kron(HOLE[::-1], np.ones((finer, finer), np.uint8))
    save("mask.tif", marks, transform=Affine(30 / finer, 0, 5e5, 0, 30 / finer, 5e6 - 30 * 24))
    said = cli(f"{FILL} a.tif --mask mask.tif --mask-fit scale {route} -o b.tif").stderr
    np.testing.assert_allclose(load("b.tif"), PLANE, atol=0.01)
    assert "disagrees" not in said


def test_a_scaled_mask_of_other_ground_is_warned_of(cli):
    save("a.tif", damaged())
    save("mask.tif", HOLE[::2, ::2].astype(np.uint8), transform=Affine(180, 0, 5e5, 0, -180, 5e6))
    assert "disagrees" in cli(f"{FILL} a.tif --mask mask.tif --mask-fit scale -o b.tif").stderr


@ROUTES
def test_the_least_float_declared_in_six_digits_is_nodata(cli, route):
    pixels = damaged(marker=np.finfo(np.float32).min)
    tifffile.imwrite("a.tif", pixels, extratags=[(42113, "s", 0, "-3.40282e+38", True)])
    cli(f"{FILL} a.tif {route} -o b.tif")
    np.testing.assert_allclose(tifffile.imread("b.tif"), PLANE, atol=0.01)


def test_a_long_stack_does_not_warn_for_every_page(cli):
    tifffile.imwrite("a.tif", np.stack([PLANE + page for page in range(30)]), photometric="minisblack")
    said = cli(f"{FILL} a.tif --value 0 -o b.tif").stderr
    assert (said.count("No pixel matches"), said.count("Further lines")) == (6, 1)


def test_layers_keep_their_names_in_a_tiff(cli):
    save_fits("a.fits", ("SCI", damaged()), ("DQ", HOLE.astype(np.int16)))
    cli(f"{FILL} a.fits --box 28,20,1,1 -o b.tif")
    cli(f"{FILL} b.tif --mask-layer DQ -o c.tif")
    np.testing.assert_allclose(tifffile.imread("c.tif", key=0), PLANE, atol=0.01)


def test_an_ascii_grid_loses_its_byte_order_mark_and_names_a_bad_cell(cli):
    header = "\ufeffncols 3\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\nNODATA_value -9\n"
    Path("a.asc").write_text(header + "1 -9 3\n", encoding="utf-8")
    cli(f"{FILL} a.asc -o b.asc")
    assert load("b.asc").tolist() == [1, 2, 3]
    Path("a.asc").write_text(header + "1 NA 3\n", encoding="utf-8")
    assert "'NA'" in cli(f"{FILL} a.asc -o b.asc", exit_code=3).stderr


@pytest.mark.parametrize(("value", "marked"), [("nan", HOLE), ("0", HOLE[::-1])])
def test_nan_in_a_mask_is_a_value_of_its_own(cli, value, marked):
    np.save("a.npy", PLANE)
    np.save("classes.npy", np.select([HOLE, HOLE[::-1]], [np.nan, 0], 4))
    cli(f"mask a.npy --mask classes.npy --mask-values {value} -o mask.npy")
    np.testing.assert_array_equal(np.load("mask.npy") != 0, marked)


def test_flags_that_are_named_get_no_new_code(cli):
    save_fits("a.fits", ("SCI", PLANE), ("SEGMAP", np.where(COLUMNS > 10, 80, 10).astype(np.int16)))
    cli("fill a.fits --layer SEGMAP --box 7,4,7,5 -o b.fits")
    assert np.unique(fits.getdata("b.fits", "SEGMAP")).tolist() == [10, 80]


def test_astropy_s_masks_are_honoured():
    from astropy.nddata import CCDData
    from astropy.utils.masked import Masked

    for frame in (Masked(damaged(), HOLE), CCDData(damaged(), mask=HOLE, unit="adu")):
        filled = graphfill.inpaint(frame, method="laplace")
        np.testing.assert_allclose(filled.filled(0), PLANE, atol=0.01)


def test_a_dimension_s_name_serves_as_the_channel_axis():
    xarray = pytest.importorskip("xarray")
    series = xarray.DataArray(damaged(CUBE, HOLES, np.nan), dims=("time", "y", "x"))
    np.testing.assert_allclose(
        graphfill.inpaint(series, channel_axis="time", method="laplace"), CUBE, atol=0.01
    )
    with pytest.raises(graphfill.InputError, match="DataArray"):
        graphfill.inpaint(series.to_dataset(name="sst"))
