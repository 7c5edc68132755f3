"""The smoothest surface through the known pixels, with no weights but the graph's own. Methods start here.

Each solver's libraries take longer to import than a small fill takes to run, so they are imported late.
"""

import numpy as np

from graphfill.errors import ConvergenceError, UsageError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE, Solution

# Up to this many missing pixels a direct solve is as quick as the multigrid, and compiles nothing.
_FEW_MISSING = 3000


def fill(problem: Problem, options: FillOptions) -> Fill:
    solution = smoothest(problem, options)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver})


def smoothest(problem: Problem, options: FillOptions, tension: float | None = None) -> Solution:
    """Minimise x'Lx over the missing pixels, or with a `tension`, x'(L M^-1 L + tension L)x."""
    tolerance = options.tol or DEFAULT_TOLERANCE
    solver = options.solver
    on_lattice = options.graph != "sphere" and problem.missing.ndim in (2, 3)
    if solver == "multigrid" and not on_lattice:
        raise UsageError("--solver multigrid needs a flat picture or a 3-D volume. Use --solver amg.")
    missing = np.count_nonzero(problem.missing)
    if on_lattice and solver in ("auto", "multigrid") and missing > (_FEW_MISSING if solver == "auto" else 0):
        try:
            return _by_multigrid(problem, options, tension, tolerance)
        except ConvergenceError:
            # Coarse grids reach across thin walls of ignored pixels. Algebraic ones follow the graph.
            solver = "auto"
    return _on_graph(problem, options, tension, "auto" if solver == "multigrid" else solver, tolerance)


def _by_multigrid(
    problem: Problem, options: FillOptions, tension: float | None, tolerance: float
) -> Solution:
    from graphfill.solvers.multigrid.levels import Energy
    from graphfill.solvers.multigrid.solve import minimise

    energy = Energy(options.diagonals, options.wraps, options.spacing, tension)
    return minimise(
        energy,
        problem.pixels,
        problem.known_range,
        problem.known,
        problem.missing,
        tolerance,
        problem.progress,
    )


def _on_graph(
    problem: Problem, options: FillOptions, tension: float | None, solver: str, tolerance: float
) -> Solution:
    from graphfill.graphs.lattice import grow
    from graphfill.inpainting.topology import pixel_areas, pixel_graph
    from graphfill.solvers.dirichlet import Dirichlet
    from graphfill.solvers.plate import least_bending

    region = problem.missing
    if tension is not None:
        wrap = options.wraps or options.graph == "sphere"
        region = grow(region, diagonals=options.diagonals, wrap=wrap) & problem.usable
    nodes = pixel_graph(problem, options, region)
    values, known = problem.values_at(nodes.pixels), np.take(problem.known, nodes.pixels)
    if tension is None:
        return Dirichlet(nodes.graph, known, solver).solve(values, tolerance, progress=problem.progress)
    areas = pixel_areas(problem, options, nodes.pixels)
    return least_bending(nodes.graph, areas, tension, values, known, solver, tolerance)
