"""--find dust marks dust of any shade, depth and size, and leaves what belongs to the picture."""

from itertools import pairwise

import numpy as np
import pytest
from damage import overlap, specks, veiled
from helpers import disc, load, results, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import graphfill
from graphfill.detect import committee

SHAPE = (208, 240)


def marked(pixels, **options):
    return graphfill.find(pixels, "dust", channel_axis=-1, **options)


@pytest.fixture(scope="module")
def photo(samples):
    return load(samples / "chelsea.png")[50:258, 120:360]


@pytest.fixture(scope="module")
def dusty(photo):
    return veiled(photo, specks(SHAPE))


@pytest.mark.parametrize("tone", [245, 10])
def test_dust_of_either_shade_is_marked(photo, tone):
    opacity = specks(SHAPE)
    mask = marked(veiled(photo, opacity, tone))
    assert mask[opacity > 0.4].mean() > 0.8
    assert 35 <= ndimage.label(mask, np.ones((3, 3)))[1] <= 60


@pytest.mark.parametrize("tone", [245, 10])
def test_little_but_the_dust_is_marked(photo, tone):
    opacity = specks(SHAPE)
    mask = marked(veiled(photo, opacity, tone))
    assert mask[~ndimage.binary_dilation(opacity > 0.02, iterations=2)].mean() < 0.006


def test_a_named_shade_leaves_the_other(photo):
    light, dark = specks(SHAPE), specks(SHAPE, seed=1)[::-1]
    picture = veiled(veiled(photo, light), dark, 10)
    # A mark's margin reaches 3 pixels, whatever lies there.
    near_light, near_dark = (ndimage.binary_dilation(each > 0.02, iterations=3) for each in (light, dark))
    cores = {"light": (light > 0.5) & ~near_dark, "dark": (dark > 0.5) & ~near_light}
    for shade in ("light", "dark", "both", "auto"):
        mask = marked(picture, shade=shade)
        for name, core in cores.items():
            assert mask[core].mean() > 0.7 if shade in (name, "both", "auto") else mask[core].mean() < 0.05


def test_more_sensitivity_never_finds_less(photo):
    picture = veiled(veiled(photo, specks(SHAPE)), 0.3 * specks(SHAPE, seed=2))
    masks = [marked(picture, sensitivity=each) for each in (0, 0.25, 0.5, 0.75, 1)]
    assert all((more >= less).all() for less, more in pairwise(masks)) and masks[-1].sum() > masks[0].sum()


def test_what_is_left_in_doubt_is_counted_and_less_certain(cli, photo):
    picture = veiled(veiled(photo, specks(SHAPE)), 0.3 * specks(SHAPE, seed=2))
    mask, confidence = marked(picture, sensitivity=0.3, return_confidence=True)
    doubted = (confidence > 0) & ~mask
    assert confidence[mask].min() > 0.5 and confidence[doubted].mean() < confidence[mask].mean() <= 1
    save("in.png", picture)
    cli("fill in.png --find dust --find-sensitivity 0.3 -o out.png --report r.json")
    assert results("r.json")[0]["doubtful"] == ndimage.label(doubted, np.ones((3, 3)))[1] > 0
    assert np.array_equal(load("out.png")[doubted], picture[doubted])


def test_some_doubt_is_left_at_a_higher_sensitivity(dusty):
    mask, confidence = marked(dusty, sensitivity=0.65, return_confidence=True)
    assert confidence[~mask].any()


def test_soft_spots_in_a_sky_go():
    shape, rng = (900, 1200), np.random.default_rng(0)
    centres = [(150 + 180 * across, 150 + 200 * down) for across in range(6) for down in range(4)]
    spots = np.any([disc(shape, x, y, rng.uniform(5, 9)) for x, y in centres], axis=0)
    sky = np.linspace([60, 110, 170], [130, 165, 205], shape[0])[:, None] + rng.normal(0, 1.2, (*shape, 3))
    mask = marked(np.uint8(sky * (1 - 0.14 * ndimage.gaussian_filter(1.0 * spots, 3))[..., None]))
    assert sum(mask[y, x] for x, y in centres) >= 22
    assert not mask[~ndimage.binary_dilation(spots, iterations=20)].any()


def test_a_real_sensors_spots_go_and_the_fronds_stay(data):
    mask = marked(load(data / "dust" / "sensor_spots.jpg")[:1400, :2400])
    assert ndimage.label(mask[:, :1300])[1] >= 12 and mask[800:, 1600:].mean() < 0.001


def test_lamps_with_a_glow_stay_among_dust(photo):
    lamps = [(30 + 45 * number, 70 + 50 * (number % 3)) for number in range(5)]
    rows, columns = np.indices(SHAPE)
    apart = np.min([np.hypot(columns - x, rows - y) for x, y in lamps], axis=0)
    night = 0.3 * photo + (230 * np.exp(-((apart / 2.5) ** 2)) + 110 * np.exp(-apart / 7))[..., None]
    opacity = specks(SHAPE, 30) * (apart > 20)
    mask = marked(veiled(night.clip(0, 255), opacity))
    assert mask[opacity > 0.5].mean() > 0.7 and not mask[apart < 4].any()


