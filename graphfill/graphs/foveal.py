"""A mesh that samples a picture as a retina does: finely at the fovea, ever more coarsely away from it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import Delaunay

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import spans
from graphfill.graphs.graph import Graph

# Rings are this far apart in log(r + a), and a ring's nodes as far apart as the rings are.
_RING_STEP = 0.04
# The spacing at the fovea: a share of the picture's diagonal, but no finer than its pixels can fill.
_FINEST_SHARE, _FINEST_PIXELS = 1 / 300, 1.5
_PIXELS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class FovealMesh:
    """`places` holds each node's x and y, and `cells` each pixel's nearest node, or -1 if it is unusable."""

    graph: Graph
    places: FloatArray
    cells: IntArray

    def sample(self, picture: Array, valid: BoolArray) -> tuple[FloatArray, BoolArray]:
        """Each node's value, and whether it has one: its cell must hold a valid pixel.

        The value is the mean of the valid pixels under an elliptical Gaussian that has the centre and the
        covariance of the node's Voronoi cell.
        """
        values = np.zeros((self.graph.size, picture.shape[-1]))
        sampled = np.bincount(self.cells[valid], minlength=self.graph.size) > 0
        for node, box in enumerate(ndimage.find_objects(self.cells + 1)):
            if sampled[node]:
                window, gaussian = self._gaussian(node, box)
                weights = gaussian * valid[window]
                values[node] = np.tensordot(weights / weights.sum(), picture[window], 2)
        return values, sampled

    def _gaussian(self, node: int, box: tuple[slice, slice]) -> tuple[tuple[slice, ...], FloatArray]:
        """A window twice as wide as the cell's bounding `box`, and the node's weights in it."""
        window = tuple(
            slice(max(side.start - margin, 0), min(side.stop + margin, length))
            for side, length in zip(box, self.cells.shape, strict=True)
            for margin in [(side.stop - side.start + 1) // 2]
        )
        own = self.cells[window] == node
        members = np.argwhere(own)
        centre = members.mean(axis=0)
        # A pixel is a unit square, whose own variance is 1/12.
        (yy, xy), (_, xx) = (members - centre).T @ (members - centre) / len(members) + np.eye(2) / 12
        y, x = np.arange(own.shape[0])[:, None] - centre[0], np.arange(own.shape[1]) - centre[1]
        distances = (xx * y**2 - 2 * xy * x * y + yy * x**2) / (xx * yy - xy**2)
        return window, np.exp(-np.minimum(distances / 2, 100))

    def wires(self) -> FloatArray:
        """Each pixel's ink, from 0 to 1, in a drawing of the edges. Short, dense ones are fainter."""
        ends = self.places[self.graph.tails], self.places[self.graph.heads]
        lengths = np.linalg.norm(ends[1] - ends[0], axis=1)
        counts = np.ceil(1.5 * lengths).astype(np.intp)
        edges = np.repeat(np.arange(len(counts)), counts)
        along = (np.arange(len(edges)) - (np.cumsum(counts) - counts)[edges]) / counts[edges]
        x, y = np.rint(ends[0][edges] + along[:, None] * (ends[1] - ends[0])[edges]).astype(np.intp).T
        inside = (x >= 0) & (x < self.cells.shape[1]) & (y >= 0) & (y < self.cells.shape[0])
        ink = np.zeros(self.cells.shape)
        np.maximum.at(ink, (y[inside], x[inside]), np.minimum(lengths / 12, 1)[edges[inside]])
        return ink


def foveal_mesh(usable: BoolArray, fovea: tuple[float, float]) -> FovealMesh:
    """The Delaunay mesh of rings around `fovea`, less the nodes whose cells hold no `usable` pixel."""
    diagonal = float(np.hypot(*usable.shape))
    rings = _Rings.reaching(diagonal, max(_FINEST_SHARE * diagonal, _FINEST_PIXELS))
    pixels = np.flatnonzero(usable)
    nearest = np.empty(len(pixels), dtype=np.int32)
    for first, last in spans(len(pixels), _PIXELS_AT_ONCE):
        y, x = np.divmod(pixels[first:last], usable.shape[1])
        nearest[first:last] = rings.nearest(x - fovea[0], y - fovea[1])
    places = rings.places()
    kept = np.bincount(nearest, minlength=len(places)) > 0
    numbers = np.cumsum(kept, dtype=np.int32) - 1
    cells = np.full(usable.shape, -1, dtype=np.int32)
    cells[usable] = numbers[nearest]
    starts, heads = Delaunay(places).vertex_neighbor_vertices
    tails = np.repeat(np.arange(len(places)), np.diff(starts))
    joined = (tails < heads) & kept[tails] & kept[heads]
    graph = Graph(int(kept.sum()), numbers[tails[joined]], numbers[heads[joined]], np.ones(joined.sum()))
    return FovealMesh(graph, places[kept] + fovea, cells)


@dataclass(frozen=True)
class _Rings:
    """Ring k has `counts[k]` nodes at `radii[k]`. Odd rings are turned by half a node, for rounder cells."""

    radii: FloatArray
    counts: IntArray

    @classmethod
    def reaching(cls, radius: float, finest: float) -> "_Rings":
        offset = finest / _RING_STEP
        radii = offset * np.expm1(_RING_STEP * np.arange(np.log1p(radius / offset) / _RING_STEP + 3))
        counts = np.rint(2 * np.pi * radii / (_RING_STEP * (radii + offset))).astype(np.intp)
        return cls(radii, np.maximum(counts, 1))

    @property
    def firsts(self) -> IntArray:
        return np.cumsum(self.counts) - self.counts

    def places(self) -> FloatArray:
        ring = np.repeat(np.arange(len(self.counts)), self.counts)
        angles = 2 * np.pi * (np.arange(len(ring)) - self.firsts[ring] + ring % 2 / 2) / self.counts[ring]
        return self.radii[ring, None] * np.column_stack([np.cos(angles), np.sin(angles)])

    def nearest(self, x: FloatArray, y: FloatArray) -> IntArray:
        """The nearest node lies on one of the two rings that enclose a point, at the nearest angle."""
        inner = np.searchsorted(self.radii, np.hypot(x, y), side="right") - 1
        turns, places = np.arctan2(y, x) / (2 * np.pi), self.places()
        nodes, gaps = [], []
        for ring in (inner, inner + 1):
            count = self.counts[ring]
            nodes.append(self.firsts[ring] + np.rint(turns * count - ring % 2 / 2).astype(np.intp) % count)
            gaps.append((places[nodes[-1], 0] - x) ** 2 + (places[nodes[-1], 1] - y) ** 2)
        return np.where(gaps[0] <= gaps[1], *nodes)
