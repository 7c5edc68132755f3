"""The default for labels: the weighted Laplacian, calibrated, with its borders then moved into gaps."""

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.learning import wgl

_ROUNDS = 15
_STEPS = 3
# At 0, large classes erode small ones; at 1, all are driven to one size.
_SHELTER = 0.3


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """`values` are one-hot, and the graph is connected."""
    scores = _calibrated(wgl.extend(network, values, known, None))
    return _settled(network.graph, scores, values, known)


def _calibrated(scores: FloatArray) -> FloatArray:
    """Give each class's score the mean and spread of an indicator of that class's size.

    Far from the labels, a raw score mostly reflects how many labels the class drew, and how central they
    are. The sizes are estimated from the data: neither equal, nor in proportion to the labels.
    """
    standard = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(min=1e-12)
    sizes = 1 + np.bincount(standard.argmax(axis=1), minlength=scores.shape[1])
    shares = sizes / sizes.sum()
    return shares + np.sqrt(shares * (1 - shares)) * standard


def _settled(graph: Graph, scores: FloatArray, values: FloatArray, known: BoolArray) -> FloatArray:
    """Diffuse and threshold in turn (Merriman, Bence and Osher), which shortens the classes' borders."""
    degrees = graph.degrees()
    walk = sparse.diags_array(1 / degrees) @ graph.adjacency()
    for _ in range(_ROUNDS):
        members = (scores.argmax(axis=1)[:, None] == np.arange(scores.shape[1])).astype(np.float64)
        members[known] = values[known]
        volumes = degrees @ members
        for _ in range(_STEPS):
            members = walk @ members
            members[known] = values[known]
        scores = members / volumes**_SHELTER
    return scores
