import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from picture_files import (
    XMP,
    by_pillow,
    camera_exif,
    frames_of,
    noise,
    opened,
    pixels_of,
    rewritten,
    run_fill,
    says,
    scene,
    with_segment,
)
from PIL import Image, JpegImagePlugin
from scipy import ndimage

from graphfill.errors import InputError
from graphfill.io.formats import encode_picture, read_picture


def distance(first, second):
    return np.abs(np.asarray(first, float) - np.asarray(second)).mean()


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize(("quality", "subsampling"), [(35, 2), (80, 1), (98, 0)])
def test_the_source_quantisation_and_subsampling_are_kept(quality, subsampling, progressive):
    source = by_pillow(scene(), "JPEG", quality=quality, subsampling=subsampling, progressive=progressive)
    output = rewritten(source)
    written = opened(output.content)
    assert written.quantization == opened(source).quantization
    assert JpegImagePlugin.get_sampling(written) == subsampling
    assert ("progressive" in written.info) == progressive
    assert np.array_equal(written, opened(source))
    assert output.notices == ()


def test_quality_replaces_the_source_tables():
    output = rewritten(by_pillow(scene(), "JPEG", quality=30), quality=90)
    assert opened(output.content).quantization == opened(by_pillow(scene(), "JPEG", quality=90)).quantization
    assert says(output, "unmasked pixels change too")


@pytest.mark.parametrize(("mode", "settings"), [("L", {}), ("CMYK", {}), ("RGB", {"keep_rgb": True})])
def test_grey_cmyk_and_untransformed_rgb_keep_their_colours(mode, settings):
    image = Image.fromarray(scene()).convert(mode)
    source = by_pillow(image, "JPEG", quality=95, **settings)
    page = read_picture(source, "a").pages[0]
    assert (page.colour, page.alpha) == ({"L": "grey"}.get(mode, mode.lower()), False)
    assert distance(page.pixels, image) < 2
    written = opened(rewritten(source).content)
    assert written.mode == mode
    assert distance(written, image) < 2


def test_cmyk_stored_as_luma_and_chroma_stays_so_and_barely_changes():
    inks = np.dstack([scene(), scene()[::-1, :, 2]])
    source = imagecodecs.jpeg_encode(
        inks, level=60, colorspace="CMYK", outcolorspace="YCCK", subsampling="444"
    )
    written = opened(rewritten(source, quality=95).content)
    assert written.info["adobe_transform"] == opened(source).info["adobe_transform"] == 2
    assert distance(written, opened(source)) < 2


def test_fine_noise_fits_in_a_progressive_file_at_full_quality():
    source = by_pillow(
        np.zeros((256, 256, 3), np.uint8), "JPEG", quality=100, subsampling=0, progressive=True
    )
    picture = read_picture(source, "a")
    picture.pages[0].pixels[:] = 255 * noise((256, 256, 3), peak=1)
    for quality in (None, 100):
        output = encode_picture(picture, "jpeg", quality)
        assert distance(opened(output.content), picture.pages[0].pixels) < 2
        assert says(output, "unmasked pixels change too")


def test_both_views_of_a_stereo_pair_are_kept():
    views = [scene(), scene()[::-1].copy()]
    output = rewritten(by_pillow(views, "MPO", quality=95))
    assert opened(output.content).format == "MPO"
    assert distance(frames_of(output.content, "RGB")[0], views) < 3


def test_unknown_segments_and_comments_stay_and_a_trailing_video_goes():
    source = with_segment(by_pillow(scene(), "JPEG", comment=b"caf\xe9"), 0xE5, b"Maker\0settings")
    output = rewritten(source + b"\0\0\0\x18ftypmp42" + bytes(range(200)))
    assert ("APP5", b"Maker\0settings") in opened(output.content).applist
    assert opened(output.content).info["comment"] == b"caf\xe9"
    assert b"ftyp" not in output.content
    assert says(output, "motion photo")


def test_a_profile_longer_than_one_segment_is_kept():
    profile = noise(150_000).tobytes()
    output = rewritten(by_pillow(scene(), "JPEG", icc_profile=profile))
    assert opened(output.content).info["icc_profile"] == profile


def grainy(channels=3):
    """Of no whole number of blocks, and with fine detail that a second compression would change."""
    smooth = np.dstack([scene(83, 101), scene(83, 101)[::-1, :, 2]])[..., :channels]
    return (smooth * 0.8 + noise(smooth.shape, peak=50)).astype(np.uint8).squeeze()


def without_huffman_tables(jpeg):
    """As a webcam writes its frames."""
    return jpeg[: jpeg.index(b"\xff\xc4")] + jpeg[jpeg.index(b"\xff\xda") :]


