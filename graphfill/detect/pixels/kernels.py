"""The loops over samples: find the suspects, compute their features, and replace the bad ones.

All arrays are (height, width, channels). `seen` is the picture, `mended` the same with replacements for
the samples that are so far believed bad, and `odds` that belief, as log-odds in eighths. `step` is 2 in
a Bayer mosaic, where a sample's own colour recurs at every other place.
"""

import numpy as np

from graphfill._jit import kernel
from graphfill._jit.simd import local
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.detect.pixels.features import KNEE

EIGHTHS = 8
# The odds on a sample that did not stand out, and those at which it is never looked at again
UNSUSPECTED, CLEARED = -6 * EIGHTHS, -7 * EIGHTHS
# A suspect lies so many noises from its neighbours' median, and so many times their spread.
_NOISES, _SPREADS = 2.5, 0.7
# Or it has an extreme value, and lies so many noises from any one neighbour.
_EXTREME_NOISES = 4
# Weights of the sides, the corners and the far ring's four axes in a smooth surface through both rings
_SURFACE = 1.6, -0.4, -0.2
# A value further than this from mid-grey is clipped.
_FARTHEST_LEVEL = 2.0
# A replacement is the median of at least so many good samples, from at most so many rings.
_FEWEST_GOOD, _MOST_RINGS = 3, 3
_MOST_GOOD = (2 * _MOST_RINGS + 1) ** 2

# The two rings round a sample, in order, so that items half a ring apart are opposite.
_NEAR = np.array([(-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)])
_FAR = np.array(
    [(-2, x) for x in range(-2, 2)]
    + [(y, 2) for y in range(-2, 2)]
    + [(2, x) for x in range(2, -2, -1)]
    + [(y, -2) for y in range(2, -2, -1)]
)
# Indexed by the odds themselves, so the negative ones come last.
_CHANCE = (1 / (1 + np.exp(-np.arange(256).astype(np.int8) / EIGHTHS))).astype(np.float32)


@kernel(fast_math=True, inline=True)
def _beside(place: int, offset: int, length: int) -> int:
    """Past the border, the place on the other side; never the sample itself, if there is another."""
    if 0 <= place + offset < length:
        return place + offset
    return min(max(place - offset, 0), length - 1)


@kernel(fast_math=True, inline=True)
def _middle_of_eight(
    a: float, b: float, c: float, d: float, e: float, f: float, g: float, h: float
) -> tuple[float, float]:
    """The median, and the spread of the middle four, by a sorting network."""
    a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
    e, f, g, h = min(e, f), max(e, f), min(g, h), max(g, h)
    a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
    e, g, f, h = min(e, g), max(e, g), min(f, h), max(f, h)
    b, c, f, g = min(b, c), max(b, c), min(f, g), max(f, g)
    e, d = max(a, e), min(d, h)
    b, f, c, g = min(b, f), max(b, f), min(c, g), max(c, g)
    c, e, d, f = min(c, e), max(c, e), min(d, f), max(d, f)
    return 0.5 * (d + e), min(f, g) - max(b, c)


@kernel(fast_math=True, inline=True)
def _middle(values: FloatArray, y: int, x: int, c: int, step: int) -> tuple[float, float]:
    height, width, _ = values.shape
    up, down = _beside(y, -step, height), _beside(y, step, height)
    left, right = _beside(x, -step, width), _beside(x, step, width)
    return _middle_of_eight(
        values[up, left, c], values[up, x, c], values[up, right, c], values[y, left, c],
        values[y, right, c], values[down, left, c], values[down, x, c], values[down, right, c],
    )  # fmt: skip


@kernel(fast_math=True)
def residuals(
    first: int, last: int, values: FloatArray, places: IntArray, step: int, found: FloatArray
) -> None:
    """How far each of some samples lies from its neighbours' median."""
    for number in range(first, last):
        y, x, c = places[number, 0], places[number, 1], places[number, 2]
        found[number] = abs(values[y, x, c] - _middle(values, y, x, c, step)[0])


