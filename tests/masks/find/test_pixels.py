import numpy as np
import pytest
from helpers import load, results, save, scattered
from PIL import Image, ImageDraw
from scipy import ndimage

import graphfill


@pytest.fixture(scope="module")
def photo(samples):
    return load(samples / "chelsea.png")[60:188, 120:248, :3]


def stuck(picture, rate, white=255):
    hit = scattered(picture.shape, rate)
    return np.where(hit, white * scattered(picture.shape, 0.5, seed=1), picture).astype(picture.dtype), hit


@pytest.mark.parametrize("rate", [0.004, 0.3])
def test_it_beats_every_thresholded_median_and_spares_good_channels(cli, photo, rate):
    damaged, hit = stuck(photo, rate)
    save("in.png", damaged)
    cli("fill in.png --find pixels --effort fast -o out.png --report r.json")
    medians = [ndimage.median_filter(damaged, (size, size, 1)) for size in (3, 5)]
    rivals = [
        np.where(abs(damaged - 1.0 * each) > level, each, damaged)
        for each in medians
        for level in (20, 40, 70)
    ]
    assert graphfill.psnr(load("out.png"), photo) > max(graphfill.psnr(each, photo) for each in rivals) + 3
    assert (load("out.png") != photo)[~hit].mean() < rate / 20
    assert results("r.json")[0]["found"] == pytest.approx(hit.any(axis=-1).sum(), rel=0.1)


@pytest.mark.parametrize(
    ("dtype", "scale"), [(np.uint16, 257), (np.int16, 16), (np.float32, 1e-6), (">f8", 1e9)]
)
def test_depth_and_units_do_not_matter(photo, dtype, scale):
    damaged, _ = stuck(photo, 0.004)
    expected = graphfill.find(damaged, "pixels", channel_axis=-1)
    found = graphfill.find((damaged * float(scale)).astype(dtype), "pixels", channel_axis=-1)
    assert np.count_nonzero(found != expected) <= 2 < expected.sum()


def test_a_mosaic_is_searched_colour_by_colour(photo):
    rows, columns = np.indices(photo.shape[:2])
    raw = (
        photo[rows, columns, rows % 2 + columns % 2] * np.array([5, 14, 7])[rows % 2 + columns % 2] + 200
    ).astype("u2")
    damaged, hit = stuck(raw, 0.004, 4095)
    found = graphfill.find(damaged, "pixels", bayer=True)
    assert np.count_nonzero(found != hit) <= 0.05 * hit.sum()


def test_small_clusters_are_not_taken_for_stars(photo):
    hot = ndimage.maximum_filter(scattered((128, 128), 0.002), 2)
    found = graphfill.find(np.where(hot[..., None], 255, photo), "pixels", channel_axis=-1)
    assert found[hot].mean() > 0.8
    assert not found[~hot].any()


def sky(seed=0):
    random, stars = np.random.default_rng(seed), np.zeros((128, 128))
    stars[tuple(random.integers(0, 128, (2, 80)))] = 10 ** random.uniform(2.5, 4.3, 80)
    return random.poisson(ndimage.gaussian_filter(stars, 1.0) + 120).astype(np.float32)


def test_stars_stay_and_hot_pixels_go():
    assert not graphfill.find(sky(), "pixels").any()
    hot = scattered((128, 128), 0.003) & (sky() < 200)
    frame = sky() + 900 * hot
    frame[40:50, 60:90] = np.nan
    assert np.array_equal(graphfill.find(frame, "pixels"), hot & ~np.isnan(frame))


def test_the_stars_of_a_real_cluster_stay(data):
    frame = pytest.importorskip("astropy.io.fits").getdata(data / "formats" / "fits" / "m13.fits")
    hot = scattered(frame.shape, 0.003)
    assert not graphfill.find(frame, "pixels").any()
    found = graphfill.find(np.where(hot, frame.max(), frame), "pixels")
    assert found[hot].mean() > 0.98
    assert found[~hot].sum() <= 2


def test_clean_pictures_and_type_are_left_alone(photo):
    page = Image.new("L", (200, 100), 255)
    for top in range(0, 100, 14):
        ImageDraw.Draw(page).text((2, top), "It is, in all: 3.14; i.e. fine print.", 0)
    assert graphfill.find(photo, "pixels", channel_axis=-1).sum() <= 1
    assert not graphfill.find(np.array(page), "pixels").any()
    for tiny in (np.zeros((1, 1)), np.zeros((2, 50)), np.ones((9, 9), bool), np.full((9, 9), np.nan)):
        assert not graphfill.find(tiny, "pixels").any()


def test_more_sensitivity_never_finds_less_and_shade_chooses(photo):
    damaged = np.where(
        scattered((128, 128), 0.03), np.random.default_rng(2).integers(0, 256, (128, 128)), photo[..., 1]
    )
    least, usual, most = (graphfill.find(damaged, "pixels", sensitivity=each) for each in (0, 0.5, 1))
    assert (least <= usual).all() and (usual <= most).all() and least.sum() < most.sum()
    light = graphfill.find(damaged, "pixels", shade="light")
    assert light.any() and (damaged >= photo[..., 1])[light].all()
