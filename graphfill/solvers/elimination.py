"""Eliminate one block's nodes from a graph, for `cholesky`.

Eliminating a node with edges w_i and degree d joins all its neighbours, by edges w_i w_j / d. Here each
neighbour instead draws one or two of the heavier ones, so that the clique is nearly right on average and the
graph stays sparse. Nothing is ever subtracted, so weights may span 18 orders of magnitude.

The loops are short and many on purpose. A processor may hold every load back until it knows the addresses
of all earlier stores, so one loop works the addresses out, and another stores at them.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from graphfill._jit import WIDTH, kernel
from graphfill._jit.simd import below, count_bits, get, load, put, spread, store, zeros
from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill.solvers.grounded import Edges

GROUP = 4
# The random numbers that every block uses: for its draws, and for the pass in which each node is eliminated.
# Importing NumPy's generators would take a fiftieth of a large solve.
_UNIFORMS = np.frombuffer(Random(0).randbytes(1 << 17), "<u2") / 2**16
_PASSES = (np.log1p(-_UNIFORMS[::-1]) / np.log(0.7)).astype(np.uint8)
_NEVER = 255
# A neighbour with this share of a node's weight is reconnected by two edges and not one, which about halves
# the iterations.
_MAJOR_SHARE = 0.03
# A choice with this chance is taken as certain. The rare other outcomes would slow the iteration.
_CERTAIN = 0.9
# The factor leaves out a node's lightest neighbours, up to this share of its weight together.
_NEGLIGIBLE_SHARE = 0.002
# Shares are multiples of this, so that they add up exactly and a constant passes through unchanged.
_SHARE_UNIT = 2.0**-22
# A new edge is dropped if it is slight beside both its ends' ties to known nodes. The losses add up, so this
# share is divided among a node's neighbours.
_SLIGHT_SHARE, _FEW_NEIGHBOURS = 0.5, 8
_LEAST_WEIGHT = 1e-300


class Block(NamedTuple):
    """A block's part of the factor. Its rows count from `origin`, so that 16 bits usually hold them.

    Each of `tails` passes `GROUP` of the `shares` to as many `heads`. Shares of 0 pad a node's last group.
    """

    origin: int
    tails: IntArray
    heads: IntArray
    shares: FloatArray
    members: IntArray
    inverse_pivots: FloatArray


class _Lists(NamedTuple):
    """The graph that is left. Each edge is a link in a list at its earlier end, which starts at `firsts`.

    A link is four words of `links`: its other end, the next link or 0, and its weight, which `weights` views.
    """

    firsts: IntArray
    links: IntArray
    weights: FloatArray


class _Star(NamedTuple):
    """One node's neighbours: as they were `met`, and then heaviest first, as `ends` with `weights`.

    `gathered` has an entry for every node of the block, which is 0 between uses. The rest is scratch.
    """

    met: IntArray
    ends: IntArray
    ranks: IntArray
    ties: IntArray
    weights: FloatArray
    gathered: FloatArray
    keys: FloatArray


def eliminate(
    edges: Edges, members: IntArray, shared: Array, ground: FloatArray, ranks: IntArray
) -> tuple[Block, Edges]:
    """Eliminate in random order the `members` that are not `shared`. Return the factor and the edges left.

    The shared members gain in `ground`. It, `shared` and the scratch `ranks` span all blocks.
    """
    size, nodes, count = len(members), np.empty_like(members), len(edges.tails)
    origin, end = (int(members[0]), int(members[-1])) if size else (0, 0)
    turns = np.zeros(_NEVER + 2, np.int64)
    _shuffle(0, size, members, shared, _PASSES, turns, nodes, ranks)
    private = int(turns[_NEVER - 1])
    groups, counts, left = count + size, np.full(2, -1), Edges.empty(3 * count + 2)
    while counts[0] < 0:
        links, grounding = np.empty((3 * count + 2, 2)), ground.take(nodes)
        lists = _Lists(np.zeros(size, np.uint32), links.view(np.uint32), links)
        met, ends, places, ties = np.empty((4, size), np.uint32)
        keys = np.empty(size + WIDTH, np.float32)
        star = _Star(met, ends, places, ties, np.empty(size), np.zeros(size), keys)
        entries = Edges.empty(GROUP * groups, np.float32)
        block, drawn = Block(origin, *entries, nodes - origin, np.ones(size)), Edges.empty(2 * size)
        _eliminate(0, private, edges, ranks, _UNIFORMS, grounding, block, left, counts, lists, star, drawn)
        groups *= 2
    ground.put(nodes[private:], grounding[private:])
    row = np.uint16 if end - origin < 1 << 16 else np.uint32
    tails, heads, shares = (
        block.tails[: counts[0] // GROUP],
        block.heads[: counts[0]],
        block.shares[: counts[0]],
    )
    pivots = block.inverse_pivots.take(ranks.take(members))
    block = Block(
        origin, tails.astype(row), heads.astype(row), shares.copy(), (members - origin).astype(row), pivots
    )
    left = left.part(0, counts[1])
    return block, Edges(nodes.take(left.tails), nodes.take(left.heads), left.weights.copy())


@kernel
def _shuffle(
    first: int,
    last: int,
    members: IntArray,
    shared: Array,
    passes: Array,
    turns: IntArray,
    nodes: IntArray,
    ranks: IntArray,
) -> None:
    """Sort the members into `nodes` by their passes, and note their `ranks`. `turns` gets each pass's end.

    A few passes, each over a random share of what is left, keep to the cache better than a full shuffle.
    """
    for index in range(max(first, 0), last):
        turns[1 + (_NEVER if shared[members[index]] else passes[index & len(passes) - 1])] += 1
    for turn in range(1, len(turns)):
        turns[turn] += turns[turn - 1]
    for index in range(max(first, 0), last):
        member = members[index]
        turn = _NEVER if shared[member] else passes[index & len(passes) - 1]
        rank = turns[turn]
        nodes[rank], ranks[member], turns[turn] = member, rank, rank + 1


@kernel
def _eliminate(
    first: int,
    last: int,
    edges: Edges,
    ranks: IntArray,
    uniforms: FloatArray,
    ground: FloatArray,
    block: Block,
    left: Edges,
    counts: IntArray,
    lists: _Lists,
    star: _Star,
    drawn: Edges,
) -> None:
    """Eliminate the nodes ranked before `last`, and list in `left` the edges among the others.

    All but `edges` is in ranks. `counts` gets the factor's entries and the edges left, or stays as it was if
    the factor has no room.
    """
    # Links that have been used and released form a list too, which starts at `free`.
    used, free, spare, entries = len(edges.tails), 0, len(lists.links) - 1 - len(edges.tails), 0
    for edge in range(used):
        one, other = ranks[edges.tails[edge]], ranks[edges.heads[edge]]
        _link(lists, edge + 1, min(one, other), max(one, other), edges.weights[edge])
    for node in range(last):
        degree, total, free, released = _gather(lists, node, free, star)
        if entries + degree + GROUP > len(block.heads):
            return
        block.inverse_pivots[node] = 1 / (total + ground[node])
        _sort(star, degree, 1 / total)
        entries = _record(block, entries, node, star, degree, total, ground)
        spare += released
        count = _draw(
            drawn, star, degree, total, block.inverse_pivots[node], spare > 2 * degree, uniforms, node
        )
        count = _without_slight(drawn, count, ground, _SLIGHT_SHARE / max(degree, _FEW_NEIGHBOURS))
        for draw in range(count):
            link = free or used + 1
            used, free = max(used, link), int(get(lists.links, 4 * free + 1)) if free else 0
            _link(lists, link, drawn.tails[draw], drawn.heads[draw], drawn.weights[draw])
        spare -= count
    counts[0], counts[1] = entries, 0
    for node in range(last, len(ground)):
        for other in star.met[: _gather(lists, node, free, star)[0]]:
            left.tails[counts[1]], left.heads[counts[1]] = node, other
            left.weights[counts[1]], star.gathered[other] = star.gathered[other], 0.0
            counts[1] += 1


@kernel
def _link(lists: _Lists, link: int, earlier: int, later: int, weight: float) -> None:
    following, lists.firsts[earlier] = lists.firsts[earlier], link
    put(lists.links, 4 * link, later)
    put(lists.links, 4 * link + 1, following)
    put(lists.weights, 2 * link + 1, weight)


@kernel
def _gather(lists: _Lists, node: int, free: int, star: _Star) -> tuple[int, float, int, int]:
    """Merge and release a node's links. Return its degree, its weight, the free list, and how many it had."""
    degree, total, released, link = 0, 0.0, 0, int(get(lists.firsts, node))
    while link:
        other, following = get(lists.links, 4 * link), get(lists.links, 4 * link + 1)
        weight, before = max(get(lists.weights, 2 * link + 1), _LEAST_WEIGHT), star.gathered[other]
        put(star.met, degree, other)
        put(lists.links, 4 * link + 1, free)
        star.gathered[other] = before + weight
        # A branch here would be unpredictable.
        degree, total, released = degree + (before == 0), total + weight, released + 1
        free, link = link, int(following)
    return degree, total, free, released


