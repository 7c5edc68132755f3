"""The absolutely minimal Lipschitz extension, exactly (Kyng, Rao, Sachdeva and Spielman, 2015).

The steepest path between two fixed nodes must be filled in linearly, and its nodes are then fixed too.
To find such paths quickly, take the slope of the steepest path through any one node. All steeper paths
lie in the region where cones of that slope, rising and falling from the fixed nodes, leave no room
between them. That region is solved first, and is on average half as large.
"""

import random
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from graphfill._jit import kernel
from graphfill._util.arrays import BoolArray, FloatArray, IntArray

# Cones that are this close count as touching. Values lie between 0 and 1.
_TOUCHING = 1e-11


class Arcs(NamedTuple):
    """Node i owns the arcs from `starts[i]` to `starts[i + 1]`."""

    starts: IntArray
    heads: IntArray
    lengths: FloatArray


class _Region(NamedTuple):
    """The nodes that the kernels work on. `inside` marks them while a kernel runs."""

    nodes: IntArray
    inside: BoolArray


class _Heap(NamedTuple):
    keys: FloatArray
    nodes: IntArray


def lipschitz_extension(arcs: Arcs, values: FloatArray, free: BoolArray) -> None:
    """Fill in `values` where `free`, and clear `free`."""
    size, pivots = len(values), random.Random(0)
    region = _Region(np.empty(size, np.int64), np.zeros(size, bool))
    heap = _Heap(np.empty(size + len(arcs.heads)), np.empty(size + len(arcs.heads), np.int64))
    (order, ends), (lows, highs) = np.empty((2, size + 1), np.int64), np.empty((2, size))
    pivot, slope = np.zeros(1, np.int64), np.zeros(1)
    # There is a call for nearly every node, so the arguments are packed only once.
    find_components = _components.bind(region, arcs, order, ends)
    find_slope = _slope_through.bind(region, arcs, values, free, heap, pivot, highs, slope)
    find_cones = _cones.bind(region, arcs, values, free, heap, slope, lows, highs)

    # Each task is to fix every path among its nodes that is steeper than its floor.
    tasks: list[tuple[IntArray, float | None]] = [(np.flatnonzero(free), None)]
    while tasks:
        nodes, floor = tasks.pop()
        nodes = nodes[free[nodes]]
        if floor is not None and len(nodes):
            region.nodes[: len(nodes)], slope[0] = nodes, floor
            find_cones(0, len(nodes))
            nodes = nodes[lows[nodes] > highs[nodes] + _TOUCHING]
        region.nodes[: len(nodes)] = nodes
        find_components(0, len(nodes))
        for start, stop in pairwise([0, *ends[1 : ends[0] + 1].tolist()]):
            region.nodes[: stop - start] = part = order[start:stop].copy()
            pivot[0] = part[pivots.randrange(len(part))]
            find_slope(0, len(part))
            find_cones(0, len(part))
            lows[pivot] = highs[pivot]
            low, high = lows[part], highs[part]
            tasks.append((part, floor))
            if len(steeper := part[low > high + _TOUCHING]):
                tasks.append((steeper, slope[0]))
            else:
                touching = low >= high - _TOUCHING
                values[part[touching]], free[part[touching]] = high[touching], False


@kernel
def _mark(first: int, last: int, region: _Region, inside: bool) -> None:
    for node in region.nodes[first:last]:
        region.inside[node] = inside


@kernel
def _components(first: int, last: int, region: _Region, arcs: Arcs, order: IntArray, ends: IntArray) -> None:
    """List the connected components in turn in `order`. `ends` gets their count, then their ends."""
    _mark(first, last, region, True)
    ends[0] = reached = done = 0
    for seed in region.nodes[first:last]:
        if not region.inside[seed]:
            continue
        order[reached], region.inside[seed] = seed, False
        reached += 1
        while done < reached:
            for head in arcs.heads[arcs.starts[order[done]] : arcs.starts[order[done] + 1]]:
                if region.inside[head]:
                    order[reached], region.inside[head] = head, False
                    reached += 1
            done += 1
        ends[0] += 1
        ends[ends[0]] = reached


