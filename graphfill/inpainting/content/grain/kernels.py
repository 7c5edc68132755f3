"""The inner loops: measure each cell's octaves, choose its donor, and lay the donor's detail over it.

Squares of pixels are flat, and planes of them follow one another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from graphfill._jit import kernel
from graphfill._jit.search import position_in
from graphfill._jit.simd import get, put
from graphfill._util.arrays import Array, FloatArray, IntArray

# To a type checker this cast's result is not the plain number that numba sees.
float32: Any = np.float32


CELL = 8
OCTAVES = 3
# The filters reach this far.
MARGIN = 2**OCTAVES - 1
# Cells are measured in squares of this many each way, which share the filters' margins.
TILE = 4
# A donor is one of this many cells, which lie up to this many cells away.
CANDIDATES, REACH = 12, 4
# It overlaps the next cells by this many pixels, and fades out over twice as many.
OVERLAP = 2
SIDE = CELL + 2 * OVERLAP
# What is measured of a cell: the amplitude of each octave in its known pixels and in its missing ones,
# the counts of both, the share of the known ones that are exactly flat, and its mean in up to three channels.
KNOWN, MISSING, KNOWN_COUNT, MISSING_COUNT, FLAT, COLOUR = 0, 3, 6, 7, 8, 9
MEASURES = 12

# With this share of their pixels exactly flat, the surroundings are drawn or clipped, and have no grain.
_DRAWN = 0.3
# Caps on a donor's detail, in its own amplitudes, which leaves out its edges; and on its gain.
_PEAK, _GREATEST_GAIN = 3.2, 1.8
# An amplitude is a mean of sizes capped at this many times that mean, found in this many iterations.
_AMPLITUDE_CAP, _AMPLITUDE_ROUNDS = 2, 4
# Colours within this many times a cell's own contrast count as alike, so that nearness decides.
_COLOUR_TOLERANCE = 2
# Added to a candidate's distance in cells, before that multiplies its difference in colour.
_DISTANCE_OFFSET = 2
# In choosing a donor, beside a random number below 1: the cost of unknown pixels, and of a wrong amplitude.
_UNKNOWN_COST, _AMPLITUDE_COST = 4, 3
# Scaled values are clipped to this, so that they cannot overflow single precision.
_LARGEST = 1e9
# Near the rim the fill already has detail. Each octave is added in full from this depth, in pixels.
_FULL_DEPTH = (1.5, 4.0, 7.0)
_AREA = CELL * CELL


class WorkingPicture(NamedTuple):
    """The filled `pixels`, to be read as (value - offset) * scale, and their states, as bytes."""

    pixels: Array
    known: Array
    missing: Array
    rows: int
    columns: int
    channels: int
    offset: float
    scale: float


class Scratch(NamedTuple):
    """One thread's memory for a square's planes and their octaves."""

    planes: FloatArray
    spare: FloatArray
    octaves: FloatArray
    sizes: FloatArray
    gains: FloatArray

    @classmethod
    def for_channels(cls, channels: int) -> "Scratch":
        square = (TILE * CELL + 2 * MARGIN) ** 2
        counts = channels + 4, 1, OCTAVES * channels, 1, 1
        return cls(*(np.zeros(count * square, np.float32) for count in counts))


@kernel(fast_math=True)
def _add(array: FloatArray, at: int, value: float) -> None:
    put(array, at, get(array, at) + float32(value))


@kernel(fast_math=True)
def _read(picture: WorkingPicture, top: int, left: int, side: int, count: int, planes: FloatArray) -> None:
    """A square of `count` planes. Further channels are added to the first ones.

    The border is repeated, and a pixel outside the graph copies a near one: neither makes an edge.
    """
    area = side * side
    for at in range(count * area):
        put(planes, at, float32(0))
    for i in range(side):
        row = min(max(top + i, 0), picture.rows - 1) * picture.columns
        for j in range(side):
            pixel, at = row + min(max(left + j, 0), picture.columns - 1), i * side + j
            if get(picture.known, pixel) | get(picture.missing, pixel):
                plane = 0
                for channel in range(picture.channels):
                    value = get(picture.pixels, pixel * picture.channels + channel)
                    scaled = (value - picture.offset) * picture.scale
                    _add(planes, plane * area + at, min(max(scaled, -_LARGEST), _LARGEST))
                    plane = plane + 1 if plane + 1 < count else 0
            elif at:
                # A multiplicative hash picks one of the 4 by 4 pixels above and to the left.
                pick = (at * 2654435761 >> 13) % 16
                back = min(pick % 4, i) * side + min(pick // 4 + 1, j)
                for plane in range(count):
                    put(planes, plane * area + at, get(planes, plane * area + at - (back if back else side)))


@kernel(fast_math=True)
def _split(work: Scratch, plane: int, side: int, first: int) -> None:
    """Write a plane's octaves, from number `first` on. They are valid from `MARGIN` inside its edge."""
    area, planes, spare = side * side, work.planes, work.spare
    for octave in range(OCTAVES):
        across, down, own, detail = 1 << octave, side << octave, plane * area, (first + octave) * area
        for at in range(across, area - across):
            ends = get(planes, own + at - across) + get(planes, own + at + across)
            put(spare, at, ends + float32(2) * get(planes, own + at))
        for at in range(down, area - down):
            ends = get(spare, at - down) + get(spare, at + down)
            smooth = (ends + float32(2) * get(spare, at)) * float32(1 / 16)
            put(work.octaves, detail + at, get(planes, own + at) - smooth)
            put(planes, own + at, smooth)


