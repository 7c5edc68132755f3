"""The inner loops: measure each cell's octaves, choose its donor, and lay the donor's detail over it."""

from typing import Any, NamedTuple

import numpy as np

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray

# Casts inside kernels. To a type checker their results are not the plain numbers that numba sees.
float32: Any = np.float32
uint64: Any = np.uint64

CELL = 8
# Cells are measured in squares of this many each way, which share the filters' margins.
TILE = 4
OCTAVES = 3
# Donors lie up to this many cells away.
REACH = 4
# What is measured of a cell: the amplitude of each octave in its known pixels and in its missing ones,
# the counts of both, the share of the known ones that are exactly flat, and its mean in up to three bands.
KNOWN, MISSING, KNOWN_COUNT, MISSING_COUNT, FLAT, COLOUR = 0, 3, 6, 7, 8, 9
MEASURES = 12

_MARGIN = 2**OCTAVES - 1
# A donor overlaps the next cells by this much, and fades out over twice as much.
OVERLAP = 2
SIDE = CELL + 2 * OVERLAP
CANDIDATES = 12
# With this share of their pixels exactly flat, the surroundings are drawn or clipped, and have no grain.
_DRAWN = 0.3
# A donor's edges must not come along: its detail is capped at this many times its own amplitude.
_PEAK = 3.2
_GREATEST_GAIN = 1.8
# Near the rim the known pixels have settled the detail. Each octave has its full strength from this depth.
_FULL_DEPTH = (1.5, 4.0, 7.0)


class Canvas(NamedTuple):
    """The filled picture, to be read as (value - offset) * scale."""

    picture: Array
    known: BoolArray
    missing: BoolArray
    offset: float
    scale: float


