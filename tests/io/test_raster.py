import numpy as np
import pytest
import rasterio
import tifffile
from terrain import NODATA, hills, load_raster, save_geotiff

from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io.formats import read_picture
from graphfill.io.images.tiff import writer as tiff_writer
from graphfill.io.raster import open_raster, write_raster

LIMIT = 10**9
BOXES = [Box(0, 0, 70, 90), Box(5, 40, 66, 90), Box(31, 47, 33, 49), Box(40, 0, 70, 90), Box(69, 89, 70, 90)]
BANDS = np.dstack([hills((70, 90), seed) for seed in range(3)])
PROFILES = [
    {},
    {"compress": "lzw", "predictor": 3},
    {"compress": "zstd", "interleave": "band", "bigtiff": "yes"},
    {"compress": None},
    {"tiled": False, "blockysize": 8, "endianness": "big"},
    {"tiled": False, "blockysize": 8, "compress": None, "endianness": "big"},
    {"tiled": False, "blockysize": 70, "compress": None, "interleave": "band"},
]


def copy(source, target, file_format, channel_axis=None):
    with (
        open_raster(source, LIMIT, channel_axis) as raster,
        write_raster(target, raster, file_format) as writer,
    ):
        for band in raster.whole.cut(writer.rows, raster.whole.right):
            writer.write(band, raster.read(band))
    return writer.notices


def assert_boxes_read(path, pixels, channel_axis=None):
    with open_raster(path, LIMIT, channel_axis) as raster:
        for box in BOXES:
            np.testing.assert_array_equal(raster.read(box), np.atleast_3d(pixels)[box.slices], strict=True)


@pytest.mark.parametrize("profile", PROFILES, ids=str)
def test_a_geotiff_is_read_by_boxes_and_written_back_as_gdal_made_it(tmp_path, profile):
    save_geotiff(tmp_path / "in.tif", BANDS, **profile)
    assert_boxes_read(tmp_path / "in.tif", BANDS)
    copy(tmp_path / "in.tif", tmp_path / "out.tif", "tiff")
    with rasterio.open(tmp_path / "in.tif") as before, rasterio.open(tmp_path / "out.tif") as after:
        strips = {} if before.profile["tiled"] else {"blockysize": 0}
        assert {**after.profile, **strips} == {**before.profile, **strips}
        assert after.tags() == before.tags()
        assert after.tags(ns="IMAGE_STRUCTURE") == before.tags(ns="IMAGE_STRUCTURE")
        assert (after.read() == before.read()).all()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f4", ">i2"])
@pytest.mark.parametrize("channel_axis", [None, -1, 0])
def test_an_array_is_read_and_written_in_any_layout(tmp_path, order, dtype, channel_axis):
    pixels = (BANDS[..., 0] if channel_axis is None else BANDS).astype(dtype[1:])
    stored = np.array(np.moveaxis(pixels, -1, 0) if channel_axis == 0 else pixels, dtype, order=order)
    np.save(tmp_path / "in.npy", stored)
    assert_boxes_read(tmp_path / "in.npy", pixels, channel_axis)
    copy(tmp_path / "in.npy", tmp_path / "out.npy", "npy", channel_axis)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), stored, strict=True)


@pytest.mark.parametrize(
    ("pixels", "settings"),
    [(BANDS[..., 0] > 800, {}), ((BANDS / 8).astype(np.uint8), {"compression": "jpeg", "tile": (32, 32)})],
    ids=["one bit, white is zero", "JPEG"],
)
def test_boxes_agree_with_the_whole_decoder(tmp_path, pixels, settings):
    tifffile.imwrite(tmp_path / "in.tif", pixels, **settings)
    whole = read_picture(tmp_path / "in.tif", "in").pages[0].pixels
    assert_boxes_read(tmp_path / "in.tif", whole)
    copy(tmp_path / "in.tif", tmp_path / "out.tif", "tiff")
    assert (read_picture(tmp_path / "out.tif", "out").pages[0].pixels == whole).all()


def test_absent_tiles_of_a_sparse_file_are_nodata(tmp_path):
    pixels = BANDS[..., 0].copy()
    pixels[:64] = NODATA
    save_geotiff(tmp_path / "in.tif", pixels, sparse_ok=True)
    with tifffile.TiffFile(tmp_path / "in.tif") as file:
        assert 0 in file.pages[0].databytecounts
    assert_boxes_read(tmp_path / "in.tif", pixels)


def test_output_becomes_bigtiff_when_it_must(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_writer, "LARGEST_CLASSIC", 1000)
    save_geotiff(tmp_path / "in.tif", BANDS)
    copy(tmp_path / "in.tif", tmp_path / "out.tif", "tiff")
    assert (tmp_path / "out.tif").read_bytes()[:4] == b"II+\0"
    assert (load_raster(tmp_path / "out.tif") == BANDS).all()


def test_several_pages_are_no_raster(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.moveaxis(BANDS, -1, 0), photometric="minisblack")
    with open_raster(tmp_path / "in.tif", LIMIT) as raster:
        assert raster is None


def test_a_corrupt_tile_is_an_error_and_leaves_nothing(tmp_path):
    save_geotiff(tmp_path / "in.tif", BANDS)
    with tifffile.TiffFile(tmp_path / "in.tif") as file:
        last = file.pages[0].dataoffsets[-1]
    with (tmp_path / "in.tif").open("r+b") as file:
        file.seek(last)
        file.write(bytes(40))
    with pytest.raises(InputError, match="not a readable TIFF"):
        copy(tmp_path / "in.tif", tmp_path / "out.tif", "tiff")
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
