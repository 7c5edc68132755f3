"""Every kind of file is shown upright, and in its true tones."""

from io import BytesIO

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from helpers import disc, load, save
from PIL import Image, ImageCms


def differs(one, other):
    assert one.shape == other.shape
    return np.abs(one.astype(int) - other).mean()


def test_turned_and_deep_files_look_like_the_photograph(review, photo):
    exif, turned = Image.Exif(), np.rot90(photo)
    exif[274] = 6
    save("a.jpg", turned, quality=98, exif=exif)
    tifffile.imwrite("b.tif", turned * np.uint16(257), extratags=[(274, "H", 1, 6, True)])
    pillow_heif.encode("RGB", photo.shape[:2], turned.tobytes(), "c.heic", quality=95, exif=exif.tobytes())
    assert pillow_heif.open_heif("c.heic").size == (240, 160)
    linear = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.329, 1], primaries=[0.64, 0.33, 0.3, 0.6, 0.15, 0.06], gamma=1.0
    )
    light = np.where(photo > 10, ((photo / 255 + 0.055) / 1.055) ** 2.4, photo / 255 / 12.92)
    tifffile.imwrite("d.tif", np.rint(65535 * light).astype(np.uint16), iccprofile=linear)
    tifffile.imwrite("e.tif", photo, iccprofile=b"no profile" * 20)
    server = review(". --mask-dir masks --method laplace")
    for index, most in enumerate([2, 0, 3, 0.3, 0]):
        assert differs(server.tile("original", index), photo) <= most, index
        server.edit("brush", (200, 20), index=index)
        assert bool(server.view(index, whole=True)["remarks"]) == (index == 4)
        assert differs(server.tile("restored", index)[15:25, 195:205], photo[15:25, 195:205]) < 12
    assert load("masks/a_mask.png")[20, 200]


def test_a_wide_profile_is_applied_as_pillow_does(review, photo):
    save("a.png", photo, icc_profile=(wide := imagecodecs.cms_profile("adobergb")))
    expected = np.array(
        ImageCms.profileToProfile(Image.fromarray(photo), BytesIO(wide), ImageCms.createProfile("sRGB"))
    )
    assert differs(review("a.png").tile("original"), expected) < 0.5 < 3 < differs(photo, expected)


def test_a_heics_colour_codes_go_to_the_browser(review, photo):
    codes = {
        "color_primaries": 12,
        "transfer_characteristics": 13,
        "matrix_coefficients": 6,
        "full_range_flag": 1,
    }
    pillow_heif.from_pillow(Image.fromarray(photo)).save("a.heic", save_nclx_profile=True, **codes)
    assert b"cICP\x0c\x0d\x00\x01" in review("a.heic").ask("pictures/0/restored/0/0/0")[1]


def test_a_terrains_voids_are_its_first_mask(review):
    heights = np.add(*np.indices((60, 80))).astype(np.float32)
    void = disc(heights.shape, 40, 30, 6)
    tifffile.imwrite("a.tif", np.where(void, np.nan, heights))
    server = review("a.tif")
    assert "Contrast stretch" in " ".join(server.view(whole=True)["remarks"])
    assert np.array_equal(load("a_mask.png") > 0, void)
    assert (
        np.array_equal(server.tile("original")[..., 3] == 0, void) and server.tile("restored")[..., 3].all()
    )


@pytest.mark.parametrize("extra", [0, 2])
def test_a_scans_infrared_is_searched_and_is_not_shown(review, photo, extra):
    specks = disc(photo.shape[:2], 20, 30, 2) | disc(photo.shape[:2], 80, 70, 3)
    scan = np.dstack([photo, np.random.default_rng(0).normal(210, 2, specks.shape)]) * ~specks[..., None]
    tifffile.imwrite("a.tif", scan.astype(np.uint8), photometric="rgb", extrasamples=[extra])
    server = review("a.tif --find infrared --out-dir clean")
    server.view(whole=True)
    assert load("a_mask.png")[specks].all() and differs(server.tile("restored"), photo) < 0.2


def test_tiles_cover_a_large_picture_and_reducing_loses_no_mark(review):
    picture = np.random.default_rng(0).integers(0, 255, (600, 1101), np.uint8)
    save("a.png", picture)
    server = review("a.png --box 1100,599,1,1 --method laplace")
    server.view()
    assert np.array_equal(server.tile("original", place="0/2/1")[..., 0], picture[512:, 1024:])
    assert (
        differs(
            server.tile("original", place="2/0/0")[:, :275, 0],
            picture[:, :1100].reshape(150, 4, 275, 4).mean((1, 3)),
        )
        < 0.5
    )
    assert np.argwhere(server.tile("marks", place="2/0/0")[..., 3]).tolist() == [[149, 275]]


def test_a_reduced_tile_of_thousands_of_specks_outlines_the_largest(review, photo):
    specks = np.zeros(photo.shape[:2], bool)
    specks[::6, ::6] = specks[80:86, 100:106] = True
    save("a.png", np.dstack([photo, np.full(specks.shape, 255, np.uint8)]))
    save("a_mask.png", specks)
    server = review("a.png --method laplace")
    assert np.array_equal(server.tile("marks")[..., 3] > 0, specks) and not server.view()["remarks"]
    reduced = server.tile("marks", place="1/0/0")[..., 3] > 0
    assert reduced[41, 51] and not reduced[:30].any()
