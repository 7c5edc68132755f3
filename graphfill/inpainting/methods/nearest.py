"""Each missing pixel copies the nearest known one: u(x) = u(argmin_k |x - x_k|).

Distance is a straight line, by SciPy's exact Euclidean distance transform, or on the sphere a great circle.
"""

from functools import partial

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs import lattice, sphere
from graphfill.imaging.regions import nearest_indices
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

_QUERIES_AT_ONCE = 1 << 16
_STRIP_ROWS, _MARGIN = 128, 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    search = _by_tree if options.has_seam else _by_distance_transform
    return Fill(problem.values_at(search(problem, options)), "nearest")


def _by_distance_transform(problem: Problem, options: FillOptions) -> IntArray:
    """Strip by strip, which stays in the cache; over the whole picture if a hole is too deep for that."""
    strips = parallel_map(partial(_in_strip, problem, options), spans(len(problem.known), _STRIP_ROWS))
    if all(strip is not None for strip in strips):
        return np.concatenate([strip for strip in strips if strip is not None])
    return _transform(problem.known, problem.missing, options)


def _in_strip(problem: Problem, options: FillOptions, rows: tuple[int, int]) -> IntArray | None:
    """The nearest known pixels for these rows, or None if a nearer one might lie beyond their margin."""
    start, stop = rows
    top = max(start - _MARGIN, 0)
    known = problem.known[top : stop + _MARGIN]
    wanted = np.zeros_like(known)
    wanted[start - top : stop - top] = problem.missing[start:stop]
    if not wanted.any():
        return np.empty(0, np.intp)
    if not known.any():
        return None
    nearest = _transform(known, wanted, options)
    cell = options.spacing or (1.0,) * known.ndim
    steps = zip(np.unravel_index(nearest, known.shape), np.nonzero(wanted), cell, strict=True)
    if np.max(sum(((there - here) * size) ** 2 for there, here, size in steps)) > (_MARGIN * cell[0]) ** 2:
        return None
    return nearest + top * known[0].size


def _transform(known: BoolArray, wanted: BoolArray, options: FillOptions) -> IntArray:
    nearest = nearest_indices(known, options.spacing)
    return np.ravel_multi_index([axis[wanted] for axis in nearest], known.shape)


def _by_tree(problem: Problem, options: FillOptions) -> IntArray:
    from scipy.spatial import KDTree

    spherical = options.topology.spherical
    cell = np.asarray(options.spacing or (1.0,) * len(problem.shape))

    def places(pixels: IntArray) -> FloatArray:
        if spherical:
            return sphere.unit_vectors(problem.shape, pixels)
        return np.column_stack(np.unravel_index(pixels, problem.shape)) * cell

    # A known pixel with only known neighbours is never the nearest.
    near_unknown = sphere.grow(~problem.known) if spherical else lattice.grow(~problem.known, wrap=True)
    candidates, holes = np.flatnonzero(near_unknown & problem.known), np.flatnonzero(problem.missing)
    period = None if spherical else cell * problem.shape
    tree = KDTree(places(candidates), balanced_tree=False, boxsize=period)
    batches = spans(len(holes), _QUERIES_AT_ONCE)
    found = parallel_map(lambda span: tree.query(places(holes[slice(*span)]))[1], batches)
    return candidates[np.concatenate(found)]
