"""Laplace interpolation on the foveal mesh (Grady and Schwartz, 2003, sections 3.1 and 3.2).

The picture is sampled at the mesh's nodes, the nodes whose cells hold no known pixel are solved for, and
each missing pixel takes its cell's value. The equations and the reference are those of `laplace`.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.errors import UsageError
from graphfill.graphs.foveal import FovealMesh, foveal_mesh
from graphfill.graphs.graph import Graph
from graphfill.graphs.weights import edge_differences, equalized, exponential_weights
from graphfill.inpainting.options import PAPER_BETA, FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE, Solution
from graphfill.solvers.dirichlet import harmonic_extension

# Equalising magnifies a guess's errors, which full-strength weights would then lock in.
_TRUST_IN_EQUALIZED_GUESS = 0.1
_WIRE_OPACITY = 0.6


def fill(problem: Problem, options: FillOptions) -> Fill:
    fovea = _fovea(problem.shape, options)
    mesh = foveal_mesh(problem.usable, fovea)
    values, known = mesh.sample(problem.pixels, problem.known)
    _anchor_stranded(mesh, values, known)

    def solve(graph: Graph) -> Solution:
        # A few thousand nodes, whatever the picture's size.
        solver = "direct" if options.solver == "auto" else options.solver
        solution = harmonic_extension(graph, values, known, solver, options.tol or DEFAULT_TOLERANCE)
        values[~known] = solution.values
        return solution

    if problem.guide is not None:
        solution = solve(_weighted(mesh.graph, mesh.sample(problem.guide, problem.usable)[0], options))
    else:
        solution = solve(mesh.graph)
        if options.paper_weights:
            trust = 1.0 if options.equalize is False else _TRUST_IN_EQUALIZED_GUESS
            solution = solve(_weighted(mesh.graph, values, options, trust))
    details = {"solver": solution.solver, "nodes": mesh.graph.size, "fovea": list(fovea)}
    drawing = _drawing(mesh, values, problem, options.render == "mesh") if options.render else None
    return Fill(values[mesh.cells[problem.missing]], "laplace", solution.iterations, details, drawing=drawing)


def _fovea(shape: tuple[int, ...], options: FillOptions) -> tuple[float, float]:
    height, width = shape
    if options.fovea is None:
        return (width - 1) / 2, (height - 1) / 2
    try:
        x, y = map(float, options.fovea)
    except (TypeError, ValueError) as error:
        raise UsageError(f"--fovea takes two numbers, X and Y, not {options.fovea!r}.") from error
    if not (0 <= x <= width and 0 <= y <= height):
        raise UsageError(f"--fovea {x:g},{y:g} lies outside the {width}x{height} picture. X is the column.")
    return x, y


def _anchor_stranded(mesh: FovealMesh, values: FloatArray, known: BoolArray) -> None:
    """Ignored pixels can remove a node's every neighbour. It then copies the nearest known node."""
    stranded = mesh.graph.stranded(known)
    if stranded.any():
        from scipy.spatial import KDTree

        values[stranded] = values[known][KDTree(mesh.places[known]).query(mesh.places[stranded])[1]]
        known |= stranded


def _weighted(graph: Graph, guide: FloatArray, options: FillOptions, trust: float = 1.0) -> Graph:
    differences = edge_differences(graph, guide)
    if options.equalize is not False:
        differences = equalized(differences)
    beta = PAPER_BETA if options.beta is None else options.beta
    return graph.reweighted(exponential_weights(differences, trust * beta))


def _drawing(mesh: FovealMesh, values: FloatArray, problem: Problem, wired: bool) -> FloatArray:
    """Every cell in its node's value. Wires are dark on light cells and light on dark ones."""
    picture = values[mesh.cells]
    if wired:
        low, high = problem.known_range
        light = (values - (low + high) / 2).sum(axis=1, keepdims=True) > -0.2 * (high - low).sum()
        ink = np.where(light, low, high)[mesh.cells]
        picture += _WIRE_OPACITY * mesh.wires()[..., None] * (ink - picture)
    return picture
