from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.enums import Resampling
from rio_cogeo.cogeo import cog_validate
from terrain import NODATA, gdal_view, hills, save_with

from graphfill.io.images.tiff.overviews import Downsampler

ROUTES = pytest.mark.parametrize("route", ["--windows", "--no-windows"])
SHAPE = (530, 650)


def holed(shape=SHAPE):
    pixels = hills(shape)
    pixels[40:52, 30:50] = pixels[:24, :20] = NODATA
    return pixels


@ROUTES
@pytest.mark.parametrize(
    "profile", [{"compress": "zstd", "predictor": "yes"}, {"compress": "lerc", "bigtiff": "yes"}]
)
def test_a_cog_stays_one_and_its_overviews_show_the_fill(cli, route, profile):
    save_with("COG", "in.tif", holed(), nodata=NODATA, blocksize=128, **profile)
    cli(f"fill in.tif --enclosed --method laplace -o out.tif {route}")
    assert cog_validate("out.tif", strict=True, quiet=True) == (True, [], [])
    with rasterio.open("in.tif") as before, rasterio.open("out.tif") as after:
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (after.overviews(1), after.block_shapes) == (before.overviews(1), before.block_shapes)
    full = gdal_view("out.tif").pixels
    save_with(
        "GTiff",
        "gdal.tif",
        full,
        lambda raster: raster.build_overviews([2], Resampling.average),
        nodata=NODATA,
    )
    ours, theirs = (gdal_view(name, overview_level=0).pixels for name in ("out.tif", "gdal.tif"))
    np.testing.assert_allclose(ours, theirs, atol=0.01)
    for level in range(3):
        valid = gdal_view("out.tif", overview_level=level).valid
        assert not valid[0, 0] and valid[16 >> level :].all()


@ROUTES
def test_a_cogs_mask_is_opened_at_every_level(cli, route):
    valid = np.ones(SHAPE, bool)
    valid[40:72, 32:64] = valid[:16, :16] = False
    colours = np.dstack([hills(SHAPE, seed) / 8 for seed in range(3)]).astype(np.uint8)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        save_with("GTiff", "plain.tif", colours, lambda raster: raster.write_mask(valid))
    rasterio.shutil.copy("plain.tif", "in.tif", driver="COG", blocksize=256, compress="jpeg")
    cli(f"fill in.tif --enclosed --method laplace -o out.tif {route}")
    assert cog_validate("out.tif", strict=True, quiet=True)[0]
    valid[40:72, 32:64] = True
    assert np.array_equal(gdal_view("out.tif").valid[..., 0], valid)
    small = gdal_view("out.tif", overview_level=1).valid
    assert not small[:3, :3].any() and small[5:].all()


@ROUTES
def test_overviews_of_classes_invent_none(cli, route):
    classes = np.where(hills((96, 128)) > 800, 10, 80).astype(np.uint8)

    def prepare(raster):
        raster.build_overviews([2, 4], Resampling.mode)

    save_with("GTiff", "in.tif", classes, prepare)
    cli(f"fill in.tif --circle 50,50,9 --method nearest -o out.tif {route}")
    for level in range(2):
        assert set(np.unique(gdal_view("out.tif", overview_level=level).pixels)) == {10, 80}


@pytest.mark.parametrize("small", [(19, 23), (18, 22), (5, 4), (1, 1)])
@pytest.mark.parametrize("nearest", [False, True])
def test_an_overview_is_the_same_however_its_rows_arrive(small, nearest):
    pixels = holed((37, 45))[..., None]
    whole = Downsampler(pixels.shape, small, nearest, NODATA, False).add_rows(pixels, None)[0]
    downsampler = Downsampler(pixels.shape, small, nearest, NODATA, False)
    parts = [downsampler.add_rows(rows, None)[0] for rows in np.array_split(pixels, 12)]
    assert whole.shape[:2] == small
    np.testing.assert_allclose(np.concatenate(parts), whole, rtol=1e-6)


def test_a_cog_passes_through_a_pipe(cli):
    save_with("COG", "in.tif", holed(), nodata=NODATA)
    Path("out.tif").write_bytes(cli("fill in.tif --method laplace --windows -o -").stdout_bytes)
    assert cog_validate("out.tif", strict=True, quiet=True)[0]
