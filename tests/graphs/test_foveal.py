import numpy as np
import pytest
from helpers import disc
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from graphfill.graphs.foveal import foveal_mesh

SHAPE, FOVEA = (90, 130), (40.3, 30.0)
EVERYWHERE = np.ones(SHAPE, bool)


@pytest.fixture(scope="module")
def mesh():
    return foveal_mesh(EVERYWHERE, FOVEA)


def test_cells_are_the_voronoi_cells(mesh):
    pixels = np.argwhere(EVERYWHERE)[:, ::-1]
    own = np.linalg.norm(mesh.places[mesh.cells.ravel()] - pixels, axis=1)
    np.testing.assert_allclose(own, KDTree(mesh.places).query(pixels)[0], atol=1e-9)


def test_rings_are_evenly_spaced_in_the_logarithm(mesh):
    radii = np.unique(np.linalg.norm(mesh.places - FOVEA, axis=1).round(6))
    growth = np.diff(radii)[1:] / np.diff(radii)[:-1]
    assert radii[0] == 0
    np.testing.assert_allclose(growth, np.exp(0.04), atol=1e-4)


def test_the_mesh_is_one_triangulation(mesh):
    assert connected_components(mesh.graph.adjacency())[0] == 1
    assert 2.8 * mesh.graph.size < len(mesh.graph.tails) <= 3 * mesh.graph.size - 6


def test_sampling_a_ramp_gives_each_cells_centre(mesh):
    ramp = np.broadcast_to(np.arange(130.0)[:, None], (*SHAPE, 1))
    values, sampled = mesh.sample(ramp, EVERYWHERE)
    centres = np.bincount(mesh.cells.ravel(), ramp.ravel()) / np.bincount(mesh.cells.ravel())
    assert sampled.all()
    assert np.median(np.abs(values[:, 0] - centres)) < 0.01


def test_sampling_leaves_masked_pixels_out(mesh):
    hole = disc(SHAPE, 70, 50, 15)
    values, sampled = mesh.sample(np.where(hole, 1e9, 7.0)[..., None], ~hole)
    np.testing.assert_allclose(values[sampled], 7)
    assert not sampled[mesh.cells[50, 70]]
