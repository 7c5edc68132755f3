import struct
import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import tifffile
from picture_files import (
    ICC,
    SELF_CONTAINED,
    by_numpy,
    by_pillow,
    by_tifffile,
    fresh,
    noise,
    opened,
    rewritten,
    says,
    scene,
)
from PIL import Image

from graphfill.errors import InputError, UsageError
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import check_conversion, default_extension, encode_picture, format_for, read_picture

PICTURES = {
    "bits": fresh(noise((5, 9), peak=1), peak=1),
    "booleans": read_picture(by_numpy(noise((5, 9)) > 99), "a"),
    "grey": fresh(noise((5, 9))),
    "grey and alpha": fresh(noise((5, 9, 2))),
    "twelve bits": fresh(noise((5, 9), np.uint16, 4095), peak=4095),
    "one pixel": fresh(noise((1, 1, 3))),
    "deep colour and alpha": fresh(noise((5, 9, 4), np.uint16)),
    "opaque alpha": fresh(np.full((5, 9, 4), 255, np.uint8)),
    "clear": fresh(np.zeros((5, 9, 4), np.uint8)),
    "cmyk": read_picture(by_tifffile(noise((5, 9, 4)), photometric="separated"), "a"),
    "signed": fresh(noise((5, 9), np.int16)),
    "doubles": fresh(noise((5, 9, 3), np.float64)),
    "bands": read_picture(by_numpy(noise((5, 9, 6))), "a"),
    "one band": read_picture(by_numpy(noise((5, 9, 1))), "a"),
    "pages": fresh(noise((5, 9, 3)), noise((5, 9, 3), seed=1)),
}


@pytest.mark.parametrize("format", SELF_CONTAINED)
@pytest.mark.parametrize("kind", PICTURES)
def test_a_conversion_is_refused_early_or_announced_or_loses_nothing(kind, format):
    picture = PICTURES[kind]
    try:
        check_conversion(picture, format)
    except InputError as error:
        assert kind in ("signed", "doubles", "bands", "pages") or (format == "asc" and "bands" in str(error))
        assert "Write it as .tif" in str(error)
        return
    output = encode_picture(picture, format)
    assert output == encode_picture(picture, format)
    written = read_picture(output.content, "a")
    assert written.format == format
    before, after = (np.array([page.pixels for page in each.pages]) for each in (picture, written))
    if output.exact:
        assert before.shape == after.shape
        assert np.array_equal(before, after)
    elif not output.notices:
        # Only the form has changed, as from grey to RGB, so as many levels remain as there were.
        assert len(np.unique(after)) == len(np.unique(before))
        assert after.size >= before.size or kind == "opaque alpha"


def test_sixteen_bits_are_scaled_into_eight_and_not_clipped():
    output = encode_picture(fresh(scene().astype(np.uint16) * 257), "webp")
    assert np.array_equal(opened(output.content), scene())
    assert says(output, "reduced from 16")


def test_alpha_is_laid_over_white_where_a_format_has_none():
    output = encode_picture(
        fresh(np.array([[[0, 0, 0, 0], [0, 100, 0, 255], [0, 0, 0, 51]]], np.uint8)), "pnm"
    )
    assert np.array(opened(output.content)).tolist() == [[[255] * 3, [0, 100, 0], [204] * 3]]
    assert says(output, "no alpha")


def test_premultiplied_alpha_is_undone_for_another_format():
    source = by_tifffile(
        np.array([[[10, 20, 51, 51]]], np.uint8), photometric="rgb", extrasamples=["assocalpha"]
    )
    assert opened(rewritten(source, "png").content).getpixel((0, 0)) == (50, 100, 255, 51)


def test_cmyk_is_not_mistaken_for_rgba():
    output = rewritten(by_pillow(Image.fromarray(scene()).convert("CMYK"), "TIFF"), "png")
    assert np.array_equal(opened(output.content), scene())
    assert says(output, "no CMYK")


def cyan_prints_black():
    """A CMYK profile, whose table has a node for none and for all of each ink."""
    ramp, lab = bytes(range(256)), b"\xff\x80\x80" * 8 + b"\0\x80\x80" * 8
    table = b"mft1\0\0\0\0\4\3\2\0" + (np.eye(3) * 65536).astype(">i4").tobytes() + ramp * 4 + lab + ramp * 3
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 2 << 24, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("peak", [np.uint8(255), np.uint16(65535)])
@pytest.mark.parametrize(
    ("icc", "shown"), [(cyan_prints_black(), [0, 0, 0]), (b"damaged", [0, 1, 1])], ids=["sound", "damaged"]
)
def test_cmyk_becomes_rgb_by_its_profile_at_either_depth(peak, icc, shown):
    inks = np.array([[[0, 0, 0, 0], [1, 0, 0, 0]]], peak.dtype) * peak
    output = rewritten(by_tifffile(inks, photometric="separated", iccprofile=icc), "png")
    pixels = read_picture(output.content, "a").pages[0].pixels
    assert np.allclose(pixels / peak, [[[1, 1, 1], shown]], atol=0.01)


def test_lab_is_kept_in_tiff_and_not_passed_off_as_rgb_in_silence():
    stored = np.array([[[200, 255, 1]]], np.uint8)
    source = by_tifffile(stored, photometric="cielab")
    # An a of -1 and a b of 1 are neighbours.
    assert read_picture(source, "a").pages[0].pixels.tolist() == [[[200, 127, 129]]]
    assert np.array_equal(tifffile.imread(BytesIO(rewritten(source).content)), stored)
    assert says(rewritten(source, "png"), "takes the bands for red, green, blue.")


def test_georeferencing_and_nodata_are_named_when_they_are_lost():
    source = by_tifffile(noise((4, 4)), extratags=[(33550, "d", 3, (30, 30, 0)), (42113, "s", 0, "255")])
    assert says(rewritten(source, "png"), "cannot carry georeferencing, the nodata value 255")


@pytest.mark.parametrize("dtype", ["u2", "i2"])
def test_nodata_crosses_to_fits_and_back(dtype):
    source = by_tifffile(noise((4, 4), dtype), extratags=[(42113, "s", 0, "9")])
    assert (
        tifffile.TiffFile(BytesIO(rewritten(rewritten(source, "fits").content, "tiff").content))
        .pages[0]
        .nodata
        == 9
    )


def test_a_new_picture_is_checked_even_if_it_names_the_format_as_its_own():
    with pytest.raises(InputError, match="2 pages"):
        check_conversion(replace(PICTURES["pages"], format="bmp"), "bmp")


def test_a_side_too_long_for_the_format_is_refused():
    with pytest.raises(InputError, match="more than 16383 pixels"):
        check_conversion(fresh(np.zeros((1, 16384), np.uint8)), "webp")


def test_formats_are_found_by_any_spelling():
    assert {format_for(text) for text in (".JPG", "jpg", "jpeg", "my.photo.jpe")} == {"jpeg"}
    assert all(format_for(name) == format_for(default_extension(name)) == name for name in FORMATS)
    with pytest.raises(UsageError, match="png, apng, jpg"):
        format_for(".tmp")


def test_the_table_of_formats_loads_without_numpy():
    code = "import sys, graphfill.io.formats; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("format", ["png", "jxl"])
def test_a_grey_picture_s_rgb_profile_is_dropped_aloud(format):
    output = rewritten(by_pillow(scene()[..., 0], "JPEG", icc_profile=ICC), format)
    assert says(output, "RGB profile") and read_picture(output.content, "a").pages[0].metadata.icc is None
