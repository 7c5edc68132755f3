"""Total variation on any graph, by Chambolle's algorithms. They minimise

    sum_i area_i |grad u|_i  +  sum_i (u_i - f_i)^2 / (2 slack_i),
    where |grad u|_i^2 = sum_j w_ij |u_j - u_i|^2 / (2 area_i), over all channels together.

Where every node has a datum f, this is the projection algorithm (Chambolle, 2004). That one divides by
the fidelity, so nodes with no datum need its primal-dual form (Chambolle and Pock, 2011).

The dual variable is kept as the flux along each arc, so that divergence is a plain sum. A node writes only
to its own arcs, so spans of nodes run side by side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graphfill._jit import kernel
from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import parallel_map, spans
from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.solvers import Solution

DEFAULT_TOLERANCE = 1e-3
_MAX_ITERATIONS = 50_000
_SPAN = 1 << 16
# Anything below 2 converges; near 2 it takes about half as many iterations as 1 does.
_RELAXATION = 1.8
# The primal step over the dual one, for each unit that free nodes have moved.
_STEP_RATIO = 3.0


class _Arcs(NamedTuple):
    """Each edge in both directions, sorted by tail. `capacities` are the entries of the weighted gradient."""

    starts: IntArray
    heads: IntArray
    opposites: IntArray
    capacities: FloatArray

    @classmethod
    def of(cls, graph: Graph, shares: FloatArray) -> "_Arcs":
        adjacency = graph.adjacency()
        adjacency.sort_indices()
        squares = adjacency.data * np.repeat(shares / 2, np.diff(adjacency.indptr))
        capacities = np.sqrt(squares).astype(np.float32).clip(min=1e-15)
        # The pattern is symmetric, so transposing the arcs' numbers pairs each with its opposite.
        adjacency.data = np.arange(adjacency.nnz, dtype=np.uint32)
        starts, heads = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32)
        return cls(starts, heads, adjacency.tocsc().data, capacities)

    def per_node(self, combine: np.ufunc, of_arc: FloatArray) -> FloatArray:
        """Combine each node's arcs. A node with none gets 1, which is harmless as a step."""
        linked = self.starts[1:] > self.starts[:-1]
        combined = np.ones(len(linked))
        combined[linked] = combine.reduceat(of_arc, self.starts[:-1][linked])
        return combined


def minimise_variation(
    graph: Graph,
    values: FloatArray,
    slack: FloatArray,
    *,
    areas: FloatArray | None = None,
    channel_slack: FloatArray | None = None,
    softness: float = 0.0,
    one_sided: bool = False,
    step_factor: float = 1.0,
    tolerance: float = DEFAULT_TOLERANCE,
    progress: Progress = no_progress,
) -> Solution:
    """The values of all nodes, with a row for each.

    Parameters
    ----------
    values
        The data, and a first guess where there is none. Convergence is quickest when a typical
        difference between neighbours is about 1.
    slack
        Each node's lambda: 0 fixes it, and infinity frees it from its datum.
    channel_slack
        A factor on `slack` for each channel.
    softness
        Gradients below this cost their square (Huber's norm), so slopes do not turn into stairs.
    one_sided
        Average the norms of a node's rising and of its falling differences. A step then costs no more
        than a ramp and stays one node wide, which suits flat artwork but not sampled scenes.
    step_factor
        A factor on the primal step. A large one suits a first guess that is nearly right.
    tolerance
        Stop when an iteration moves the nodes by less than this, as a root mean square.
    """
    shares = (np.ones(graph.size) if areas is None else areas) / (2 if one_sided else 1)
    factors = np.ones(values.shape[1]) if channel_slack is None else channel_slack
    slack = np.ascontiguousarray(slack, dtype=np.float64)
    free = np.isinf(slack)
    arcs = _Arcs.of(graph, shares)
    inverse_steps, steps = _step_sizes(arcs, slack * factors.max())
    solver, relaxation, lead = ("chambolle-pock", _RELAXATION, 2.0) if free.any() else ("chambolle", 1.0, 1.0)
    data = np.ascontiguousarray(values.T, dtype=np.float64)
    current, extrapolated = data.copy(), data.copy()
    flux = np.zeros((len(data), len(arcs.heads)), dtype=np.float32)
    dual = _ascend.bind(arcs, extrapolated, steps, softness * shares, one_sided, relaxation, flux)
    fidelity = data, slack, factors, inverse_steps

    def primal(span: tuple[int, int]) -> float:
        moved = np.zeros(1)
        _descend(*span, arcs, flux, *fidelity, relaxation, lead, current, extrapolated, moved)
        return float(moved[0])

    tasks = spans(graph.size, _SPAN)
    movable = max(int(np.count_nonzero(slack)) * len(data), 1)
    stopping, ratio = _StoppingRule(tolerance, progress), 1.0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        parallel_map(lambda span: dual(*span), tasks)
        if stopping.has_converged(np.sqrt(sum(parallel_map(primal, tasks)) / movable)):
            return Solution(current.T, iteration, solver)
        if iteration >= 8 and iteration.bit_count() == 1 and free.any():
            # The best ratio of the two steps is that of the distances to cover. The dual's is about 1.
            distance = float(np.sqrt(np.mean((current[:, free] - data[:, free]) ** 2)))
            previous, ratio = ratio, max(1.0, step_factor * _STEP_RATIO * distance)
            inverse_steps *= previous / ratio
            steps *= previous / ratio
    raise ConvergenceError(
        f"Total variation had not converged after {_MAX_ITERATIONS} iterations. Try a larger --tol."
    )


