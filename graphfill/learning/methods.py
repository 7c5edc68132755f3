"""The ways to extend values from some nodes of any graph to the rest.

Each takes `(network, values, known, label_weight)`. The values and the result have a row for each node.
Values are read only where `known`. Every node has a path to a known one. For `poisson` and `auto` the
values are one-hot, and the graph is connected.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.threads import parallel_map
from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network, emphasis
from graphfill.solvers.dirichlet import constrained_minimum, harmonic_extension
from graphfill.solvers.linear import SMALL_SYSTEM, solve

_HOPS_PER_NEIGHBOR = 10
_WIDEST_WEIGHTS = 1e4
# Chambolle's steps are cheap but local: their number grows with the square of the graph's depth.
_DEEPEST_FOR_LOCAL_STEPS = 12
_LOCAL_TOLERANCE = 5e-4
# Reweighting stops when the variation falls by less than this share. Gradients count as at least `_FLAT`.
_LEAST_GAIN, _FLAT, _MAX_ROUNDS = 1e-4, 1e-5, 500
_THRESHOLD_ROUNDS, _DIFFUSION_STEPS = 15, 3
# At 0, large classes erode small ones; at 1, all are driven to one size.
_SIZE_BALANCE = 0.3


def laplace(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """The harmonic extension: each unknown node is its neighbours' weighted mean."""
    return _harmonic(network.graph, values, known, _best_solver(network.graph, known))


def _harmonic(graph: Graph, values: FloatArray, known: BoolArray, solver: str) -> FloatArray:
    extended = values.copy()
    if graph.weights.min() < 0:
        # Obtuse triangles void the maximum principle, on which clipping and the iterative solvers rely.
        extended[~known] = constrained_minimum(graph.laplacian(), values, known, "direct").values
    else:
        extended[~known] = harmonic_extension(graph, values, known, solver).values
    return extended


def _best_solver(graph: Graph, known: BoolArray) -> str:
    """Plain CG takes about as many steps as the graph is wide, and a factor's cost grows with the degree."""
    if np.count_nonzero(~known) <= SMALL_SYSTEM:
        return "direct"
    if graph.weights.max() > _WIDEST_WEIGHTS * graph.weights.min():
        return "cholesky"
    degree = 2 * len(graph.weights) / graph.size
    return "jacobi" if _depth(graph, known) <= _HOPS_PER_NEIGHBOR * degree else "cholesky"


def _depth(graph: Graph, known: BoolArray) -> float:
    """The most edges that separate any node from the known ones."""
    return dijkstra(graph.adjacency(), indices=np.flatnonzero(known), unweighted=True, min_only=True).max()


