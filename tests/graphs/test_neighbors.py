import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from graphfill.graphs.box_tree import BoxTree
from graphfill.graphs.cloud import distinct, on_sphere, principal_components
from graphfill.graphs.neighbors import nearest_neighbors


def exact_distances(points, count):
    return np.sort(cdist(points, points), axis=1)[:, 1 : count + 1]


def curved_cloud(size):
    random = np.random.default_rng(0)
    return np.sin(random.normal(size=(size, 4)) @ random.normal(size=(4, 30)) / 2)


@pytest.mark.parametrize("dimensions", [1, 3, 20])
def test_a_small_cloud_is_searched_exactly_despite_an_offset(dimensions):
    points = np.random.default_rng(0).random((300, dimensions)) + 1e6
    found = nearest_neighbors(points, 7)
    assert found.distances == pytest.approx(exact_distances(points, 7), rel=1e-4)
    assert np.linalg.norm(points[found.indices] - points[:, None], axis=2) == pytest.approx(
        found.distances, 1e-4
    )


def test_the_approximate_search_finds_most_neighbours_on_any_number_of_threads(monkeypatch):
    points, results = curved_cloud(5000), []
    for threads in "12":
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        results.append(nearest_neighbors(points, 10, candidates=1000))
    assert (results[0].indices == results[1].indices).all()
    tenth = np.sort(cdist(points[:300], points), axis=1)[:, 10:11]
    assert np.mean(results[0].distances[:300] <= tenth * 1.0001) > 0.97


@pytest.mark.parametrize("dimensions", [2, 20])
def test_among_copies_no_point_is_its_own_neighbour_and_weights_are_finite(dimensions):
    found = nearest_neighbors(np.zeros((900, dimensions)), 5, candidates=300)
    assert (found.indices != np.arange(900)[:, None]).all()
    assert all(len(set(row)) == 5 for row in found.indices.tolist())
    assert found.network(2).graph.weights == pytest.approx(np.exp(-1))


def test_weights_follow_the_papers_formula():
    graph = nearest_neighbors(np.array([[0.0], [1], [3], [7]]), 3).network(rank=2).graph
    assert graph.weights[:3] == pytest.approx(np.exp(-np.array([1, 9, 49]) / 9))


def test_principal_components_keep_the_distances_of_a_flat_cloud():
    random = np.random.default_rng(0)
    points = random.normal(size=(50, 3)) @ random.normal(size=(3, 40)) + 100
    assert pdist(principal_components(points, 3)) == pytest.approx(pdist(points), rel=1e-4)


def test_the_date_line_and_the_pole_are_each_one_place():
    first, owners = distinct(on_sphere(np.array([180, 0, -180, 70]), np.array([10, 90, 10, 90])))
    assert (first.tolist(), owners.tolist()) == ([0, 1], [0, 1, 0, 1])


@pytest.mark.parametrize("period", [np.inf, 100.0])
@pytest.mark.parametrize("size", [3, 17, 900])
def test_the_box_tree_finds_points_nearly_as_near_as_the_nearest(period, size):
    random = np.random.default_rng(0)
    points, queries = random.random((3, size)) * 100, random.random((3, 200)) * 100
    tree = BoxTree(points, points[:2].astype(int), np.array([period, np.inf, np.inf]))
    squares, found = tree.query(queries, 3)
    apart = np.abs(queries[:, :, None] - points[:, None])
    apart[0] = np.minimum(apart[0], period - apart[0])
    exact = (apart**2).sum(axis=0)
    np.testing.assert_allclose(squares, np.take_along_axis(exact, found, axis=1), rtol=1e-3)
    assert (squares <= 2.26 * np.sort(exact)[:, :3]).all() and (np.diff(squares) > 0).all()
    assert np.mean(found[:, 0] == exact.argmin(axis=1)) > 0.95
