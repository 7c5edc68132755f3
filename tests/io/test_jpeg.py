import imagecodecs
import numpy as np
import pytest
from picture_files import by_pillow, frames_of, noise, opened, pixels_of, rewritten, says, scene, with_segment
from PIL import Image, JpegImagePlugin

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
    assert distance(written, opened(source)) < 1
    assert says(output, "unmasked pixels change too")
    assert not output.exact


def test_quality_replaces_the_source_tables():
    output = rewritten(by_pillow(scene(), "JPEG", quality=30), quality=90)
    assert opened(output.content).quantization == opened(by_pillow(scene(), "JPEG", quality=90)).quantization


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
    source = imagecodecs.jpeg8_encode(
        inks, level=60, colorspace="CMYK", outcolorspace="YCCK", subsampling="444"
    )
    # The first pass also lifts the chroma to full resolution.
    once = rewritten(source).content
    twice = opened(rewritten(once).content)
    assert twice.info["adobe_transform"] == opened(source).info["adobe_transform"] == 2
    assert distance(opened(once), opened(source)) < 2
    assert distance(twice, opened(once)) < 0.2


def test_fine_noise_fits_in_a_progressive_file_at_full_quality():
    source = by_pillow(
        np.zeros((256, 256, 3), np.uint8), "JPEG", quality=100, subsampling=0, progressive=True
    )
    picture = read_picture(source, "a")
    picture.pages[0].pixels[:] = 255 * noise((256, 256, 3), peak=1)
    assert distance(opened(encode_picture(picture, "jpeg").content), picture.pages[0].pixels) < 2


def test_twelve_bits_are_read_in_full_and_their_loss_is_announced():
    deep = scene().astype(np.uint16) * 16
    source = imagecodecs.jpeg8_encode(deep, level=100, bitspersample=12, subsampling="444")
    assert read_picture(source, "a").pages[0].peak == 4095
    assert distance(pixels_of(source), deep) < 2
    assert says(rewritten(source), "reduced from 12")


def test_both_views_of_a_stereo_pair_are_kept():
    views = [scene(), scene()[::-1].copy()]
    output = rewritten(by_pillow(views, "MPO", quality=95))
    assert opened(output.content).format == "MPO"
    assert distance(frames_of(output.content, "RGB")[0], views) < 3


def test_a_gain_map_is_dropped_with_the_xmp_that_points_to_it():
    xmp = b'<rdf:Description hdrgm:Version="1.0" dc:source="Harbour"/>'
    gain = Image.fromarray(scene(10, 14)[..., 0])
    gain.encoderinfo = {"xmp": xmp}
    output = rewritten(by_pillow([scene(), gain], "MPO", xmp=xmp))
    assert output.content.count(b"\xff\xd8\xff") == 1
    assert opened(output.content).info["xmp"] == b'<rdf:Description dc:source="Harbour"/>'
    assert says(output, "gain map")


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
