from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.enums import Resampling
from terrain import NODATA, PLACE, gdal_view, hills, save_with

from graphfill.io import gdal, systems
from graphfill.io.formats import read_picture

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
ROUTES = pytest.mark.parametrize("route", ["--windows", "--no-windows"])
SHAPE = (40, 48)
WORLD = "30\n0\n0\n-30\n500015\n5199985\n"


def masked(path, internal, bands=1):
    """Level ground, with wild values hidden in a hole and in a corner."""
    valid = np.ones(SHAPE, bool)
    valid[10:16, 10:16] = valid[:6, :10] = False
    pixels = np.dstack([np.where(valid, 100, 255).astype(np.uint8)] * bands)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        save_with("GTiff", path, pixels, lambda raster: raster.write_mask(valid))
    return valid


@ROUTES
@pytest.mark.parametrize("internal", [True, False])
@pytest.mark.parametrize("output", ["out.tif", "out.png", "in.tif"])
def test_a_mask_is_nodata_and_is_opened_where_filled(cli, route, internal, output):
    valid = masked("in.tif", internal, bands=3)
    cli(f"fill in.tif --enclosed --method laplace -o {output} {route}")
    valid[10:16, 10:16] = True
    seen = gdal_view(output)
    assert np.array_equal(seen.valid[..., 0], valid)
    assert np.array_equal(seen.pixels[..., 0], np.where(valid, 100, 255))


@ROUTES
def test_hidden_cells_feed_no_fill_and_no_score(cli, route):
    valid = masked("in.tif", True)
    hole = np.zeros(SHAPE, bool)
    hole[14:20, 14:20] = True
    np.save("hole.npy", hole)
    cli(f"fill in.tif --mask hole.npy --method laplace -o out.tif {route}")
    seen = gdal_view("out.tif")
    assert np.array_equal(seen.valid[..., 0], valid | hole)
    assert (seen.pixels[hole] == 100).all()
    assert "equal to the reference" in cli("score out.tif in.tif").stdout


def notes(*bands):
    return (
        "<PAMDataset>"
        + "".join(f'<PAMRasterBand band="{at}">{band}</PAMRasterBand>' for at, band in enumerate(bands, 1))
        + "</PAMDataset>"
    )


@ROUTES
def test_nodata_beside_a_file_counts_and_is_carried_without_its_statistics(cli, route):
    pixels = np.full(SHAPE, 500, np.int16)
    pixels[10:16, 10:16] = -9
    tifffile.imwrite("in.tif", pixels)
    metadata = '<Metadata><MDI key="STATISTICS_MEAN">3</MDI><MDI key="sensor">radar</MDI></Metadata>'
    Path("in.tif.aux.xml").write_text(notes(f"<NoDataValue>-9.0E+00</NoDataValue><Histograms/>{metadata}"))
    assert "statistics" in cli(f"fill in.tif --method laplace -o out.tif {route}").stderr
    with rasterio.open("out.tif") as raster:
        assert (raster.nodata, raster.tags(1), np.unique(raster.read()).tolist()) == (
            -9,
            {"sensor": "radar"},
            [500],
        )
    assert "Histograms" not in Path("out.tif.aux.xml").read_text()


@ROUTES
def test_each_band_may_have_its_own_nodata(cli, route):
    pixels = np.dstack([np.full(SHAPE, level, np.int16) for level in (5, 7)])
    pixels[10:16, 10:16, 0], pixels[20:26, 20:26, 1] = 7, 5
    save_with("GTiff", "in.tif", pixels)
    Path("in.tif.aux.xml").write_text(notes("<NoDataValue>7</NoDataValue>", "<NoDataValue>5</NoDataValue>"))
    cli(f"fill in.tif --method laplace -o out.tif {route}")
    seen = gdal_view("out.tif")
    assert (seen.pixels == [5, 7]).all() and seen.valid.all()


