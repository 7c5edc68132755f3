"""The inner loops: search for similar patches, and let them vote.

A field gives each pixel near a hole the centre (row, column) of the known patch that matches the patch
around it; elsewhere it holds zeros, which no whole patch is centred on. `points` lists the pixels to visit.
"""

from typing import Any

import numpy as np

from graphfill._jit import kernel
from graphfill._jit.simd import local
from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.inpainting.methods.texture.pyramid import FEATURES

# Casts inside kernels. To a type checker their results are not the plain numbers that numba sees.
float32: Any = np.float32
int64: Any = np.int64
uint64: Any = np.uint64

# A match that continues a neighbour's is favoured, which keeps the copied pieces large.
_COHERENCE = 0.85


@kernel(fast_math=True)
def _inside(position: int, length: int, wraps: bool) -> int:
    """The position in the picture, or -1."""
    if 0 <= position < length:
        return position
    return position % length if wraps else -1


@kernel(fast_math=True)
def _random_near(state: int, centre: int, spread: int) -> tuple[int, int]:
    """The next state of a linear congruential generator, and a position within `spread` of `centre`."""
    state = state * uint64(6364136223846793005) + uint64(1442695040888963407)
    return state, centre - spread + (int64(state >> uint64(40)) * (2 * spread + 1) >> 24)


