"""An approximate Cholesky factorisation of a graph's Laplacian, as a preconditioner.

`elimination` removes the nodes in a seeded random order, and replaces each clique that this would make by a
few drawn edges. Conjugate gradients then take 7 to 20 iterations, whatever the weights.

Each of a `GroundedLaplacian`'s blocks eliminates, on its own thread, the nodes with no edge to another block.
Those that remain form a smaller graph, which is cut into larger blocks and treated alike.

R. Kyng and S. Sachdeva, "Approximate Gaussian elimination for Laplacians: fast, sparse, and simple", 2016,
arXiv:1605.02353. Y. Gao, R. Kyng and D. Spielman, "Robust and practical solution of Laplacian equations by
approximate elimination", 2023, arXiv:2303.00709.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from graphfill._jit import Call, Constant, kernel
from graphfill._jit.simd import get, put
from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.solvers.cg import row_of
from graphfill.solvers.elimination import GROUP, Block, eliminate
from graphfill.solvers.grounded import BLOCKS_PER_TASK, Edges, GroundedLaplacian, sorted_edges

_BLOCKS_MERGED = 16


class Factor:
    """Call it with a residual. `rounds` has the blocks of each round of elimination."""

    def __init__(self, laplacian: GroundedLaplacian) -> None:
        (edges, bins, shared), blocks, ground = laplacian.inner, laplacian.blocks(), laplacian.ground.copy()
        members = rows = np.arange(len(ground), dtype=np.uint32)
        self._laplacian, ranks = laplacian, np.empty_like(rows)
        self._bound: FloatArray | None = None
        self._calls: list[list[Call]] = []
        self.rounds: list[list[Block]] = []
        while True:
            starts = np.searchsorted(
                members, np.searchsorted(blocks, np.arange(len(bins) - 2, dtype=np.uint32)).astype(np.uint32)
            )
            tasks = [
                (edges.part(*span), nodes, shared, ground, ranks)
                for nodes, span in zip(np.split(members, starts[1:-1]), pairwise(bins), strict=False)
            ]
            found = parallel_map(lambda task: eliminate(*task), tasks)
            self.rounds.append([block for block, _ in found])
            members = np.flatnonzero(shared.view(bool)).astype(np.uint32)
            if not len(members):
                return
            remaining = *(left for _, left in found), edges.part(*bins[-3:-1])
            blocks //= _BLOCKS_MERGED
            edges = Edges(*map(np.concatenate, zip(*remaining, strict=True)))
            edges, bins, shared = sorted_edges(edges, rows, blocks)

    def __call__(self, residual: FloatArray) -> FloatArray:
        x, starts = self._laplacian.workspace(residual.shape), self._laplacian.starts
        if self._bound is not x:
            bind, channels = _substitute.bind, Constant(residual.shape[1])
            self._calls = [[bind(x, block, channels) for block in blocks] for blocks in self.rounds]
            self._bound = x

        def run(calls: list[Call], half: int, span: tuple[int, int]) -> None:
            for block in range(*span):
                if calls is self._calls[0] and not half:
                    rows = slice(*starts[block : block + 2])
                    x[rows] = residual[rows]
                calls[block](half, half + 1)

        for half, rounds in enumerate((self._calls, self._calls[::-1])):
            for calls in rounds:
                parallel_map(partial(run, calls, half), spans(len(calls), BLOCKS_PER_TASK))
        return x


@kernel
def _substitute(first: int, last: int, x: FloatArray, block: Block, channels: int) -> None:
    """Solve with one block's part of L, which is half 0, and of D L', which is half 1."""
    rows, groups = x[block.origin :], len(block.tails)
    for group in range(groups if first == 0 else 0):
        values, heads = row_of(rows, get(block.tails, group), channels), _heads(block.heads, group)
        for slot in range(GROUP):
            _add(rows, heads[slot], get(block.shares, GROUP * group + slot), values, channels)
    # Dividing by the pivots goes in order, which brings the block into the cache for the random access below.
    for index in range(len(block.members) if last == 2 else 0):
        row, factor = block.members[index], block.inverse_pivots[index]
        for channel in range(channels):
            put(rows, row * channels + channel, get(rows, row * channels + channel) * factor)
    for group in range(groups - 1 if last == 2 else -1, -1, -1):
        one = two = three = 0.0
        for slot in range(GROUP * group, GROUP * group + GROUP):
            share, values = get(block.shares, slot), row_of(rows, get(block.heads, slot), channels)
            one, two, three = one + share * values[0], two + share * values[1], three + share * values[2]
        _add(rows, get(block.tails, group), 1.0, (one, two, three), channels)


@kernel
def _add(x: FloatArray, row: int, factor: float, values: tuple[float, float, float], channels: int) -> None:
    before = row_of(x, row, channels)
    for channel in range(channels):
        put(x, row * channels + channel, before[channel] + factor * values[channel])


@kernel
def _heads(heads: IntArray, group: int) -> tuple[int, int, int, int]:
    """All are read before any is written to, for the reason that `elimination` gives."""
    first = GROUP * group
    return get(heads, first), get(heads, first + 1), get(heads, first + 2), get(heads, first + 3)