def _step_sizes(arcs: _Arcs, slack: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each node's inverse primal step and its dual step.

    Their product stays below 1 / |gradient|^2 node by node, by Gershgorin's bound, so that a few heavy
    edges, such as a pole's, do not slow the rest.
    """
    load = arcs.per_node(np.add, arcs.capacities + arcs.capacities[arcs.opposites])
    if np.isinf(slack).any():
        return load, 1 / (2 * arcs.per_node(np.maximum, arcs.capacities))
    reach = (slack * load).astype(np.float32)
    bounds = arcs.capacities * (np.repeat(reach, np.diff(arcs.starts)) + reach[arcs.heads])
    return np.zeros(len(load)), 1 / arcs.per_node(np.maximum, bounds).clip(min=1e-12)


@dataclass
class _StoppingRule:
    """Decides when to stop. The iterates oscillate, so it takes several small moves in a row."""

    tolerance: float
    progress: Progress
    largest: float = 0.0
    least: float = np.inf
    small_moves: int = 0

    def has_converged(self, move: float) -> bool:
        self.small_moves = self.small_moves + 1 if move <= self.tolerance else 0
        self.largest, self.least = max(self.largest, move), min(self.least, move)
        if self.least > self.tolerance:
            self.progress(float(np.log(self.largest / self.least) / np.log(self.largest / self.tolerance)))
        return self.small_moves >= 5


@kernel(fast_math=True)
def _ascend(
    first: int,
    last: int,
    arcs: _Arcs,
    extrapolated: FloatArray,
    steps: FloatArray,
    softness: FloatArray,
    one_sided: bool,
    relaxation: float,
    flux: FloatArray,
) -> None:
    """Add the gradient of `extrapolated` to the flux, and project each dual vector on the unit ball."""
    starts, heads, _, capacities = arcs
    channels = len(extrapolated)
    for node in range(first, last):
        begin, end = starts[node], starts[node + 1]
        step, rising, falling = steps[node], 0.0, 0.0
        for channel in range(channels):
            here = extrapolated[channel, node]
            for arc in range(begin, end):
                capacity, rise = capacities[arc], extrapolated[channel, heads[arc]] - here
                dual = flux[channel, arc] / capacity + step * capacity * rise
                rising += max(dual, 0.0) ** 2
                falling += min(dual, 0.0) ** 2
        if not one_sided:
            rising = falling = rising + falling
        least = 1 + step * softness[node]
        up, down = relaxation / max(np.sqrt(rising), least), relaxation / max(np.sqrt(falling), least)
        for channel in range(channels):
            here = extrapolated[channel, node]
            for arc in range(begin, end):
                rise = extrapolated[channel, heads[arc]] - here
                pushed = flux[channel, arc] + step * capacities[arc] ** 2 * rise
                projected = up * max(pushed, 0.0) + down * min(pushed, 0.0)
                flux[channel, arc] = (1 - relaxation) * flux[channel, arc] + projected


@kernel(fast_math=True)
def _descend(
    first: int,
    last: int,
    arcs: _Arcs,
    flux: FloatArray,
    data: FloatArray,
    slack: FloatArray,
    channel_slack: FloatArray,
    inverse_steps: FloatArray,
    relaxation: float,
    extrapolation: float,
    values: FloatArray,
    extrapolated: FloatArray,
    total: FloatArray,
) -> None:
    """Move each node by the flux's divergence and towards its datum. `total` gets the squared moves."""
    moved = 0.0
    for channel in range(len(values)):
        for node in range(first, last):
            node_slack = slack[node] * channel_slack[channel]
            if node_slack == 0:
                continue
            divergence = 0.0
            for arc in range(arcs.starts[node], arcs.starts[node + 1]):
                divergence += flux[channel, arc] - flux[channel, arcs.opposites[arc]]
            value, pull = values[channel, node], 1 / node_slack
            move = (divergence + pull * (data[channel, node] - value)) / (inverse_steps[node] + pull)
            values[channel, node] = value + relaxation * move
            extrapolated[channel, node] = value + extrapolation * move
            moved += move * move
    total[0] = moved