@kernel
def _read(canvas: Canvas, top: int, left: int, side: int, planes: FloatArray) -> None:
    """A square of each band, flattened. Bands beyond the planes' count are added to the first ones.

    The border is repeated, and a pixel outside the graph copies a near one: neither makes an edge.
    """
    picture, known, missing, offset, scale = canvas
    rows, columns, bands = picture.shape
    planes[:] = 0
    for i in range(side):
        y = uint64(min(max(top + i, 0), rows - 1))
        for j in range(side):
            x, at = uint64(min(max(left + j, 0), columns - 1)), i * side + j
            if known[y, x] or missing[y, x]:
                plane = 0
                for band in range(bands):
                    # A stray extreme value must not overflow single precision.
                    value = min(max((picture[y, x, band] - offset) * scale, -1e9), 1e9)
                    planes[uint64(plane), uint64(at)] += float32(value)
                    plane = plane + 1 if plane + 1 < len(planes) else 0
            elif at:
                lot = (at * 2654435761 >> 13) % 16
                back = min(lot % 4, i) * side + min(lot // 4 + 1, j)
                for plane in range(len(planes)):
                    planes[plane, at] = planes[plane, at - (back if back else side)]


@kernel
def _split(plane: FloatArray, side: int, spare: FloatArray, octaves: FloatArray) -> None:
    """Peel the octaves off a flattened square, finest first. They are true `_MARGIN` inside its edge."""
    for octave in range(OCTAVES):
        across, down, detail = uint64(1 << octave), uint64(side << octave), octaves[octave]
        for at in range(uint64(len(plane)) - across - across):
            spare[at + across] = plane[at] + plane[at + across + across] + float32(2) * plane[at + across]
        for at in range(uint64(len(plane)) - down - down):
            smooth = (spare[at] + spare[at + down + down] + float32(2) * spare[at + down]) * float32(1 / 16)
            detail[at + down] = plane[at + down] - smooth
            plane[at + down] = smooth


@kernel
def _amplitude(sizes: FloatArray, count: int) -> float:
    """The mean of `count` sizes, the rest being 0, each capped at twice that mean: an edge adds little."""
    mean = float32(np.inf)
    for _ in range(4):
        total, cap = float32(0), float32(2) * mean
        for at in range(len(sizes)):
            total += sizes[at] if sizes[at] < cap else cap
        mean = total / float32(max(count, 1))
    return mean


@kernel
def measure(
    canvas: Canvas,
    tiles: IntArray,
    cells: FloatArray,
) -> None:
    """Write the measures of these tiles' cells."""
    known, missing = canvas.known, canvas.missing
    rows, columns, bands = canvas.picture.shape
    side = TILE * CELL + 2 * _MARGIN
    planes = np.zeros((min(bands, 3), side * side), np.float32)
    grey, spare = np.zeros(side * side, np.float32), np.zeros(side * side, np.float32)
    octaves = np.zeros((OCTAVES, side * side), np.float32)
    even = np.zeros(side * side, np.bool_)
    sizes = np.zeros((2 * OCTAVES, CELL * CELL), np.float32)
    for tile in range(len(tiles)):
        first_row, first_column = tiles[tile, 0] * TILE, tiles[tile, 1] * TILE
        top, left = first_row * CELL - _MARGIN, first_column * CELL - _MARGIN
        _read(canvas, top, left, side, planes)
        grey[:] = 0
        for plane in planes:
            for at in range(side * side):
                grey[at] += plane[at] * float32(1 / bands)
        for at in range(side * side - side):
            even[at] = (grey[at] == grey[at + 1]) & (grey[at] == grey[at + side])
        _split(grey, side, spare, octaves)
        for row in range(first_row, min(first_row + TILE, cells.shape[0])):
            for column in range(first_column, min(first_column + TILE, cells.shape[1])):
                cell = cells[row, column]
                sizes[:] = 0
                knowns = missings = flats = 0
                for y in range(row * CELL, min(row * CELL + CELL, rows)):
                    for x in range(column * CELL, min(column * CELL + CELL, columns)):
                        at = uint64((y - top) * side + x - left)
                        if known[y, x]:
                            for octave in range(OCTAVES):
                                sizes[KNOWN + octave, knowns] = abs(octaves[octave, at])
                            knowns += 1
                            flats += even[at] and octaves[0, at] == 0
                        elif missing[y, x]:
                            for octave in range(OCTAVES):
                                sizes[MISSING + octave, missings] = abs(octaves[octave, at])
                            missings += 1
                        else:
                            continue
                        for band in range(len(planes)):
                            cell[COLOUR + band] += planes[band, at]
                for octave in range(OCTAVES):
                    cell[KNOWN + octave] = _amplitude(sizes[KNOWN + octave], knowns)
                    if missings:
                        cell[MISSING + octave] = _amplitude(sizes[MISSING + octave], missings)
                cell[KNOWN_COUNT], cell[MISSING_COUNT], cell[FLAT] = knowns, missings, flats / max(knowns, 1)
                for band in range(len(planes)):
                    cell[COLOUR + band] *= len(planes) / bands / max(knowns + missings, 1)


@kernel
def _nearest_alike(cells: FloatArray, row: int, column: int, found: IntArray) -> int:
    """List the known cells most like this one in colour and place, best first. Returns their count."""
    rows, columns = cells.shape[:2]
    costs = np.full(len(found), np.inf, np.float32)
    own, count, step = cells[row, column], 0, 1
    # Colours that differ by less than the cell's own contrast count as alike, so that nearness decides.
    tolerance = 2 * (own[MISSING] + own[MISSING + OCTAVES - 1]) + 1e-6
    while count < len(found) and (step == 1 or step * REACH < 2 * max(rows, columns)):
        for down in range(-REACH, REACH + 1):
            for across in range(-REACH, REACH + 1):
                y, x = row + step * down, column + step * across
                seen = step > 1 and 2 * max(abs(down), abs(across)) <= REACH
                if seen or not (0 <= y < rows and 0 <= x < columns) or cells[y, x, KNOWN_COUNT] == 0:
                    continue
                cost = float32(0)
                for band in range(COLOUR, MEASURES):
                    cost += abs(cells[y, x, band] - own[band])
                cost = (cost + tolerance) * (2 + step * np.sqrt(down * down + across * across))
                cost *= (CELL * CELL / cells[y, x, KNOWN_COUNT]) ** 4
                at = min(count, len(found) - 1)
                if cost < costs[at]:
                    while at and costs[at - 1] > cost:
                        costs[at], found[at] = costs[at - 1], found[at - 1]
                        at -= 1
                    costs[at], found[at] = cost, y * columns + x
                    count = min(count + 1, len(found))
        step *= 2
    return count


@kernel
def choose(
    cells: FloatArray,
    targets: IntArray,
    lots: FloatArray,
    least_known: float,
    donors: IntArray,
    wanted: FloatArray,
) -> None:
    """For each target cell, the amplitudes that cells like it have, and one such cell, drawn by its lots.

    A target wants nothing if those cells are flat, or have less than the share `least_known` of known pixels.
    """
    flat = cells.reshape(-1, MEASURES)
    found, sizes = np.zeros(CANDIDATES, np.int64), np.zeros(CANDIDATES, np.float32)
    for target in range(len(targets)):
        count = _nearest_alike(cells, targets[target, 0], targets[target, 1], found)
        even = known = 0.0
        for each in range(count):
            even += flat[found[each], FLAT] / count
            known += flat[found[each], KNOWN_COUNT] / CELL**2 / count
        if even > _DRAWN or known <= least_known:
            continue
        for octave in range(OCTAVES):
            for each in range(count):
                size, at = flat[found[each], KNOWN + octave], each
                while at and sizes[at - 1] > size:
                    sizes[at] = sizes[at - 1]
                    at -= 1
                sizes[at] = size
            wanted[target, octave] = (sizes[count // 2] + sizes[(count - 1) // 2]) / 2
        best = np.inf
        for each in range(count):
            cell = flat[found[each]]
            misfit = lots[target, each] + (1 - cell[KNOWN_COUNT] / CELL**2) * 4
            for octave in range(OCTAVES):
                size, goal = cell[KNOWN + octave], wanted[target, octave]
                misfit += 3 * abs(size - goal) / (size + goal + 1e-30)
            if misfit < best:
                best = misfit
                donors[target, 0], donors[target, 1] = divmod(found[each], cells.shape[1])


@kernel
def _depth(known: BoolArray, y: int, x: int) -> int:
    """How many steps along a row or a column lead to a known pixel, up to 2 ** OCTAVES."""
    rows, columns = known.shape
    for step in range(1, 2**OCTAVES):
        if (
            known[max(y - step, 0), x]
            or known[min(y + step, rows - 1), x]
            or known[y, max(x - step, 0)]
            or known[y, min(x + step, columns - 1)]
        ):
            return step
    return 2**OCTAVES


@kernel
def lay(
    canvas: Canvas,
    holes: IntArray,
    targets: IntArray,
    sources: IntArray,
    amplitudes: FloatArray,
    grain: FloatArray,
    weights: FloatArray,
) -> None:
    """Add to `grain`, a row for each of the `holes`, the windowed detail of each target's source.

    `sources` has the corner of the square to copy, and whether to turn it by half a turn, which keeps its
    spectrum. Each octave is brought to the target's amplitude. `weights` sums the windows' squares.
    """
    rows, columns, bands = canvas.picture.shape
    side = SIDE + 2 * _MARGIN
    planes, spare = np.zeros((bands, side * side), np.float32), np.zeros(side * side, np.float32)
    octaves = np.zeros((bands, OCTAVES, side * side), np.float32)
    greys, sizes = np.zeros((2, SIDE * SIDE), np.float32)
    gains = np.zeros((OCTAVES, SIDE * SIDE), np.float32)
    fade = np.sin(np.pi / 2 * np.minimum((np.arange(SIDE) + 0.5) / (2 * OVERLAP), 1))
    fade = fade * fade[::-1]
    for target in range(len(targets)):
        _read(canvas, sources[target, 0] - _MARGIN, sources[target, 1] - _MARGIN, side, planes)
        for band in range(bands):
            _split(planes[band], side, spare, octaves[band])
        for octave in range(OCTAVES):
            for i in range(SIDE):
                for j in range(SIDE):
                    total = size = float32(0)
                    for band in range(bands):
                        detail = octaves[band, octave, uint64((i + _MARGIN) * side + j + _MARGIN)]
                        total, size = total + detail, size + abs(detail)
                    greys[uint64(i * SIDE + j)], sizes[uint64(i * SIDE + j)] = abs(total), size
            gain = amplitudes[target, octave] * bands / (_amplitude(greys, SIDE * SIDE) + 1e-30)
            gain, cap = float32(min(gain, _GREATEST_GAIN)), float32(_PEAK * _amplitude(sizes, SIDE * SIDE))
            for at in range(SIDE * SIDE):
                gains[octave, at] = gain * cap / max(sizes[at], cap, float32(1e-30))
        top, left = targets[target, 0] * CELL - OVERLAP, targets[target, 1] * CELL - OVERLAP
        for y in range(max(top, 0), min(top + SIDE, rows)):
            hole = -1
            for x in range(max(left, 0), min(left + SIDE, columns)):
                if not canvas.missing[y, x]:
                    continue
                hole = np.searchsorted(holes, y * columns + x) if hole < 0 else hole + 1
                i, j = y - top, x - left
                window, depth = fade[i] * fade[j], _depth(canvas.known, y, x)
                if sources[target, 2]:
                    i, j = SIDE - 1 - i, SIDE - 1 - j
                weights[hole] += window * window
                for octave in range(OCTAVES):
                    share = window * gains[octave, i * SIDE + j] * min(1.0, depth / _FULL_DEPTH[octave])
                    for band in range(bands):
                        grain[hole, band] += share * octaves[band, octave, (i + _MARGIN) * side + j + _MARGIN]
