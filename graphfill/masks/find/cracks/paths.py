"""Join ridge points into paths, describe each point by its path, and paint the paths.

A state is a point and one of its two headings, numbered 2 * point + heading. Its value is the best
discounted sum of gains over the paths that leave it, found by value iteration on the graph of links.
"""

import numpy as np

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import FloatArray, IntArray
from graphfill.masks.find.cracks.ridges import (
    AVERAGED,
    END,
    NORMAL_X,
    NORMAL_Y,
    RIM,
    SHADE,
    START,
    VARYING,
    X,
    Y,
)

FEATURES = AVERAGED + VARYING + 14
_LINKS, _STEPS, _DISCOUNT = 4, 36, 0.96
# The odds of a stretch where a path has ended.
_UNSEEN = -6.0


@kernel
def trace(
    places: FloatArray, odds: FloatArray, sigma: float, height: int, width: int
) -> tuple[IntArray, FloatArray]:
    """Each state's successor on its own path, or -1, and its value."""
    count = len(places)
    gains = np.minimum(np.maximum(0.6 + odds / 4, -0.6), 1.5)
    grid = np.full((height, width), -1, np.int32)
    for point in range(count):
        grid[
            min(max(int(places[point, Y] + 0.5), 0), height - 1),
            min(max(int(places[point, X] + 0.5), 0), width - 1),
        ] = point
    stride, reach = 1.6 + sigma, int(9 + 2 * sigma)
    links, rewards = (
        np.full((2 * count, _LINKS), -1, np.int32),
        np.full((2 * count, _LINKS), -6.0, np.float32),
    )
    for point in range(count):
        y, x, ty, tx = places[point, Y], places[point, X], -places[point, NORMAL_X], places[point, NORMAL_Y]
        for v in range(max(int(y) - reach, 0), min(int(y) + reach + 1, height)):
            for u in range(max(int(x) - reach, 0), min(int(x) + reach + 1, width)):
                other = grid[v, u]
                if other < 0:
                    continue
                dy, dx = places[other, Y] - y, places[other, X] - x
                distance = np.sqrt(dy**2 + dx**2)
                if distance < 0.7 * stride:
                    continue
                leaving = (dy * ty + dx * tx) / distance
                arriving = (dx * places[other, NORMAL_Y] - dy * places[other, NORMAL_X]) / distance
                if min(abs(leaving), abs(arriving)) < 0.65:
                    continue
                gap = max(distance / stride - 1.3, 0)
                reward = gains[other] - 0.7 * gap - (2 - abs(leaving) - abs(arriving)) * (1.5 + 3 * gap)
                state = 2 * point + (leaving < 0)
                worst = rewards[state].argmin()
                if reward > rewards[state, worst]:
                    links[state, worst], rewards[state, worst] = 2 * other + (arriving < 0), reward
    successors, values = np.full(2 * count, -1, np.int32), np.zeros(2 * count, np.float32)
    for _ in range(_STEPS):
        last = values.copy()
        for state in range(2 * count):
            for k in range(_LINKS):
                if (
                    links[state, k] >= 0
                    and rewards[state, k] + _DISCOUNT * last[links[state, k]] > values[state]
                ):
                    values[state] = rewards[state, k] + _DISCOUNT * last[links[state, k]]
                    successors[state] = links[state, k]
    return _disjoint(places, successors, values, gains, sigma, height, width), values


