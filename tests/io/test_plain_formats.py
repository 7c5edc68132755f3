"""BMP, Netpbm, .npy and FITS."""

import sys
from io import BytesIO

import numpy as np
import pytest
from astropy.io import fits
from picture_files import by_numpy, by_pillow, fresh, noise, opened, pixels_of, rewritten, scene
from PIL import Image

from graphfill.errors import InputError
from graphfill.io.formats import check_conversion, encode_picture, read_picture


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_keeps_its_depth_and_resolution(mode):
    source = by_pillow(Image.fromarray(scene(9, 13)).convert(mode), "BMP", dpi=(300, 150))
    before, after = opened(source), opened(rewritten(source).content)
    assert (after.mode, after.info["dpi"], after.getpalette()) == (
        mode,
        before.info["dpi"],
        before.getpalette(),
    )
    assert np.array_equal(after, before)


def test_bmp_alpha_is_kept_whether_or_not_the_header_declares_it():
    pixels = noise((5, 7, 4))
    assert np.array_equal(opened(encode_picture(fresh(pixels), "bmp").content), pixels)
    undeclared = by_pillow(pixels, "BMP")
    assert np.array_equal(pixels_of(undeclared), pixels)
    assert rewritten(undeclared).content == undeclared


@pytest.mark.parametrize(
    ("source", "pixels", "peak"),
    [
        (b"P1\n3 2\n1 0 1 0 0 1\n", [[0, 1, 0], [1, 1, 0]], 1),
        (b"P2\n# by hand\n2 1\n1000\n7 999\n", [[7, 999]], 1000),
        (b"P3\n1 1\n255\n1 2 3\n", [[[1, 2, 3]]], 255),
        (b"P4\n3 2\n\xa0\x20", [[0, 1, 0], [1, 1, 0]], 1),
        (b"P5\n2 1\n255\n\n#", [[10, 35]], 255),
        (b"P5\n1 1\n255\n\x01P5\n2 1\n4095\n\x0f\xff\0\0", [[1]], 255),
        (b"P6\n1 1\n65535\n\x01\x02\x03\x04\xff\xfe", [[[258, 772, 65534]]], 65535),
        (
            b"P7\nHEIGHT 1\nWIDTH 1\nDEPTH 2\nMAXVAL 255\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\x05\x06",
            [[[5, 6]]],
            255,
        ),
        (b"Pf\n1 2\n-0.5\n" + np.array([1.5, np.inf], "<f4").tobytes(), [[np.inf], [1.5]], None),
        (b"PF\n1 1\n1.0\n" + np.array([1, 2, 3], ">f4").tobytes(), [[[1, 2, 3]]], None),
    ],
)
def test_netpbm_is_read_at_full_depth_and_written_back_byte_for_byte(source, pixels, peak):
    page = read_picture(source, "a").pages[0]
    assert (page.pixels.tolist(), page.peak) == (pixels, peak)
    assert rewritten(source).content == source


def test_a_plain_pgm_has_short_lines_that_pillow_reads():
    pixels = noise((9, 31))
    output = rewritten(b"P2 31 9 255 " + " ".join(map(str, pixels.ravel())).encode()).content
    assert max(map(len, output.splitlines())) <= 70
    assert np.array_equal(opened(output), pixels)


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "<f2", ">f8"])
@pytest.mark.parametrize("shape", [(5,), (4, 5), (4, 5, 6), (2, 3, 4, 5)])
def test_an_array_keeps_its_shape_type_and_byte_order(shape, dtype):
    array = np.asfortranarray(noise(shape, peak=1).astype(dtype))
    assert pixels_of(by_numpy(array)).dtype.isnative
    written = np.load(BytesIO(rewritten(by_numpy(array)).content))
    assert written.dtype == array.dtype
    assert np.array_equal(written, array)


@pytest.mark.parametrize(
    "array", [np.array([{}, {}]), np.array(["a"]), np.zeros((2, 2), complex), np.float32(1)]
)
def test_an_array_of_anything_but_real_numbers_is_refused(array):
    with pytest.raises(InputError, match="real numbers"):
        read_picture(by_numpy(array), "a.npy")


def by_astropy(*units, **settings):
    file = BytesIO()
    fits.HDUList(list(units)).writeto(file, **settings)
    return file.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "u4", "i8", "f4", "f8"])
def test_fits_keeps_its_headers_and_tables_and_renews_its_checksums(dtype):
    image = noise((6, 7), dtype)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    header = fits.Header([("OBJECT", "M13", "a cluster"), ("CRVAL1", 250.4)])
    source = by_astropy(
        fits.PrimaryHDU(image.copy(), header), table, fits.ImageHDU(image.T.copy()), checksum=True
    )
    assert np.array_equal(pixels_of(source), image)
    output = rewritten(source, paint=9).content
    image[:3, :3] = 9
    with fits.open(BytesIO(output), checksum=True) as units:
        assert [unit.verify_checksum() for unit in units] == [1, 1, 1]
        assert np.array_equal(units[0].data, image)
        assert np.array_equal(units[2].data, image.T)
        assert units[1].data["flux"].tolist() == [1.5, 2.5]
        assert (units[0].header["OBJECT"], units[0].header.comments["OBJECT"]) == ("M13", "a cluster")


def test_scaled_fits_integers_are_never_rounded_and_blank_is_nodata():
    unit = fits.PrimaryHDU(noise((1, 1, 6, 7), np.int16))
    unit.header.update(BSCALE=0.0137, BZERO=12.5, BLANK=-32768)
    source = by_astropy(unit)
    page = read_picture(source, "a").pages[0]
    assert (page.pixels.shape, page.nodata) == ((6, 7), -32768)
    assert rewritten(source).content == source


def test_fits_without_astropy_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "graphfill.io.images.fits", raising=False)
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(InputError, match='"fits" extra'):
        check_conversion(fresh(scene()), "fits")
