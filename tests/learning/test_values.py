from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_info, threadpool_limits

from graphfill import InputError, UsageError, interpolate
from graphfill.learning import methods

METHODS = ["laplace", "wgl", "lipschitz", "tv"]
NAN = np.nan


def path(size):
    return np.column_stack([np.arange(size - 1), np.arange(1, size)])


def random_graph(size, known, seed=0):
    random = np.random.default_rng(seed)
    edges = np.unique(np.sort(np.vstack([path(size), random.integers(size, size=(size, 2))])), axis=0)
    edges = edges[edges[:, 0] != edges[:, 1]]
    values = np.full(size, NAN)
    values[random.choice(size, known, replace=False)] = random.random(known)
    weights = random.uniform(0.1, 2, len(edges))
    adjacency = np.zeros((size, size))
    adjacency[*edges.T] = weights
    return values, edges, weights, adjacency + adjacency.T


def test_an_unbalanced_bridge_has_its_textbook_voltages():
    edges = [(0, 1), (0, 2), (1, 3), (2, 3), (1, 2)]
    volts = interpolate([7, NAN, NAN, 0], edges=edges, weights=[1, 1 / 2, 1 / 2, 1, 1])
    assert volts == pytest.approx([7, 4, 3, 0])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_data_its_range_and_its_units(method):
    values, edges, weights, _ = random_graph(40, 5)
    known = ~np.isnan(values)
    filled = interpolate(values, edges=edges, weights=weights, method=method)
    assert (filled[known] == values[known]).all()
    assert np.nanmin(values) <= filled.min() and filled.max() <= np.nanmax(values)
    moved = interpolate(1e6 + 1e-2 * values, edges=edges, weights=1e-9 * weights, method=method)
    assert (moved - 1e6) * 1e2 == pytest.approx(filled, abs=1e-3)
    assert interpolate([2, NAN, NAN, 2], edges=path(4), method=method).tolist() == [2, 2, 2, 2]


def test_the_weighted_laplacian_solves_the_papers_equation():
    random = np.random.default_rng(0)
    points = random.random((120, 3))
    known = np.arange(120) < 6
    filled = interpolate(np.where(known, points[:, 0], NAN), points=points, neighbors=50)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    ranked = np.sort(distances, axis=1)
    w = np.exp(-((distances / ranked[:, 20:21]) ** 2)) * (distances <= ranked[:, 50:51])
    terms = (w + w.T + (120 / 6 - 1) * w.T * known) * (filled[:, None] - filled)
    assert terms.sum(axis=1)[~known] == pytest.approx(0, abs=1e-3)


def test_only_the_weighted_laplacian_is_continuous_at_the_labels():
    x = np.linspace(0, 2, 4001)
    values = np.full(len(x), NAN)
    values[::400] = np.arange(11) % 2
    plain, weighted = (interpolate(values, points=x, method=method) for method in ("laplace", "wgl"))
    assert 1 - plain[2001] > 0.05 > 10 * (1 - weighted[2001])
    assert interpolate(values, points=x, method="wgl", label_weight=1) == pytest.approx(plain)


@pytest.mark.parametrize("seed", range(5))
def test_lipschitz_balances_the_steepest_slopes_at_every_node(seed):
    values, edges, weights, adjacency = random_graph(200, 8, seed)
    filled = interpolate(values, edges=edges, weights=weights, method="lipschitz")
    slopes = np.where(adjacency > 0, adjacency * (filled - filled[:, None]), NAN)
    assert (np.nanmax(slopes, 1) + np.nanmin(slopes, 1))[np.isnan(values)] == pytest.approx(0, abs=1e-9)


def test_lipschitz_ignores_a_crowd_that_laplace_follows():
    star = [(0, leaf) for leaf in range(1, 5)]
    assert interpolate([NAN, 0, 0, 0, 8], edges=star, method="lipschitz")[0] == pytest.approx(4)
    assert interpolate([NAN, 0, 0, 0, 8], edges=star)[0] == pytest.approx(2)


def test_lipschitz_is_linear_between_unevenly_spaced_points():
    x = np.linspace(0, 1, 100) ** 2
    filled = interpolate(3 * x, (x > 0) & (x < 1), points=x, method="lipschitz")
    assert filled == pytest.approx(3 * x)


