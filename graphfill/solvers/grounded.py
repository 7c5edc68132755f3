"""A graph's Laplacian on its unknown nodes, as edges sorted into blocks that fit the processor's cache.

Each block is worked on by one thread, and the few edges between blocks come last. The blocks depend on the
graph alone, so every result is the same on any number of threads.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from graphfill._jit import Call, Constant, kernel
from graphfill._jit.simd import get, put
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The position of a known node, which is no unknown of the system.
_KNOWN = 2**32 - 1
_BLOCK_SIZE = 12_000
# Without tiles, blocks are runs of consecutive nodes, which must be long to have an interior.
_RUN_LENGTH = 1 << 16
_EDGES_PER_TASK, BLOCKS_PER_TASK = 1 << 19, 4


class Edges(NamedTuple):
    tails: Array
    heads: Array
    weights: Array

    @classmethod
    def of(cls, graph: Graph) -> "Edges":
        tails, heads = (
            np.ascontiguousarray(end, np.int32).view(np.uint32) for end in (graph.tails, graph.heads)
        )
        return cls(tails, heads, np.ascontiguousarray(graph.weights, np.float64))

    @classmethod
    def empty(cls, count: int, dtype: type = np.float64) -> "Edges":
        return cls(np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, dtype))

    def part(self, first: int, last: int) -> "Edges":
        return Edges(*(column[first:last] for column in self))


class SortedEdges(NamedTuple):
    """Edges in bins: each block's, those between blocks, and those to known nodes.

    `bins` has their bounds, and `shared` marks the nodes with an edge to another block.
    """

    edges: Edges
    bins: list[int]
    shared: Array


class GroundedLaplacian:
    """The Laplacian on a graph's unknown nodes, with each one's weight to known nodes on its diagonal.

    It keeps no reference to the graph, and has its own order of the unknowns.

    Attributes
    ----------
    positions
        Each unknown node's row.
    starts
        Each block's first row, and the row after the last.
    inner, border
        The edges between rows, and those from a row to a known node.
    ground
        Each row's weight to known nodes.
    workspace
        Gives the array of a shape in which products are returned. A preconditioner may use it too.
    """

    def __init__(self, graph: Graph, known: BoolArray) -> None:
        tiles = np.arange(graph.size) // _RUN_LENGTH if graph.tiles is None else graph.tiles
        tiles, numbers = tiles.astype(np.uint32), np.empty(graph.size, np.uint32)
        sizes = np.zeros(int(tiles.max()) + 1, np.int64)
        _number_rows(0, graph.size, tiles, known, sizes, numbers)
        firsts, size = np.cumsum(sizes) - sizes, int(sizes.sum())
        # Tiles with few unknowns share a block.
        leads = np.diff(firsts // _BLOCK_SIZE, prepend=-1) > 0
        self.starts = [*firsts[leads & (firsts < size)].tolist(), size]
        _number_rows(0, graph.size, tiles, known, firsts, numbers)
        self.positions = numbers[~known]
        del tiles
        self.inner = sorted_edges(Edges.of(graph), numbers, self.blocks())
        self.border = self.inner.edges.part(*self.inner.bins[-2:])
        self.ground = np.bincount(self.border.tails, self.border.weights, size).astype(np.float64, copy=False)
        self.workspace: Callable[[tuple[int, ...]], FloatArray] = lru_cache(1)(np.empty)

    def blocks(self) -> IntArray:
        """The number of each row's block."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.uint32), np.diff(self.starts))

    def components(self) -> IntArray:
        """The number of each row's connected component."""
        parents = np.arange(len(self.ground), dtype=np.uint32)
        self._on_edges(_unite.bind(self.inner.edges, 0.0, parents))
        _number_trees(0, len(parents), parents)
        return parents

    def matrix(self) -> "csr_array":
        """The same operator in compressed rows, unsorted. Its diagonal rounds very weak edges away."""
        from scipy.sparse import csr_array

        size, diagonal, spread = len(self.ground), self.ground.copy(), partial(_spread.bind, self.inner.edges)
        starts = np.pad(np.ones(size, np.uint32), (1, 0))
        self._on_edges(spread(starts[1:], starts[:0], diagonal, diagonal))
        np.cumsum(starts, out=starts)
        cursors, columns, entries = starts[:-1].copy(), np.empty(starts[-1], np.uint32), np.empty(starts[-1])
        self._on_edges(spread(cursors, columns, entries, diagonal))
        columns[cursors], entries[cursors] = np.arange(size), diagonal
        return csr_array((entries, columns.view(np.int32), starts.view(np.int32)), shape=(size, size))

    def __matmul__(self, x: FloatArray) -> FloatArray:
        out, blocks = self.workspace(x.shape), len(self.starts) - 1
        bounds = np.array([self.starts + self.starts[-1:], self.inner.bins[:-1]])
        add = _add_flows.bind(out, x, bounds, self.ground, self.inner.edges, Constant(x.shape[1]))
        parallel_map(lambda span: add(*span), spans(blocks, BLOCKS_PER_TASK))
        add(blocks, blocks + 1)
        return out

    def _on_edges(self, call: Call) -> None:
        """Run over the edges between rows a kernel that writes at both their ends."""
        bins = self.inner.bins
        parallel_map(lambda span: call(bins[span[0]], bins[span[1]]), spans(len(bins) - 3, BLOCKS_PER_TASK))
        call(*bins[-3:-1])


