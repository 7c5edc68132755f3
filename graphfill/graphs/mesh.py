"""A triangle mesh's graph, with the cotangent weights of linear finite elements."""

import numpy as np

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network

_FLATTEST = 1e-12


def cotangent_network(vertices: FloatArray, triangles: IntArray) -> Network:
    """An edge weighs half the sum of the cotangents that face it, which may be negative."""
    corners = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))[triangles]
    to_next, to_last = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    double_areas = np.linalg.norm(np.cross(to_next[:, 0], to_last[:, 0]), axis=1)
    # A triangle with no area has no angles, and no energy.
    proper = double_areas > _FLATTEST * np.sum(to_next**2, axis=(1, 2))
    cotangents = np.sum(to_next * to_last, axis=2)[proper] / double_areas[proper, None]
    tails, heads = (np.roll(triangles[proper], turn, axis=1).ravel() for turn in (-1, 1))
    graph = Graph.from_adjacency(Graph(len(vertices), tails, heads, cotangents.ravel() / 2).adjacency())
    return Network(graph, np.linalg.norm(vertices[graph.tails] - vertices[graph.heads], axis=1))
