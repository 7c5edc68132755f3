import imageio.v3 as iio
import numpy as np
import pytest
from helpers import disc, scattered

from graphfill import inpaint, psnr
from graphfill.solvers import flat_variation


def noisy(image, sigma):
    return image + sigma * np.random.default_rng(1).standard_normal(image.shape)


@pytest.fixture(scope="module")
def face(samples):
    return iio.imread(samples / "astronaut.png")[40:136, 120:216] / 255


def test_a_straight_edge_continues_sharply_through_a_hole():
    image = np.zeros((30, 30), np.uint8)
    image[:, 13:] = 200
    restored = inpaint(image, disc(image.shape, 15, 15, 7), method="tv")
    assert np.abs(restored.astype(int) - image).max() <= 1


def test_a_plane_is_recovered():
    plane = np.add.outer(np.arange(24.0), 2 * np.arange(24.0))
    np.testing.assert_allclose(inpaint(plane, disc(plane.shape, 12, 11, 6), method="tv"), plane, atol=0.02)


@pytest.mark.parametrize("start", [None, "nearest", "kernel"])
def test_known_pixels_stay_fixed_without_noise(face, start):
    missing = scattered(face.shape[:2], 0.3)
    restored = inpaint(face, missing, channel_axis=-1, method="tv", start=start)
    np.testing.assert_array_equal(restored[~missing], face[~missing])
    assert psnr(restored, face) > psnr(inpaint(face, missing, channel_axis=-1, method="nearest"), face) + 2


@pytest.mark.parametrize("sigma", [0.01, 0.04, 0.15])
def test_the_derived_lambda_beats_the_best_one_of_scikit_image(face, sigma):
    denoise = pytest.importorskip("skimage.restoration").denoise_tv_chambolle
    seen = noisy(face, sigma)
    ours = inpaint(seen, np.zeros(face.shape[:2], bool), channel_axis=-1, method="tv", noise=sigma)
    theirs = [denoise(seen, weight * sigma, channel_axis=-1) for weight in (0.25, 0.4, 0.6, 0.9, 1.3)]
    assert psnr(ours, face) > max(psnr(each, face) for each in theirs)


@pytest.mark.parametrize("start", ["nearest", "kernel"])
def test_regularising_helps_a_first_fill(face, start):
    truth, missing = face[..., 1], scattered(face.shape[:2], 0.3)
    first = inpaint(noisy(truth, 0.03), missing, method=start)
    second = inpaint(noisy(truth, 0.03), missing, method="tv", start=start, noise=0.03)
    assert psnr(second, truth) > psnr(first, truth) + 0.5


def test_scale_offset_and_flips_change_nothing(face):
    seen, missing = noisy(face[:40, :40], 0.03), scattered((40, 40), 0.3)
    plain = inpaint(seen, missing, channel_axis=-1, method="tv", noise=0.03)
    moved = inpaint(1e9 + 1e3 * seen[::-1], missing[::-1], channel_axis=-1, method="tv", noise=30)
    np.testing.assert_allclose((moved[::-1] - 1e9) / 1e3, plain, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["tv", "kernel"])
def test_vanishing_noise_keeps_known_pixels_and_endless_noise_smooths_them(face, method):
    image, missing = face[:30, :30, 0], scattered((30, 30), 0.2)
    faint, loud = (inpaint(image, missing, method=method, noise=sigma) for sigma in (1e-300, 1e300))
    np.testing.assert_allclose(faint[~missing], image[~missing], atol=1e-6)
    assert np.std(np.diff(loud)) < np.std(np.diff(faint))


def test_only_the_papers_gradient_bends_a_constant_region():
    image = np.ones((16, 32))
    image[8, 0] = 0
    nothing = np.zeros(image.shape, bool)
    area, paper = (
        inpaint(image, nothing, method="tv", graph="sphere", noise=0.1, sphere_weights=weights)
        for weights in ("area", "paper")
    )
    assert np.ptp(area[:, 16]) < 0.002
    assert paper[0, 16] < paper[8, 16] - 0.02


def test_the_earth_at_25_db_with_30_percent_missing(data):
    relief = np.load(data / "earth" / "etopo_256x256.npy").astype(float)
    relief = (relief - relief.min()) / np.ptp(relief)
    sigma = np.sqrt(np.mean(relief**2)) * 10 ** (-25 / 20)
    seen, missing = noisy(relief, sigma), scattered(relief.shape, 0.3)
    joint, two_step = (
        psnr(inpaint(seen, missing, method="tv", graph="sphere", noise=sigma, start=start), relief)
        for start in (None, "kernel")
    )
    assert joint > two_step > 34.1


@pytest.mark.parametrize("column", [80, 81])
def test_a_wide_hole_in_flat_artwork_is_solved_only_along_its_edge(monkeypatch, column):
    sizes, solve = [], flat_variation.minimise_variation
    monkeypatch.setattr(
        flat_variation,
        "minimise_variation",
        lambda graph, *rest, **named: sizes.append(graph.size) or solve(graph, *rest, **named),
    )
    image = np.where(np.indices((160, 160, 3))[1] < column, (250, 20, 0), (0, 90, 200)).astype(np.uint8)
    missing = disc((160, 160), 80, 80, 60)
    restored = inpaint(image, missing, channel_axis=-1, method="tv")
    assert np.abs(restored.astype(int) - image).max() <= 1
    assert 0 < max(sizes) < missing.sum() / 4


def test_flat_artwork_does_not_cross_a_thin_wall():
    rows, columns = np.indices((90, 90))
    image = np.where(rows > columns + 1, 10.0, 50.0)
    wall = rows == columns + 1
    restored = inpaint(image, disc(image.shape, 45, 45, 40) & ~wall, ignore=wall, method="tv")
    np.testing.assert_allclose(restored, image, atol=0.05)


@pytest.mark.parametrize("value", [-9999, 3e38])
def test_a_wild_value_does_not_spoil_the_denoising(face, value):
    seen, missing = noisy(face[:50, :50, 0], 0.03), scattered((50, 50), 0.3)
    missing[1, 1] = False
    clean = inpaint(seen, missing, method="tv", noise=0.03)
    seen[1, 1] = value
    spiked = inpaint(seen, missing, method="tv", noise=0.03)
    assert spiked[1, 1] == value
    np.testing.assert_allclose(spiked[12:], clean[12:], atol=2e-3)
