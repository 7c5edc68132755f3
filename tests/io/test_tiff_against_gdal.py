"""Every way in which GDAL codes a TIFF: read held and streamed, written back, and read by GDAL again."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from terrain import PLACE, gdal_view, hills, save_with

from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io.formats import encode_picture, read_picture
from graphfill.io.raster import open_raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
SHAPE, BOX = (37, 45), Box(5, 7, 36, 44)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
LAYOUTS = [
    {"blockysize": 16},
    {**TILES, "interleave": "band"},
    {**TILES, "endianness": "big"},
    {"blockysize": 16, "interleave": "band", "bigtiff": "yes"},
]
CODINGS = [
    *[("uint8", bands, {"compress": "jpeg", "photometric": "minisblack"}) for bands in (1, 2, 3, 4)],
    *[("uint8", bands, {"compress": "jpeg", "photometric": "rgb"}) for bands in (3, 4)],
    *[("uint8", bands, {"compress": "webp", "webp_lossless": kept}) for bands in (3, 4) for kept in (0, 1)],
    *[(dtype, 3, {"compress": "lerc"}) for dtype in ("uint8", "int16", "uint32", "float32", "float64")],
    *[("float32", 1, {"compress": name, "max_z_error": 0.5}) for name in ("lerc_deflate", "lerc_zstd")],
    ("uint8", 4, {"compress": "lerc", "alpha": "yes"}),
    ("uint8", 2, {"compress": "lerc", "alpha": "yes"}),
    *[("uint8", 1, {"compress": name, "nbits": 1}) for name in ("ccittrle", "ccittfax3", "ccittfax4")],
    ("uint32", 3, {"compress": "lzw", "nbits": 20}),
    ("float32", 3, {"compress": "lzw", "nbits": 16}),
    ("float64", 2, {"compress": "lzma"}),
    ("uint64", 2, {"compress": "deflate", "predictor": 2}),
]


def samples(dtype, bands, settings):
    levels = np.dstack([hills(SHAPE, seed) for seed in range(bands)])
    top = 1.9 if settings.get("nbits") == 1 else 120
    pixels = ((levels - levels.min()) / np.ptp(levels) * top).astype(dtype)
    if dtype[0] == "f" and "endianness" not in settings:
        pixels[3:9, 4:12] = pixels[16:32, 16:32] = pixels[20:22, 5:9, 0] = np.nan
    if bands in (2, 4) and dtype == "uint8":
        pixels[..., -1] = 255
        pixels[3:9, 4:9, -1] = 0
    return pixels


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize(("dtype", "bands", "coding"), CODINGS, ids=str)
def test_any_coding_is_read_as_gdal_reads_it_and_no_pixel_changes(tmp_path, dtype, bands, coding, layout):
    if coding["compress"] == "webp":
        layout = layout | {"interleave": "pixel"}
    if coding["compress"] == "ccittrle":
        # libtiff drops the last run of some tiles that it coded itself.
        layout = layout | {"tiled": False}
    if coding["compress"].startswith("lerc") and dtype[0] == "f":
        # libtiff itself loses numbers in big-endian LERC.
        layout = {key: value for key, value in layout.items() if key != "endianness"}
    path = tmp_path / "in.tif"
    save_with("GTiff", path, samples(dtype, bands, coding | layout), **coding, **layout)
    wanted, picture = gdal_view(path).pixels, read_picture(path, "in")
    np.testing.assert_array_equal(np.atleast_3d(picture.pages[0].pixels), wanted)
    with open_raster(path, 10**6) as raster:
        np.testing.assert_array_equal(raster.read(BOX), wanted[BOX.slices])
    assert picture.lossy == (coding["compress"] == "jpeg" or coding.get("webp_lossless") == 0)
    (tmp_path / "out.tif").write_bytes(encode_picture(picture, "tiff").content)
    np.testing.assert_array_equal(gdal_view(tmp_path / "out.tif").pixels, wanted)


def test_ycbcr_is_rgb_as_nearly_as_two_jpeg_libraries_agree(tmp_path):
    save_with("GTiff", tmp_path / "a.tif", samples("uint8", 3, {}), compress="jpeg", photometric="ycbcr")
    page = read_picture(tmp_path / "a.tif", "a").pages[0]
    assert page.colour == "rgb"
    assert np.abs(page.pixels.astype(int) - gdal_view(tmp_path / "a.tif").pixels).mean() < 1


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_the_voids_that_lerc_keeps_in_its_mask_are_filled(cli, route):
    truth = hills(SHAPE)
    holed = truth.copy()
    holed[10:14, 20:24] = np.nan
    save_with("GTiff", "in.tif", holed, compress="lerc", nodata=np.nan)
    cli(f"fill in.tif -o out.tif --method laplace {route}")
    assert np.abs(gdal_view("out.tif").pixels[..., 0] - truth).max() < 30


def test_what_readers_disagree_on_is_refused(tmp_path):
    save_with("GTiff", tmp_path / "a.tif", samples("uint32", 1, {}), nbits=24, endianness="big")
    with pytest.raises(InputError, match="24-bit"):
        read_picture(tmp_path / "a.tif", "a")


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_statistics_go_and_other_metadata_stays(cli, route):
    def prepare(raster):
        raster.update_tags(1, STATISTICS_MEAN="5", sensor="radar")
        raster.scales, raster.offsets = [0.1], [200]

    save_with("GTiff", "in.tif", hills(SHAPE).astype(np.int16), prepare)
    assert "statistics" in cli(f"fill in.tif --circle 9,9,3 --method laplace -o out.tif {route}").stderr
    with rasterio.open("out.tif") as raster:
        assert (raster.tags(1), raster.scales, raster.offsets) == ({"sensor": "radar"}, (0.1,), (200,))
    page = read_picture(Path("out.tif"), "out").pages[0]
    assert (page.scale, page.offset) == (0.1, 200)


def test_the_extremes_go_unless_they_are_the_types_own(cli):
    extremes = [(280, "H", 1, 0), (281, "H", 1, 900)]
    tifffile.imwrite("in.tif", hills(SHAPE).astype(np.uint16), extratags=extremes)
    assert "greatest" in cli("fill in.tif --circle 9,9,3 --method laplace -o out.tif").stderr
    with tifffile.TiffFile("out.tif") as file:
        assert (280 in file.pages[0].tags, 281 in file.pages[0].tags) == (True, False)


@pytest.mark.parametrize("point", ["Area", "Point"])
@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:4326", "+proj=laea +lat_0=47 +lon_0=9 +ellps=GRS80"])
@pytest.mark.parametrize("transform", [PLACE["transform"], rasterio.Affine(2, 1, 7, 0.5, -3, 40)])
def test_the_georeference_is_the_one_that_gdal_reads(tmp_path, transform, crs, point):
    from graphfill.io.systems import crs_of

    path = tmp_path / "a.tif"
    save_with(
        "GTiff",
        path,
        hills(SHAPE),
        lambda raster: raster.update_tags(AREA_OR_POINT=point),
        crs=crs,
        transform=transform,
    )
    place = read_picture(path, "a").pages[0].georeference
    assert place.transform == pytest.approx(transform[:6])
    assert (crs_of(place), place.geographic) == (gdal_view(path).crs, crs == "EPSG:4326")
