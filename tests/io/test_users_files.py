"""Files that trip other tools, taken from end to end through `graphfill fill`."""

import json
from io import BytesIO

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import disc
from picture_files import (
    ICC,
    MAKE,
    XMP,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    frames_of,
    opened,
    run_fill,
    scene,
    with_thumbnail,
)
from PIL import Image, ImageOps, PngImagePlugin

HOLE = disc((40, 56), 20, 14, 4)
GEOREFERENCING = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0.0, 0.0, 0.0, 6e5, 52e5, 0.0))]


@pytest.fixture
def fill(tmp_path):
    """Fill a file's bytes, and return the output's bytes and the messages."""

    def run(content, suffix, *options, mask=HOLE, to=None, exit_code=0):
        source, output = tmp_path / f"in{suffix}", tmp_path / f"out{to or suffix}"
        source.write_bytes(content)
        if mask is not None:
            (tmp_path / "mask.png").write_bytes(by_pillow(mask, "PNG"))
            options += ("--mask", tmp_path / "mask.png")
        said = run_fill(source, "--method", "laplace", "-o", output, *options, exit_code=exit_code)
        return output.read_bytes() if output.exists() else None, said

    return run


def plane(dtype, start, step):
    rows, columns = np.mgrid[:40, :56]
    return (start + step * (3 * rows + columns)).astype(dtype)


def damaged(pixels, value=0, hole=HOLE):
    pixels = pixels.copy()
    pixels[hole] = value
    return pixels


def terrain(heights, nodata):
    return by_tifffile(heights, extratags=[*GEOREFERENCING, (42113, "s", 0, nodata)])


def test_sixteen_bit_colour_is_filled_at_full_precision(fill):
    truth = np.dstack([plane("u2", 1000, 1), plane("u2", 65535, -7), plane("u2", 30000, 3)])
    output, _ = fill(imagecodecs.png_encode(damaged(truth)), ".png")
    assert np.array_equal(imagecodecs.png_decode(output), truth)


@pytest.mark.parametrize(
    "truth", [plane("f4", 0.25, 2**-20), plane("i2", -32768, 5), plane("f8", 1000, 2**-30)]
)
def test_float_and_signed_tiffs_are_filled_at_full_precision(truth, fill):
    written = tifffile.imread(BytesIO(fill(by_tifffile(damaged(truth)), ".tif")[0]))
    assert written.dtype == truth.dtype
    assert np.abs(written - truth).max() < 0.01 * abs(truth[0, 1] - truth[0, 0])


def test_an_overshoot_is_clipped_to_the_depth_of_the_file(fill):
    rows, columns = np.mgrid[:40, :56]
    peak = np.clip(4095 + 400 - 100 * np.hypot(rows - 14, columns - 20), 0, 4095).astype(">u2")
    output, _ = fill(b"P5 56 40 4095 " + damaged(peak).tobytes(), ".pgm", "--method", "biharmonic")
    assert np.frombuffer(output[-peak.nbytes :], ">u2").reshape(peak.shape)[14, 20] == 4095


def test_png_metadata_is_kept(fill):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Archive")
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    source = by_pillow(scene(), "PNG", icc_profile=ICC, dpi=(600, 600), exif=camera_exif(), pnginfo=text)
    assert opened(fill(source, ".png")[0]).info == opened(source).info


def test_a_fits_header_is_kept_and_nan_is_filled(fill):
    file = BytesIO()
    truth = plane("f4", 5, 0.5)
    fits.writeto(file, damaged(truth, np.nan), fits.Header([("OBJECT", "M13")]))
    pixels, header = fits.getdata(BytesIO(fill(file.getvalue(), ".fits", mask=None)[0]), header=True)
    assert header["OBJECT"] == "M13"
    assert np.allclose(pixels, truth)


@pytest.mark.parametrize("to", [".jpg", ".png"])
def test_a_phone_photo_takes_an_upright_mask_and_loses_its_thumbnail(to, fill):
    sideways = np.rot90(damaged(scene(), 0, disc((40, 56), 20, 14, 3))).copy()
    thumbnail = by_pillow(sideways, "JPEG")
    exif = with_thumbnail(camera_exif(6), thumbnail)
    output, said = fill(by_pillow(sideways, "JPEG", quality=98, subsampling=0, exif=exif), ".jpg", to=to)
    assert np.abs(np.array(ImageOps.exif_transpose(opened(output)), int) - scene()).max() < 25
    assert opened(output).getexif()[MAKE] == "Pinhole"
    assert thumbnail[-60:] not in output
    assert "compressed afresh" not in said


