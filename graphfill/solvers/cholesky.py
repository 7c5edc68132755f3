"""An approximate Cholesky factorisation of a graph's Laplacian, as a preconditioner.

Eliminating a node with edges w_i and degree d joins all its neighbours, by edges w_i w_j / d. Here each
neighbour instead draws one or two of the heavier ones, so that the clique is nearly right on average and the
graph stays sparse. Nothing is ever subtracted, so weights may span many orders of magnitude.

The nodes are cut into blocks that fit the processor's cache. Each block eliminates, on its own thread, the
nodes with no edge to another block. Those that remain form a smaller graph, cut into larger blocks. The draws
are seeded and the blocks depend on the graph alone, so the result is the same on any number of threads.

R. Kyng and S. Sachdeva, "Approximate Gaussian elimination for Laplacians: fast, sparse, and simple", 2016,
arXiv:1605.02353. Y. Gao, R. Kyng and D. Spielman, "Robust and practical solution of Laplacian equations by
approximate elimination", 2023, arXiv:2303.00709.
"""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from graphfill._jit import Call, Constant
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph
from graphfill.solvers import kernels
from graphfill.solvers.kernels import Block, Edges

_BLOCK_SIZE, _BLOCKS_MERGED = 12_000, 16
# Without tiles, blocks are runs of consecutive nodes, which must be long to have an interior.
_RUN_LENGTH = 1 << 16
_EDGES_PER_TASK, _BLOCKS_PER_TASK = 1 << 20, 4
# The random numbers that every block uses: for its draws, and for the pass in which each node is eliminated
_UNIFORMS = np.random.default_rng(0).random(1 << 13)
_PASSES = np.random.default_rng(1).geometric(0.3, 1 << 16).astype(np.uint8)


class GroundedLaplacian:
    """The Laplacian on a graph's unknown nodes, with each one's weight to known nodes on its diagonal.

    It keeps no reference to the graph, and has its own order of the unknowns.

    Attributes
    ----------
    positions
        Each unknown node's row.
    border
        The edges from a row to a known node.
    """

    def __init__(self, graph: Graph, known: BoolArray) -> None:
        unknown = np.flatnonzero(~known)
        tiles = unknown // _RUN_LENGTH if graph.tiles is None else graph.tiles[unknown]
        sizes = np.bincount(tiles)
        # Tiles with few unknowns share a block.
        block_of_tile = np.unique((np.cumsum(sizes) - sizes) // _BLOCK_SIZE, return_inverse=True)[1]
        sizes = np.bincount(block_of_tile, sizes).astype(np.int64)
        order = np.argsort(block_of_tile.astype(np.min_scalar_type(len(sizes)))[tiles], kind="stable")
        self._rows = np.arange(len(unknown), dtype=np.uint32)
        self._starts = [0, *np.cumsum(sizes).tolist()]
        self._blocks = np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)
        self.positions = np.empty_like(self._rows)
        self.positions[order] = self._rows
        numbers = np.full(graph.size, kernels.KNOWN, np.uint32)
        numbers[unknown] = self.positions
        del unknown, tiles, order
        tails, heads = (
            np.ascontiguousarray(end, np.int32).view(np.uint32) for end in (graph.tails, graph.heads)
        )
        edges = Edges(tails, heads, np.ascontiguousarray(graph.weights, np.float64))
        self._edges, self._bins, self._shared = _sorted_edges(edges, numbers, self._blocks)
        self.border = Edges(*(column[self._bins[-2] :] for column in self._edges))
        self.ground = np.bincount(self.border.tails, self.border.weights, len(self._rows)).astype(np.float64)
        self._work: FloatArray = np.empty((0, 0))
        self._stages: list[list[tuple[Call, int]]] = []

    def components(self) -> IntArray:
        """The number of each row's connected component."""
        parents = self._rows.copy()
        unite = kernels.unite.bind(self._edges.tails, self._edges.heads, parents)
        parallel_map(lambda span: unite(*span), pairwise(self._bins[:-2]))
        unite(*self._bins[-3:-1])
        kernels.number_trees(0, len(parents), parents)
        return parents

    def __matmul__(self, x: FloatArray) -> FloatArray:
        """The product, in an array that the next call of this or `precondition` reuses."""
        out, blocks = self._workspace(x), len(self._starts) - 1
        bounds = np.array([self._starts + self._starts[-1:], self._bins[:-1]])
        add = kernels.add_flows.bind(out, x, bounds, self.ground, self._edges, Constant(x.shape[1]))
        parallel_map(lambda span: add(*span), spans(blocks, _BLOCKS_PER_TASK))
        add(blocks, blocks + 1)
        return out

    def precondition(self, residual: FloatArray) -> FloatArray:
        x = self._workspace(residual)
        if not self._stages:
            bind, channels = kernels.substitute.bind, Constant(x.shape[1])
            self._stages = [
                [(bind(Constant(backward), x, block, channels), len(block.entries.tails)) for block in blocks]
                for backward, rounds in ((False, self.factor), (True, self.factor[::-1]))
                for blocks in rounds
            ]

        def run(stage: int, span: tuple[int, int]) -> None:
            for block in range(*span):
                if stage == 0:
                    rows = slice(*self._starts[block : block + 2])
                    x[rows] = residual[rows]
                substitute, entries = self._stages[stage][block]
                substitute(0, entries)

        for stage, calls in enumerate(self._stages):
            parallel_map(partial(run, stage), spans(len(calls), _BLOCKS_PER_TASK))
        return x

    @cached_property
    def factor(self) -> list[list[Block]]:
        """The blocks of each round of elimination."""
        edges, bins, shared, members, blocks = self._edges, self._bins, self._shared, self._rows, self._blocks
        ground, ranks, rounds = self.ground.copy(), np.empty_like(members), []
        del self._blocks
        while True:
            starts = np.searchsorted(blocks[members], np.arange(len(bins) - 2, dtype=np.uint32))
            tasks = zip(np.split(members, starts[1:-1]), pairwise(bins), strict=False)
            found = parallel_map(partial(_eliminate, edges, shared, ground, ranks), tasks)
            rounds.append([block for block, _ in found])
            members = members[shared[members] > 0]
            if not len(members):
                return rounds
            remaining = *(left for _, left in found), edges.copied(*bins[-3:-1])
            blocks //= _BLOCKS_MERGED
            edges = Edges(*map(np.concatenate, zip(*remaining, strict=True)))
            edges, bins, shared = _sorted_edges(edges, self._rows, blocks)

    def _workspace(self, like: FloatArray) -> FloatArray:
        if self._work.shape != like.shape:
            self._work, self._stages = np.empty(like.shape), []
        return self._work