@kernel
def _disjoint(
    places: FloatArray,
    successors: IntArray,
    values: FloatArray,
    gains: FloatArray,
    sigma: float,
    height: int,
    width: int,
) -> IntArray:
    """Take the best paths first, and end each where it meets another.

    Otherwise every lash and wrinkle beside a crack would borrow the crack's own path.
    """
    kept, taken = np.full_like(successors, -1), np.zeros((height + 8, width + 8), np.bool_)
    used, chain, reach = np.zeros(len(places), np.bool_), np.empty(len(places), np.int32), 0.8 + 0.6 * sigma
    for point in np.argsort(-(values[::2] + values[1::2] + gains)):
        if used[point] or taken[int(places[point, Y] + 4.5), int(places[point, X] + 4.5)]:
            continue
        used[point], count = True, 0
        for heading in range(2):
            state = 2 * point + heading
            while successors[state] >= 0:
                there = successors[state] // 2
                if used[there] or taken[int(places[there, Y] + 4.5), int(places[there, X] + 4.5)]:
                    break
                kept[state], kept[successors[state] ^ 1] = successors[state], state ^ 1
                used[there], chain[count] = True, state
                state, count = successors[state], count + 1
        for state in chain[:count]:
            here, there = places[state // 2], places[kept[state] // 2]
            steps = int(np.hypot(there[Y] - here[Y], there[X] - here[X])) + 1
            for step in range(steps + 1):
                y = 4 + here[Y] + (there[Y] - here[Y]) * step / steps
                x = 4 + here[X] + (there[X] - here[X]) * step / steps
                taken[int(y - reach + 1) : int(y + reach) + 1, int(x - reach + 1) : int(x + reach) + 1] = True
    return kept


@kernel
def describe(
    places: FloatArray,
    local: FloatArray,
    odds: FloatArray,
    successors: IntArray,
    values: FloatArray,
    height: int,
    width: int,
) -> FloatArray:
    """For each point: the means along its path, their spread, and the path's length, support and shape."""
    features = np.zeros((len(places), FEATURES), np.float32)
    ends, lengths, near = np.empty((2, 2)), np.empty(2), np.empty(2)
    for point in range(len(places)):
        row = features[point]
        row[:AVERAGED] = local[point, :AVERAGED]
        row[AVERAGED : AVERAGED + VARYING] = local[point, :VARYING] ** 2
        steps, support, turning, flicker, longest = 1, odds[point], 0.0, 0.0, 0.0
        for heading in range(2):
            state, here = successors[2 * point + heading], point
            lengths[heading], near[heading] = 0, -6
            for step in range(_STEPS):
                if state < 0:
                    break
                there = state // 2
                hop = np.hypot(places[there, Y] - places[here, Y], places[there, X] - places[here, X])
                lengths[heading] += hop
                turning += abs(
                    places[here, NORMAL_Y] * places[there, NORMAL_X]
                    - places[here, NORMAL_X] * places[there, NORMAL_Y]
                )
                flicker += abs(local[there, 0] - local[here, 0])
                support += odds[there]
                if step < 4:
                    near[heading] += (odds[there] + 6) / 4
                    longest = max(longest, hop)
                for k in range(AVERAGED):
                    row[k] += local[there, k]
                for k in range(VARYING):
                    row[AVERAGED + k] += local[there, k] ** 2
                steps, here, state = steps + 1, there, successors[state]
            ends[heading] = places[here, Y], places[here, X]
        row[: AVERAGED + VARYING] /= steps
        for k in range(VARYING):
            row[AVERAGED + k] = np.sqrt(max(row[AVERAGED + k] - row[k] ** 2, 0))
        length, rest = lengths.sum() + 1, row[AVERAGED + VARYING :]
        one, other = values[2 * point], values[2 * point + 1]
        rest[0], rest[1], rest[2], rest[3] = min(one, other), max(one, other), near.min(), near.max()
        rest[4], rest[5], rest[6] = np.log(length), np.log(1 + lengths.min()), support / steps
        rest[7], rest[8], rest[9] = np.log(turning / steps + 0.01), flicker / steps, length / steps
        chord = np.hypot(ends[0, 0] - ends[1, 0], ends[0, 1] - ends[1, 1]) + 1
        rest[10], rest[11] = np.log(max(1 - chord / length, 0) + 0.002), longest
        margin = min(ends[:, 0].min(), ends[:, 1].min(), height - ends[:, 0].max(), width - ends[:, 1].max())
        rest[12], rest[13] = (
            np.exp(-margin / 8),
            ((ends[0, 0] - ends[1, 0]) * (ends[0, 1] - ends[1, 1]) / chord**2) ** 2,
        )
    return features


@kernel
def evened(
    places: FloatArray, odds: FloatArray, successors: IntArray, span: float, bridge: float
) -> FloatArray:
    """Odds that a whole stretch of path shares, so that fragments fall and gaps between cracks rise."""
    means, result = np.empty_like(odds), np.empty_like(odds)
    for point in range(len(places)):
        total, length = odds[point] * 2.0, 2.0
        for heading in range(2):
            state, here, walked = successors[2 * point + heading], point, 0.0
            while state >= 0 and walked < span:
                there = state // 2
                hop = np.hypot(places[there, Y] - places[here, Y], places[there, X] - places[here, X])
                total, walked = total + hop * odds[there], walked + hop
                here, state = there, successors[state]
            length += walked
        lacking = max(1.3 * span - length, 0)
        means[point] = min((total + _UNSEEN * lacking) / (length + lacking), odds[point] + 3)
    best = np.empty(2)
    for point in range(len(places)):
        for heading in range(2):
            state, here, walked, best[heading] = successors[2 * point + heading], point, 0.0, -np.inf
            while state >= 0 and walked < bridge:
                there = state // 2
                walked += np.hypot(places[there, Y] - places[here, Y], places[there, X] - places[here, X])
                straight = np.hypot(places[there, Y] - places[point, Y], places[there, X] - places[point, X])
                best[heading] = max(best[heading], means[there] - walked / bridge - 0.5 * (walked - straight))
                here, state = there, successors[state]
        result[point] = max(means[point], best.min() - 0.5)
    return result


@kernel
def paint(
    canvas: FloatArray, grey: FloatArray, places: FloatArray, odds: FloatArray, successors: IntArray
) -> None:
    """Raise the canvas to the odds of each link's lesser end, wherever the picture stands out along it."""
    height, width = canvas.shape
    for state in range(len(successors)):
        point, other = state // 2, successors[state] // 2
        if other < 0 or min(odds[point], odds[other]) < -5:
            continue
        belief = min(odds[point], odds[other])
        steps = int(np.hypot(places[other, Y] - places[point, Y], places[other, X] - places[point, X])) + 1
        for step in range(steps + 1):
            own = places[point if 2 * step <= steps else other]
            y = places[point, Y] + (places[other, Y] - places[point, Y]) * step / steps
            x = places[point, X] + (places[other, X] - places[point, X]) * step / steps
            radius = 0.5 + 0.5 * min(
                places[point, END] - places[point, START], places[other, END] - places[other, START]
            )
            for v in range(max(int(y - radius), 0), min(int(y + radius) + 2, height)):
                for u in range(max(int(x - radius), 0), min(int(x + radius) + 2, width)):
                    distance = np.hypot(v - y, u - x)
                    if distance < 0.6 or (distance <= radius and own[SHADE] * grey[v, u] > own[RIM]):
                        canvas[v, u] = max(canvas[v, u], belief)
