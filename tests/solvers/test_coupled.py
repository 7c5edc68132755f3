"""The solver for all dates at once, against a dense solve."""

import numpy as np
import pytest
from helpers import disc

from graphfill.graphs.lattice import lattice
from graphfill.solvers.coupled import Coupled, Weights


def problem(shape, dates):
    random = np.random.default_rng(0)
    cells = ~disc(shape, 4, 4, 2)
    known = random.random((cells.sum(), dates)) < 0.3
    roots = random.normal(size=(2, dates, 2 * dates))
    of_edges, of_cells = roots @ roots.transpose(0, 2, 1) / dates
    return cells, known, random.normal(size=known.shape), of_edges, of_cells / 20


@pytest.mark.parametrize(("dates", "stiffness", "spacing"), [(3, 0, (1, 1)), (18, 4, (1, 1.5))])
def test_it_finds_the_minimum(dates, stiffness, spacing):
    cells, known, start, of_edges, of_cells = problem((9, 11), dates)
    laplacian = lattice(cells, cells, spacing=spacing).graph.laplacian().toarray()
    matrix = np.kron(laplacian + stiffness * laplacian @ laplacian, of_edges)
    matrix += np.kron(np.eye(len(known)) - 1 / len(known), of_cells)
    free, exact = ~known.ravel(), start.ravel().copy()
    exact[free] = np.linalg.solve(matrix[free][:, free], -matrix[free][:, ~free] @ exact[~free])
    found, _ = Coupled(cells, known, spacing).minimise(start, Weights(of_edges, of_cells, stiffness), 1e-5)
    assert np.abs(found.ravel() - exact).max() < 1e-3


def test_a_wide_hole_takes_few_iterations_and_the_threads_change_nothing(monkeypatch):
    cells = np.ones((150, 150), bool)
    known = np.tile(~disc(cells.shape, 75, 75, 60).reshape(-1, 1), 20)
    ramp = np.linspace(0, 1, 150).repeat(150)[:, None]
    results = []
    for threads in "12":
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        weights = Weights(np.eye(20), np.zeros((20, 20)))
        results.append(Coupled(cells, known, (1, 1)).minimise(ramp * known, weights, 1e-4))
    (found, iterations), (again, _) = results
    assert np.abs(found - ramp).max() < 0.005 and iterations < 15 and np.array_equal(found, again)