@ROUTES
@pytest.mark.parametrize("has_voids", [True, False])
def test_what_told_of_the_replaced_output_is_removed(cli, route, has_voids):
    pixels = hills(SHAPE)
    pixels[10:16, 10:16] = NODATA if has_voids else 800
    save_with("GTiff", "in.tif", pixels, nodata=NODATA)
    masked("out.tif", internal=False)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open("out.tif", "r+") as raster:
        raster.build_overviews([2], Resampling.average)
    Path("out.tif.aux.xml").write_text(notes("<NoDataValue>800</NoDataValue>"))
    assert "out.tif.ovr, out.tif.msk" in cli(f"fill in.tif --method laplace -o out.tif {route}").stderr
    assert sorted(path.name for path in Path().iterdir()) == ["in.tif", "out.tif"]


def test_damaged_sidecars_are_refused(cli):
    masked("a.tif", internal=False)
    save_with("GTiff", "b.tif", hills((9, 9)))
    Path("a.tif.msk").rename("b.tif.msk")
    Path("a.tif.aux.xml").write_text("<PAMDataset><PAMRasterBand")
    assert "a.tif.aux.xml is damaged" in cli("fill a.tif", exit_code=3).stderr
    assert "another size" in cli("fill b.tif", exit_code=3).stderr


@ROUTES
@pytest.mark.parametrize("output", ["out.tif", "out.png", "out.asc", "out.jp2"])
def test_a_world_file_reaches_any_output(cli, route, output):
    tifffile.imwrite("in.tif", hills(SHAPE).astype(np.uint16))
    Path("in.tfw").write_text(WORLD)
    Path("in.prj").write_text(rasterio.CRS.from_epsg(32632).to_wkt(version="WKT1_ESRI"))
    cli(f"fill in.tif --circle 9,9,3 --method laplace -o {output} {route}")
    assert gdal_view(output).transform == PLACE["transform"]
    assert systems.crs_of(read_picture(Path(output), "out").pages[0].georeference).to_epsg() == 32632


@ROUTES
@pytest.mark.parametrize("mask", ["mask.tif", "mask.png"])
@pytest.mark.parametrize("crs", ["EPSG:32632", "+proj=laea +lat_0=47 +lon_0=9 +ellps=GRS80"])
def test_a_saved_mask_is_georeferenced(cli, route, mask, crs):
    save_with("GTiff", "in.tif", hills(SHAPE), crs=crs, nodata=NODATA)
    cli(f"fill in.tif --circle 9,9,3 --method laplace --save-mask {mask} {route}")
    seen, source = gdal_view(mask), gdal_view("in.tif")
    assert (seen.crs, seen.transform, seen.nodata) == (source.crs, source.transform, None)


@pytest.mark.parametrize("version", ["WKT1_ESRI", "WKT1_GDAL"])
def test_a_projection_reaches_a_geotiff_without_rasterio(cli, monkeypatch, version):
    monkeypatch.setattr(gdal, "is_installed", lambda: False)
    save_with("AAIGrid", "in.asc", hills(SHAPE))
    Path("in.prj").write_text(rasterio.CRS.from_epsg(32632).to_wkt(version=version))
    cli("fill in.asc --circle 9,9,3 --method laplace -o out.tif")
    assert gdal_view("out.tif").crs.to_epsg() == 32632


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_palette_with_a_world_file_is_a_map_of_classes(name, cli):
    codes = Image.fromarray(np.kron(np.arange(16, dtype="u1").reshape(4, 4) % 3, np.ones((8, 8), "u1")))
    codes.putpalette([0, 90, 0, 0, 0, 200, 250, 250, 0])
    codes.save(name)
    Path("a.wld").write_text("30\n0\n0\n-30\n600015\n5199985\n")
    cli(f"fill {name} --box 5,5,20,20 --method laplace --out-dir out")
    assert np.unique(Image.open(f"out/{name}")).tolist() == [0, 1, 2]
