"""Masked arrays, DataArrays and Pillow's images, and the functions' own ways to say what is missing."""

import numpy as np
import pytest
import xarray
from helpers import disc, scene
from PIL import Image

import graphfill

SHAPE = (40, 48)
HOLE, OTHER = disc(SHAPE, 14, 20, 4), disc(SHAPE, 20, 20, 3)
GRID = scene().astype(np.float32)
WANTED = graphfill.inpaint(GRID, HOLE, method="laplace")


def test_nan_needs_no_mask_but_integers_do():
    assert np.array_equal(graphfill.inpaint(np.where(HOLE, np.nan, GRID), method="laplace"), WANTED)
    with pytest.raises(graphfill.UsageError, match="Pass a mask"):
        graphfill.inpaint(scene())


def test_a_masked_array_is_filled_where_masked():
    given = np.ma.masked_array(np.where(HOLE, 1e20, GRID), HOLE, fill_value=1e20)
    filled = graphfill.inpaint(given, method="laplace")
    assert np.array_equal(filled, WANTED) and not filled.mask.any() and filled.fill_value == given.fill_value
    assert np.array_equal(given.mask, HOLE)


def test_beside_a_mask_masked_values_are_neither_used_nor_filled():
    given = np.ma.masked_array(np.where(OTHER, 1e20, GRID), OTHER)
    filled = graphfill.inpaint(given, HOLE)
    assert filled.max() < 256 and np.array_equal(filled.mask, OTHER & ~HOLE)
    assert graphfill.smooth(given).max() < 256


def test_psnr_leaves_out_what_is_masked():
    wanted = graphfill.psnr(GRID + 1, np.where(HOLE, np.nan, GRID))
    hidden = np.ma.masked_array(np.where(HOLE, 1e20, GRID), HOLE)
    assert graphfill.psnr(GRID + 1, hidden) == wanted
    assert graphfill.psnr(hidden + 1, GRID) == pytest.approx(wanted)


def test_interpolate_fills_masked_nodes():
    values = np.ma.masked_array([0.0, 1e20, 4], [0, 1, 0])
    assert graphfill.interpolate(values, edges=[[0, 1], [1, 2]]).tolist() == [0, 2, 4]


@pytest.mark.parametrize("peak", [255, 65535])
def test_psnr_brings_fractions_to_the_references_depth(caplog, peak):
    truth = scene().astype(np.min_scalar_type(peak)) * (peak // 255)
    wanted = graphfill.psnr(truth + 2, truth)
    assert graphfill.psnr((truth + 2) / peak, truth) == pytest.approx(wanted)
    assert graphfill.psnr(truth + 2, truth / peak) == pytest.approx(wanted)
    dark = (scene() > 100).astype(np.uint8)
    assert graphfill.psnr(dark + 0.5, dark) == pytest.approx(20 * np.log10(510))


def test_a_palette_images_colours_are_filled():
    image = Image.fromarray(scene(channels=3)).quantize(16)
    wanted = graphfill.inpaint(np.array(image.convert("RGB")), HOLE, channel_axis=-1)
    assert np.array_equal(graphfill.inpaint(image, HOLE), wanted)


def test_a_data_array_keeps_its_labels_and_a_flat_ignore_serves_every_slice():
    places = {"lat": np.arange(40), "lon": np.arange(48)}
    series = np.where(HOLE | OTHER, np.nan, np.stack([GRID, GRID + 5]))
    given = xarray.DataArray(series, {"time": [1, 2], **places}, name="sst", attrs={"units": "K"})
    land = xarray.DataArray(OTHER, places).T[:, ::-1]
    filled = graphfill.inpaint(given, ignore=land, method="laplace")
    assert (filled.name, filled.attrs, filled.dims) == ("sst", {"units": "K"}, given.dims)
    assert filled.lat.equals(given.lat) and (np.isnan(filled.values) == OTHER).all()


def test_an_undecoded_data_arrays_fill_value_is_missing():
    given = xarray.DataArray(np.where(HOLE, -9999, GRID), attrs={"_FillValue": -9999})
    assert np.array_equal(graphfill.inpaint(given, method="laplace"), WANTED)


def test_the_filters_and_bounds_are_keywords():
    collar = ~disc(SHAPE, 24, 20, 19)
    voids = np.where(HOLE | collar, np.nan, GRID)
    assert np.array_equal(np.isnan(graphfill.inpaint(voids, enclosed=True)), collar)
    assert np.isnan(graphfill.inpaint(voids, max_hole=5)).sum() == (HOLE | collar).sum()
    assert np.isnan(graphfill.inpaint(voids, max_distance=1))[20, 14]
    assert graphfill.inpaint(GRID, HOLE, bounds=(None, 10), dilate=1)[20, 19] == 10
