from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from picture_files import (
    by_numpy,
    by_pillow,
    by_tifffile,
    fresh,
    noise,
    opened,
    pixels_of,
    rewritten,
    says,
    scene,
)
from rasterio.io import MemoryFile

from graphfill.errors import InputError
from graphfill.io.formats import encode_picture, read_picture
from graphfill.io.images.tiff import writer as tiff_writer

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 600_000, 0, -30, 5_200_000)}


def by_gdal(bands, prepare=lambda raster: None, **settings):
    count, height, width = bands.shape
    with MemoryFile() as file:
        with file.open(
            driver="GTiff", count=count, height=height, width=width, dtype=bands.dtype, **settings
        ) as raster:
            raster.write(bands)
            prepare(raster)
        return file.read()


def layout_of(content):
    with tifffile.TiffFile(BytesIO(content)) as file:
        page = file.pages[0]
        names = (
            "compression",
            "predictor",
            "planarconfig",
            "tile",
            "photometric",
            "extrasamples",
            "bitspersample",
        )
        return file.byteorder, file.is_bigtiff, len(file.pages), [getattr(page, name) for name in names]


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"compress": "lzw", "predictor": 2, "endianness": "big"},
        {"compress": "deflate", "predictor": 3, "tiled": True, "blockxsize": 16, "blockysize": 32},
        {"compress": "zstd", "predictor": 3, "interleave": "band", "bigtiff": "yes", "endianness": "big"},
        {"compress": "packbits", "interleave": "band", "tiled": True, "blockxsize": 16, "blockysize": 16},
    ],
)
def test_any_type_and_layout_comes_back_to_gdal_unchanged(dtype, settings):
    if settings.get("predictor") == 3 and dtype[0] != "f":
        settings = settings | {"predictor": 2}
    bands = noise((5, 37, 21), dtype)
    source = by_gdal(bands, nodata=7, **PLACE, **settings)
    assert np.array_equal(pixels_of(source), np.moveaxis(bands, 0, -1))
    output = rewritten(source, paint=1)
    bands[:, :3, :3] = 1
    with rasterio.open(BytesIO(output.content)) as raster:
        assert np.array_equal(raster.read(), bands)
        assert (raster.crs, raster.transform, raster.nodata) == (PLACE["crs"], PLACE["transform"], 7)
    assert layout_of(output.content) == layout_of(source)
    assert output.exact
    assert not output.notices


@pytest.mark.parametrize("bits", [1, 2, 4, 12])
def test_packed_depths_stay_packed(bits):
    bands = noise((1, 9, 13), np.uint8 if bits < 8 else np.uint16, 2**bits - 1)
    source = by_gdal(bands, nbits=bits, compress="lzw")
    assert read_picture(source, "a").pages[0].peak == 2**bits - 1
    output = rewritten(source).content
    assert layout_of(output) == layout_of(source)
    assert np.array_equal(rasterio.open(BytesIO(output)).read(), bands)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f2", "f8"])
def test_a_bare_array_becomes_one_page(channels, dtype):
    array = noise((6, 7, channels), dtype)
    with tifffile.TiffFile(BytesIO(rewritten(by_numpy(array), "tiff").content)) as file:
        assert len(file.pages) == 1
        assert np.array_equal(np.atleast_3d(file.asarray()), array)


def test_white_is_zero_is_shown_the_right_way_up_and_stored_as_before():
    stored = noise((5, 6))
    source = by_tifffile(stored, photometric="miniswhite")
    assert np.array_equal(pixels_of(source), 255 - stored)
    output = rewritten(source).content
    assert np.array_equal(tifffile.imread(BytesIO(output)), stored)
    assert layout_of(output) == layout_of(source)


def test_a_fax_stays_a_fax():
    page = noise((40, 67), peak=1).astype(bool)
    output = opened(rewritten(by_pillow(page, "TIFF", compression="group4"), paint=1).content)
    page[:3, :3] = True
    assert output.info["compression"] == "group4"
    assert np.array_equal(output, page)


def test_jpeg_compression_gives_way_so_that_unmasked_pixels_stay():
    source = by_tifffile(scene(), compression="jpeg")
    output = rewritten(source)
    assert read_picture(source, "a").lossy
    assert np.array_equal(opened(output.content), tifffile.imread(BytesIO(source)))
    assert says(output, "from JPEG to Deflate")


def test_a_palette_is_kept_until_a_new_colour_is_needed():
    indices, colours = noise((8, 9)), noise((3, 256), seed=1)
    source = by_tifffile(indices, colormap=colours.astype(np.uint16) * 257)
    assert np.array_equal(pixels_of(source), colours.T[indices])
    assert np.array_equal(tifffile.imread(BytesIO(rewritten(source).content)), indices)
    output = rewritten(source, paint=(1, 2, 3))
    assert np.array_equal(tifffile.imread(BytesIO(output.content))[3:], colours.T[indices[3:]])
    assert says(output, "true colour")


def test_a_map_of_classes_keeps_its_codes_and_colours():
    classes, legend = noise((1, 8, 9), peak=2), {0: (0, 0, 0, 0), 1: (0, 90, 0, 255), 2: (0, 0, 200, 255)}
    source = by_gdal(
        classes, lambda raster: raster.write_colormap(1, legend), photometric="palette", nodata=0, **PLACE
    )
    assert np.array_equal(pixels_of(source), classes[0])
    assert rasterio.open(BytesIO(rewritten(source, paint=2).content)).colormap(1)[2] == legend[2]


