import struct
from io import BytesIO

import numpy as np
import pytest
import tifffile
from picture_files import (
    EXIF,
    GPS,
    ICC,
    MAKE,
    ORIENTATION,
    TAKEN,
    XMP,
    by_pillow,
    by_tifffile,
    camera_exif,
    opened,
    pixels_of,
    rewritten,
    says,
    scene,
    with_chunks,
    with_segment,
    with_thumbnail,
)
from PIL import Image, ImageOps, IptcImagePlugin, PngImagePlugin

from graphfill.io.formats import read_picture

RICH = ["png", "jpeg", "tiff", "webp"]
THUMBNAIL = by_pillow(scene(8, 8), "JPEG")
THUMBNAIL_SCAN = THUMBNAIL[-40:]
CAPTION = b"\x1c\x02\x78\x00\x04Quay"


def tagged(format, exif, xmp=XMP):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", xmp.decode())
    settings = {
        "icc_profile": ICC,
        "dpi": (300, 150),
        "lossless": True,
        "exif": exif,
        "xmp": xmp,
        "pnginfo": text,
    }
    if format == "tiff":
        settings["exif"] = Image.Exif()
        settings["exif"].load(exif)
        settings["exif"][700] = xmp
    return by_pillow(scene(), format, **settings)


def resource(code, body):
    return b"8BIM" + struct.pack(">HHI", code, 0, len(body)) + body + bytes(len(body) % 2)


@pytest.mark.parametrize("target", RICH)
@pytest.mark.parametrize("origin", RICH)
def test_profile_exif_xmp_and_resolution_cross_between_formats(origin, target):
    output = rewritten(tagged(origin, camera_exif()), target)
    image = opened(output.content)
    exif = image.getexif()
    assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
    assert (exif[MAKE], exif.get_ifd(EXIF)[TAKEN]) == ("Pinhole", "2020:02:03 04:05:06")
    assert exif.get_ifd(GPS)[2] == (48, 8, 30)
    if "webp" not in (origin, target):
        assert [float(dots) for dots in image.info["dpi"]] == pytest.approx([300, 150], abs=0.02)
    assert says(output, "cannot carry the resolution") == (target == "webp" != origin)


@pytest.mark.parametrize(
    ("target", "lost"),
    [
        ("bmp", "EXIF, XMP."),
        ("gif", "EXIF, the resolution."),
        ("npy", "the ICC profile, EXIF, XMP, the resolution."),
    ],
)
def test_what_a_format_cannot_carry_is_named_and_the_rest_is_kept(target, lost):
    output = rewritten(tagged("png", camera_exif()), target)
    assert says(output, f"cannot carry {lost}")
    metadata = read_picture(output.content, "a").pages[0].metadata
    assert (metadata.icc, metadata.xmp) == (None if "ICC" in lost else ICC, None if "XMP" in lost else XMP)


@pytest.mark.parametrize("target", ["png", "jpeg", "tiff", "gif", "pnm"])
def test_text_crosses_as_a_comment(target):
    source = with_chunks(by_pillow(scene(), "PNG"), (b"iTXt", b"Title\0\0\0\0\0" + "Łódź".encode()))
    assert "Łódź".encode() in rewritten(source, target).content


def test_iptc_crosses_between_jpeg_and_tiff():
    source = with_segment(by_pillow(scene(), "JPEG"), 0xED, b"Photoshop 3.0\0" + resource(1028, CAPTION))
    as_tiff = rewritten(source, "tiff").content
    for content in (as_tiff, rewritten(as_tiff, "jpeg").content):
        assert IptcImagePlugin.getiptcinfo(opened(content))[2, 120] == b"Quay"


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("origin", RICH)
def test_orientation_is_applied_exactly_once(origin, orientation):
    source = tagged(origin, camera_exif(orientation), b'<x tiff:Orientation="%d"/>' % orientation)
    displayed = np.array(ImageOps.exif_transpose(opened(source)))
    assert np.array_equal(pixels_of(source), displayed)
    displayed[:3, :3] = 255
    for target in RICH:
        output = rewritten(source, target, paint=255).content
        shown = np.array(ImageOps.exif_transpose(opened(output)))
        assert np.abs(shown.astype(int) - displayed).mean() < (4 if "jpeg" in (origin, target) else 1e-9)
        assert shown[1, 1].min() > 170
        stays = orientation if target == origin else 1
        assert opened(output).getexif()[ORIENTATION] == stays
        assert b'tiff:Orientation="%d"' % stays in output