@kernel(fast_math=True)
def _amplitude(sizes: FloatArray, first: int, count: int) -> float:
    """The mean of the sizes, each capped at a multiple of that mean, so that an edge adds little."""
    mean = float32(1e30)
    for _ in range(_AMPLITUDE_ROUNDS):
        total, cap = float32(0), float32(_AMPLITUDE_CAP) * mean
        for at in range(first, first + count):
            size = get(sizes, at)
            total += size if size < cap else cap
        mean = total / float32(max(count, 1))
    return mean


@kernel(fast_math=True)
def measure(
    first: int, last: int, picture: WorkingPicture, tiles: IntArray, cells: FloatArray, work: Scratch
) -> None:
    """Write the measures of these tiles' cells."""
    side, colours = TILE * CELL + 2 * MARGIN, min(picture.channels, 3)
    area = side * side
    grey, smoothed = colours * area, (colours + 1) * area
    for tile in range(first, last):
        first_row, first_column = get(tiles, 2 * tile) * TILE, get(tiles, 2 * tile + 1) * TILE
        top, left = first_row * CELL - MARGIN, first_column * CELL - MARGIN
        _read(picture, top, left, side, colours, work.planes)
        for at in range(area):
            total = float32(0)
            for plane in range(colours):
                total += get(work.planes, plane * area + at)
            put(work.planes, grey + at, total)
            put(work.planes, smoothed + at, total / float32(picture.channels))
        _split(work, colours + 1, side, 0)
        for row in range(first_row, min(first_row + TILE, cells.shape[0])):
            for column in range(first_column, min(first_column + TILE, cells.shape[1])):
                cell = (row * cells.shape[1] + column) * MEASURES
                knowns = missings = flats = 0
                for y in range(row * CELL, min(row * CELL + CELL, picture.rows)):
                    for x in range(column * CELL, min(column * CELL + CELL, picture.columns)):
                        at = (y - top) * side + x - left
                        if get(picture.known, y * picture.columns + x):
                            slot, knowns = KNOWN * _AREA + knowns, knowns + 1
                            flats += _is_flat(work.planes, grey + at, side)
                        elif get(picture.missing, y * picture.columns + x):
                            slot, missings = MISSING * _AREA + missings, missings + 1
                        else:
                            continue
                        for octave in range(OCTAVES):
                            put(work.sizes, slot + octave * _AREA, abs(get(work.octaves, octave * area + at)))
                        for plane in range(colours):
                            _add(cells, cell + COLOUR + plane, get(work.planes, plane * area + at))
                for each in range(2 * OCTAVES):
                    count = knowns if each < MISSING else missings
                    put(cells, cell + each, _amplitude(work.sizes, each * _AREA, count))
                put(cells, cell + KNOWN_COUNT, float32(knowns))
                put(cells, cell + MISSING_COUNT, float32(missings))
                put(cells, cell + FLAT, float32(flats / max(knowns, 1)))
                share = float32(colours / picture.channels / max(knowns + missings, 1))
                for at in range(cell + COLOUR, cell + MEASURES):
                    put(cells, at, get(cells, at) * share)


