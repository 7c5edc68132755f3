import imageio.v3 as iio
import numpy as np
import pytest
from helpers import disc, make_problem, scattered

from graphfill.inpainting import isotropic
from graphfill.inpainting.methods import guided
from graphfill.inpainting.options import FillOptions

SHAPE = (48, 60)
OBJECT = disc(SHAPE, 28, 22, 13)
DEPTH = np.where(OBJECT, 10.0, 50.0)
GREY = np.where(OBJECT, 180, 60).astype(np.uint8)
SPARSE = scattered(SHAPE, 0.95)


def filled(depth, missing, guide, ignore=None, method=guided, **options):
    problem = make_problem(depth, missing, ignore=ignore, guide=guide.reshape(*missing.shape, -1))
    return problem.completed(method.fill(problem, FillOptions(**options)).values).reshape(depth.shape)


def rmse(result, truth):
    return np.sqrt(np.mean((result - truth) ** 2))


@pytest.mark.parametrize("missing", [SPARSE, disc(SHAPE, 40, 22, 12)], ids=["samples", "hole"])
def test_a_step_in_depth_lands_on_the_guides_edge(missing):
    assert np.quantile(np.abs(filled(DEPTH, missing, GREY) - DEPTH), 0.99) < 0.5
    assert rmse(filled(DEPTH, missing, GREY, method=isotropic), DEPTH) > 1


def test_an_edge_of_hue_alone_counts():
    guide = np.where(OBJECT[..., None], (140, 100, 120), (100, 140, 120)).astype(np.uint8)
    assert rmse(filled(DEPTH, SPARSE, guide), DEPTH) < 1


def test_noise_in_the_guide_is_not_taken_for_edges():
    random = np.random.default_rng(0)
    depth = DEPTH + np.arange(SHAPE[1]) / 6
    assert rmse(filled(depth, SPARSE, GREY + random.normal(0, 6, SHAPE)), depth) < 1


def test_a_surface_seen_through_a_gap_takes_its_own_depth():
    gap = disc(SHAPE, 28, 22, 7)
    result = filled(
        DEPTH, disc(SHAPE, 28, 22, 12) | ~disc(SHAPE, 28, 22, 17) & SPARSE, np.where(gap, 60, GREY)
    )
    assert result[22, 28] > 30


@pytest.mark.parametrize(
    "guide",
    [GREY.astype(np.uint16) * 16, GREY * 1e-30, GREY - 1e9, np.dstack([GREY] * 3), np.dstack([GREY] * 9)],
    ids=["12-bit", "tiny", "offset", "rgb", "nine bands"],
)
def test_the_guides_units_and_bands_do_not_matter(guide):
    np.testing.assert_allclose(filled(DEPTH, SPARSE, guide), filled(DEPTH, SPARSE, GREY), atol=1e-3)


def test_the_depths_units_do_not_matter():
    result = filled(DEPTH * 1e-3 + 8000, SPARSE, GREY)
    np.testing.assert_allclose((result - 8000) * 1e3, filled(DEPTH, SPARSE, GREY), atol=1e-3)


def test_a_hot_pixel_does_not_flatten_the_guide():
    guide = GREY.astype(np.float32)
    guide[3, 3] = 1e30
    assert rmse(filled(DEPTH, SPARSE, guide), DEPTH) < 1


def test_a_blank_guide_gives_a_smooth_fill():
    ramp = np.tile(np.arange(SHAPE[1], dtype=float), (SHAPE[0], 1))
    np.testing.assert_allclose(filled(ramp, OBJECT, np.zeros(SHAPE)), ramp, atol=1.5)


@pytest.mark.parametrize("spacing", [None, (3.0, 1.0, 1.0)])
def test_a_volume(spacing):
    ball = np.sum((np.indices((16, 20, 20)) - 8) ** 2, axis=0) < 40
    result = filled(ball * 40.0, scattered(ball.shape, 0.9), ball * 1.0, graph="volume", spacing=spacing)
    assert rmse(result, ball * 40.0) < 1


@pytest.mark.parametrize("options", [{"border": "wrap"}, {"graph": "sphere"}])
def test_values_cross_a_periodic_border(options):
    columns = np.indices(SHAPE)[1]
    depth, missing, blank = np.where(columns < 45, 10.0, 50.0), columns < 25, np.zeros(SHAPE)
    assert filled(depth, missing, blank, **options)[24, 0] > 45
    assert filled(depth, missing, blank)[24, 0] < 11


def test_nothing_crosses_a_thin_wall_of_ignored_pixels():
    rows, columns = np.indices(SHAPE)
    wall, depth = rows == columns, np.where(rows > columns, 10.0, 50.0)
    result = filled(depth, SPARSE & ~wall, np.zeros(SHAPE), ignore=wall)
    np.testing.assert_allclose(result[~wall], depth[~wall], atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 2), (9, 1), (5, 5)])
def test_one_known_pixel(shape):
    missing = np.arange(np.prod(shape)).reshape(shape) > 0
    np.testing.assert_allclose(filled(np.full(shape, 7.0), missing, missing * 1.0), 7)


def test_real_disparities_are_far_better_with_the_guide(data):
    depth = iio.imread(data / "depth" / "teddy_disparity.png") / 4
    guide = iio.imread(data / "depth" / "teddy_colour.png")
    missing = scattered(depth.shape, 0.95) | (depth == 0)
    scored = missing & (depth > 0)
    assert rmse(filled(depth, missing, guide)[scored], depth[scored]) < 0.68


def test_fewer_links_cost_little_accuracy(monkeypatch):
    gap = disc(SHAPE, 28, 22, 7)
    missing, guide = disc(SHAPE, 28, 22, 12) | ~disc(SHAPE, 28, 22, 17) & SPARSE, np.where(gap, 60, GREY)
    every = filled(DEPTH, missing, guide)
    monkeypatch.setattr(guided, "_MISSING_PER_STRIDE", 1)
    assert 0 < rmse(filled(DEPTH, missing, guide), every) < 0.5
