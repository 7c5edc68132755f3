"""The inner loops of the solvers on graphs, each over the items from `first` up to `last`.

A vector has a row for each node, and `channels` columns. That number is compiled in, so its loops unroll.
`max(first, 0)` tells the compiler that no index is negative, which saves a test.
"""

from typing import NamedTuple

import numpy as np

from graphfill._jit import WIDTH, kernel
from graphfill._jit.simd import larger, load, store, zeros
from graphfill._util.arrays import Array, FloatArray, IntArray

# The position of a known node, which is no unknown of the system.
KNOWN = 2**32 - 1
# A neighbour with this share of a node's weight is reconnected by two edges and not one, which about halves
# the iterations.
_MAJOR_SHARE = 0.03
# A choice with this chance is taken as certain. The rare other outcomes would slow the iteration.
_CERTAIN = 0.9
# The factor leaves out a node's lightest neighbours, up to this share of its weight together.
_NEGLIGIBLE_SHARE = 0.002
# Shares are multiples of this, so that they add up exactly and a constant passes through unchanged.
_SHARE_UNIT = 2.0**-22


class Edges(NamedTuple):
    tails: Array
    heads: Array
    weights: Array

    @classmethod
    def empty(cls, count: int, dtype: type = np.float64) -> "Edges":
        return cls(np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, dtype))

    def copied(self, first: int, last: int) -> "Edges":
        return Edges(*(column[first:last].copy() for column in self))


class Block(NamedTuple):
    """A block's part of the Cholesky factor: each entry passes a share from its tail to its head."""

    entries: Edges
    members: IntArray
    inverse_pivots: FloatArray


@kernel
def measure(
    first: int, last: int, found: FloatArray, rows: int, x: FloatArray, y: FloatArray, channels: int
) -> None:
    """x . y and the largest square in x, for flat vectors. Each task of `rows` has its row of `found`."""
    period, task = WIDTH * channels, first // rows
    begin, whole = first * channels, first * channels + (last - first) // WIDTH * period
    for part in range(0, period, WIDTH):
        product = peak = zeros(x)
        for here in range(begin + part, whole, period):
            product = product + load(x, here) * load(y, here)
            peak = larger(peak, load(x, here) * load(x, here))
        store(found, 2 * task * period + part, product)
        store(found, (2 * task + 1) * period + part, peak)
    for here in range(whole, last * channels):
        found[task, 0, here - whole] += x[here] * y[here]
        found[task, 1, here - whole] = max(found[task, 1, here - whole], x[here] * x[here])


@kernel
def combine(
    first: int,
    last: int,
    out: FloatArray,
    keep: FloatArray,
    other: FloatArray,
    add: FloatArray,
    channels: int,
) -> None:
    """out = keep out + add other, for flat vectors. The factors are repeated for `WIDTH` rows of channels."""
    period = WIDTH * channels
    whole = first * channels + (last - first) // WIDTH * period
    for begin in range(first * channels, whole, period):
        for part in range(0, period, WIDTH):
            here = begin + part
            store(out, here, load(keep, part) * load(out, here) + load(add, part) * load(other, here))
    for here in range(whole, last * channels):
        out[here] = keep[here - whole] * out[here] + add[here - whole] * other[here]


@kernel
def multiply(
    first: int,
    last: int,
    out: FloatArray,
    base: FloatArray,
    keep: float,
    sign: float,
    starts: IntArray,
    columns: IntArray,
    entries: FloatArray,
    x: FloatArray,
    channels: int,
) -> None:
    """out = keep base + sign A x, for a matrix in compressed rows and at most three channels."""
    for row in range(max(first, 0), last):
        one = two = three = 0.0
        for place in range(starts[row], starts[row + 1]):
            entry, column = entries[place], columns[place]
            one += entry * x[column, 0]
            two += entry * x[column, min(1, channels - 1)]
            three += entry * x[column, channels - 1]
        for channel in range(channels):
            product = one if channel == 0 else two if channel == 1 else three
            out[row, channel] = sign * product + (keep * base[row, channel] if keep else 0.0)


