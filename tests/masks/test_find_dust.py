"""--find dust marks dust of any shade, depth and size, and leaves what belongs to the picture."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import disc, load, results, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import graphfill
from graphfill.masks.find import FindOptions, dust
from graphfill.masks.find.dust import candidates, network

SHAPE = (208, 240)


def specks(shape=SHAPE, count=45, radii=(1.5, 3.5), seed=0):
    """The opacity of some specks and a hair."""
    rng, opacity = np.random.default_rng(seed), np.zeros(shape)
    for row, column in rng.random((count, 2)) * shape:
        opacity[disc(shape, column, row, rng.uniform(*radii))] = rng.uniform(0.6, 1)
    rows, columns = np.indices(shape)
    opacity[(np.abs(rows - 40 - 9 * np.sin(columns / 11)) < 1.3) & (np.abs(columns - 70) < 35)] = 0.8
    return ndimage.gaussian_filter(opacity, 0.6)


def veiled(picture, opacity, tone=245):
    return np.rint(picture + opacity[..., None] * (tone - picture.astype(float))).astype(np.uint8)


def marked(pixels, usable=None, **options):
    return dust.find(pixels, usable, FindOptions(**options)).mask[..., 0]


def overlap(one, other):
    return (one & other).sum() / (one | other).sum()


@pytest.fixture(scope="module")
def photo(samples):
    return load(samples / "chelsea.png")[50:258, 120:360]


@pytest.fixture(scope="module")
def dusty(photo):
    return veiled(photo, specks())


@pytest.mark.parametrize(("tone", "shade"), [(245, "light"), (10, "dark")])
def test_dust_is_marked_with_its_shade_and_little_else(photo, tone, shade):
    opacity = specks()
    found = dust.find(veiled(photo, opacity, tone), None, FindOptions())
    mask = found.mask[..., 0]
    assert mask[opacity > 0.4].mean() > 0.8
    assert mask[~ndimage.binary_dilation(opacity > 0.02, iterations=2)].mean() < 0.006
    assert found.notices == (f"The dust is {shade}.",) and 35 <= found.count <= 60


def test_a_named_shade_leaves_the_other(photo):
    light, dark = specks(), specks(seed=1)[::-1]
    picture = veiled(veiled(photo, light), dark, 10)
    cores = {"light": (light > 0.5) & (dark == 0), "dark": (dark > 0.5) & (light == 0)}
    for shade in ("light", "dark", "both", "auto"):
        mask = marked(picture, shade=shade)
        for name, core in cores.items():
            assert mask[core].mean() > 0.7 if shade in (name, "both", "auto") else mask[core].mean() < 0.05


def test_more_sensitivity_never_finds_less(photo):
    picture = veiled(veiled(photo, specks()), 0.3 * specks(seed=2))
    found = [dust.find(picture, None, FindOptions(sensitivity=each)) for each in (0, 0.25, 0.5, 0.75, 1)]
    assert all((more.mask >= less.mask).all() and more.count >= less.count for less, more in pairwise(found))
    assert found[-1].mask.sum() > found[0].mask.sum()


@pytest.mark.parametrize(
    "stored",
    [
        lambda picture: picture.astype(np.uint16) * 257,
        lambda picture: picture.astype(np.uint16) * 16,
        lambda picture: picture.astype(">u2") * 257,
        lambda picture: picture.astype(np.int64),
        lambda picture: picture / 255,
        lambda picture: picture.astype(np.float16),
        lambda picture: picture.astype(np.float32) * 3e-9,
        lambda picture: (picture.astype(np.int32) * 257 - 32768).astype(np.int16),
        lambda picture: picture * 0.1 + 5000,
    ],
)
def test_depth_and_units_do_not_matter(dusty, stored):
    assert overlap(marked(stored(dusty)), marked(dusty)) > 0.8


def test_grey_is_the_same_in_one_channel_or_three(dusty):
    grey = dusty[..., 1:2]
    assert marked(grey).any() and np.array_equal(marked(grey), marked(grey.repeat(3, axis=2)))


def test_a_mosaic_is_read_as_grey(dusty):
    mosaic = dusty.repeat(2, axis=0).repeat(2, axis=1)[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = dusty[..., 0], dusty[..., 2]
    assert marked(mosaic[..., None], bayer=True)[::2, ::2][specks() > 0.4].mean() > 0.7


def test_pixels_without_data_are_neither_read_nor_marked(dusty):
    usable = ~disc(SHAPE, 70, 50, 30)
    masks = [marked(np.where(usable[..., None], dusty / 255, value), usable) for value in (0, 1e9)]
    masks.append(marked(np.where(usable[..., None], dusty / 255, np.nan)))
    assert all(np.array_equal(mask, masks[0]) for mask in masks) and not masks[0][~usable].any()
    assert masks[0][usable & (specks() > 0.4)].mean() > 0.8


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 90, 3), (7, 3, 2), (65, 17, 5)])
def test_tiny_and_blank_pictures_have_no_dust(shape):
    ramp = np.linspace(90, 110, np.prod(shape)).reshape(shape).astype(np.uint8)
    for picture in (ramp, ramp * 0, np.full(shape, np.nan)):
        found = dust.find(picture, None, FindOptions())
        assert found.mask.shape == (*shape[:2], 1) and not found.mask.any() and found.count == 0


def test_an_oversampled_scan_is_marked_out_to_the_fringe(photo):
    opacity = ndimage.zoom(specks()[:150, :150], 4, order=1)
    scene = np.asarray(Image.fromarray(photo[:150, :150]).resize((600, 600), Image.Resampling.BICUBIC))
    mask = marked(veiled(scene, opacity))
    assert mask[opacity > 0.4].mean() > 0.8 and mask[opacity == 0].mean() < 0.01
    # A fill would carry the slope of a fringe that is left on into a ghost.
    assert mask[(opacity > 0.02) & (opacity < 0.07)].mean() > 0.65


def test_size_leaves_wider_defects(photo):
    wide = ndimage.gaussian_filter(
        specks(count=8, radii=(6, 7), seed=3)[::-1] * (np.arange(208) < 140)[:, None], 0.3
    )
    fine = specks(radii=(1.5, 2)) * ~ndimage.binary_dilation(wide > 0, iterations=4)
    picture = veiled(veiled(photo, fine), wide)
    assert marked(picture)[wide > 0.5].mean() > 0.6
    mask = marked(picture, size=6)
    assert mask[wide > 0.5].mean() < 0.1 and mask[fine > 0.5].mean() > 0.7


def test_tiles_leave_no_seams(dusty, monkeypatch):
    whole = marked(dusty)
    monkeypatch.setattr(candidates, "_TILE", 96)
    assert overlap(marked(dusty), whole) > 0.9


@pytest.mark.parametrize("stride", [1, 2])
def test_the_kernel_is_a_convolution(stride):
    grid = np.pad(np.random.default_rng(0).normal(size=(10, 14, 16)), ((1, 1), (1, 1), (0, 0)))
    weights, bias = (network._weights()[name] for name in ("enter1", "enter1_bias"))
    windows = np.lib.stride_tricks.sliding_window_view(grid, (3, 3), (0, 1))[::stride, ::stride]
    expected = np.maximum(0, np.einsum("rcihw,hwio->rco", windows, weights) + bias)
    result = network._layer("enter1", grid.astype(np.float32), stride)
    np.testing.assert_allclose(result, np.pad(expected, ((1, 1), (1, 1), (0, 0))), atol=1e-4)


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


def test_catchlights_stay_in_a_dusty_portrait(data):
    for name, eyes in {"kodak15_light": [(318, 146)], "kodak04_dark": [(196, 218), (216, 345)]}.items():
        clean = load(data / "dust" / "clean" / f"{name}.png")
        glints = np.any([disc(clean.shape[:2], column, row, 9) for row, column in eyes], axis=0)
        opacity = specks(clean.shape[:2], 200) * ~ndimage.binary_dilation(glints, iterations=8)
        mask = marked(veiled(clean, opacity))
        assert mask[opacity > 0.5].mean() > 0.7 and not mask[glints].any()