@kernel(fast_math=True)
def _is_flat(plane: FloatArray, at: int, side: int) -> int:
    same = 1
    for step in (1, side, side + 1):
        same &= (get(plane, at - step) == get(plane, at)) & (get(plane, at + step) == get(plane, at))
    return same


@kernel(fast_math=True)
def _insert(keys: FloatArray, items: Array, at: int, key: float, item: int) -> None:
    """Insert into a sorted list whose entry `at` is free."""
    while at and get(keys, at - 1) > key:
        put(keys, at, get(keys, at - 1))
        put(items, at, get(items, at - 1))
        at -= 1
    put(keys, at, float32(key))
    put(items, at, item)


@kernel(fast_math=True)
def _nearest_alike(cells: FloatArray, row: int, column: int, costs: FloatArray, found: IntArray) -> int:
    """List where the known cells most like this one in colour and place begin. Returns their count."""
    rows, columns = cells.shape[0], cells.shape[1]
    own, count, step = (row * columns + column) * MEASURES, 0, 1
    contrast = get(cells, own + MISSING) + get(cells, own + MISSING + OCTAVES - 1)
    tolerance = _COLOUR_TOLERANCE * contrast + 1e-6
    while count < CANDIDATES and step * REACH < 2 * max(rows, columns, REACH):
        for down in range(-REACH, REACH + 1):
            for across in range(-REACH, REACH + 1):
                y, x = row + step * down, column + step * across
                other = (y * columns + x) * MEASURES
                seen = step > 1 and 2 * max(abs(down), abs(across)) <= REACH
                if seen or not (0 <= y < rows and 0 <= x < columns) or get(cells, other + KNOWN_COUNT) == 0:
                    continue
                cost, gaps = tolerance, _AREA / get(cells, other + KNOWN_COUNT)
                for channel in range(COLOUR, MEASURES):
                    cost += abs(get(cells, other + channel) - get(cells, own + channel))
                distance = step * math.sqrt(down * down + across * across)
                cost *= (_DISTANCE_OFFSET + distance) * gaps * gaps * gaps * gaps
                if count < CANDIDATES or cost < get(costs, count - 1):
                    _insert(costs, found, min(count, CANDIDATES - 1), cost, other)
                    count = min(count + 1, CANDIDATES)
        step *= 2
    return count


