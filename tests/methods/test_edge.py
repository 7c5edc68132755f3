import numpy as np
import pytest
from helpers import disc, make_problem, scattered

import graphfill
from graphfill.inpainting.methods import edge
from graphfill.inpainting.options import FillOptions


def step(degrees, shape=(64, 64)):
    rows, columns = np.indices(shape) - 31.5
    return np.clip(rows * np.cos(np.radians(degrees)) - columns * np.sin(np.radians(degrees)), -1, 1)


def error(truth, missing, method, **options):
    return np.linalg.norm(graphfill.inpaint(truth, missing, method=method, **options) - truth)


@pytest.mark.parametrize("degrees", [0, 20, 45, 70, 90, 120, 160])
def test_an_edge_at_any_angle_continues_through_a_hole(degrees):
    truth, missing = step(degrees), disc((64, 64), 32, 32, 7)
    assert error(truth, missing, "edge") < 0.5 * error(truth, missing, "laplace")


def test_the_fill_stays_within_the_known_values():
    image, missing = np.random.default_rng(0).random((40, 40, 3)), scattered((40, 40), 0.8, seed=1)
    values = edge.fill(make_problem(image, missing), FillOptions()).values
    assert (values >= image[~missing].min(axis=0)).all()
    assert (values <= image[~missing].max(axis=0)).all()


def test_scale_and_offset_carry_through():
    image, missing = step(30), scattered((64, 64), 0.6)
    plain = graphfill.inpaint(image, missing, method="edge")
    moved = graphfill.inpaint(image * 1e-3 + 5000, missing, method="edge")
    np.testing.assert_allclose((moved - 5000) * 1e3, plain, atol=1e-3)


def test_no_step_leaps_a_wall_of_ignored_pixels():
    image = step(30) * (np.arange(64) < 32)
    wall = np.broadcast_to(np.arange(64) == 32, (64, 64))
    result = graphfill.inpaint(image, disc((64, 64), 32, 32, 9), ignore=wall, method="edge")
    np.testing.assert_allclose(result[:, 33:], 0, atol=1e-9)


def test_under_wrap_the_border_is_nowhere_special():
    image, missing = np.sin(2 * np.pi * np.indices((48, 48)).sum(axis=0) / 24), disc((48, 48), 24, 24, 6)
    middle = graphfill.inpaint(image, missing, method="edge", border="wrap")
    corner = graphfill.inpaint(image, np.roll(missing, (24, 24), (0, 1)), method="edge", border="wrap")
    np.testing.assert_allclose(np.roll(corner, (24, 24), (0, 1)), middle, atol=1e-2)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1)])
def test_a_picture_one_pixel_wide_is_interpolated(shape):
    ramp = np.arange(9.0).reshape(shape)
    np.testing.assert_allclose(graphfill.inpaint(ramp, ramp == 4, method="edge"), ramp, atol=0.1)