def _sorted_edges(edges: Edges, numbers: IntArray, blocks: IntArray) -> tuple[Edges, list[int], Array]:
    """The renumbered edges in `kernels.sort_edges`'s bins, the bins' bounds, and the shared nodes."""
    tasks, shared = spans(len(edges.tails), _EDGES_PER_TASK), np.zeros(len(blocks), np.uint8)
    # Each task has cursors of its own, a cache line apart from the next one's.
    cursors = np.zeros((len(tasks), int(blocks[-1]) + 3 + 8), np.int64)[:, :-8]

    def place(into: Edges, task: int) -> None:
        kernels.sort_edges(*tasks[task], cursors[task], edges, numbers, blocks, shared, into)

    parallel_map(partial(place, Edges.empty(0)), range(len(tasks)))
    bins = [0, *np.cumsum(cursors.sum(axis=0)).tolist()]
    cursors[:] = bins[:-1] + np.cumsum(cursors, axis=0) - cursors
    placed = Edges.empty(bins[-1])
    parallel_map(partial(place, placed), range(len(tasks)))
    return placed, bins, shared


def _eliminate(
    edges: Edges, shared: Array, ground: FloatArray, ranks: IntArray, task: tuple[IntArray, tuple[int, int]]
) -> tuple[Block, Edges]:
    """Eliminate a block's private nodes in random order. Return its factor, and the edges that remain."""
    members, (first, last) = task
    size, is_shared = len(members), shared[members] > 0
    # A few passes, each over a random share of what is left, keep to the cache better than a shuffle.
    order = np.flatnonzero(~is_shared)
    order = order[np.argsort(np.resize(_PASSES, len(order)), kind="stable")]
    private, nodes = len(order), members[np.concatenate([order, np.flatnonzero(is_shared)])]
    ranks[nodes] = np.arange(size)
    max_edges, max_entries, counts = 3 * (last - first) + 2, 4 * (last - first) + size, np.full(2, -1)
    remaining = Edges.empty(max_edges)
    while counts[0] < 0:
        grounding, pivots, entries = ground[nodes], np.ones(size), Edges.empty(max_entries, np.float32)
        lists, links = np.zeros((3, size), np.uint32), np.empty((2, max_edges), np.uint32)
        links[:, 0] = 0
        given = edges, nodes, private, ranks, _UNIFORMS
        found = grounding, pivots, entries, remaining, counts
        scratch = *lists, *links, np.empty(max_edges), *np.empty((2, size))
        kernels.eliminate(first, last, *given, *found, *scratch)
        max_entries *= 2
    ground[nodes[private:]] = grounding[private:]
    block = Block(entries.copied(0, counts[0]), members, pivots[ranks[members]])
    return block, remaining.copied(0, counts[1])