@kernel(fast_math=True)
def suspects(
    top: int,
    bottom: int,
    seen: FloatArray,
    mended: FloatArray,
    odds: Array,
    extremes: FloatArray,
    noise: float,
    step: int,
    places: IntArray,
    found: IntArray,
) -> None:
    """List the `places` that stand out, or are extreme and border on something else. `found` counts them."""
    height, width, channels = seen.shape
    count = 0
    for y in range(top, bottom):
        for x in range(width):
            for c in range(channels):
                if odds[y, x, c] <= CLEARED:
                    continue
                value = seen[y, x, c]
                middle, spread = _middle(mended, y, x, c, step)
                suspect = abs(value - middle) > max(_NOISES * noise, _SPREADS * spread)
                if not suspect and (value == extremes[0, c] or value == extremes[1, c]):
                    for k in range(8):
                        dy, dx = _NEAR[k, 0], _NEAR[k, 1]
                        other = mended[_beside(y, dy * step, height), _beside(x, dx * step, width), c]
                        suspect |= abs(value - other) > _EXTREME_NOISES * noise
                if suspect:
                    places[count, 0], places[count, 1], places[count, 2] = y, x, c
                    count += 1
    found[0] = count


@kernel(fast_math=True, inline=True)
def _sort(values: FloatArray, count: int) -> None:
    # Without branches, which noise would make unpredictable.
    for last in range(1, count):
        for at in range(last, 0, -1):
            values[at - 1], values[at] = min(values[at - 1], values[at]), max(values[at - 1], values[at])


@kernel(fast_math=True, inline=True)
def _cross(values: FloatArray, y: int, x: int, c: int, step: int) -> float:
    """The mean of the four nearest samples of the same colour."""
    height, width, _ = values.shape
    upright = values[_beside(y, -step, height), x, c] + values[_beside(y, step, height), x, c]
    across = values[y, _beside(x, -step, width), c] + values[y, _beside(x, step, width), c]
    return 0.25 * (upright + across)


@kernel(fast_math=True, inline=True)
def _relative(difference: float, size: float) -> float:
    return difference / (abs(difference) + KNEE * size)


