import numpy as np
import pytest
from helpers import disc, make_problem

from graphfill.graphs.sphere import colatitudes, ring_areas, sphere, unit_vectors
from graphfill.inpainting import isotropic
from graphfill.inpainting.options import FillOptions

SPHERE = FillOptions(graph="sphere")


@pytest.mark.parametrize("shape", [(48, 96), (64, 64)])
def test_spherical_harmonics_are_eigenvectors_of_the_laplacian(shape):
    everywhere = np.ones(shape, bool)
    nodes = sphere(everywhere, everywhere)
    x, y, z = unit_vectors(shape, nodes.pixels).T
    areas = np.repeat(ring_areas(shape[0]), shape[1]) * (np.pi / shape[0]) * (2 * np.pi / shape[1])
    for degree, harmonic in ((1, z), (1, x), (2, x * y), (2, 3 * z**2 - 1)):
        error = nodes.graph.laplacian() @ harmonic / areas - degree * (degree + 1) * harmonic
        assert np.sqrt(np.average(error**2, weights=areas)) < 0.02


def test_paper_weights_are_distances():
    everywhere = np.ones((7, 16), bool)
    adjacency = sphere(everywhere, everywhere, "paper").graph.adjacency()
    assert adjacency[0, 15] / adjacency[0, 16] == pytest.approx(np.sin(np.pi / 8))
    assert adjacency[48, 49] == pytest.approx(adjacency[48, 64])


def test_a_missing_cap_gets_the_harmonic_function_of_its_rim():
    theta, phi = colatitudes(40)[:, None], np.arange(80) * np.pi / 40
    harmonic = np.tan(theta / 2) * np.cos(phi)
    missing = np.broadcast_to(theta < 0.8, harmonic.shape).copy()
    fill = isotropic.fill(make_problem(harmonic, missing), SPHERE)
    assert np.abs(fill.values[:, 0] - harmonic[missing]).max() < 2e-3


@pytest.mark.parametrize("weights", ["area", "paper"])
def test_the_date_line_is_like_any_other_meridian(weights):
    image, missing = np.random.default_rng(0).random((20, 40)), disc((20, 40), 20, 6, 5)
    options = FillOptions(graph="sphere", sphere_weights=weights)

    def filled(shift):
        problem = make_problem(np.roll(image, shift, 1), np.roll(missing, shift, 1))
        return np.roll(problem.completed(isotropic.fill(problem, options).values), -shift, 1)

    np.testing.assert_allclose(filled(20), filled(0), atol=1e-9)
