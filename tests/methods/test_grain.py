import numpy as np
import pytest
from helpers import disc, make_problem, results, save, scattered
from scipy import ndimage

import graphfill
from graphfill.errors import UsageError
from graphfill.inpainting.content.grain import with_grain
from graphfill.inpainting.problem import Fill
from graphfill.quality.metrics import detail_ratio

SHAPE = (120, 200)
LEFT, RIGHT = disc(SHAPE, 45, 60, 15), disc(SHAPE, 155, 60, 15)
HOLES = LEFT | RIGHT


def grain(size=0.0, bands=1):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(*SHAPE, bands)), (size, size, 0))
    return noise / noise.std()


def added(truth, mean, missing=HOLES, seed=0, **settings):
    """The picture when `mean` is the prediction."""
    problem = make_problem(truth, missing, **settings)
    prediction = Fill(np.broadcast_to(mean, problem.pixels.shape)[missing].astype(float), "patch")
    return problem.completed(with_grain(problem, prediction, seed).values)


@pytest.mark.parametrize("size", [0, 0.7, 1.3])
def test_grain_has_the_right_strength_and_size(size):
    truth = 100 + 5 * grain(size)
    result = added(truth, 100.0)
    assert 0.8 < detail_ratio(result, truth, HOLES) < 1.2
    coarse = (ndimage.gaussian_filter(each, (1.2, 1.2, 0)) for each in (result, truth))
    assert 0.7 < detail_ratio(*coarse, HOLES) < 1.3


def test_grain_keeps_its_colour():
    core, tint = ndimage.binary_erosion(HOLES, iterations=2), np.array([6, 3, 1])
    tinted = added(100 + grain() * tint, 100.0)[core] - 100
    np.testing.assert_allclose(tinted, tinted[:, 2:] * tint, atol=1e-3)
    assert tinted[:, 0].std() > 4.5
    independent = added(100 + 5 * grain(bands=3), 100.0)[core]
    assert abs(np.corrcoef(independent.T)[0, 1]) < 0.15


def test_grain_follows_brightness_across_an_edge():
    mean = np.where(np.arange(SHAPE[0]) < 64, 60.0, 180.0)[:, None, None]
    residual = (added(mean + grain() * mean / 30, mean) - mean)[..., 0]
    dark, light = residual[:58][HOLES[:58]].std(), residual[66:][HOLES[66:]].std()
    assert 1.3 < dark < 2.6 and 1.7 * dark < light < 7


@pytest.mark.parametrize("slope", [0, 0.07, 0.4, 1])
def test_a_clean_sky_gains_no_noise(slope):
    rows, columns = np.indices(SHAPE)
    mean = (30 + slope * (rows + 0.4 * columns))[..., None]
    truth = np.rint(mean).astype(np.uint8)
    assert np.abs(added(truth, mean) - mean)[HOLES].max() < 0.3


def test_a_drawing_gains_no_noise():
    rows, columns = np.indices(SHAPE)
    drawing = np.where(((rows + columns) % 17 < 2) | (rows % 23 == 0), 0.0, 250.0)[..., None]
    assert (added(drawing, 250.0)[HOLES] == 250).all()


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9])
def test_scattered_pixels_get_grain_only_when_asked(share):
    truth, missing = (100 + 5 * grain()[..., 0]).astype(np.uint8), scattered(SHAPE, share)
    assert (added(truth, 100.0, missing)[missing] == 100).all()
    plain, asked = (graphfill.inpaint(truth, missing, method="laplace", grain=each) for each in (None, True))
    assert asked[missing].std() > plain[missing].std()


@pytest.mark.parametrize("outlier", [1e5, -3e38, 1e300])
def test_a_far_outlier_changes_nothing(outlier):
    truth = 100 + 5 * grain()
    spoilt = truth.copy()
    spoilt[0, 0] = outlier
    np.testing.assert_allclose(added(spoilt, 100.0)[HOLES], added(truth, 100.0)[HOLES], atol=1e-6)


def test_ignored_pixels_lend_nothing_and_units_do_not_matter():
    truth, ignore = 100 + 5 * grain(), disc(SHAPE, 70, 60, 14) & ~HOLES
    poisoned = np.where(ignore[..., None], 1e6, truth)
    expected = added(truth, 100.0, ignore=ignore)[HOLES]
    np.testing.assert_allclose(
        added(poisoned * 2.0**-70, 100 * 2.0**-70, ignore=ignore)[HOLES] * 2.0**70, expected
    )


def test_the_seed_decides_and_the_threads_do_not(monkeypatch):
    monkeypatch.setattr("graphfill.inpainting.content.grain._AT_ONCE", 3)
    fills = []
    for threads, seed in (("1", 0), ("3", 0), ("1", 1)):
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        fills.append(added(100 + 5 * grain(), 100.0, seed=seed))
    np.testing.assert_array_equal(fills[0], fills[1])
    assert not np.array_equal(fills[0], fills[2])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--mask mask.png", True),
        ("--mask mask.png --no-grain", False),
        ("--mask mask.png --content data", False),
        ("--mask mask.png --method laplace", False),
        ("--mask mask.png --method laplace --grain", True),
        ("--circle 45,60,9", False),
        ("--circle 45,60,9 --grain", True),
    ],
)
def test_the_defaults_and_the_note_beside_a_psnr(cli, options, expected):
    save("in.png", (100 + 5 * grain()[..., 0]).astype(np.uint8))
    save("mask.png", disc(SHAPE, 45, 60, 9))
    run = cli(f"fill in.png {options} --reference in.png -o out.png --report r.json")
    assert ("grain_pixels" in results("r.json")[0]["details"]) == expected
    assert ("--no-grain" in run.output) == expected


def test_compare_names_the_flag(cli):
    save("in.png", (100 + 5 * grain()[..., 0]).astype(np.uint8))
    save("mask.png", disc(SHAPE, 45, 60, 9))
    run = cli("compare in.png --mask mask.png --reference in.png --method auto,laplace")
    assert "--no-grain would score higher: auto." in run.output


def test_a_volume_is_refused():
    with pytest.raises(UsageError, match="flat picture"):
        graphfill.inpaint(np.zeros((5, 5, 5)), np.ones((5, 5, 5)), grain=True)


def test_the_detail_ratio_is_that_of_the_laplacians_in_the_core():
    truth = grain()
    assert detail_ratio(0.25 * truth, truth, HOLES) == pytest.approx(0.25)
    assert detail_ratio(truth, truth, scattered(SHAPE, 0.1)) is None