def wgl(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """The weighted graph Laplacian (Shi, Osher and Zhu, 2017).

    Where few nodes are known, the harmonic extension is nearly flat, with a spike at each of them. Giving
    the known nodes' edges as much weight as all the others' makes it continuous there.
    """
    graph = network.emphasised(emphasis(known, label_weight))
    # Ties to known nodes only make the system easier, however strong they are.
    return _harmonic(graph, values, known, _best_solver(network.graph, known))


def poisson(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """Poisson learning (Calder, Cook, Thorpe and Slepcev, 2020): labels are sources and sinks."""
    graph, shares = network.graph, values[known].mean(axis=0)
    sources = np.zeros(values.shape)
    # Dividing by its share keeps a class from winning merely because it has more labels.
    sources[known] = (values[known] - shares) / shares
    # The sources balance, so grounding a node only fixes the free constant.
    ground = np.arange(graph.size) == 0
    potentials = np.zeros(values.shape)
    potentials[1:] = solve(graph.laplacian()[1:, 1:], sources[1:], _best_solver(graph, ground)).values
    return potentials - np.average(potentials, axis=0, weights=graph.degrees())


def lipschitz(
    network: Network, values: FloatArray, known: BoolArray, label_weight: float | None
) -> FloatArray:
    """The infinity-Laplacian: at each unknown node, the steepest slope up equals the steepest slope down.

    Of all extensions, this one has the least greatest slope, then the least second greatest, and so on.
    """
    from graphfill.solvers.steepest_paths import Arcs, lipschitz_extension

    graph = network.graph
    pairs = np.concatenate([[graph.tails, graph.heads], [graph.heads, graph.tails]], axis=1).astype(np.int64)
    arcs, first = np.unique(pairs[0] * graph.size + pairs[1], return_index=True)
    starts = np.searchsorted(arcs, np.arange(graph.size + 1) * graph.size)
    heads, lengths = arcs % graph.size, np.tile(network.lengths, 2)[first].astype(np.float64)

    def extend_column(column: FloatArray) -> FloatArray:
        low, high = column[known].min(), column[known].max()
        scaled = np.where(known, (column - low) / (high - low or 1.0), 0.0)
        lipschitz_extension(Arcs(starts, heads, lengths), scaled, ~known)
        return np.where(known, column, np.clip(low + (high - low) * scaled, low, high))

    return np.column_stack(parallel_map(extend_column, values.T))


def tv(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """Weighted nonlocal total variation, which keeps values flat and lets them jump at weak edges.

    It minimises the sum over nodes x of mu(x) * sqrt(sum over y of w(x, y) |u(x) - u(y)|^2), where mu is the
    weighted Laplacian's emphasis.
    """
    graph = network.positive()
    graph = graph.reweighted(graph.weights / graph.weights.max())
    low, high = values[known].min(axis=0), values[known].max(axis=0)
    start = wgl(network, values, known, label_weight) - low
    unit = sum(np.abs(column[graph.heads] - column[graph.tails]).mean() for column in start.T)
    if unit == 0:
        return low + start
    minimise = _by_local_steps if _depth(graph, known) <= _DEEPEST_FOR_LOCAL_STEPS else _by_reweighting
    least = minimise(graph, start / unit, known, emphasis(known, label_weight))
    return np.where(known[:, None], values, np.clip(low + unit * least, low, high))


def _by_local_steps(graph: Graph, values: FloatArray, known: BoolArray, factors: FloatArray) -> FloatArray:
    from graphfill.solvers.total_variation import minimise_variation

    slack = np.where(known, 0.0, np.inf)
    # The solver weighs a node by the square root of its area.
    return minimise_variation(graph, values, slack, areas=factors**2, tolerance=_LOCAL_TOLERANCE).values


def _by_reweighting(graph: Graph, values: FloatArray, known: BoolArray, factors: FloatArray) -> FloatArray:
    """Solve Dirichlet problems in turn, each with its weights divided by the last one's gradient."""
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        squares = graph.weights * np.sum((values[graph.heads] - values[graph.tails]) ** 2, axis=1)
        gradients = np.sqrt(graph.reweighted(squares).degrees() + _FLAT**2)
        variation = factors @ gradients
        if variation >= (1 - _LEAST_GAIN) * previous:
            return values
        previous, stiffness = variation, factors / gradients
        weights = graph.weights * (stiffness[graph.tails] + stiffness[graph.heads])
        values = _harmonic(graph.reweighted(weights), values, known, "auto")
    raise ConvergenceError(f"Total variation had not converged after {_MAX_ROUNDS} rounds. Try --method wgl.")


def auto(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """The default for labels: the weighted Laplacian, calibrated, and then threshold dynamics."""
    scores = _calibrated(wgl(network, values, known, None))
    return _threshold_dynamics(network.graph, scores, values, known)


def _calibrated(scores: FloatArray) -> FloatArray:
    """Give each class's score the mean and spread of an indicator of that class's size.

    Far from the labels, a raw score mostly reflects how many labels the class has, and how central they
    are. The sizes are estimated from the data: neither equal, nor in proportion to the labels.
    """
    standard = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(min=1e-12)
    sizes = 1 + np.bincount(standard.argmax(axis=1), minlength=scores.shape[1])
    shares = sizes / sizes.sum()
    return shares + np.sqrt(shares * (1 - shares)) * standard


def _threshold_dynamics(graph: Graph, scores: FloatArray, values: FloatArray, known: BoolArray) -> FloatArray:
    """Diffuse and threshold in turn (Merriman, Bence and Osher), which shortens the classes' borders."""
    degrees = graph.degrees()
    walk = sparse.diags_array(1 / degrees) @ graph.adjacency()
    for _ in range(_THRESHOLD_ROUNDS):
        members = (scores.argmax(axis=1)[:, None] == np.arange(scores.shape[1])).astype(np.float64)
        members[known] = values[known]
        volumes = degrees @ members
        for _ in range(_DIFFUSION_STEPS):
            members = walk @ members
            members[known] = values[known]
        scores = members / volumes**_SIZE_BALANCE
    return scores
