"""The smoothest surface through the known pixels, with no weights but the graph's own. Methods start here.

Each solver's libraries take longer to import than a small fill takes to run, so they are imported late.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel
from graphfill.errors import ConvergenceError, UsageError
from graphfill.graphs import lattice, sphere
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.outliers import fence
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE, Solution

if TYPE_CHECKING:
    from graphfill.solvers.multigrid.levels import Energy

# Up to this many missing pixels a direct solve is as quick as the multigrid, and compiles nothing.
_FEW_MISSING = 3000
_SAMPLES = 20_000
# A value within this factor of the largest is a thousand times the default tolerance.
_CLEAR_OF_ERROR = 100

Limits = tuple[FloatArray, FloatArray]


def fill(problem: Problem, options: FillOptions) -> Fill:
    solution = smoothest(problem, options)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver})


def smoothest(problem: Problem, options: FillOptions, tension: float | None = None) -> Solution:
    """Minimise x'Lx over the missing pixels, or with a `tension`, x'(L M^-1 L + tension L)x.

    The tolerance is a share of the range of the holes' rims, so that far values do not affect it. Where a
    rim holds an outlier, the pixels that it hardly affects are solved again, until their own rim has none.
    """
    tolerance = options.tol or DEFAULT_TOLERANCE
    # Eight bits have too small a range for outliers.
    if problem.pixels.itemsize == 1:
        return _solve(problem, options, tension, tolerance, problem.known_range)
    reach = 1 if tension is None else 2
    rim = _rim_values(problem, options, reach)
    low, high = _limits(rim)
    samples = np.vstack([rim[:: len(rim) // _SAMPLES + 1], low, high]).T
    with np.errstate(over="ignore"):
        middle, margin = np.transpose([fence(*each) for each in zip(samples, low, high, strict=True)])
    part, solution = problem, None
    while True:
        excess = np.maximum(high / 2 - middle / 2, middle / 2 - low / 2)
        has_outlier = (excess > margin / 2).any()
        part_tolerance = min(tolerance, DEFAULT_TOLERANCE) if has_outlier else tolerance
        found = _solve(part, options, tension, part_tolerance, (low, high))
        if solution is None:
            solution = found
        else:
            solution.values[part.missing[problem.missing]] = found.values
        if not has_outlier:
            return solution
        # The error is a share of the outlier. Keep the pixels well above it, and solve the rest again.
        picture, bound = part.completed(found.values), np.maximum(excess / _CLEAR_OF_ERROR, margin / 2)
        clear = any_channel(np.abs(picture / 2 - middle / 2) > bound) & problem.usable
        rest = part.missing & ~grown(clear, options, reach)
        if not rest.any() or np.array_equal(rest, part.missing):
            return solution
        part = replace(problem, pixels=picture, known=problem.usable & ~rest, missing=rest)
        low, high = _limits(_rim_values(part, options, reach))


def lattice_energy(options: FillOptions, content: str) -> "Energy":
    """What `biharmonic` minimises on the lattice with equal weights, or for any other method `laplace`."""
    return _energy(options, options.tension_in(content) if options.method == "biharmonic" else None)


def _energy(options: FillOptions, tension: float | None) -> "Energy":
    from graphfill.solvers.multigrid.levels import Energy

    return Energy(options.diagonals, options.wraps, options.spacing, tension)


def grown(region: BoolArray, options: FillOptions, steps: int) -> BoolArray:
    """`region` and the pixels within `steps` edges of it, on the options' graph."""
    if options.topology.spherical:
        return sphere.grow(region, steps)
    return lattice.grow(region, steps, diagonals=options.diagonals, wrap=options.wraps)


def _rim_values(problem: Problem, options: FillOptions, reach: int) -> Array:
    """The known pixels that enter the equations, a row each."""
    rim = np.flatnonzero(grown(problem.missing, options, reach) & problem.known)
    return problem.flat_pixels.take(rim, axis=0)


def _limits(rows: Array) -> Limits:
    low, high = np.array([(column.min(), column.max()) for column in rows.T], float).T.copy()
    return low, high


def _solve(
    problem: Problem, options: FillOptions, tension: float | None, tolerance: float, limits: Limits
) -> Solution:
    solver = options.solver
    on_lattice = (
        not options.topology.spherical and problem.missing.ndim in (2, 3) and not options.uneven_steps
    )
    if solver == "multigrid" and not on_lattice:
        raise UsageError("--solver multigrid needs a flat picture or an even 3-D volume. Use --solver amg.")
    missing = np.count_nonzero(problem.missing)
    if on_lattice and solver in ("auto", "multigrid") and missing > (_FEW_MISSING if solver == "auto" else 0):
        try:
            return _by_multigrid(problem, options, tension, tolerance, limits)
        except ConvergenceError:
            # Coarse grids reach across thin walls of ignored pixels. Algebraic ones follow the graph.
            solver = "auto"
    return _on_graph(problem, options, tension, "auto" if solver == "multigrid" else solver, tolerance)


def _by_multigrid(
    problem: Problem, options: FillOptions, tension: float | None, tolerance: float, limits: Limits
) -> Solution:
    from graphfill.solvers.multigrid.solve import minimise

    energy, known, missing = _energy(options, tension), problem.known, problem.missing
    return minimise(energy, problem.pixels, limits, known, missing, tolerance, problem.progress)


def _on_graph(
    problem: Problem, options: FillOptions, tension: float | None, solver: str, tolerance: float
) -> Solution:
    from graphfill.inpainting.geometry.topology import pixel_areas, pixel_graph
    from graphfill.solvers.dirichlet import Dirichlet

    region = problem.missing if tension is None else grown(problem.missing, options, 1) & problem.usable
    nodes = pixel_graph(problem, options, region)
    values, known = problem.values_at(nodes.pixels), np.take(problem.known, nodes.pixels)
    if tension is None:
        return Dirichlet(nodes.graph, known, solver).solve(values, tolerance, progress=problem.progress)
    from graphfill.solvers.plate import least_bending

    areas = pixel_areas(problem, options, nodes.pixels)
    globe = (nodes.pixels, problem.shape) if options.topology.spherical else None
    return least_bending(
        nodes.graph, areas, tension, values, known, solver, tolerance, problem.progress, globe
    )