def sorted_edges(edges: Edges, numbers: IntArray, blocks: IntArray) -> SortedEdges:
    """Give the edges' ends their new `numbers`, and sort them by the `blocks` of those."""
    tasks, shared = spans(len(edges.tails), _EDGES_PER_TASK), np.zeros(len(blocks), np.uint8)
    # Each task has cursors of its own, a cache line apart from the next one's.
    cursors = np.zeros((len(tasks), int(blocks[-1]) + 3 + 8), np.int64)[:, :-8]

    def place(into: Edges, task: int) -> None:
        _sort_edges(*tasks[task], cursors[task], edges, numbers, blocks, shared, into)

    parallel_map(partial(place, Edges.empty(0)), range(len(tasks)))
    bins = [0, *np.cumsum(cursors.sum(axis=0)).tolist()]
    cursors[:] = bins[:-1] + np.cumsum(cursors, axis=0) - cursors
    placed = Edges.empty(bins[-1])
    parallel_map(partial(place, placed), range(len(tasks)))
    return SortedEdges(placed, bins, shared)


def anchored(graph: Graph, known: BoolArray, floor: float) -> BoolArray:
    """The known nodes, and those that a path of edges heavier than `floor` joins to one."""
    parents, anchor = np.arange(graph.size, dtype=np.uint32), known.argmax()
    parents[known] = anchor
    _unite(0, len(graph.tails), Edges.of(graph), floor, parents)
    _number_trees(0, graph.size, parents)
    return parents == parents[anchor]


@kernel
def _number_rows(
    first: int, last: int, tiles: IntArray, known: BoolArray, cursors: IntArray, numbers: IntArray
) -> None:
    """Give each unknown node the next number of its tile."""
    for node in range(max(first, 0), last):
        numbers[node] = cursors[tiles[node]] | _KNOWN * known[node]
        cursors[tiles[node]] += not known[node]


@kernel
def _sort_edges(
    first: int,
    last: int,
    cursors: IntArray,
    edges: Edges,
    positions: IntArray,
    blocks: IntArray,
    shared: Array,
    placed: Edges,
) -> None:
    """Put each edge in its block's bin of `placed`. If that is empty, only count the edges.

    The last bin but one takes edges between blocks, whose ends are marked as `shared`. The last takes edges
    to known nodes, which become heads and keep their numbers.
    """
    tails, heads, weights = edges
    for edge in range(max(first, 0), last):
        tail, head = positions[tails[edge]], positions[heads[edge]]
        if tail == head or not weights[edge] > 0:
            continue
        if tail == _KNOWN:
            tail, head, chosen = head, tails[edge], len(cursors) - 1
        elif head == _KNOWN:
            head, chosen = heads[edge], len(cursors) - 1
        elif blocks[tail] == blocks[head]:
            chosen = blocks[tail]
        else:
            chosen = len(cursors) - 2
            shared[tail] = shared[head] = 1
        place = cursors[chosen]
        cursors[chosen] += 1
        if len(placed.tails):
            placed.tails[place], placed.heads[place], placed.weights[place] = tail, head, weights[edge]


@kernel
def _unite(first: int, last: int, edges: Edges, floor: float, parents: IntArray) -> None:
    """Join the trees at the ends of each edge above `floor` (Rem's way). No parent comes after its child."""
    for edge in range(max(first, 0), last):
        one, other = edges.tails[edge], edges.heads[edge]
        while edges.weights[edge] > floor and parents[one] != parents[other]:
            if parents[one] < parents[other]:
                one, other = other, one
            above = parents[one]
            parents[one] = parents[other]
            one = above


@kernel
def _number_trees(first: int, last: int, parents: IntArray) -> None:
    """Replace each node's parent by the number of its tree."""
    count = 0
    for node in range(max(first, 0), last):
        is_root = parents[node] == node
        parents[node] = count if is_root else parents[parents[node]]
        count += is_root


@kernel
def _add_flows(
    first: int,
    last: int,
    out: FloatArray,
    x: FloatArray,
    bounds: IntArray,
    ground: FloatArray,
    edges: Edges,
    channels: int,
) -> None:
    """For each block, set out = ground x on its nodes and add L x for its edges. `bounds` has both.

    Summing differences keeps a weak edge's flow, which a diagonal entry would round away.
    """
    for block in range(first, last):
        for node in range(max(bounds[0, block], 0), bounds[0, block + 1]):
            for channel in range(channels):
                put(out, node * channels + channel, ground[node] * get(x, node * channels + channel))
        for edge in range(max(bounds[1, block], 0), bounds[1, block + 1]):
            tail, head, weight = edges.tails[edge], edges.heads[edge], edges.weights[edge]
            for channel in range(channels):
                one, other = tail * channels + channel, head * channels + channel
                flow = weight * (get(x, one) - get(x, other))
                put(out, one, get(out, one) + flow)
                put(out, other, get(out, other) - flow)


@kernel
def _spread(
    first: int,
    last: int,
    edges: Edges,
    cursors: IntArray,
    columns: IntArray,
    entries: FloatArray,
    diagonal: FloatArray,
) -> None:
    """Enter each edge in the rows of both its ends. If `columns` is empty, only count the entries."""
    for edge in range(max(first, 0), last):
        tail, head, weight = edges.tails[edge], edges.heads[edge], edges.weights[edge]
        for row, column in (tail, head), (head, tail):
            if len(columns):
                columns[cursors[row]], entries[cursors[row]] = column, -weight
                diagonal[row] += weight
            cursors[row] += 1