def test_a_mosaic_is_read_as_grey(dusty):
    mosaic = dusty.repeat(2, axis=0).repeat(2, axis=1)[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = dusty[..., 0], dusty[..., 2]
    assert marked(mosaic[..., None], bayer=True)[::2, ::2][specks(SHAPE) > 0.4].mean() > 0.7


def test_an_oversampled_scan_is_marked_out_to_the_fringe(photo):
    opacity = ndimage.zoom(specks(SHAPE)[:150, :150], 4, order=1)
    scene = np.asarray(Image.fromarray(photo[:150, :150]).resize((600, 600), Image.Resampling.BICUBIC))
    mask = marked(veiled(scene, opacity))
    assert mask[opacity > 0.4].mean() > 0.8 and mask[opacity == 0].mean() < 0.01
    # A fill would carry the slope of a fringe that is left on into a ghost.
    assert mask[(opacity > 0.02) & (opacity < 0.07)].mean() > 0.65


def test_size_leaves_wider_defects(photo):
    wide = ndimage.gaussian_filter(
        specks(SHAPE, count=8, radii=(6, 7), seed=3)[::-1] * (np.arange(208) < 140)[:, None], 0.3
    )
    fine = specks(SHAPE, radii=(1.5, 2)) * ~ndimage.binary_dilation(wide > 0, iterations=4)
    picture = veiled(veiled(photo, fine), wide)
    assert marked(picture)[wide > 0.5].mean() > 0.6
    mask = marked(picture, size=6)
    assert mask[wide > 0.5].mean() < 0.1 and mask[fine > 0.5].mean() > 0.7


def test_tiles_leave_no_seams(dusty, monkeypatch):
    whole = marked(dusty)
    monkeypatch.setattr(committee, "_TILE", 96)
    assert overlap(marked(dusty), whole) > 0.9


@pytest.mark.parametrize("name", ["astronaut", "brick", "camera", "chelsea", "coffee", "grass"])
def test_a_clean_photograph_is_left_alone(samples, name):
    assert marked(np.atleast_3d(load(samples / f"{name}.png"))).mean() < 0.0005


def test_stars_stay():
    rng = np.random.default_rng(0)
    points = np.zeros(SHAPE)
    points[tuple((rng.random((150, 2)) * SHAPE).astype(int).T)] = 250 * (1 + rng.pareto(1.2, 150))
    sky = 18 + ndimage.gaussian_filter(points, 1.1) + rng.normal(0, 2.5, SHAPE)
    assert not marked(sky.clip(0, 255).astype(np.uint8)[..., None]).any()


@pytest.mark.parametrize("ink", ["white", "black"])
def test_lettering_stays(photo, ink):
    page = Image.fromarray(photo)
    for row, size in ((20, 14), (150, 22)):
        ImageDraw.Draw(page).text((8, row), "Brighton, 12 April 1961.", ink, ImageFont.load_default(size))
    assert marked(np.asarray(page))[(np.asarray(page) != photo).any(axis=2)].mean() < 0.02


def test_one_command_cleans_a_folder(cli, samples, tmp_path):
    clean, dusty = load(samples / "chelsea.png"), load(samples / "dusty" / "chelsea.png")
    save("scans/a.png", dusty)
    save("scans/b.png", clean)
    cli("fill scans --find dust --out-dir clean --report report.json")
    assert graphfill.psnr(load("clean/a.png"), clean) > graphfill.psnr(dusty, clean) + 8
    assert np.array_equal(load("clean/b.png"), clean)
    assert [each["found"] > 60 for each in results("report.json")] == [True, False]


def test_pupils_stay_under_dark_dust(data):
    mask = marked(load(data / "dust" / "dusty" / "kodak04_dark.png"))
    assert mask.mean() > 0.01 and not mask[194, 218] and not mask[216, 338]


def test_catchlights_stay_in_a_very_dusty_print(data):
    mask = marked(load(data / "prints" / "labelled" / "Unidentified1855.jpg"))
    glints = [243, 250], [452, 541]
    assert mask.mean() > 0.02 and not mask[glints].any()


def test_catchlights_stay_in_a_dusty_portrait(data):
    for name, eyes in {"kodak15_light": [(318, 146)], "kodak04_dark": [(196, 218), (216, 345)]}.items():
        clean = load(data / "dust" / "clean" / f"{name}.png")
        glints = np.any([disc(clean.shape[:2], column, row, 9) for row, column in eyes], axis=0)
        opacity = specks(clean.shape[:2], 200) * ~ndimage.binary_dilation(glints, iterations=8)
        mask = marked(veiled(clean, opacity))
        assert mask[opacity > 0.5].mean() > 0.7 and not mask[glints].any()
