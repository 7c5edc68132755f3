"""The solvers that work on any graph."""

import numpy as np
import pytest
from helpers import disc, scattered
from scipy import sparse

from graphfill.errors import ConvergenceError
from graphfill.graphs import lattice as lattices
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import lattice
from graphfill.solvers import amg, grounded, v_cycle
from graphfill.solvers.cg import conjugate_gradients
from graphfill.solvers.dirichlet import harmonic_extension, with_capped_weights
from graphfill.solvers.linear import SMALL_SYSTEM, solve

SOLVERS = ["cholesky", "direct", "amg", "jacobi"]


def chain(weights):
    nodes = np.arange(len(weights) + 1)
    return Graph(len(nodes), nodes[:-1], nodes[1:], np.array(weights, float))


def ends_of(graph, low=0.0, high=1.0):
    known = np.isin(np.arange(graph.size), [0, graph.size - 1])
    values = np.full((graph.size, 1), np.nan)
    values[known, 0] = low, high
    return values, known


def grid(shape):
    return lattice(np.ones(shape, bool), np.ones(shape, bool)).graph


def second_differences(size):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_resistors_in_series_divide_the_voltage(solver, offset):
    graph = chain(1 / np.array([1, 2, 3, 4]))
    found = harmonic_extension(graph, *ends_of(graph, offset, offset + 10), solver)
    np.testing.assert_allclose(found.values[:, 0] - offset, [1, 3, 6], atol=1e-4)
    assert found.solver == solver


@pytest.mark.parametrize("solver", ["amg", "cholesky", "jacobi"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_iteration_stops_within_its_tolerance_of_the_truth(solver, tolerance):
    rows, columns = np.indices((60, 70))
    saddle = (rows**2 - columns**2).reshape(-1, 1).astype(float)
    known = ~disc(rows.shape, 35, 30, 27).ravel()
    found = harmonic_extension(grid(rows.shape), saddle, known, solver, tolerance)
    assert np.abs(found.values - saddle[~known]).max() < tolerance * np.ptp(saddle)


def test_amg_copes_with_weights_across_thirteen_orders_of_magnitude():
    random, graph = np.random.default_rng(0), grid((70, 70))
    graph = graph.reweighted(np.exp(-30 * random.random(len(graph.weights))))
    values, known = random.random((graph.size, 2)), ~scattered(graph.size, 0.9, seed=1)
    found, exact = (harmonic_extension(graph, values, known, solver) for solver in ("amg", "direct"))
    assert np.abs(found.values - exact.values).max() < 1e-5
    assert 0 < found.iterations < 40


def test_amg_copes_with_a_hundred_thousand_separate_holes():
    matrix = sparse.kron(sparse.eye_array(100_000), second_differences(2), format="csr")
    np.testing.assert_allclose(solve(matrix, np.ones((200_000, 1)), "amg").values, 1, atol=1e-5)


def test_a_strongly_tied_island_follows_its_weak_links():
    graph = chain([1e-40, 1, 1, 3e-40])
    found = harmonic_extension(graph, *ends_of(graph), "direct")
    np.testing.assert_allclose(found.values, 0.75, atol=1e-6)


def test_moderate_weights_are_left_alone():
    graph = chain([1e-4, 1, 1e4])
    assert with_capped_weights(graph, ends_of(graph)[1]) is graph


def test_a_good_start_saves_iterations():
    graph = grid((40, 40))
    values, known = np.random.default_rng(0).random((graph.size, 1)), ~scattered(graph.size, 0.9, seed=1)
    cold = harmonic_extension(graph, values, known, "jacobi")
    warm = harmonic_extension(graph, values, known, "jacobi", start=cold.values)
    assert warm.iterations < cold.iterations / 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_constant_channel_stays_constant(solver):
    graph = chain(np.ones(9))
    assert (harmonic_extension(graph, *ends_of(graph, 7.0, 7.0), solver).values == 7).all()


def test_auto_turns_to_cholesky_for_large_systems():
    for size, solver in (SMALL_SYSTEM + 2, "direct"), (SMALL_SYSTEM + 3, "cholesky"):
        graph = chain(np.ones(size - 1))
        assert harmonic_extension(graph, *ends_of(graph)).solver == solver


def test_cholesky_takes_a_matrix_and_more_channels_than_go_at_once():
    matrix, rhs = grid((30, 30)).laplacian()[1:, 1:], np.random.default_rng(0).normal(size=(899, 5))
    found, exact = (solve(matrix, rhs, solver) for solver in ("cholesky", "direct"))
    assert np.abs(found.values - exact.values).max() < 1e-5


@pytest.mark.parametrize("beta", [0, 30, 40, 300])
@pytest.mark.parametrize("diagonals", [False, True])
@pytest.mark.parametrize("solver", ["cholesky", "amg"])
def test_many_blocks_agree_with_direct_on_any_number_of_threads(monkeypatch, solver, beta, diagonals):
    monkeypatch.setattr(v_cycle, "_BLOCK_BITS", 10)
    monkeypatch.setattr(amg, "_ROWS_PER_TASK", 700)
    monkeypatch.setattr(lattices, "_TILE_SIZE", 100)
    monkeypatch.setattr(grounded, "_BLOCK_SIZE", 50)
    monkeypatch.setattr(grounded, "_EDGES_PER_TASK", 5000)
    random, everything = np.random.default_rng(0), np.ones((90, 80), bool)
    graph = lattice(everything, everything, diagonals=diagonals).graph
    graph = graph.reweighted(np.exp(-beta * random.random(len(graph.weights))))
    values, known = random.random((graph.size, 3)), ~scattered(graph.size, 0.97, seed=1)
    found = []
    for threads in "13":
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        found.append(harmonic_extension(graph, values, known, solver))
    np.testing.assert_array_equal(found[0].values, found[1].values)
    assert np.abs(found[0].values - harmonic_extension(graph, values, known, "direct").values).max() < 1e-5
    assert found[0].iterations < 30


@pytest.mark.parametrize("solver", ["cholesky", "amg"])
def test_a_dense_graph_with_loops_and_repeated_edges(solver):
    random = np.random.default_rng(0)
    graph = Graph(600, *random.integers(600, size=(2, 20_000)), random.random(20_000))
    found, exact = (harmonic_extension(graph, *ends_of(graph), name) for name in (solver, "direct"))
    assert np.abs(found.values - exact.values).max() < 1e-5


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("outlier", [-3e38, 1.7e308])
def test_each_hole_is_solved_in_the_units_of_its_own_surroundings(solver, outlier):
    rows, columns = np.indices((30, 60))
    saddle = 500.0 + rows**2 - columns**2
    near, far = disc(rows.shape, 15, 15, 10), disc(rows.shape, 45, 15, 10)
    spoilt = np.where((columns > 50) & (rows > 15), outlier, saddle).reshape(-1, 1)
    found = harmonic_extension(grid(rows.shape), spoilt, ~(near | far).ravel(), solver)
    np.testing.assert_allclose(found.values[near[near | far], 0], saddle[near], atol=0.01)


def test_too_few_iterations_raise():
    with pytest.raises(ConvergenceError, match="after 5 iterations"):
        conjugate_gradients(second_differences(100), np.ones(100), np.copy, 1e-6, 5)


def test_a_singular_system_raises():
    with pytest.raises(ConvergenceError):
        solve(chain([1, 1]).laplacian(), np.ones((3, 1)), "direct")


def test_an_edge_of_weight_zero_is_no_path():
    known = np.array([True, False, False, False])
    assert chain([1, 0, 1]).stranded(known).tolist() == [False, False, True, True]