def test_colours_under_transparency_do_not_bleed_and_a_clear_hole_stays_clear(fill):
    sticker = np.full((40, 56, 4), (0, 255, 0, 0), np.uint8)
    sticker[5:30, 5:26] = (200, 0, 0, 255)
    holes = disc((40, 56), 24, 14, 4) | disc((40, 56), 45, 30, 3)
    written = np.array(opened(fill(by_pillow(sticker, "PNG"), ".png", mask=holes)[0]))
    assert np.array_equal(written[~holes], sticker[~holes])
    assert (written[written[..., 3] > 0, :3] == (200, 0, 0)).all()
    assert written[14, 21, 3] > 200
    assert not written[:, 40:, 3].any()


def test_lossless_webp_stays_lossless(fill):
    written = imagecodecs.webp_decode(fill(by_pillow(damaged(scene()), "WEBP", lossless=True), ".webp")[0])
    assert np.array_equal(written[~HOLE], scene()[~HOLE])
    assert written[HOLE].min() > 0


@pytest.mark.parametrize("format", ["GIF", "PNG", "WEBP", "TIFF"])
def test_every_frame_is_filled(format, fill):
    frames = np.array([np.full((40, 56, 3), level, np.uint8) for level in (60, 120, 180)])
    source = by_pillow([damaged(frame) for frame in frames], format, duration=50, lossless=True)
    assert np.array_equal(frames_of(fill(source, "." + format.lower())[0], "RGB")[0], frames)


def test_a_page_that_the_mask_does_not_fit_is_passed_through(fill):
    output, said = fill(by_pillow([damaged(scene()), scene(20, 28)], "TIFF"), ".tif")
    assert np.array_equal(tifffile.imread(BytesIO(output), key=1), scene(20, 28))
    assert "Page 2" in said


@pytest.mark.parametrize(("dtype", "nodata"), [("i2", "-32768"), ("f4", "-3.4e+38"), ("f4", "nan")])
def test_enclosed_voids_are_filled_and_the_outline_is_not(dtype, nodata, fill):
    outside = ~disc((40, 56), 24, 18, 17)
    truth = damaged(plane(dtype, 100, 2), float(nodata), outside)
    output, said = fill(terrain(damaged(truth, float(nodata)), nodata), ".tif", "--enclosed", mask=None)
    with tifffile.TiffFile(BytesIO(output)) as file:
        assert np.allclose(file.asarray(), truth, equal_nan=True)
        assert [file.pages[0].tags[code].value for code in (33550, 42113)] == [(30, 30, 0), nodata]
    assert f"{outside.sum():,}" in said


def test_a_filled_value_is_never_nodata(fill):
    heights = np.repeat(np.int16([[-1] * 20 + [0] + [1] * 35]), 40, axis=0)
    assert tifffile.imread(BytesIO(fill(terrain(heights, "0"), ".tif", mask=None)[0])).all()


def test_the_loss_of_depth_is_announced_and_of_floats_refused(fill):
    assert "reduced from 16" in fill(by_tifffile(plane("u2", 0, 300)), ".tif", to=".jpg")[1]
    output, said = fill(by_tifffile(plane("f4", 0, 1)), ".tif", to=".png", exit_code=3)
    assert output is None
    assert "float32" in said


def test_a_truncated_or_oversized_file_exits_with_3(fill):
    source = by_pillow(scene(), "JPEG")
    assert "cut short" in fill(source[:-50], ".jpg", exit_code=3)[1]
    assert "--max-pixels 2240" in fill(source, ".jpg", "--max-pixels", 2000, exit_code=3)[1]


@pytest.mark.parametrize(
    "to", [".png", ".jpg", ".tif", ".webp", ".gif", ".bmp", ".ppm", ".pam", ".pfm", ".npy", ".fits"]
)
@pytest.mark.parametrize("mode", ["L", "RGBA", "CMYK"])
def test_the_output_is_scored_in_any_format(mode, to, fill, tmp_path):
    source = by_pillow(Image.fromarray(scene()).convert(mode), "TIFF")
    fill(source, ".tif", "--circle", "20,14,4", "--report", tmp_path / "report.json", mask=None, to=to)
    assert json.loads((tmp_path / "report.json").read_text())["results"][0]["psnr"] > 30


def test_an_experiment_on_a_cmyk_jpeg_keeps_its_inks(tmp_path):
    (tmp_path / "inks.jpg").write_bytes(by_pillow(Image.fromarray(scene()).convert("CMYK"), "JPEG"))
    run_fill(tmp_path / "inks.jpg", "--circle", "20,14,4", "--method", "laplace")
    assert opened((tmp_path / "inks_filled.tif").read_bytes()).mode == "CMYK"


def test_arrays_become_pictures_along_the_axes_that_were_named(fill):
    planes = by_numpy(np.moveaxis(scene(), -1, 0))
    assert np.array_equal(
        np.array(opened(fill(planes, ".npy", "--channel-axis", 0, to=".png")[0]))[~HOLE], scene()[~HOLE]
    )
    stack = fill(planes, ".npy", "--graph", "volume", to=".tif")[0]
    assert np.array_equal(frames_of(stack, "L")[0][:, ~HOLE], scene()[~HOLE].T)