LEGEND = (320, "H", 768, noise(768, "u2"))
GREYS = (320, "H", 768, np.tile(np.arange(256, dtype="u2") * 257, 3))
CELL_SIZE = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0.0, 0.0, 0.0, 6e5, 52e5, 0.0))]
ATTRIBUTES = (
    '<Item name="DEFAULT_RASTER_ATTRIBUTE_TABLE" sample="0" role="rat">'
    '<GDALRasterAttributeTable tableType="thematic"><FieldDefn index="0"><Name>Cover</Name>'
    "<Type>{}</Type><Usage>0</Usage></FieldDefn></GDALRasterAttributeTable></Item>"
)


def gdal_item(item):
    return (42112, "s", 0, f"<GDALMetadata>{item}</GDALMetadata>")


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
@pytest.mark.parametrize(
    ("tags", "is_classes"),
    [
        ([LEGEND, *CELL_SIZE], True),
        ([LEGEND], True),
        ([GREYS], False),
        ([gdal_item('<Item name="LAYER_TYPE" sample="0">thematic</Item>'), *CELL_SIZE], True),
        ([gdal_item(ATTRIBUTES.format(2)), *CELL_SIZE], True),
        ([gdal_item(ATTRIBUTES.format(0)), *CELL_SIZE], False),
    ],
)
def test_a_legend_makes_classes_whatever_the_photometric_tag_says(tags, is_classes, way, cli):
    codes = np.kron(noise((4, 4), peak=3) * 60, np.ones((8, 8), np.uint8))
    # tifffile writes a colour table only for a palette, so it goes in under another code.
    content = by_tifffile(codes, extratags=[(321 if code == 320 else code, *rest) for code, *rest in tags])
    Path("a.tif").write_bytes(content.replace(b"\x41\1\3\0", b"\x40\1\3\0"))
    cli(f"fill a.tif --box 5,5,20,20 --method laplace {way} -o b.tif")
    assert np.isin(tifffile.imread("b.tif"), codes).all() == is_classes
    if tags[0] is LEGEND:
        assert rasterio.open("b.tif").colormap(1) == rasterio.open("a.tif").colormap(1)


@pytest.mark.parametrize(
    ("text", "dtype", "nodata"),
    [
        ("-3.4e+38", "f4", float(np.float32(-3.4e38))),
        ("-3.40282346639e+38", "f4", float(np.finfo("f4").min)),
        ("-9999.0", "i2", -9999),
        ("9223372036854775807", "i8", 2**63 - 1),
        ("-9999", "u1", None),
        ("none", "f4", None),
    ],
)
def test_nodata_is_read_as_the_raster_holds_it(text, dtype, nodata):
    source = by_tifffile(np.zeros((3, 3), dtype), extratags=[(42113, "s", 0, text)])
    assert read_picture(source, "a").pages[0].nodata == nodata


def test_blocks_that_gdal_left_out_are_nodata():
    bands = np.full((1, 32, 48), -3.4e38, np.float32)
    bands[0, 20:, 20:] = 5
    source = by_gdal(bands, nodata=-3.4e38, sparse_ok=True, tiled=True, blockxsize=16, blockysize=16)
    assert np.array_equal(pixels_of(source), bands[0])


def test_pages_of_different_sizes_and_types_are_all_kept():
    pages = [noise((6, 8, 3)), noise((4, 5), np.float32), noise((6, 8), np.uint16)]
    file = BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for page in pages:
            writer.write(page)
    with tifffile.TiffFile(BytesIO(rewritten(file.getvalue()).content)) as written:
        for page, original in zip(written.pages, pages, strict=True):
            assert np.array_equal(page.asarray(), original)


def test_an_imagej_stack_is_still_one():
    stack = noise((2, 3, 5, 7), np.uint16)
    source = by_tifffile(stack, imagej=True, metadata={"axes": "ZCYX", "spacing": 2.5})
    with tifffile.TiffFile(BytesIO(rewritten(source).content)) as file:
        assert np.array_equal(file.asarray(), stack)
        assert file.imagej_metadata["spacing"] == 2.5


def test_a_stack_behind_one_page_is_refused_rather_than_cut():
    with pytest.raises(InputError, match="stack behind a single page"):
        read_picture(by_tifffile(noise((5, 6, 7)), imagej=True, truncate=True), "a")


def test_output_past_four_gigabytes_becomes_bigtiff(monkeypatch):
    monkeypatch.setattr(tiff_writer, "LARGEST_CLASSIC", 1000)
    pixels = noise((600, 600))
    content = encode_picture(fresh(pixels), "tiff").content
    assert layout_of(content)[1]
    assert np.array_equal(tifffile.imread(BytesIO(content)), pixels)


def test_the_users_description_outlives_the_one_that_tifffile_adds(cli):
    tifffile.imwrite("scan.tif", scene(), description="my scan")
    cli("fill scan.tif --circle 9,9,3 --method laplace -o out.tif")
    with tifffile.TiffFile("out.tif") as written:
        assert written.pages[0].description == "my scan"