KINDS = {
    **{
        f"{layout}{'p' * progressive}{'r' * bool(restart)}": by_pillow(
            grainy(),
            "JPEG",
            quality=90,
            subsampling=layout,
            progressive=progressive,
            restart_marker_blocks=restart,
        )
        for layout in ("4:4:4", "4:2:2", "4:2:0")
        for progressive in (False, True)
        for restart in (0, 3)
    },
    "4:1:1": imagecodecs.jpeg_encode(grainy(), 90, subsampling="411"),
    "4:4:0": imagecodecs.jpeg_encode(grainy(), 90, subsampling="440"),
    "grey": by_pillow(grainy(1), "JPEG", quality=90, progressive=True, restart_marker_rows=1),
    "grey 2x2": by_pillow(grainy(1), "JPEG", quality=90, subsampling=2),
    "rgb": by_pillow(grainy(), "JPEG", quality=90, keep_rgb=True),
    "cmyk": by_pillow(Image.fromarray(grainy()).convert("CMYK"), "JPEG", quality=90, progressive=True),
    "ycck": imagecodecs.jpeg_encode(grainy(4), 90, colorspace="CMYK", outcolorspace="YCCK"),
    "12 bits": imagecodecs.jpeg_encode(grainy().astype(np.uint16) * 16, 90, bitspersample=12),
    "16-bit tables": by_pillow(grainy(), "JPEG", qtables=[[4] * 63 + [300]]),
    "webcam": without_huffman_tables(by_pillow(grainy(), "JPEG", quality=90)),
    "mpo": by_pillow([grainy(), 255 - grainy()], "MPO", quality=90),
    **{
        f"turned {code}": by_pillow(grainy(), "JPEG", quality=90, exif=camera_exif(code))
        for code in (2, 6, 7)
    },
}


def painted(source, where):
    picture = read_picture(source, "a")
    pages = [replace(page, pixels=page.pixels.copy()) for page in picture.pages]
    for page in pages:
        page.pixels[where] = (np.array([0.6, 0.3, 0.4, 0.2]) * page.peak)[: np.size(page.pixels[0, 0])]
    return pages, encode_picture(replace(picture, pages=tuple(pages)), "jpeg")


@pytest.mark.parametrize("where", [np.s_[33:47, 35:47], np.s_[-13:, -14:]])
@pytest.mark.parametrize("kind", KINDS)
def test_pixels_more_than_a_coding_unit_from_a_change_decode_identically(kind, where):
    pages, output = painted(KINDS[kind], where)
    assert not says(output, "afresh")
    unit = (8, 32) if kind == "4:1:1" else (16, 16)
    for page, written in zip(pages, read_picture(output.content, "b").pages, strict=True):
        inside = np.zeros(page.pixels.shape[:2], bool)
        inside[where] = True
        far = ~ndimage.maximum_filter(inside, (2 * unit[0] + 1, 2 * unit[1] + 1))
        assert np.array_equal(written.pixels[far], page.pixels[far])
        core = ndimage.binary_erosion(inside, iterations=4, border_value=1)
        assert distance(written.pixels[core], page.pixels[core]) < 0.025 * page.peak
    markers = rb"\xff[\xc0-\xc2\xdd]\0."
    assert set(re.findall(markers, output.content)) == set(re.findall(markers, KINDS[kind]))


def test_no_trace_of_the_damage_stays_in_the_blocks_beyond_the_edge():
    pixels = np.full((20, 20), 100, np.uint8)
    pixels[16:, 16:] = 255
    _, output = painted(by_pillow(pixels, "JPEG", quality=95), np.s_[16:, 16:])
    widened = output.content.replace(b"\x08\0\x14\0\x14", b"\x08\0\x18\0\x18")
    assert distance(np.array(opened(widened))[16:, 16:], np.full((8, 8), 153)) < 1


def test_lossless_jpeg_stays_lossless():
    pixels = noise((30, 40), np.uint16)
    output = rewritten(imagecodecs.jpeg_encode(pixels, lossless=True, bitspersample=16), paint=9)
    pixels[:3, :3] = 9
    assert (output.exact, output.notices) == (True, ())
    assert np.array_equal(imagecodecs.jpeg_decode(output.content), pixels)


def test_twelve_bits_stay_when_compressed_afresh():
    assert (
        distance(pixels_of(rewritten(KINDS["12 bits"], quality=100).content), pixels_of(KINDS["12 bits"])) < 4
    )


def test_an_unfinished_progressive_file_is_compressed_afresh_aloud():
    source = KINDS["4:2:0p"]
    source = source[: source.rindex(b"\xff\xc4")] + b"\xff\xd9"
    output = rewritten(source)
    assert says(output, "compressed afresh")
    assert distance(opened(output.content), opened(source)) < 2


