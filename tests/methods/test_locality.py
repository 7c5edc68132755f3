"""A value far from a hole, whatever its size, must not change its fill, nor spoil one that is learned."""

import numpy as np
import pytest
from helpers import disc, scattered
from scipy import ndimage

from graphfill import inpaint
from graphfill.inpainting.methods import METHODS, wgl
from graphfill.inpainting.outliers import outlier_pixels

SHAPE = (72, 96)
# Only these look for examples beyond 48 pixels, so that their error may change by some factor.
SLACK = {"auto": 1.1, "patch": 1.1, "texture": 1.5, "wgl": 1.5}
HOLES = {
    "disc": disc(SHAPE, 76, 50, 7),
    "scatter": scattered(SHAPE, 0.4) & (np.indices(SHAPE)[1] > 64),
}


def terrain(seed):
    ground = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 3)
    return (500 + 400 * ground).astype(np.float32)


def error(result, truth, where):
    return np.sqrt(np.mean((result[where].astype(float) - truth[where]) ** 2))


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setattr(wgl, "_ROUNDS", 1)


def assert_unharmed(filled, clean, truth, judged, slack):
    if slack is None:
        np.testing.assert_allclose(filled[judged], clean[judged], atol=0.02)
    else:
        assert error(filled, truth, judged) < slack * error(clean, truth, judged)


@pytest.mark.parametrize("kind", HOLES)
@pytest.mark.parametrize("method", METHODS)
def test_a_far_value_of_any_size(method, kind):
    random, missing = np.random.default_rng([len(method), len(kind)]), HOLES[kind]
    truth = terrain(random.integers(100))
    clean = inpaint(truth, missing, method=method)
    for dtype, decades in ((np.float32, (3, 5)), (np.float32, (30, 38.5)), (np.float64, (100, 308))):
        spiked = truth.astype(dtype)
        # The first known pixel also stands in for the erased ones.
        spiked[[0, random.integers(72)], 0] = random.choice([-1, 1]) * 10 ** random.uniform(*decades)
        assert_unharmed(inpaint(spiked, missing, method=method), clean, truth, missing, SLACK.get(method))


@pytest.mark.parametrize("method", METHODS)
def test_a_collar_of_fill_values_that_touches_a_longer_hole(method):
    truth, missing = terrain(1), HOLES["disc"].copy()
    clean, spiked = inpaint(truth, missing, method=method), truth.copy()
    spiked[:, :12], missing[:, 8:12] = -3.4e38, True
    assert_unharmed(inpaint(spiked, missing, method=method), clean, truth, HOLES["disc"], SLACK.get(method))


@pytest.mark.parametrize("value", [900, -9999, 1e30])
@pytest.mark.parametrize("method", ["auto", "edge", "kernel"])
def test_a_wild_value_among_scattered_holes_harms_only_its_neighbours(method, value):
    truth, missing = terrain(2), scattered(SHAPE, 0.5)
    spiked = truth.copy()
    spiked[30, 30], missing[30, 30] = value, False
    filled, clean = (inpaint(each, missing, method=method) for each in (spiked, truth))
    assert_unharmed(filled, clean, truth, missing & ~disc(SHAPE, 30, 30, 24), 1.15)


def test_a_hole_on_a_bright_star_still_sees_the_star():
    rows, columns = np.indices(SHAPE)
    sky = np.random.default_rng(0).normal(100, 1, SHAPE)
    sky += 1e5 * np.exp(-((rows - 30) ** 2 + (columns - 30) ** 2) / 18)
    missing = HOLES["scatter"].copy()
    missing[31, 31] = True
    assert outlier_pixels(sky[..., None], ~missing, missing, wrap=False)[30, 30]
    filled = inpaint(sky, missing)
    assert filled[31, 31] == pytest.approx(sky[31, 31], rel=0.1)
    assert error(filled, sky, HOLES["scatter"]) < 1.3


@pytest.mark.parametrize("value", [-9999, -3e38])
@pytest.mark.parametrize(
    "options",
    [
        *({"method": "laplace", "solver": solver} for solver in ("multigrid", "cholesky", "amg", "direct")),
        *({"method": "biharmonic", "solver": solver} for solver in ("multigrid", "amg", "direct")),
        {"method": "biharmonic", "graph": "sphere"},
        {"weights": "anisotropic", "solver": "cholesky"},
        {"weights": "anisotropic", "equalize": False},
        {"guide": terrain(3), "solver": "cholesky", "tol": 2e-3},
    ],
    ids=lambda options: "-".join(each for each in options.values() if isinstance(each, str)),
)
def test_every_solver_keeps_a_wild_value_to_the_hole_that_touches_it(options, value):
    truth, missing = terrain(1), HOLES["disc"] | disc(SHAPE, 20, 20, 2)
    clean, spiked = inpaint(truth, missing, **options), truth.copy()
    spiked[20, np.flatnonzero(missing[20])[0] - 1] = value
    filled = inpaint(spiked, missing, **options)
    # The paper's weights come from all edges' ranks or the range, which the other hole shifts a little.
    np.testing.assert_allclose(filled[:, 48:], clean[:, 48:], atol=0.2 if "weights" in options else 0.005)


@pytest.mark.parametrize("method", ["laplace", "biharmonic"])
def test_a_wild_value_fades_through_connected_holes_as_it_does_in_the_exact_solution(method):
    truth, missing = np.tile(terrain(1)[:30], 4), scattered((30, 384), 0.7)
    missing[15, 2] = False
    clean, spiked = inpaint(truth, missing, method=method), truth.copy()
    spiked[15, 2] = 1e30
    filled = inpaint(spiked, missing, method=method)
    assert filled[:, :6][missing[:, :6]].max() > 1e28
    np.testing.assert_allclose(filled[:, 200:], clean[:, 200:], atol=0.02)