@pytest.mark.parametrize("size", [12, 2000])
def test_total_variation_jumps_at_the_weakest_edge(size):
    step = (np.arange(size) > size // 3).astype(float)
    inner = np.arange(size) % (size - 1) > 0
    filled = interpolate(step, inner, edges=path(size), weights=1 - 0.95 * np.diff(step), method="tv")
    assert filled == pytest.approx(step, abs=0.01)


@pytest.mark.parametrize("deepest", [0, 100])
def test_both_total_variation_solvers_minimise_the_papers_energy(monkeypatch, deepest):
    monkeypatch.setattr(methods, "_DEEPEST_FOR_LOCAL_STEPS", deepest)
    values, edges, weights, adjacency = random_graph(20, 5)
    missing = np.isnan(values)

    def energy(unknowns):
        u = values.copy()
        u[missing] = unknowns
        return np.where(missing, 1, 4) @ np.sqrt(np.sum(adjacency * (u - u[:, None]) ** 2, axis=1) + 1e-12)

    filled = interpolate(values, edges=edges, weights=weights, method="tv")
    assert energy(filled[missing]) == pytest.approx(minimize(energy, np.full(15, 0.5)).fun, rel=1e-3)


def test_cotangent_weights_recover_a_plane_on_a_tilted_mesh_with_obtuse_triangles():
    flat = np.random.default_rng(0).random((200, 2))
    mesh = Delaunay(flat * (1, 8))
    plane = flat @ (3, -2)
    inner = ~np.isin(np.arange(200), mesh.convex_hull)
    vertices = np.column_stack([flat, flat @ (0.5, 1)])
    triangles = np.vstack([mesh.simplices, (0, 1, 1)])
    assert interpolate(plane, inner, points=vertices, triangles=triangles) == pytest.approx(plane)
    for method in METHODS[1:]:
        filled = interpolate(plane, inner, points=vertices, triangles=triangles, method=method)
        assert np.corrcoef(filled, plane)[0, 1] > 0.8


def test_columns_have_their_own_gaps_and_the_dtype_is_kept():
    values = np.array([[0, 4], [NAN, 6], [4, NAN]], dtype=np.float32)
    filled = interpolate(values, edges=path(3))
    assert (filled.dtype, filled.tolist()) == (np.float32, [[0, 4], [2, 6], [4, 6]])
    assert np.isnan(values).sum() == 2
    assert interpolate(np.uint8([0, 255, 255, 10]), [0, 1, 1, 0], edges=path(4)).tolist() == [0, 3, 7, 10]


def test_copies_of_a_point_share_its_value():
    filled = interpolate([1, 3, NAN, 8, NAN], points=[0, 0, 0, 5, 5])
    assert filled.tolist() == [1, 3, 2, 8, 8]


@pytest.mark.parametrize(
    ("graph", "error", "message"),
    [
        ({"edges": path(3), "weights": [1, -1]}, InputError, "Row 1 of weights is negative"),
        ({"edges": [(0, 1), (1, 3)]}, InputError, "Row 1 of edges names an unknown node"),
        ({"edges": path(3), "weights": [1, 0]}, InputError, "Node 2 has no path"),
        ({"points": [0, 1, NAN]}, InputError, "Row 2 of points"),
        ({"points": [0, 1]}, InputError, "2 rows"),
        ({}, UsageError, "Give the graph"),
        ({"edges": path(3), "method": "poisson"}, UsageError, "--method"),
        ({"edges": path(3), "label_weight": 2}, UsageError, "--label-weight"),
    ],
)
def test_bad_graphs_are_named(graph, error, message):
    with pytest.raises(error, match=message):
        interpolate([1, NAN, NAN], **graph)


def test_overlapping_calls_leave_the_callers_blas_threads_as_found(monkeypatch):
    entered, may_leave = [Event(), Event()], [Event(), Event()]

    def waiting(network, values, known, label_weight):
        turn = int(values[0, 0])
        entered[turn].set()
        may_leave[turn].wait(30)
        return np.nan_to_num(values)

    monkeypatch.setattr(methods, "laplace", waiting)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before, calls = threadpool_info(), []
        for turn in range(2):
            calls.append(
                pool.submit(interpolate, np.array([turn, np.nan, 5]), edges=path(3), method="laplace")
            )
            assert entered[turn].wait(30)
        for turn in range(2):
            may_leave[turn].set()
            calls[turn].result()
        assert threadpool_info() == before


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gap", [False, True], ids=["far", "beside another gap"])
def test_a_far_value_changes_nothing(method, gap):
    values = 500 + np.sin(np.arange(40.0))
    values[5:12], values[30] = np.nan, np.nan if gap else 500
    clean = interpolate(values, edges=path(40), method=method)
    values[31] = -3e38
    np.testing.assert_allclose(interpolate(values, edges=path(40), method=method)[:20], clean[:20], atol=5e-3)