@pytest.mark.parametrize("kind", ["4:2:0", "4:2:0pr", "4:4:4p", "ycck"])
def test_damaged_coding_is_refused_announced_or_kept_as_it_shows(kind):
    random, kept = np.random.default_rng(0), 0
    for _ in range(int(os.environ.get("GRAPHFILL_FUZZ_ROUNDS", 60))):
        content = bytearray(KINDS[kind])
        for place in random.integers(2, random.choice([700, len(content)]), 2):
            content[place] = random.integers(256)
        with suppress(InputError):
            before = read_picture(bytes(content), "a", max_pixels=10**6)
            output = encode_picture(before, "jpeg")
            if not says(output, "afresh"):
                assert np.array_equal(pixels_of(output.content), before.pages[0].pixels)
                kept += 1
    assert kept


@pytest.mark.parametrize(
    ("kind", "stray"),
    [
        ("4:2:2", b"\xff\xd0"),
        ("4:2:2", b"\xff\xff\0"),
        ("4:2:2r", b"\xff\x01"),
        ("cmyk", b"\xff\xee\0\x0eAdobe\0d\0\0\0\0\2"),
    ],
)
def test_a_stray_marker_changes_no_far_pixel_silently(kind, stray, cli):
    source = KINDS[kind]
    at = source.rindex(b"\xff\xc4") if kind == "cmyk" else len(source) // 2
    Path("a.jpg").write_bytes(source[:at] + stray + source[at:])
    told = cli("fill a.jpg --box 2,2,4,4 --method laplace -o b.jpg").stderr
    before, after = (np.array(Image.open(name))[24:] for name in ("a.jpg", "b.jpg"))
    assert np.array_equal(before, after) if kind == "cmyk" else "compressed afresh" in told


GAIN_MAP_MARKS = {
    "Ultra HDR": {"xmp": XMP.replace(b"dc:source", b'hdrgm:Version="1.0" hdrgm:GainMapMax')},
    "Apple": {"xmp": XMP.replace(b"Harbour", b"urn:com:apple:photo:2020:aux:hdrgainmap")},
    "ISO": {"extra": b"\xff\xe2\0\x52urn:iso:std:iso:ts:21496:-1\0" + bytes(52)},
}


def with_gain_map(kind, orientation=1):
    """A picture with a lamp, and its gain at half the size. As shown, the lamp is at 60, 40."""
    pixels = scene(96, 128)
    gain = pixels[::2, ::2, 1].copy()
    pixels[36:44, 56:64], gain[18:22, 28:32] = 255, 255
    turns = {1: 0, 6: 1}[orientation]
    second = Image.fromarray(np.rot90(gain, turns))
    second.encoderinfo = {"quality": 95, "exif": b"", "xmp": b""} | GAIN_MAP_MARKS[kind]
    xmp = XMP.replace(b"dc:source", b'hdrgm:Version="1.0" dc:source') if kind == "Ultra HDR" else XMP
    return by_pillow(
        [np.rot90(pixels, turns), second], "MPO", xmp=xmp, exif=camera_exif(orientation), quality=95
    )


@pytest.mark.parametrize(("kind", "orientation"), [("Ultra HDR", 1), ("Apple", 6), ("ISO", 1)])
def test_a_gain_map_is_kept_with_the_same_hole_filled(kind, orientation, tmp_path):
    (tmp_path / "a.jpg").write_bytes(source := with_gain_map(kind, orientation))
    told = run_fill(
        tmp_path / "a.jpg", "--circle", "60,40,9", "--method", "laplace", "-o", tmp_path / "b.jpg"
    )
    assert "Left out" not in told
    content = (tmp_path / "b.jpg").read_bytes()
    old, new = (each[each.rindex(b"\xff\xd8\xff") :] for each in (source, content))
    before, after = (np.rot90(opened(each), -(orientation == 6)) for each in (old, new))
    assert np.abs(after.astype(int) - scene(96, 128)[::2, ::2, 1]).max() < 6
    assert np.array_equal(after[:, :16], before[:, :16])
    assert next(iter(GAIN_MAP_MARKS[kind].values())) in new
    assert opened(content)._getmp()[0xB002][1]["Size"] == len(new)
    packet = opened(content).info["xmp"]
    assert b"Harbour" in packet
    assert (b'Item:Length="%d"' % len(new) in packet) == (b"hdrgm:Version" in packet) == (kind == "Ultra HDR")


def test_a_gain_map_that_cannot_be_kept_goes_with_its_pointers(tmp_path):
    (tmp_path / "a.jpg").write_bytes(with_gain_map("Ultra HDR"))
    for output, holes in (("b.png", ("--circle", "60,40,9")), ("b.jpg", ("--random", "0.9"))):
        told = run_fill(tmp_path / "a.jpg", *holes, "--method", "laplace", "-o", tmp_path / output)
        assert "the HDR gain map" in told
        assert b"hdrgm" not in (tmp_path / output).read_bytes()


def test_a_phone_s_further_image_of_no_class_is_dropped():
    output = rewritten(by_pillow([scene(), scene(20, 28)], "MPO"))
    assert output.content.count(b"\xff\xd8\xff") == 1
    assert says(output, "preview or depth map")