@kernel(fast_math=True)
def choose(
    first: int,
    last: int,
    cells: FloatArray,
    targets: IntArray,
    draws: FloatArray,
    least_known: float,
    donors: IntArray,
    wanted: FloatArray,
    keys: FloatArray,
    found: IntArray,
    spare: IntArray,
) -> None:
    """For each target cell, the amplitudes that cells like it have, and one such cell, chosen at random.

    A target gets no amplitudes if those cells are flat, or have only the share `least_known` of known pixels.
    """
    for target in range(first, last):
        count = _nearest_alike(cells, get(targets, 2 * target), get(targets, 2 * target + 1), keys, found)
        flat = known = 0.0
        for each in range(count):
            flat += get(cells, get(found, each) + FLAT) / count
            known += get(cells, get(found, each) + KNOWN_COUNT) / _AREA / count
        if flat > _DRAWN or known <= least_known:
            continue
        for octave in range(OCTAVES):
            for each in range(count):
                _insert(keys, spare, each, 1.0 * get(cells, get(found, each) + KNOWN + octave), each)
            median = (get(keys, count // 2) + get(keys, (count - 1) // 2)) / 2
            put(wanted, target * OCTAVES + octave, float32(median))
        best = 1e30
        for each in range(count):
            cell = get(found, each)
            unknown = 1 - get(cells, cell + KNOWN_COUNT) / _AREA
            misfit = get(draws, target * CANDIDATES + each) + _UNKNOWN_COST * unknown
            for octave in range(OCTAVES):
                size, goal = get(cells, cell + KNOWN + octave), get(wanted, target * OCTAVES + octave)
                misfit += _AMPLITUDE_COST * abs(size - goal) / (size + goal + 1e-30)
            if misfit < best:
                best = misfit
                put(donors, target, cell // MEASURES)


@kernel(fast_math=True)
def _depth(picture: WorkingPicture, y: int, x: int) -> int:
    """How many steps along a row or a column lead to a known pixel, up to `MARGIN`."""
    known, columns = picture.known, picture.columns
    for step in range(1, MARGIN):
        near = get(known, max(y - step, 0) * columns + x) | get(known, y * columns + max(x - step, 0))
        near |= get(known, min(y + step, picture.rows - 1) * columns + x)
        if near | get(known, y * columns + min(x + step, columns - 1)):
            return step
    return MARGIN


@kernel(fast_math=True)
def _set_gains(work: Scratch, channels: int, octave: int, amplitude: float) -> None:
    """The factor on each pixel of a donor's octave that gives it this amplitude, and caps its peaks."""
    side, count = SIDE + 2 * MARGIN, SIDE * SIDE
    for at in range(count):
        total = size = float32(0)
        place = (at // SIDE + MARGIN) * side + at % SIDE + MARGIN
        for channel in range(channels):
            detail = get(work.octaves, (channel * OCTAVES + octave) * side * side + place)
            total, size = total + detail, size + abs(detail)
        put(work.sizes, at, size)
        put(work.sizes, count + at, abs(total))
    gain = min(amplitude * channels / (_amplitude(work.sizes, count, count) + 1e-30), _GREATEST_GAIN)
    cap = _PEAK * _amplitude(work.sizes, 0, count)
    for at in range(count):
        put(work.gains, octave * count + at, float32(gain * cap / max(1.0 * get(work.sizes, at), cap, 1e-30)))


@kernel(fast_math=True)
def lay(
    first: int,
    last: int,
    picture: WorkingPicture,
    holes: IntArray,
    moves: IntArray,
    amplitudes: FloatArray,
    fade: FloatArray,
    grain: FloatArray,
    weights: FloatArray,
    work: Scratch,
) -> None:
    """Add to `grain`, a row for each of the `holes`, the windowed detail of each move.

    A move has the corner of the square to cover, that of the square to copy, and whether to give it half a
    turn, which keeps its spectrum. `weights` sums the windows' squares.
    """
    side, channels = SIDE + 2 * MARGIN, picture.channels
    for move in range(first, last):
        top, left = get(moves, 5 * move), get(moves, 5 * move + 1)
        donor_top, donor_left = get(moves, 5 * move + 2), get(moves, 5 * move + 3)
        _read(picture, donor_top - MARGIN, donor_left - MARGIN, side, channels, work.planes)
        for channel in range(channels):
            _split(work, channel, side, channel * OCTAVES)
        for octave in range(OCTAVES):
            _set_gains(work, channels, octave, get(amplitudes, move * OCTAVES + octave))
        for y in range(max(top, 0), min(top + SIDE, picture.rows)):
            hole = -1
            for x in range(max(left, 0), min(left + SIDE, picture.columns)):
                if not get(picture.missing, y * picture.columns + x):
                    continue
                hole = position_in(holes, y * picture.columns + x) if hole < 0 else hole + 1
                i, j = y - top, x - left
                window, depth = get(fade, i) * get(fade, j), _depth(picture, y, x)
                if get(moves, 5 * move + 4):
                    i, j = SIDE - 1 - i, SIDE - 1 - j
                _add(weights, hole, window * window)
                for octave in range(OCTAVES):
                    share = window * get(work.gains, (octave * SIDE + i) * SIDE + j)
                    share *= float32(min(1.0, depth / _FULL_DEPTH[octave]))
                    for channel in range(channels):
                        place = ((channel * OCTAVES + octave) * side + i + MARGIN) * side + j + MARGIN
                        _add(grain, hole * channels + channel, share * get(work.octaves, place))
