import numpy as np
import pytest
from scipy.optimize import minimize

from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.solvers import total_variation
from graphfill.solvers.total_variation import minimise_variation


def path(size):
    return Graph(size, np.arange(size - 1), np.arange(1, size), np.ones(size - 1))


def random_case(size=14):
    rng = np.random.default_rng(0)
    tails, heads = np.nonzero(np.triu(rng.random((size, size)) < 0.3, 2) | np.eye(size, k=1, dtype=bool))
    graph = Graph(size, tails, heads, rng.uniform(0.1, 3, len(tails)))
    return graph, rng.normal(size=(size, 2)), rng.uniform(0.2, 2, size), rng.uniform(0.2, 1, size)


@pytest.mark.parametrize(("free", "solver"), [(0, "chambolle"), (4, "chambolle-pock")])
def test_agrees_with_a_general_minimiser_on_an_irregular_graph(free, solver):
    graph, data, areas, slack = random_case()
    slack[:free] = np.inf
    factors, softness = np.array([1.0, 2.5]), 0.2

    def energy(flat):
        u = flat.reshape(data.shape)
        squares = (graph.adjacency().toarray() * ((u[:, None] - u) ** 2).sum(axis=2)).sum(axis=1)
        norm = np.sqrt(squares / (2 * areas))
        huber = np.where(norm < softness, norm**2 / (2 * softness), norm - softness / 2)
        return areas @ huber + np.sum((u - data) ** 2 / (2 * np.outer(slack, factors)))

    solution = minimise_variation(
        graph, data, slack, areas=areas, channel_slack=factors, softness=softness, tolerance=1e-6
    )
    assert solution.solver == solver
    np.testing.assert_allclose(solution.values.ravel(), minimize(energy, data.ravel()).x, atol=1e-3)


def test_denoising_lowers_a_step_by_lambda_over_each_side_and_keeps_it_sharp():
    step = np.repeat([0.0, 5.0], [4, 8])[:, None]
    values = minimise_variation(path(12), step, np.full(12, 2.0), one_sided=True, tolerance=1e-6).values
    np.testing.assert_allclose(values[:, 0], np.repeat([2 / 4, 5 - 2 / 8], [4, 8]), atol=1e-3)


def test_the_jump_falls_on_the_weakest_edge_and_fixed_nodes_do_not_move():
    graph = path(6).reweighted(np.array([1, 1, 1, 0.2, 1.0]))
    slack = np.array([0, np.inf, np.inf, np.inf, np.inf, 0])
    values = minimise_variation(graph, np.arange(6.0)[:, None], slack, one_sided=True, tolerance=1e-6).values
    np.testing.assert_allclose(values[:, 0], [0, 0, 0, 0, 5, 5], atol=1e-3)
    assert (values[0, 0], values[5, 0]) == (0, 5)


def test_threads_do_not_change_the_result(monkeypatch):
    graph, data, _, slack = random_case()
    monkeypatch.setattr(total_variation, "_SPAN", 3)
    results = []
    for threads in "13":
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        results.append(minimise_variation(graph, data, slack).values)
    np.testing.assert_array_equal(*results)


def test_stopping_short_is_an_error(monkeypatch):
    graph, data, _, slack = random_case()
    monkeypatch.setattr(total_variation, "_MAX_ITERATIONS", 6)
    with pytest.raises(ConvergenceError, match="--tol"):
        minimise_variation(graph, data, slack)
