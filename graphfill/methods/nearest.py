"""Each missing pixel copies the nearest known one: in a straight line, or along a great circle."""

import numpy as np

from graphfill.arrays import FloatArray, IntArray
from graphfill.graphs import lattice, sphere
from graphfill.methods.problem import Fill, Problem
from graphfill.options import FillOptions
from graphfill.threads import parallel_map, spans

_QUERIES_AT_ONCE = 1 << 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    search = _by_tree if options.graph == "sphere" or options.wraps else _by_distance_transform
    return Fill(problem.values_at(search(problem, options)), "nearest")


def _by_distance_transform(problem: Problem, options: FillOptions) -> IntArray:
    from scipy.ndimage import distance_transform_edt

    sources = distance_transform_edt(
        ~problem.known, options.spacing, return_distances=False, return_indices=True
    )
    return np.ravel_multi_index([axis[problem.missing] for axis in sources], problem.shape)


def _by_tree(problem: Problem, options: FillOptions) -> IntArray:
    from scipy.spatial import KDTree

    spherical = options.graph == "sphere"
    cell = np.asarray(options.spacing or (1.0,) * len(problem.shape))

    def places(pixels: IntArray) -> FloatArray:
        if spherical:
            return sphere.unit_vectors(problem.shape, pixels)
        return np.column_stack(np.unravel_index(pixels, problem.shape)) * cell

    # A known pixel with only known neighbours is never the nearest.
    shores = sphere.grow(~problem.known) if spherical else lattice.grow(~problem.known, wrap=True)
    candidates, holes = np.flatnonzero(shores & problem.known), np.flatnonzero(problem.missing)
    period = None if spherical else cell * problem.shape
    tree = KDTree(places(candidates), balanced_tree=False, boxsize=period)
    found = parallel_map(
        lambda span: tree.query(places(holes[slice(*span)]))[1], spans(len(holes), _QUERIES_AT_ONCE)
    )
    return candidates[np.concatenate(found)]