@kernel
def _push(heap: _Heap, count: int, key: float, node: int) -> int:
    """Add an entry to a heap of `count`, and return the new count."""
    at = count
    while at and heap.keys[(at - 1) // 2] > key:
        parent = (at - 1) // 2
        heap.keys[at], heap.nodes[at], at = heap.keys[parent], heap.nodes[parent], parent
    heap.keys[at], heap.nodes[at] = key, node
    return count + 1


@kernel
def _drop_least(heap: _Heap, count: int) -> int:
    count, at = count - 1, 0
    while 2 * at + 1 < count:
        child = 2 * at + 1
        child += child + 1 < count and heap.keys[child + 1] < heap.keys[child]
        if heap.keys[child] >= heap.keys[count]:
            break
        heap.keys[at], heap.nodes[at], at = heap.keys[child], heap.nodes[child], child
    heap.keys[at], heap.nodes[at] = heap.keys[count], heap.nodes[count]
    return count


@kernel(fast_math=True)
def _lower(
    first: int, last: int, region: _Region, arcs: Arcs, heap: _Heap, slope: float, heights: FloatArray
) -> None:
    """Lower `heights` until no arc within the region is steeper than `slope`, by Dijkstra's algorithm."""
    _mark(first, last, region, True)
    count = 0
    for node in region.nodes[first:last]:
        if heights[node] < np.inf:
            count = _push(heap, count, heights[node], node)
    while count:
        height, node = heap.keys[0], heap.nodes[0]
        count = _drop_least(heap, count)
        for arc in range(arcs.starts[node], arcs.starts[node + 1] if height <= heights[node] else 0):
            head, reached = arcs.heads[arc], height + slope * arcs.lengths[arc]
            if region.inside[head] and reached < heights[head]:
                heights[head], count = reached, _push(heap, count, reached, head)
    _mark(first, last, region, False)


@kernel(fast_math=True)
def _cones(
    first: int, last: int, region: _Region, arcs: Arcs, values: FloatArray, free: BoolArray, heap: _Heap,
    slope: FloatArray, lows: FloatArray, highs: FloatArray,
) -> None:  # fmt: skip
    """The least and the greatest value that each node may take, if no path is steeper than `slope[0]`."""
    for node in region.nodes[first:last]:
        lows[node] = highs[node] = np.inf
        for arc in range(arcs.starts[node], arcs.starts[node + 1]):
            head = arcs.heads[arc]
            if not free[head]:
                rise = slope[0] * arcs.lengths[arc]
                lows[node] = min(lows[node], rise - values[head])
                highs[node] = min(highs[node], rise + values[head])
    # The lows are negated here, so that one routine finds both.
    _lower(first, last, region, arcs, heap, slope[0], lows)
    _lower(first, last, region, arcs, heap, slope[0], highs)
    for node in region.nodes[first:last]:
        lows[node] = -lows[node]


@kernel(fast_math=True)
def _slope_through(
    first: int, last: int, region: _Region, arcs: Arcs, values: FloatArray, free: BoolArray, heap: _Heap,
    pivot: IntArray, distances: FloatArray, slope: FloatArray,
) -> None:  # fmt: skip
    """The steepest path's slope through `pivot[0]`: raise it to the worst pair's until none is worse."""
    for node in region.nodes[first:last]:
        distances[node] = 0.0 if node == pivot[0] else np.inf
    _lower(first, last, region, arcs, heap, 1.0, distances)
    best, steeper = -1.0, 0.0
    while steeper > best:
        best, top, bottom, to_top, to_bottom = steeper, -np.inf, np.inf, 1.0, 1.0
        for node in region.nodes[first:last]:
            for arc in range(arcs.starts[node], arcs.starts[node + 1]):
                head = arcs.heads[arc]
                if not free[head]:
                    distance, value = distances[node] + arcs.lengths[arc], values[head]
                    if value - best * distance > top - best * to_top:
                        top, to_top = value, distance
                    if value + best * distance < bottom + best * to_bottom:
                        bottom, to_bottom = value, distance
        steeper = (top - bottom) / (to_top + to_bottom)
    slope[0] = best