@kernel(fast_math=True)
def describe(
    first: int,
    last: int,
    seen: FloatArray,
    mended: FloatArray,
    odds: Array,
    extremes: FloatArray,
    noise: float,
    step: int,
    places: IntArray,
    features: Array,
) -> None:
    """Fill in each suspect's record, but for the rates."""
    height, width, channels = seen.shape
    near, far, lines = local(8, np.float32), local(16, np.float32), local(4, np.float32)
    for number in range(first, last):
        y, x, c = places[number, 0], places[number, 1], places[number, 2]
        row, value = features[number], seen[y, x, c]
        rise = value - _middle(mended, y, x, c, step)[0]
        extreme = value == extremes[0, c] or value == extremes[1, c]
        sign = 1.0 if (value == extremes[1, c] if extreme else rise > 0) else -1.0
        twins = far_twins = doubt = far_doubt = 0.0
        closest = np.inf
        for k in range(8):
            v, u = _beside(y, _NEAR[k, 0] * step, height), _beside(x, _NEAR[k, 1] * step, width)
            near[k] = sign * (value - mended[v, u, c])
            closest = min(closest, abs(value - seen[v, u, c]))
            twins += value == seen[v, u, c]
            doubt += _CHANCE[odds[v, u, c]]
        for k in range(16):
            v, u = _beside(y, _FAR[k, 0] * step, height), _beside(x, _FAR[k, 1] * step, width)
            far[k] = sign * (value - mended[v, u, c])
            far_twins += value == seen[v, u, c]
            far_doubt += _CHANCE[odds[v, u, c]]
        sides = 0.25 * (near[1] + near[3] + near[5] + near[7])
        corners = 0.25 * (near[0] + near[2] + near[4] + near[6])
        size = max(abs(rise), 0.5 * abs(sides + corners), noise)

        # A thin line or an edge explains the sample from one direction.
        best = 0
        for k in range(4):
            lines[k] = 0.5 * abs(near[k] + near[k + 4]) + 0.25 * abs(near[k] - near[k + 4])
            best = k if lines[k] < lines[best] else best
        ends = far[2 * best] + far[2 * best + 8]
        row.rise_over_line = _relative((4 * (near[best] + near[best + 4]) - ends) / 6, size)
        row.line_tilt = _relative(abs(near[best] - near[best + 4]), size)
        row.rise_over_line_ends = _relative(ends / 2, size)
        _sort(lines, 4)
        row.best_line_error, row.second_line_error = _relative(lines[0], size), _relative(lines[1], size)

        # A smooth surface predicts a star or a glint.
        axes = 0.25 * (far[2] + far[6] + far[10] + far[14])
        of_sides, of_corners, of_axes = _SURFACE
        row.rise_over_surface = _relative(of_sides * sides + of_corners * corners + of_axes * axes, size)
        row.sides_over_corners, row.rise_over_sides = _relative(corners - sides, size), _relative(sides, size)
        round_near = outward = round_far = 0.0
        for k in range(8):
            round_near += abs(near[k] - near[k - 1]) / 8
            outward += abs(near[k] - far[2 * k]) / 8
        for k in range(16):
            round_far += abs(2 * far[k - 1] - far[k] - far[k - 2]) / 16
        row.near_roughness, row.radial_roughness = _relative(round_near, size), _relative(outward, size)
        row.far_roughness = _relative(round_far, size)

        _sort(near, 8)
        _sort(far, 16)
        for k in range(8):
            near[k] = _relative(near[k], size)
        row.near_rise_0, row.near_rise_1 = near[0], near[1]
        row.near_rise_2, row.near_rise_3 = near[2], near[3]
        row.near_rise_4, row.near_rise_5 = near[4], near[5]
        row.near_rise_6, row.near_rise_7 = near[6], near[7]
        row.least_far_rise, row.third_far_rise = _relative(far[0], size), _relative(far[2], size)
        row.sides_over_far = _relative(0.5 * (far[7] + far[8]) - sides, size)
        row.far_spread = _relative(far[12] - far[3], size)
        row.closest_neighbour, row.noise = _relative(closest, size), _relative(noise, size)

        # Real detail shows in the other colours too: in a mosaic, those of the four adjacent places.
        others = 4 if step == 2 else min(channels - 1, 2)
        most, least, mean, raw_mean, other_doubt, other_extreme = -np.inf, np.inf, 0.0, 0.0, 0.0, 0.0
        for k in range(others):
            v, u, channel = y, x, (c + 2 * k - 1) % channels
            if step == 2:
                v, u = _beside(y, _NEAR[2 * k + 1, 0], height), _beside(x, _NEAR[2 * k + 1, 1], width)
            around = _cross(mended, v, u, channel, step)
            other_rise = sign * (mended[v, u, channel] - around)
            most, least, mean = max(most, other_rise), min(least, other_rise), mean + other_rise / others
            raw_mean += sign * (seen[v, u, channel] - around) / others
            other_doubt += _CHANCE[odds[v, u, channel]] / others
            other_extreme += (seen[v, u, channel] == extremes[int(sign > 0), channel]) / others
        row.most_other_rise = _relative(most, size) if others else 0.0
        row.least_other_rise = _relative(least, size) if others else 0.0
        row.rise_over_others = _relative(sides - mean, size)
        row.rise_over_unmended_others = _relative(sides - raw_mean, size)
        row.other_doubt, row.other_extreme = other_doubt, other_extreme
        row.has_colour, row.is_mosaic = others > 0, step == 2

        row.near_twins, row.far_twins, row.near_doubt, row.far_doubt = twins, far_twins, doubt, far_doubt
        row.last_odds, row.log_height = odds[y, x, c] / EIGHTHS, np.log(size)
        row.is_extreme, row.sign = extreme, sign
        row.level = min(max(sign * (value - 0.5), -_FARTHEST_LEVEL), _FARTHEST_LEVEL)


@kernel(fast_math=True)
def mend(top: int, bottom: int, seen: FloatArray, mended: FloatArray, bad: BoolArray, step: int) -> None:
    """Copy some rows, with the median of the nearest good samples in place of each bad one."""
    height, width, channels = seen.shape
    good = local(_MOST_GOOD, np.float32)
    for y in range(top, bottom):
        for x in range(width):
            for c in range(channels):
                mended[y, x, c] = seen[y, x, c]
                if not bad[y, x, c]:
                    continue
                count = 0
                # The nearest four come first, then the corners, then whole rings.
                for reach in range(_MOST_RINGS + 1):
                    ring = max(reach, 1)
                    for dy in range(-ring, ring + 1):
                        for dx in range(-ring, ring + 1):
                            if max(abs(dy), abs(dx)) != ring or (reach == 0 and dy * dx):
                                continue
                            v, u = _beside(y, dy * step, height), _beside(x, dx * step, width)
                            if not bad[v, u, c]:
                                good[count] = seen[v, u, c]
                                count += 1
                    if count >= _FEWEST_GOOD:
                        break
                if count:
                    _sort(good, count)
                    mended[y, x, c] = 0.5 * (good[count // 2] + good[(count - 1) // 2])