@kernel(fast_math=True)
def _gather(
    features: FloatArray,
    trust: FloatArray,
    y: int,
    x: int,
    wraps: bool,
    patch: FloatArray,
    weights: FloatArray,
) -> float:
    """Copy out the patch around a pixel, with a weight for each item. Returns its pixels' total weight."""
    side = len(patch)
    total = 1e-30
    for i in range(side):
        row = _inside(y + i - side // 2, trust.shape[0], wraps)
        for j in range(side):
            column = _inside(x + j - side // 2, trust.shape[1], wraps)
            weight = trust[row, column] if row >= 0 and column >= 0 else float32(0)
            total += weight
            for feature in range(FEATURES):
                patch[i, j * FEATURES + feature] = features[row, column, feature]
                weights[i, j * FEATURES + feature] = weight
    return total


@kernel(fast_math=True)
def _distance(
    flat: FloatArray, start: int, stride: int, patch: FloatArray, weights: FloatArray, limit: float
) -> float:
    """The weighted squared difference from the patch at `start`, or anything above `limit`."""
    total = float32(0)
    for row in range(patch.shape[0]):
        # Unsigned indices need no test for a negative one, which would stop vectorisation.
        first = uint64(start + row * stride)
        for item in range(uint64(patch.shape[1])):
            difference = flat[first + item] - patch[row, item]
            total += weights[row, item] * difference * difference
        if total > limit:
            break
    return total


@kernel(fast_math=True)
def search(
    first: int,
    last: int,
    features: FloatArray,
    trust: FloatArray,
    sources: BoolArray,
    rarity: FloatArray,
    field: IntArray,
    points: IntArray,
    costs: FloatArray,
    radius: int,
    wraps: bool,
    reach: int,
    apart: int,
    remoteness: float,
    seed: int,
    flat: FloatArray,
    patch: FloatArray,
    weights: FloatArray,
) -> None:
    """Improve each point's match: try its neighbours' matches, then random ones ever nearer the best.

    Pixels count by their `trust`. A match is penalised by the share `remoteness` for each pixel that it
    lies away, and by its `rarity`, and must lie at least `apart` away.
    `costs` receives each point's mean squared difference from its match.
    `flat` is `features` in one row, and `patch` and `weights` are scratch.
    """
    rows, columns = sources.shape
    state = uint64(seed)
    for point in range(first, last):
        y, x = int64(points[point, 0]), int64(points[point, 1])
        total = _gather(features, trust, y, x, wraps, patch, weights)
        best_y, best_x = int64(field[y, x, 0]), int64(field[y, x, 1])
        best = plain = np.inf
        spread = reach
        trial = 0
        while trial < 5 or spread >= 1:
            favour = 1.0
            if trial == 0:
                v, u = best_y, best_x
            elif trial < 5:
                down, across = (trial == 1) - (trial == 2), (trial == 3) - (trial == 4)
                row, column = _inside(y + down, rows, wraps), _inside(x + across, columns, wraps)
                v, u = field[row, column, 0] - down, field[row, column, 1] - across
                if row < 0 or column < 0:
                    v = -1
                favour = _COHERENCE
            else:
                state, v = _random_near(state, best_y, spread)
                state, u = _random_near(state, best_x, spread)
                spread //= 2
            trial += 1
            if not (0 <= v < rows and 0 <= u < columns and sources[v, u]):
                continue
            if max(abs(v - y), abs(u - x)) < apart:
                continue
            factor = favour * (1 + remoteness * np.sqrt((v - y) ** 2 + (u - x) ** 2))
            if trial > 1 and v == best_y and u == best_x:
                best = min(best, plain * factor)
                continue
            start = ((v - radius) * columns + u - radius) * FEATURES
            penalty = total * rarity[v, u]
            limit = best / factor - penalty
            distance = penalty + _distance(flat, start, columns * FEATURES, patch, weights, limit)
            if distance * factor < best:
                best, plain, best_y, best_x = distance * factor, distance, v, u
        field[y, x, 0], field[y, x, 1] = best_y, best_x
        costs[point] = plain / total


@kernel(fast_math=True)
def vote(
    first: int, last: int, features: FloatArray, field: IntArray, votes: FloatArray, points: IntArray,
    radius: int, wraps: bool,
) -> None:  # fmt: skip
    """Set each point to the mean of what the patches that cover it propose."""
    rows, columns = votes.shape
    sums = local(FEATURES, np.float64)
    for point in range(first, last):
        y, x = int64(points[point, 0]), int64(points[point, 1])
        total = 0.0
        for feature in range(FEATURES):
            sums[feature] = 0
        for down in range(-radius, radius + 1):
            row = _inside(y + down, rows, wraps)
            for across in range(-radius, radius + 1):
                column = _inside(x + across, columns, wraps)
                if row < 0 or column < 0 or votes[row, column] == 0:
                    continue
                v, u = uint64(field[row, column, 0] - down), uint64(field[row, column, 1] - across)
                weight = votes[row, column]
                total += weight
                for feature in range(FEATURES):
                    sums[feature] += weight * features[v, u, feature]
        for feature in range(FEATURES if total > 0 else 0):
            features[y, x, feature] = sums[feature] / total


@kernel(fast_math=True)
def elect(
    first: int, last: int, field: IntArray, votes: FloatArray, points: IntArray, radius: int, wraps: bool,
    origins: IntArray,
) -> None:  # fmt: skip
    """For each point, the one known pixel proposed by the covering patch that has the most votes."""
    rows, columns = votes.shape
    for point in range(first, last):
        y, x = int64(points[point, 0]), int64(points[point, 1])
        best = 0.0
        for down in range(-radius, radius + 1):
            row = _inside(y + down, rows, wraps)
            for across in range(-radius, radius + 1):
                column = _inside(x + across, columns, wraps)
                if row >= 0 and column >= 0 and votes[row, column] > best:
                    best = votes[row, column]
                    origins[y, x] = (field[row, column, 0] - down) * columns + field[row, column, 1] - across


@kernel(fast_math=True)
def shift_costs(
    first: int,
    last: int,
    features: FloatArray,
    sources: BoolArray,
    rarity: FloatArray,
    rim: IntArray,
    inside: IntArray,
    costs: FloatArray,
) -> None:
    """The cost of copying a whole hole by the shift that takes `inside[0]` to each pixel.

    It is a mean of the distances' roots on the `rim`, so that an object which the hole cuts does not decide,
    plus the rarity of what lands `inside`. A shift that brings too little that is known costs infinity.
    """
    rows, columns = sources.shape
    for row in range(first, last):
        for column in range(columns):
            costs[row, column] = np.inf
            down, across = row - inside[0, 0], column - inside[0, 1]
            penalty, misfit, found, compared = 0.0, 0.0, 0, 0
            for point in range(len(inside) if sources[row, column] else 0):
                v, u = inside[point, 0] + down, inside[point, 1] + across
                if 0 <= v < rows and 0 <= u < columns and sources[v, u]:
                    penalty, found = penalty + np.sqrt(rarity[v, u]), found + 1
            if found < 0.75 * len(inside):
                continue
            for point in range(len(rim)):
                y, x = rim[point, 0], rim[point, 1]
                v, u = y + down, x + across
                if 0 <= v < rows and 0 <= u < columns and sources[v, u]:
                    squares = float32(0)
                    for feature in range(FEATURES):
                        squares += (features[v, u, feature] - features[y, x, feature]) ** 2
                    misfit, compared = misfit + np.sqrt(np.sqrt(squares)), compared + 1
            if 2 * compared > len(rim):
                costs[row, column] = ((misfit / compared) ** 2 + penalty / found) * len(inside) / found
