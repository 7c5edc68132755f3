"""HEIC, AVIF and JPEG XL, checked against Pillow, libheif, imagecodecs' own wrappers and ExifTool."""

import re
import shutil
import subprocess
import sys
from dataclasses import replace
from io import BytesIO

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from picture_files import (
    ICC,
    MAKE,
    ORIENTATION,
    XMP,
    by_pillow,
    by_tifffile,
    camera_exif,
    frames_of,
    fresh,
    noise,
    opened,
    pixels_of,
    rewritten,
    run_fill,
    says,
    scene,
)
from PIL import ImageOps

from graphfill.errors import InputError
from graphfill.io.formats import check_conversion, encode_picture, read_picture
from graphfill.io.images.heif_items import Item, Property, read_items, write_items

FORMATS = ["heic", "avif", "jxl"]
# sRGB with an exponent of 1.75 in its curve: a profile that no named colour space can stand for.
ODD_ICC = ICC.replace(b"\0\2\x66\x66", b"\0\1\xc0\0")


def by_libheif(pixels, **settings):
    file = BytesIO()
    pillow_heif.encode("RGB", pixels.shape[1::-1], pixels.tobytes(), file, **settings)
    return file.getvalue()


def shown(content, format):
    """The pixels as another reader shows them."""
    if format == "heic":
        image = pillow_heif.open_heif(BytesIO(content), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        return np.array(image)[:, : image.size[0]]
    if format == "avif":
        return np.array(ImageOps.exif_transpose(opened(content)))
    return imagecodecs.jpegxl_decode(content)


def distance(first, second):
    return np.abs(first.astype(float) - second).mean()


@pytest.mark.parametrize(("channels", "peak"), [(1, 255), (2, 255), (3, 255), (4, 255), (3, 1023), (4, 4095)])
@pytest.mark.parametrize("format", FORMATS)
def test_lossless_stays_lossless_at_its_own_depth(format, channels, peak):
    pixels = noise((37, 51, channels), np.min_scalar_type(peak), peak).squeeze()
    source = encode_picture(fresh(pixels, peak=peak), format).content
    picture = read_picture(source, "a")
    assert (picture.format, picture.lossy, picture.pages[0].peak) == (format, False, peak)
    output = rewritten(source, paint=7)
    pixels[:3, :3] = 7
    assert (output.exact, output.notices) == (True, ())
    assert np.array_equal(pixels_of(output.content), pixels)
    other = imagecodecs.avif_decode(output.content) if format == "avif" else shown(output.content, format)
    # libheif gives grey with alpha as RGBA.
    assert np.array_equal(other[..., -2:] if channels == 2 else other, pixels)


@pytest.mark.parametrize("dtype", ["uint16", "float16", "float32"])
def test_jpeg_xl_holds_sixteen_bits_and_floats(dtype):
    pixels = noise((20, 30, 3), dtype)
    output = rewritten(encode_picture(fresh(pixels), "jxl").content)
    assert imagecodecs.jpegxl_decode(output.content).tobytes() == pixels.tobytes()


@pytest.mark.parametrize(("dtype", "height"), [("float32", 1), ("float16", 1e-4)])
def test_jpeg_xl_keeps_floats_that_cross_zero(dtype, height, cli):
    waves = (height * np.sin(np.indices((64, 64)).sum(axis=0) / 9)).astype(dtype)
    np.save("a.npy", waves)
    cli("fill a.npy --box 2,2,6,6 --method laplace -o a.jxl")
    assert np.array_equal(imagecodecs.imread("a.jxl")[8:], waves[8:])


def test_sixteen_bits_into_avif_become_twelve_aloud():
    output = encode_picture(fresh(scene().astype(np.uint16) * 257), "avif")
    assert says(output, "holds 12 bits")
    assert distance(imagecodecs.avif_decode(output.content) * (255 / 4095), scene()) < 0.05


@pytest.mark.parametrize("format", FORMATS)
def test_lossy_stays_lossy_and_says_so(format):
    source = {
        "heic": lambda: by_libheif(scene(), quality=60),
        "avif": lambda: by_pillow(scene(), "AVIF", quality=70),
        "jxl": lambda: imagecodecs.jpegxl_encode(scene(), distance=1.5),
    }[format]()
    assert read_picture(source, "a").lossy
    output = rewritten(source)
    assert says(output, "unmasked pixels change too")
    assert distance(shown(output.content, format), shown(source, format)) < 2
    assert len(rewritten(source, quality=20).content) < len(output.content)


def test_a_lossless_heic_in_luma_and_chroma_keeps_its_decoded_pixels():
    source = by_libheif(scene(), quality=-1)
    assert np.array_equal(shown(rewritten(source).content, "heic"), shown(source, "heic"))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", FORMATS)
def test_orientation_is_applied_once_and_kept(format, orientation):
    exif, pixels = camera_exif(orientation), scene(41, 55)
    upright = np.array(ImageOps.exif_transpose(opened(by_pillow(pixels, "PNG", exif=exif))))
    if format == "jxl":
        source = imagecodecs.jpegxl_encode_jpeg(by_pillow(pixels, "JPEG", exif=exif, quality=98))
        # Without the record of how to rebuild the JPEG, it is like any other file.
        source = source.replace(b"jbrd", b"free")
    else:
        source = by_libheif(pixels, exif=exif) if format == "heic" else by_pillow(pixels, "AVIF", exif=exif)
    assert distance(pixels_of(source), upright) < 5
    expected = pixels_of(source).copy()
    expected[:3, :3] = 255
    output = rewritten(source, paint=255, quality=100).content
    assert distance(shown(output, format), expected) < 2
    assert read_picture(output, "a").pages[0].metadata.orientation == orientation
    converted = opened(rewritten(source, "png", paint=255).content)
    assert np.array_equal(converted, expected)
    assert (converted.getexif().get(ORIENTATION, 1), converted.getexif()[MAKE]) == (1, "Pinhole")


@pytest.mark.parametrize("quality", [None, 90])
@pytest.mark.parametrize("format", FORMATS)
def test_profile_exif_and_xmp_pass_through(format, quality):
    source = by_pillow(scene(), "WEBP", lossless=True, icc_profile=ODD_ICC, exif=camera_exif(), xmp=XMP)
    output = rewritten(rewritten(source, format, quality=quality).content).content
    back = opened(rewritten(output, "png").content)
    assert (back.info["icc_profile"], back.info["xmp"], back.getexif()[MAKE]) == (ODD_ICC, XMP, "Pinhole")
    assert distance(np.array(back), scene()) < (2.5 if quality else 1e-9)
    if format != "jxl":
        other = pillow_heif.open_heif(BytesIO(output)) if format == "heic" else opened(output)
        assert (other.info["icc_profile"], other.info["xmp"]) == (ODD_ICC, XMP)
        assert b"Pinhole" in other.info["exif"]


@pytest.mark.skipif(not shutil.which("exiftool"), reason="ExifTool is not installed")
def test_exiftool_reads_the_metadata(tmp_path):
    source = by_pillow(scene(), "WEBP", exif=camera_exif(), xmp=XMP)
    for format in FORMATS:
        (tmp_path / f"a.{format}").write_bytes(rewritten(source, format).content)
    command = ["exiftool", "-T", "-Make", "-Source", "-Warning", tmp_path]
    assert subprocess.check_output(command, text=True) == "Pinhole\tHarbour\t-\n" * 3


def test_an_hdr_colour_space_is_kept_or_named():
    source = by_libheif(scene(), color_primaries=9, transfer_characteristics=16, save_nclx_profile=True)
    colours = pillow_heif.open_heif(BytesIO(rewritten(source).content)).info["nclx_profile"]
    assert (colours["color_primaries"], colours["transfer_characteristics"]) == (9, 16)
    assert says(rewritten(source, "png"), "HDR colour space")


def test_other_images_in_a_heic_are_dropped_by_name():
    file = read_items(by_libheif(scene(80, 112), thumbnails=[32]))
    image = file.by_number[file.primary]
    for number, purpose in (
        (20, b"urn:com:apple:photo:2020:aux:hdrgainmap"),
        (21, b"urn:mpeg:hevc:2015:auxid:2"),
    ):
        properties = [*image.properties, Property(b"auxC", bytes(4) + purpose + b"\0")]
        file.by_number[number] = replace(image, properties=properties, references={b"auxl": [file.primary]})
    output = rewritten(write_items(file))
    assert says(output, "the thumbnail, the HDR gain map, a depth map")
    assert [item.kind for item in read_items(output.content).by_number.values()] == [b"hvc1"]


def test_an_avif_is_cropped_as_it_asks():
    file = read_items(imagecodecs.avif_encode(scene(), 100))
    aperture = np.array([50, 1, 30, 1, -1, 1, 3, 1], ">i4").tobytes()
    file.by_number[file.primary].properties.append(Property(b"clap", aperture, essential=True))
    assert np.array_equal(pixels_of(write_items(file)), scene()[8:38, 2:52])


def test_an_exif_orientation_that_the_container_ignores_does_not_turn_a_copy():
    file = read_items(imagecodecs.avif_encode(scene(), 100))
    exif = memoryview(b"\0\0\0\6" + camera_exif(6))
    file.by_number[9] = Item(b"Exif", parts=[exif], references={b"cdsc": [file.primary]})
    assert np.array_equal(
        ImageOps.exif_transpose(opened(rewritten(write_items(file), "png").content)), scene()
    )


@pytest.mark.parametrize("format", ["avif", "jxl"])
def test_an_animation_keeps_its_frames_and_timing(format):
    frames = [scene(), scene()[::-1].copy(), 255 - scene()]
    there = rewritten(by_pillow(frames, "PNG", duration=[40, 80, 120]), format).content
    back, times = frames_of(rewritten(rewritten(there).content, "png").content, "RGB")
    assert times == [40, 80, 120]
    assert distance(back, frames) < (2 if format == "avif" else 1e-9)


@pytest.mark.parametrize("orientation", [3, 6])
def test_a_turned_animation_is_shown_the_same_way_up_as_avif(orientation):
    frames = [scene(), 255 - scene()]
    turned = by_pillow(frames, "PNG", duration=[40, 80], exif=camera_exif(orientation))
    output = opened(rewritten(turned, "avif").content)
    assert output.getexif()[MAKE] == "Pinhole"
    wanted = np.array(ImageOps.exif_transpose(opened(turned)))
    assert distance(np.array(ImageOps.exif_transpose(output)), wanted) < 2


@pytest.mark.parametrize("orientation", [3, 6])
def test_an_animated_avif_that_is_stored_turned_is_written_the_same_way_up(orientation):
    frames = [scene(), 255 - scene()]
    picture = read_picture(by_pillow(frames, "AVIF", duration=[40, 80], quality=100), "a.avif")
    # As the reader would give it. Pillow cannot write such a file.
    pages = (
        replace(page, metadata=replace(page.metadata, orientation=orientation)) for page in picture.pages
    )
    output = opened(encode_picture(replace(picture, pages=tuple(pages)), "avif").content)
    assert distance(np.array(ImageOps.exif_transpose(output)), picture.pages[0].pixels) < 2


def test_a_jpeg_xl_made_from_a_jpeg_loses_nothing_a_second_time():
    original = by_pillow(scene(64, 80), "JPEG", quality=70, exif=camera_exif())
    output = rewritten(imagecodecs.jpegxl_encode_jpeg(original), paint=255)
    rebuilt = np.array(opened(imagecodecs.jpegxl_decode_jpeg(output.content, numthreads=1)))
    assert np.array_equal(rebuilt[17:], np.array(opened(original))[17:])
    assert rebuilt[1, 1].min() > 170


@pytest.mark.parametrize("format", FORMATS)
def test_the_pixel_limit_comes_before_decoding_and_a_short_file_is_refused(format):
    content = encode_picture(fresh(noise((64, 80, 3))), format).content
    with pytest.raises(InputError, match="declares 5,120 pixels"):
        read_picture(content[:-2000] + bytes(2000), "a", max_pixels=2000)
    with pytest.raises(InputError, match="cut short"):
        read_picture(content[:-2000], "a")


def test_heic_without_its_library_names_the_extra(monkeypatch):
    content = by_libheif(scene())
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    monkeypatch.delitem(sys.modules, "graphfill.io.images.heic", raising=False)
    with pytest.raises(InputError, match='"heif" extra'):
        read_picture(content, "a")
    with pytest.raises(InputError, match='"heif" extra'):
        check_conversion(fresh(scene()), "heic")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.NEF", by_tifffile(scene()), "camera raw.*dcraw"),
        ("a.tif", b"II*\0\x10\0\0\0CR\2\0", "camera raw"),
        ("a.tif", by_tifffile(scene(), extratags=[(50706, 1, 4, b"\1\4\0\0")]), "camera raw"),
        ("a", b"\0\0\0\x18ftypcrx \0\0\0\1crx isom", "camera raw"),
        ("a.png", b"8BPS\0\1", "Photoshop"),
        ("a", b"%PDF-1.7", "PDF.*pdfimages"),
        ("a", b'<?xml version="1.0"?>\n<svg>', "SVG"),
        ("a", bytes(128) + b"DICM", "DICOM"),
        ("a.tga", bytes(30), "Targa.*magick"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert re.search(
        words, run_fill(tmp_path / name, "--circle", "5,5,2", "-o", tmp_path / "b.png", exit_code=3)
    )
