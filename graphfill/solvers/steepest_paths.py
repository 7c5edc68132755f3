"""The absolutely minimal Lipschitz extension, exactly (Kyng, Rao, Sachdeva and Spielman, 2015).

The steepest path between two fixed nodes must be filled in linearly, and its nodes are then fixed too.
To find such paths quickly, take the slope of the steepest path through any one node. All steeper paths
lie in the region where cones of that slope, rising and falling from the fixed nodes, leave no room
between them. That region is solved first, and is on average half as large.
"""

import heapq
import random

import numpy as np

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import BoolArray, FloatArray, IntArray

# Starts, heads and lengths: node i owns the arcs `starts[i]` to `starts[i + 1]`.
Arcs = tuple[IntArray, IntArray, FloatArray]

# Cones that are this close count as touching. Values lie between 0 and 1.
_TOUCHING = 1e-11


def lipschitz_extension(arcs: Arcs, values: FloatArray, free: BoolArray) -> None:
    """Fill in `values` where `free`, and clear `free`."""
    places = np.full(len(values), -1)
    pivots = random.Random(0)
    # Each task is to fix every path among its nodes that is steeper than its floor.
    tasks: list[tuple[IntArray, float | None]] = [(np.flatnonzero(free), None)]
    while tasks:
        nodes, floor = tasks.pop()
        nodes = nodes[free[nodes]]
        if floor is not None and len(nodes):
            low, high = _cones(*_region(*arcs, values, free, nodes, places), floor)
            nodes = nodes[low > high + _TOUCHING]
        for part in _parts(*arcs[:2], nodes, places):
            region = _region(*arcs, values, free, part, places)
            pivot = pivots.randrange(len(part))
            slope = _slope_through(*region, pivot)
            low, high = _cones(*region, slope)
            low[pivot] = high[pivot]
            steeper = part[low > high + _TOUCHING]
            tasks.append((part, floor))
            if len(steeper):
                tasks.append((steeper, slope))
            else:
                touching = low >= high - _TOUCHING
                values[part[touching]], free[part[touching]] = high[touching], False


@kernel
def _parts(starts: IntArray, heads: IntArray, nodes: IntArray, places: IntArray) -> list[IntArray]:
    """The connected parts of `nodes`. `places` is scratch, and -1 before and after."""
    for node in nodes:
        places[node] = 0
    order, reached = np.empty(len(nodes), dtype=np.int64), 0
    parts: list[IntArray] = []
    for seed in nodes:
        if places[seed] < 0:
            continue
        first = done = reached
        order[reached], places[seed] = seed, -1
        reached += 1
        while done < reached:
            for head in heads[starts[order[done]] : starts[order[done] + 1]]:
                if places[head] == 0:
                    order[reached], places[head] = head, -1
                    reached += 1
            done += 1
        parts.append(order[first:reached])
    return parts


@kernel
def _region(
    starts: IntArray,
    heads: IntArray,
    lengths: FloatArray,
    values: FloatArray,
    free: BoolArray,
    nodes: IntArray,
    places: IntArray,
) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """The arcs among `nodes`, numbered afresh, and their shore: a node, length and value for each arc out."""
    most = 0
    for place in range(len(nodes)):
        places[nodes[place]] = place
        most += starts[nodes[place] + 1] - starts[nodes[place]]
    own_starts, own_heads = np.empty(len(nodes) + 1, dtype=np.int64), np.empty(most, dtype=np.int64)
    own_lengths, shore = np.empty(most), np.empty((most, 3))
    inner = outer = own_starts[0] = 0
    for place in range(len(nodes)):
        for arc in range(starts[nodes[place]], starts[nodes[place] + 1]):
            head = heads[arc]
            if places[head] >= 0:
                own_heads[inner], own_lengths[inner] = places[head], lengths[arc]
                inner += 1
            elif not free[head]:
                shore[outer, 0], shore[outer, 1], shore[outer, 2] = place, lengths[arc], values[head]
                outer += 1
        own_starts[place + 1] = inner
    for node in nodes:
        places[node] = -1
    return own_starts, own_heads, own_lengths, shore[:outer]


@kernel
def _lower(starts: IntArray, heads: IntArray, lengths: FloatArray, slope: float, heights: FloatArray) -> None:
    """Lower `heights` until no arc is steeper than `slope`, by Dijkstra's algorithm."""
    queue = [(heights[node], node) for node in range(len(heights)) if heights[node] < np.inf]
    heapq.heapify(queue)
    while queue:
        height, node = heapq.heappop(queue)
        if height > heights[node]:
            continue
        for arc in range(starts[node], starts[node + 1]):
            reached = height + slope * lengths[arc]
            if reached < heights[heads[arc]]:
                heights[heads[arc]] = reached
                heapq.heappush(queue, (reached, heads[arc]))


@kernel
def _cones(
    starts: IntArray, heads: IntArray, lengths: FloatArray, shore: FloatArray, slope: float
) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest value that each node may take, if no path is steeper than `slope`."""
    depths, heights = np.full(len(starts) - 1, np.inf), np.full(len(starts) - 1, np.inf)
    for arc in range(len(shore)):
        node, rise = int(shore[arc, 0]), slope * shore[arc, 1]
        depths[node] = min(depths[node], rise - shore[arc, 2])
        heights[node] = min(heights[node], rise + shore[arc, 2])
    _lower(starts, heads, lengths, slope, depths)
    _lower(starts, heads, lengths, slope, heights)
    for node in range(len(depths)):
        depths[node] = -depths[node]
    return depths, heights


@kernel
def _slope_through(
    starts: IntArray, heads: IntArray, lengths: FloatArray, shore: FloatArray, pivot: int
) -> float:
    """The steepest path's slope through `pivot`: raise it to the worst pair's until none is worse."""
    distances = np.full(len(starts) - 1, np.inf)
    distances[pivot] = slope = 0.0
    _lower(starts, heads, lengths, np.float64(1), distances)
    while True:
        top, bottom, to_top, to_bottom = -np.inf, np.inf, 1.0, 1.0
        for arc in range(len(shore)):
            distance, value = distances[int(shore[arc, 0])] + shore[arc, 1], shore[arc, 2]
            if value - slope * distance > top - slope * to_top:
                top, to_top = value, distance
            if value + slope * distance < bottom + slope * to_bottom:
                bottom, to_bottom = value, distance
        steeper = (top - bottom) / (to_top + to_bottom)
        if not steeper > slope:
            return slope
        slope = steeper