@kernel
def _count_above(keys: FloatArray, count: int, level: float) -> int:
    """How many of the first `count` keys exceed `level`. A vector of zeros follows them."""
    above = count_bits(below(spread(level), load(keys, 0)))
    for part in range(WIDTH, count, WIDTH):
        above += count_bits(below(spread(level), load(keys, part)))
    return above


@kernel
def _sort(star: _Star, degree: int, scale: float) -> None:
    """A neighbour's place is the count of heavier ones, which takes no branch that could be mispredicted."""
    for place in range(degree):
        star.keys[place], star.ties[place] = star.gathered[star.met[place]] * scale, place
    store(star.keys, degree, zeros(star.keys))
    for place in range(degree):
        star.ranks[place] = _count_above(star.keys, degree, star.keys[place])
    for place in range(degree):
        rank, other = star.ranks[place], star.met[place]
        slot, weight = star.ties[rank], star.gathered[other]
        star.ties[rank], star.gathered[other] = slot + 1, 0.0
        star.ends[slot], star.weights[slot] = other, weight


@kernel
def _record(
    block: Block, entries: int, node: int, star: _Star, degree: int, total: float, ground: FloatArray
) -> int:
    """Add a node's shares to the factor, pass its grounding on, and return the new count of entries.

    `star.keys` gets each neighbour's share of `total`, together with that of all lighter ones.
    """
    tail, inverse, grounding = get(block.members, node), get(block.inverse_pivots, node), get(ground, node)
    unshared, lighter, scale = int(total * inverse / _SHARE_UNIT + 0.5), 0.0, 1 / total
    for place in range(degree - 1, -1, -1):
        other, weight = get(star.ends, place), get(star.weights, place)
        lighter, head = lighter + weight, block.members[other]
        ground[other] += weight * inverse * grounding
        put(star.keys, place, lighter * scale)
        if lighter * inverse > _NEGLIGIBLE_SHARE:
            units = int(weight * inverse / _SHARE_UNIT) if place else unshared
            put(block.tails, entries // GROUP, tail)
            put(block.heads, entries, head)
            put(block.shares, entries, units * _SHARE_UNIT)
            entries, unshared = entries + 1, unshared - units
    for padding in range(GROUP - 1):
        put(block.heads, entries + padding, tail)
        put(block.shares, entries + padding, 0.0)
    return entries + -entries % GROUP


@kernel
def _draw(
    drawn: Edges,
    star: _Star,
    degree: int,
    total: float,
    inverse_pivot: float,
    has_room: bool,
    uniforms: FloatArray,
    node: int,
) -> int:
    """Exact elimination would join each neighbour to every heavier one. Draw some, and count them."""
    count, heavier, heaviest, scale = 0, 0.0, star.weights[0], 1 / total
    for place in range(1, degree):
        other, share = get(star.ends, place), get(star.weights, place) * inverse_pivot
        heavier += get(star.weights, place - 1)
        is_open = heaviest < _CERTAIN * heavier
        twice = is_open & has_room & (share > _MAJOR_SHARE)
        # Two draws share the weight in halves, unless the heaviest alone has more than half.
        base, mass = 0.0, max(heaviest, heavier / 2) if twice else heavier
        chance = get(uniforms, (node + 61 * place) % 4096) * is_open
        for _ in range(1 + twice):
            chosen = _count_above(star.keys, degree, 1 - (base + chance * mass) * scale) - 1
            end = get(star.ends, max(min(chosen, place - 1), 0))
            put(drawn.tails, count, min(other, end))
            put(drawn.heads, count, max(other, end))
            put(drawn.weights, count, share * mass)
            base, mass, count = mass, heavier - mass, count + 1
    return count


@kernel
def _without_slight(drawn: Edges, count: int, ground: FloatArray, share: float) -> int:
    """Keep the edges that have this share of the grounding at either end, and count them."""
    kept = 0
    for draw in range(count):
        one, other, weight = drawn.tails[draw], drawn.heads[draw], drawn.weights[draw]
        matters = weight > share * min(ground[one], ground[other])
        put(drawn.tails, kept, one)
        put(drawn.heads, kept, other)
        put(drawn.weights, kept, weight)
        kept += matters
    return kept
