import numpy as np
import pytest
from helpers import disc, make_problem, scattered

from graphfill import inpaint
from graphfill.graphs.sphere import unit_vectors
from graphfill.inpainting.methods import kernel
from graphfill.inpainting.options import FillOptions

SHAPE = (24, 40)
WAVE = np.sin(np.arange(24) / 5)[:, None] * np.cos(np.arange(40) * np.pi / 20)
NOISE = np.random.default_rng(1).standard_normal(SHAPE)


@pytest.mark.parametrize("graph", ["lattice", "sphere"])
def test_a_pixel_is_the_gaussian_mean_of_the_known_ones(graph):
    image, missing = WAVE + 0.1 * NOISE, scattered(SHAPE, 0.3)
    fill = kernel.fill(make_problem(image, missing), FillOptions(graph=graph))
    on_sphere = unit_vectors(SHAPE, np.arange(image.size)) * SHAPE[0] / np.pi
    places = on_sphere if graph == "sphere" else np.argwhere(np.ones(SHAPE))
    squares = ((places[missing.ravel(), None] - places[~missing.ravel()]) ** 2).sum(axis=2)
    weights = np.exp(-squares / (2 * fill.details["kernel_width"] ** 2))
    np.testing.assert_allclose(fill.values[:, 0], weights @ image[~missing] / weights.sum(axis=1), atol=2e-3)


def test_the_kernel_widens_with_noise():
    missing = scattered(SHAPE, 0.3)
    clean, rough = (kernel.fill(make_problem(WAVE + s * NOISE, missing), FillOptions()) for s in (0, 0.5))
    assert rough.details["kernel_width"] > 2 * clean.details["kernel_width"]


def test_noise_is_removed_from_known_pixels_only_when_declared():
    seen, missing = WAVE + 0.2 * NOISE, scattered(SHAPE, 0.3)
    np.testing.assert_array_equal(inpaint(seen, missing, method="kernel")[~missing], seen[~missing])
    assert np.std((inpaint(seen, missing, method="kernel", noise=0.2) - WAVE)[~missing]) < 0.1


def test_a_hole_wider_than_the_kernel_is_bridged():
    ramp = np.tile(np.arange(60.0), (60, 1))
    assert np.abs(inpaint(ramp, disc(ramp.shape, 30, 30, 22), method="kernel") - ramp).max() < 3