@kernel
def gauss_seidel(
    first: int,
    last: int,
    backward: bool,
    x: FloatArray,
    rhs: FloatArray,
    starts: IntArray,
    columns: IntArray,
    entries: FloatArray,
    inverse_diagonal: FloatArray,
    channels: int,
) -> None:
    """Satisfy each row in turn."""
    for step in range(last - first):
        row = max(last - 1 - step if backward else first + step, 0)
        one = two = three = 0.0
        for place in range(starts[row], starts[row + 1]):
            entry, column = entries[place], columns[place]
            one += entry * x[column, 0]
            two += entry * x[column, min(1, channels - 1)]
            three += entry * x[column, channels - 1]
        for channel in range(channels):
            product = one if channel == 0 else two if channel == 1 else three
            x[row, channel] += inverse_diagonal[row] * (rhs[row, channel] - product)


@kernel
def sort_edges(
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
        if tail == KNOWN:
            tail, head, chosen = head, tails[edge], len(cursors) - 1
        elif head == KNOWN:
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
def unite(first: int, last: int, tails: IntArray, heads: IntArray, parents: IntArray) -> None:
    """Join the trees at the ends of each edge (Rem's algorithm). No parent comes after its child."""
    for edge in range(max(first, 0), last):
        one, other = tails[edge], heads[edge]
        while parents[one] != parents[other]:
            if parents[one] < parents[other]:
                one, other = other, one
            above = parents[one]
            parents[one] = parents[other]
            one = above


@kernel
def number_trees(first: int, last: int, parents: IntArray) -> None:
    """Replace each node's parent by the number of its tree."""
    count = 0
    for node in range(max(first, 0), last):
        is_root = parents[node] == node
        parents[node] = count if is_root else parents[parents[node]]
        count += is_root


@kernel
def add_flows(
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
                out[node, channel] = ground[node] * x[node, channel]
        for edge in range(max(bounds[1, block], 0), bounds[1, block + 1]):
            tail, head, weight = edges.tails[edge], edges.heads[edge], edges.weights[edge]
            for channel in range(channels):
                flow = weight * (x[tail, channel] - x[head, channel])
                out[tail, channel] += flow
                out[head, channel] -= flow


@kernel
def substitute(first: int, last: int, backward: bool, x: FloatArray, block: Block, channels: int) -> None:
    """Solve with one block's part of L, or `backward` of D L'."""
    (sources, targets, shares), members, inverse_pivots = block
    # Dividing by the pivots goes in order, which brings the block into the cache for the random access below.
    for index in range(len(members) if backward else 0):
        node, factor = members[index], inverse_pivots[index]
        for channel in range(channels):
            x[node, channel] *= factor
    for step in range(last - first):
        entry = max(last - 1 - step if backward else first + step, 0)
        source, target, share = sources[entry], targets[entry], shares[entry]
        if backward:
            source, target = target, source
        for channel in range(channels):
            x[target, channel] += share * x[source, channel]


@kernel
def eliminate(
    first: int,
    last: int,
    edges: Edges,
    nodes: IntArray,
    private: int,
    ranks: IntArray,
    uniforms: FloatArray,
    ground: FloatArray,
    inverse_pivots: FloatArray,
    factor: Edges,
    rest: Edges,
    counts: IntArray,
    firsts: IntArray,
    slots: IntArray,
    star: IntArray,
    ends: IntArray,
    nexts: IntArray,
    link_weights: FloatArray,
    gathered: FloatArray,
    sums: FloatArray,
) -> None:
    """Eliminate the first `private` of `nodes` in turn, and list in `rest` the edges among the others.

    `ranks` gives a node's place in `nodes`, and `ground` and the pivots are in that order. `counts` returns
    the factor's entries and the remaining edges, and stays as it was if the factor has no room.

    Each edge is in a linked list at its earlier end, which starts at `firsts`, goes on by `nexts`, and stops
    at 0. The edge has its other end in `ends`, and its weight in `link_weights`. A node's neighbours are put
    in `star`, at their `slots`, with their weights in `gathered` and the heavier ones' total in `sums`.
    """
    used, free, spare, entries, remaining = 0, 0, len(ends) - 1 - (last - first), 0, 0
    for edge in range(first, last):
        one, other = ranks[edges.tails[edge]], ranks[edges.heads[edge]]
        used += 1
        ends[used], nexts[used] = max(one, other), firsts[min(one, other)]
        link_weights[used], firsts[min(one, other)] = edges.weights[edge], used
    for node in range(len(nodes)):
        degree, link = 0, firsts[node]
        while link:
            other, following = ends[link], nexts[link]
            slot = slots[other]
            # A branch here would be unpredictable.
            is_new = (slot >= degree) | (star[slot] != other)
            slot, gathered[degree] = degree if is_new else slot, 0.0
            slots[other], star[slot] = slot, other
            gathered[slot] += link_weights[link]
            degree += is_new
            nexts[link], free, link = free, link, following
            spare += 1
        if node >= private:
            for place in range(degree):
                rest.tails[remaining], rest.heads[remaining] = nodes[node], nodes[star[place]]
                rest.weights[remaining] = gathered[place]
                remaining += 1
            continue
        if entries + degree > len(factor.tails):
            return
        # Shell's sort, heaviest first.
        gap = degree // 8 + 1
        while gap:
            for start in range(gap, degree):
                other, weight, place = star[start], gathered[start], start
                while place >= gap and gathered[place - gap] < weight:
                    star[place], gathered[place] = star[place - gap], gathered[place - gap]
                    place -= gap
                star[place], gathered[place] = other, weight
            gap = (gap + 2) // 4 if gap > 1 else 0
        total = 0.0
        for place in range(degree):
            sums[place] = total
            total += gathered[place]
        inverse = inverse_pivots[node] = 1 / (total + ground[node])
        unshared, grounding = int(total * inverse / _SHARE_UNIT + 0.5), ground[node]
        for place in range(degree - 1, -1, -1):
            other, share, heavier = star[place], gathered[place] * inverse, sums[place]
            ground[other] += share * grounding
            if (total - heavier) * inverse > _NEGLIGIBLE_SHARE:
                units = int(share / _SHARE_UNIT) if place else unshared
                factor.tails[entries], factor.heads[entries] = nodes[node], nodes[other]
                factor.weights[entries] = units * _SHARE_UNIT
                entries, unshared = entries + 1, unshared - units
            # Exact elimination would join this neighbour to every heavier one. Draw from them instead.
            is_certain = gathered[0] >= _CERTAIN * heavier
            draws = min(place, 2 if share > _MAJOR_SHARE and not is_certain and spare > place else 1)
            for draw in range(draws):
                chosen, weight = draw, share * gathered[draw]
                if is_certain:
                    weight = share * heavier
                elif draws < place:
                    # Two draws share the weight in halves, unless the heaviest alone has more than half.
                    cut = max(gathered[0], heavier / 2) if draws == 2 else heavier
                    base, mass = (cut, heavier - cut) if draw else (0.0, cut)
                    weight = share * mass
                    level = base + uniforms[(node + 61 * place) & len(uniforms) - 1] * mass
                    chosen, width = 0, place
                    while width > 1:
                        chosen += width // 2 if sums[chosen + width // 2] <= level else 0
                        width -= width // 2
                link, free, spare = free, nexts[free], spare - 1
                if not link:
                    used += 1
                    link = used
                one, two = min(other, star[chosen]), max(other, star[chosen])
                ends[link], nexts[link] = two, firsts[one]
                link_weights[link], firsts[one] = weight, link
    counts[0], counts[1] = entries, remaining
