"""Public sample files go through `graphfill fill`, and other libraries check what comes out."""

import imagecodecs
import numpy as np
import png
import pytest
import rasterio
import tifffile
from astropy.io import fits
from picture_files import EXIF, GPS, frames_of, opened, run_fill
from PIL import Image, ImageOps, ImageSequence, JpegImagePlugin

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
# Where the pixels and the other directories lie, and how the pixels are coded.
EXTREMES = {280, 281, 340, 341}
TIFF_STORAGE = {266, 273, 278, 279, 317, 324, 325, 339, 347, EXIF}
PALETTE_TAGS = {258, 262, 277, 320}


def filled(folder, pattern, tmp_path, size_of):
    """Each file, what `fill` makes of it, and its small hole."""
    sources = sorted(folder.glob(pattern))
    assert sources
    for source in sources:
        width, height = size_of(source)
        hole = np.zeros((height, width), bool)
        hole[height // 2 : height // 2 + 3, width // 2 : width // 2 + 3] = hole.size > 1
        Image.fromarray(hole).save(tmp_path / "mask.png")
        output = tmp_path / source.name
        run_fill(source, "--mask", tmp_path / "mask.png", "--method", "laplace", "-o", output)
        yield source, output, hole


def displayed_size(path):
    return ImageOps.exif_transpose(opened(path.read_bytes())).size


def tiff_size(path):
    with tifffile.TiffFile(path) as file:
        return file.pages[0].imagewidth, file.pages[0].imagelength


def png_samples(path):
    """Rows by columns by channels, at full depth, with the palette and transparency applied."""
    _, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
    samples = np.array([list(row) for row in rows]).reshape(height, -1, info["planes"])
    peak = 2 ** info["bitdepth"] - 1
    if info["planes"] == 1 and not info["greyscale"]:
        return np.array(info["palette"])[samples[..., 0]] / 255, "palette"
    if "transparent" in info:
        samples = np.dstack([samples, peak * (samples != info["transparent"]).any(axis=-1)])
    return samples / peak, (info["bitdepth"], info["planes"])


def test_pngsuite(data, tmp_path):
    for source, output, hole in filled(data / "formats/pngsuite", "*.png", tmp_path, displayed_size):
        (before, form), (after, new_form) = png_samples(source), png_samples(output)
        assert np.array_equal(before[~hole], after[~hole]), source
        became_true_colour = form == "palette" and new_form in ((8, 3), (8, 4))
        assert new_form == form or became_true_colour, source
        rewritten = {b"IDAT", b"eXIf"} | (
            {b"IHDR", b"PLTE", b"tRNS", b"bKGD", b"hIST"} if became_true_colour else set()
        )
        chunks = [
            sorted(
                chunk for chunk in png.Reader(bytes=path.read_bytes()).chunks() if chunk[0] not in rewritten
            )
            for path in (source, output)
        ]
        assert chunks[0] == chunks[1], source
        assert_same_exif(opened(source.read_bytes()), opened(output.read_bytes()))


def assert_same_exif(before, after):
    assert dict(before.getexif()) == dict(after.getexif())
    for directory in (EXIF, GPS):
        assert repr(before.getexif().get_ifd(directory)) == repr(after.getexif().get_ifd(directory))
    assert not after.getexif().get_ifd(-1)


def tiff_colours(page):
    samples = page.asarray()
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return page.colormap.T[samples]
    return np.moveaxis(samples, 0, -1) if page.planarconfig == 2 and samples.ndim == 3 else samples


@pytest.mark.parametrize("folder", ["tiff", "volume"])
def test_tiffs(folder, data, tmp_path):
    for source, output, hole in filled(data / "formats" / folder, "*.tif*", tmp_path, tiff_size):
        with tifffile.TiffFile(source) as first, tifffile.TiffFile(output) as second:
            assert (first.byteorder, first.is_bigtiff) == (second.byteorder, second.is_bigtiff)
            for old, new in zip(first.pages, second.pages, strict=True):
                before, after = tiff_colours(old), tiff_colours(new)
                changing = TIFF_STORAGE | EXTREMES | ({259} if old.compression == 7 else set())
                if old.photometric != new.photometric:
                    assert old.photometric == tifffile.PHOTOMETRIC.PALETTE, source
                    before = before if after.dtype == np.uint16 else (before >> 8).astype(np.uint8)
                    changing |= PALETTE_TAGS
                kept = ~hole if before.shape[:2] == hole.shape else ...
                assert before.dtype == after.dtype, source
                assert np.array_equal(before[kept], after[kept]), source
                for tag in old.tags:
                    assert tag.code in changing or np.array_equal(tag.value, new.tags[tag.code].value), (
                        source,
                        tag,
                    )
                assert old.tags.valueof(EXIF) == new.tags.valueof(EXIF)
        # GDAL shares no code with either graphfill's reader or its writer.
        with rasterio.open(source) as first, rasterio.open(output) as second:
            if first.count == second.count:
                assert np.array_equal(first.read()[:, ~hole], second.read()[:, ~hole]), source


def quantisation(image):
    return [image.quantization[table] for *_, table in image.layer]


@pytest.mark.parametrize("folder", ["jpeg", "exif"])
def test_jpegs(folder, data, tmp_path):
    for source, output, hole in filled(data / "formats" / folder, "*.*[go]", tmp_path, displayed_size):
        pair = [ImageSequence.Iterator(opened(path.read_bytes())) for path in (source, output)]
        for before, after in zip(*pair, strict=True):
            assert (before.format, before.mode) == (after.format, after.mode)
            assert quantisation(before) == quantisation(after), source
            assert JpegImagePlugin.get_sampling(before) == JpegImagePlugin.get_sampling(after)
            for key in ("icc_profile", "dpi", "progressive", "comment", "xmp"):
                assert before.info.get(key) == after.info.get(key), (source, key)
            assert_same_exif(before, after)
            old, new = (np.array(ImageOps.exif_transpose(image), float) for image in (before, after))
            assert np.abs(old - new)[~hole].mean() < 1, source


def test_webps(data, tmp_path):
    for source, output, hole in filled(data / "formats/webp", "*.webp", tmp_path, displayed_size):
        old, new = source.read_bytes(), output.read_bytes()
        (before, times), (after, new_times) = frames_of(old), frames_of(new)
        assert times == new_times
        assert np.array_equal(before[:, ~hole, 3], after[:, ~hole, 3])
        for key in ("icc_profile", "xmp", "loop", "background"):
            assert opened(old).info.get(key) == opened(new).info.get(key), (source, key)
        assert_same_exif(opened(old), opened(new))
        if source.stem == "lossless":
            assert np.array_equal(imagecodecs.webp_decode(old)[~hole], imagecodecs.webp_decode(new)[~hole])
        assert np.abs(before.astype(int) - after)[(before[..., 3] == 255) & ~hole].mean() < 3, source


def test_fits(data, tmp_path):
    for source, output, hole in filled(data / "formats/fits", "*.fits", tmp_path, lambda path: (300, 300)):
        before, after = (
            np.frombuffer(path.read_bytes(), ">i2", hole.size, 2880) for path in (source, output)
        )
        assert np.array_equal(before != after, hole.ravel() & (before != after))
        assert (before != after).any()
        header = fits.getheader(output)
        assert "graphfill" in header["HISTORY"][0]
        del header["HISTORY"]
        assert fits.HeaderDiff(fits.getheader(source), header, ["CHECKSUM", "DATASUM"]).identical


def test_geotiffs(data, tmp_path):
    for source, output, hole in filled(data / "earth", "*.tif", tmp_path, tiff_size):
        with rasterio.open(source) as before, rasterio.open(output) as after:
            assert before.crs
            for name in ("crs", "transform", "nodata", "dtypes", "compression", "descriptions"):
                assert getattr(before, name) == getattr(after, name), (source, name)
            assert before.tags() == after.tags()
            assert after.tags(1) == {
                key: text for key, text in before.tags(1).items() if "STATISTICS" not in key
            }
            assert np.array_equal(before.read(1)[~hole], after.read(1)[~hole])
            assert (before.read(1) != after.read(1)).any()
