import numpy as np
import pytest
from helpers import disc, make_problem, scattered

from graphfill import inpaint
from graphfill.graphs.sphere import unit_vectors
from graphfill.inpainting import isotropic
from graphfill.inpainting.geometry.equirectangular import on_padded_sphere
from graphfill.inpainting.options import FillOptions

SHAPE = (64, 128)
SPHERE = FillOptions(graph="sphere")
X, Y, Z = unit_vectors(SHAPE, np.arange(64 * 128)).T.reshape(3, *SHAPE)
GLOBE = np.stack([X + Y * Z, Y - Z], axis=-1)


def flat_laplace(problem, options):
    assert options.graph == "lattice"
    assert problem.pixels.flags.c_contiguous
    return isotropic.fill(problem, options)


def padded(image, missing, **settings):
    problem = make_problem(image, missing, **settings)
    return problem.completed(on_padded_sphere(problem, SPHERE, flat_laplace).values)


def test_a_hole_on_the_date_line_is_filled_as_it_is_elsewhere():
    missing = disc(SHAPE, 60, 30, 14)
    across = padded(np.roll(GLOBE, 64, 1), np.roll(missing, 64, 1))
    np.testing.assert_allclose(np.roll(across, -64, 1), padded(GLOBE, missing), atol=1e-9)


@pytest.mark.parametrize("missing", [Z > 0.8, Z < -0.8, 0.3 * X + Z > 0.9, np.abs(Z) > 0.9])
def test_a_hole_over_a_pole_agrees_with_the_spherical_solve(missing):
    exact = isotropic.fill(make_problem(GLOBE, missing), SPHERE).values
    assert np.abs(padded(GLOBE, missing)[missing] - exact).max() < 0.03


@pytest.mark.parametrize("missing", [np.abs(Z) < 0.4, Z > -0.2, scattered(SHAPE, 0.5)])
def test_holes_on_every_meridian_leave_no_step(missing):
    picture = padded(GLOBE, missing)
    assert np.abs(picture - np.roll(picture, 1, 1)).max() < 0.11
    assert np.ptp(picture[0], axis=0).max() < 0.15


def test_ignored_pixels_are_not_used_and_long_corridors_are_still_filled():
    missing = np.zeros(SHAPE, bool)
    missing[30, 1:120] = missing[:3] = True
    ignore = ~missing
    ignore[30, 0] = ignore[3, 7] = False
    image = np.where(ignore, 99.0, np.where(Z > 0.5, 5.0, 2.0))
    problem = make_problem(image, missing, ignore=ignore)
    values = on_padded_sphere(problem, SPHERE, flat_laplace).values[:, 0]
    np.testing.assert_allclose(values, image[missing], atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 5), (2, 1), (3, 3), (5, 2), (7, 13)])
def test_tiny_maps(shape):
    missing = np.ones(shape, bool)
    missing[-1, -1] = False
    np.testing.assert_allclose(padded(np.full(shape, 7, np.uint8), missing), 7)


@pytest.mark.parametrize("method", ["auto", "patch"])
def test_flat_methods_leave_no_seam_at_the_date_line_or_the_poles(method):
    missing = (np.abs(Z) > 0.95) | (X > 0.95)
    picture = inpaint(GLOBE, missing, channel_axis=-1, graph="sphere", method=method)
    assert np.abs(picture[:, 0] - picture[:, -1]).max() < 0.08
    assert np.ptp(picture[[0, -1]], axis=1).max() < 0.15
    assert np.abs(picture - GLOBE).max() < 0.12
