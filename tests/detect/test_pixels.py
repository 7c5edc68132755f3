from itertools import combinations

import numpy as np
import pytest
from helpers import load, results, save, scattered
from PIL import Image, ImageDraw
from scipy import ndimage

import graphfill
from graphfill.detect import perceptron
from graphfill.detect.pixels import WEIGHTS
from graphfill.detect.pixels.features import NAMES, matrix
from graphfill.detect.pixels.rounds import Rounds
from graphfill.detect.scan import Scan
from graphfill.errors import GraphfillError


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


@pytest.mark.parametrize("shape", [(300, 300), (150, 150, 3)])
@pytest.mark.parametrize(
    "draw",
    [
        lambda random, shape: random.normal(200, 15, shape).astype(">f4"),
        lambda random, shape: random.normal(0, 1e-9, shape),
        lambda random, shape: random.normal(128, 0.7, shape).round().astype("u1"),
        lambda random, shape: random.normal(20, 30, shape).clip(0, 255).astype("u1"),
        lambda random, shape: random.normal(0, 20, shape).clip(0, 255).astype("u1"),
        lambda random, shape: random.poisson(0.3, shape).astype("u2"),
        lambda random, shape: random.poisson(2, shape) * 0.37,
        lambda random, shape: random.poisson(400, shape).astype("i4"),
    ],
    ids=["gaussian", "tiny", "coarse", "clipped", "dark", "photons", "scaled photons", "counts"],
)
def test_pure_noise_has_no_bad_pixels(draw, shape):
    noise = draw(np.random.default_rng(0), shape)
    assert not graphfill.find(noise, "pixels", channel_axis=-1 if noise.ndim == 3 else None).any()


def test_a_dark_frames_hot_pixels_stand_out_from_its_clipped_noise():
    frame, hot = (
        np.random.default_rng(0).normal(0, 20, (128, 128)).clip(0),
        scattered((128, 128), 0.003, seed=4),
    )
    found = graphfill.find((frame + 2000 * hot).astype("u2"), "pixels")
    assert found[hot].all() and found[~hot].sum() <= 0.05 * hot.sum()


def test_tracks_do_not_hide_single_pixels():
    tracks = ndimage.binary_dilation(scattered((128, 128), 0.001, seed=3), np.eye(9))
    hot = scattered((128, 128), 0.001) & (sky() < 200) & ~ndimage.maximum_filter(tracks, 3)
    heights = np.random.default_rng(1).uniform(900, 3000, (128, 128))
    assert hot.sum() > 8
    assert graphfill.find(sky() + heights * (hot | tracks), "pixels")[hot].all()


def test_masking_one_spot_changes_nothing_far_away(photo):
    damaged = stuck(photo, 0.004)[0].astype(np.float32)
    before = graphfill.find(damaged, "pixels", channel_axis=-1)
    damaged[5:15, 5:15] = np.nan
    assert np.array_equal(graphfill.find(damaged, "pixels", channel_axis=-1)[32:], before[32:])


def test_the_models_output_is_pinned_and_depends_on_the_order_of_every_feature(photo):
    hit = ndimage.maximum_filter(scattered((128, 128, 3), 0.002), (1, 2, 1))
    damaged = np.where(hit, np.random.default_rng(0).integers(0, 256, photo.shape), stuck(photo, 0.004)[0])
    damaged = damaged.astype(np.uint8)
    searches, outputs = [Rounds(Scan(damaged)), Rounds(Scan(damaged[..., 1:2], bayer=True))], []
    for classifier in perceptron.load(WEIGHTS, NAMES):
        features = np.vstack([matrix(each.evidence((0, 128))[1]) for each in searches])
        outputs.append(perceptron.log_odds(classifier, features))
        for each in searches:
            each.advance(classifier)

    def summary(odds):
        return [odds.mean(), odds.std(), odds.min(), odds.max(), odds.clip(0).mean()]

    pinned = [
        [-7.064, 4.042, -17.699, 15.233, 0.33],
        [-4.734, 5.013, -11.98, 17.77, 0.888],
        [-3.72, 5.935, -9.337, 18.81, 1.399],
        [-2.332, 7.634, -8.247, 24.033, 2.267],
    ]
    assert np.allclose([summary(each) for each in outputs], pinned, rtol=0, atol=0.003)
    for one, other in combinations(range(len(NAMES)), 2):
        order = np.arange(len(NAMES))
        order[[one, other]] = other, one
        swapped = summary(perceptron.log_odds(classifier, features[:, order]))
        assert not np.allclose(swapped, pinned[-1], rtol=0, atol=0.003), (NAMES[one], NAMES[other])


def test_weights_for_other_features_are_refused():
    with pytest.raises(GraphfillError, match="fitted on other features"):
        perceptron.load(WEIGHTS, (NAMES[1], NAMES[0], *NAMES[2:]))