@pytest.mark.parametrize("target", RICH)
@pytest.mark.parametrize("origin", ["png", "jpeg", "webp"])
def test_the_exif_thumbnail_never_survives(origin, target):
    source = tagged(origin, with_thumbnail(camera_exif(), THUMBNAIL))
    assert THUMBNAIL_SCAN in source
    output = rewritten(source, target)
    assert THUMBNAIL_SCAN not in output.content
    assert not opened(output.content).getexif().get_ifd(-1)
    assert opened(output.content).getexif()[MAKE] == "Pinhole"
    assert says(output, "EXIF thumbnail")


def test_a_maker_note_loses_its_preview_but_stays_in_place():
    exif = Image.Exif()
    exif[EXIF] = {37500: b"before" + THUMBNAIL + b"after"}
    written = opened(rewritten(by_pillow(scene(), "JPEG", exif=exif.tobytes())).content)
    assert written.info["exif"] == exif.tobytes().replace(THUMBNAIL, bytes(len(THUMBNAIL)))


@pytest.mark.parametrize("origin", RICH)
def test_the_xmp_thumbnail_never_survives(origin):
    thumbnails = b"<xmp:Thumbnails><rdf:li><xmpGImg:image>/9j/4AAQ</xmpGImg:image></rdf:li></xmp:Thumbnails>"
    output = rewritten(tagged(origin, camera_exif(), b"<a>" + thumbnails + b"<dc:b/></a>"))
    assert opened(output.content).info["xmp"] == b"<a><dc:b/></a>"


def test_photoshop_thumbnails_and_layers_never_survive():
    path = resource(2000, b"clipping path")
    resources = resource(1036, bytes(28) + THUMBNAIL) + path
    jpeg = with_segment(by_pillow(scene(), "JPEG"), 0xED, b"Photoshop 3.0\0" + resources)
    tiff = by_tifffile(
        scene(), extratags=[(34377, 1, len(resources), resources), (37724, 7, len(THUMBNAIL), THUMBNAIL)]
    )
    for source in (jpeg, tiff):
        output = rewritten(source)
        assert THUMBNAIL_SCAN not in output.content
        assert path in output.content
        assert says(output, "Photoshop thumbnail")


def test_a_thumbnail_in_imagemagick_text_never_survives():
    exif = with_thumbnail(camera_exif(), THUMBNAIL)
    text = b"Raw profile type exif\0\nexif\n%8d\n%b\n" % (len(exif), exif.hex().encode())
    output = rewritten(with_chunks(by_pillow(scene(), "PNG"), (b"tEXt", text))).content
    assert THUMBNAIL_SCAN.hex().encode() not in output.replace(b"\n", b"")
    assert opened(output).getexif()[MAKE] == "Pinhole"


def test_a_thumbnail_page_or_subdirectory_of_a_tiff_is_dropped():
    file = BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(scene(), subifds=1)
        writer.write(scene(20, 28), subfiletype=1)
        writer.write(scene(10, 14), subfiletype=1)
    with tifffile.TiffFile(BytesIO(rewritten(file.getvalue()).content)) as written:
        assert [(page.shape, page.subifds) for page in written.pages] == [((40, 56, 3), None)]


def test_damaged_exif_is_dropped_aloud_and_the_pixels_are_still_read():
    output = rewritten(with_segment(by_pillow(scene(), "JPEG"), 0xE1, b"Exif\0\0MM\0*\xff\xff\xff\xff"))
    assert says(output, "unreadable EXIF")
