"""Each missing pixel copies the nearest known one: u(x) = u(argmin_k |x - x_k|).

Distance is a straight line, by SciPy's exact Euclidean distance transform, or on the sphere a great circle.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs import lattice, sphere
from graphfill.imaging.regions import nearest_indices
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

_QUERIES_AT_ONCE = 1 << 16
_BAND_ROWS, _MARGIN = 128, 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    search = _by_tree if options.has_seam else _by_distance_transform
    return Fill(problem.values_at(search(problem, options)), "nearest")


def _by_distance_transform(problem: Problem, options: FillOptions) -> IntArray:
    """Band by band, which stays in the cache; over the whole picture if a hole is too deep for that."""
    bands = parallel_map(
        lambda rows: _within_band(problem, options, *rows), spans(problem.shape[0], _BAND_ROWS)
    )
    if all(band is not None for band in bands):
        return np.concatenate([band for band in bands if band is not None])
    return _transform(problem.known, problem.missing, options)


def _within_band(problem: Problem, options: FillOptions, start: int, stop: int) -> IntArray | None:
    """The sources for these rows, or None if a nearer one might lie beyond their margin."""
    top = max(start - _MARGIN, 0)
    known = problem.known[top : stop + _MARGIN]
    wanted = np.zeros_like(known)
    wanted[start - top : stop - top] = problem.missing[start:stop]
    if not wanted.any():
        return np.empty(0, np.intp)
    if not known.any():
        return None
    sources = _transform(known, wanted, options)
    cell = options.spacing or (1.0,) * known.ndim
    steps = zip(np.unravel_index(sources, known.shape), np.nonzero(wanted), cell, strict=True)
    if np.max(sum(((there - here) * size) ** 2 for there, here, size in steps)) > (_MARGIN * cell[0]) ** 2:
        return None
    return sources + top * known[0].size


def _transform(known: BoolArray, wanted: BoolArray, options: FillOptions) -> IntArray:
    sources = nearest_indices(known, options.spacing)
    return np.ravel_multi_index([axis[wanted] for axis in sources], known.shape)


def _by_tree(problem: Problem, options: FillOptions) -> IntArray:
    from scipy.spatial import KDTree

    spherical = options.topology.spherical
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
