import numpy as np
import pytest
from helpers import disc, make_problem, scattered
from imageio.v3 import imread
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import graphfill
from graphfill.inpainting.measures import cell_depths, relief
from graphfill.inpainting.methods import auto
from graphfill.inpainting.options import FillOptions

SHAPE = (160, 160)
WIDE = disc(SHAPE, 80, 80, 28)
SCRATCH = np.abs(np.indices(SHAPE)[0] - 80) < 2


@pytest.fixture(scope="module")
def grass(samples):
    return imread(samples / "grass.png")[:160, :160]


def terrain(shape=SHAPE):
    noise = np.random.default_rng(0).normal(size=shape)
    return 2000 + sum(scale**2.2 * ndimage.gaussian_filter(noise, scale) for scale in (1, 2, 4, 8, 16))


def depth_map():
    rows, columns = np.indices(SHAPE)
    return np.where(rows + 0.4 * columns < 110, 10 + 0.01 * columns, 40 - 0.02 * rows)


def chosen(image, missing, border="reflect", **settings):
    return auto.fill(make_problem(image, missing, **settings), FillOptions(effort="fast", border=border))


@pytest.mark.parametrize(
    ("missing", "method"),
    [
        (SCRATCH, "patch"),
        (disc(SHAPE, 80, 80, 14), "patch"),
        (scattered(SHAPE, 0.9), "patch"),
        (scattered(SHAPE, 0.998), "patch"),
        (WIDE, "texture"),
        (WIDE | SCRATCH, "patch+texture"),
        (WIDE | scattered(SHAPE, 0.5), "patch+texture"),
    ],
)
def test_each_hole_in_a_photograph_gets_what_suits_it(grass, missing, method):
    assert chosen(grass, missing).method == method


def test_a_scratch_that_runs_into_a_wide_hole_is_not_given_texture(grass):
    assert WIDE.sum() <= chosen(grass, WIDE | SCRATCH).details["texture_pixels"] < WIDE.sum() + 100


def test_a_hole_at_the_border_is_shallower_when_the_border_wraps(grass):
    missing = np.indices(SHAPE)[1] < 24
    assert chosen(grass, missing).method == "texture"
    assert chosen(grass, missing, border="wrap").method == "patch"


def test_data_gets_no_invented_texture(grass):
    fill = chosen(grass, WIDE, content="data")
    result = make_problem(grass, WIDE).completed(fill.values)[70:90, 70:90, 0]
    assert "texture" not in fill.method
    assert np.abs(np.diff(result)).mean() < 0.1 * np.abs(np.diff(grass.astype(float))).mean()


def test_terrain_voids_are_closer_than_scikit_images():
    truth = terrain((240, 240))
    missing = np.tile(disc((40, 40), 20, 20, 7), (6, 6))
    errors = [
        np.linalg.norm(each - truth)
        for each in (graphfill.inpaint(truth, missing), inpaint_biharmonic(truth, missing))
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("missing", [SCRATCH & disc(SHAPE, 80, 80, 50), disc(SHAPE, 80, 80, 8), WIDE])
def test_a_sloping_plane_is_recovered(missing):
    plane = np.tensordot([3.0, -2.0], np.indices(SHAPE), 1) + 1000
    np.testing.assert_allclose(graphfill.inpaint(plane, missing), plane, atol=0.05)


def test_a_depth_map_keeps_its_cliff_and_does_not_overshoot():
    truth = depth_map()
    result, smooth = graphfill.inpaint(truth, WIDE), graphfill.inpaint(truth, WIDE, method="laplace")
    assert np.linalg.norm(result - truth) < 0.7 * np.linalg.norm(smooth - truth)
    assert truth.min() <= result.min() <= result.max() <= truth.max()


def test_steps_are_told_from_slopes():
    assert relief(depth_map()[..., None], ~WIDE).stepped
    assert not relief(terrain()[..., None], ~WIDE).stepped
    assert not relief(np.maximum(terrain(), terrain().mean())[..., None], ~WIDE).stepped


def test_a_guide_supplies_the_edges():
    truth, missing = depth_map(), scattered(SHAPE, 0.97)
    guided, blind = graphfill.inpaint(truth, missing, guide=truth > 25), graphfill.inpaint(truth, missing)
    assert np.linalg.norm(guided - truth) < 0.3 * np.linalg.norm(blind - truth)


@pytest.mark.parametrize("damage", ["scattered", "slice"])
def test_a_volume_is_filled_in_three_dimensions(damage):
    place = np.indices((20, 24, 28))
    truth = np.sin(np.tensordot([0.9, 0.5, 0.7], place, 1))
    missing = scattered(truth.shape, 0.5) if damage == "scattered" else place[0] == 10
    result, smooth = (graphfill.inpaint(truth, missing, method=method) for method in ("auto", "laplace"))
    assert np.linalg.norm(result - truth) < 0.3 * np.linalg.norm(smooth - truth)


def test_a_mosaics_colours_stay_apart():
    mosaic = np.tile([[100, 2000], [2000, 60000]], (20, 20)) + np.indices((40, 40))[0]
    result = graphfill.inpaint(mosaic.astype(np.uint16), scattered((40, 40), 0.05), graph="bayer")
    np.testing.assert_allclose(result, mosaic, atol=1)


@pytest.mark.parametrize("radius", [10, 21, 40])
def test_a_discs_depth_is_about_its_radius(radius):
    problem = make_problem(np.zeros(SHAPE), disc(SHAPE, 77, 82, radius))
    assert cell_depths(problem, wrap=False).max() == pytest.approx(radius, abs=3)


def test_progress_rises_to_the_end(grass):
    shares = []
    chosen(grass, WIDE | SCRATCH, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)


def test_rough_ground_levels_off_towards_an_open_border():
    truth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 1.0)
    outside = ~disc(SHAPE, 80, 80, 40)
    assert np.abs(graphfill.inpaint(truth, outside)).max() < 1.3 * np.abs(truth).max()
