"""Change some of a JPEG's pixels, and keep the coefficients of every block that holds none of them.

libjpeg can do this, but none of our libraries exposes that part of it. So the Huffman coding, which loses
nothing, is undone and redone here. Pixels are still decoded by libjpeg alone.
"""

import heapq
import struct
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.threads import parallel_map, spans
from graphfill.io.images import jpeg_kernels as kernels
from graphfill.io.images import libjpeg
from graphfill.io.images.jpeg_segments import (
    QUANTISATION,
    START_OF_SCAN,
    ZIGZAG,
    Frame,
    Segment,
    join_segments,
    quantisation_tables,
    split_segments,
)
from graphfill.io.reading import CorruptError

_HUFFMAN, _FIRST_RESTART, _RESTART_INTERVAL = 0xC4, 0xD0, 0xDD
_BASELINE, _EXTENDED, _PROGRESSIVE = 0xC0, 0xC1, 0xC2
_MOST_BLOCKS_IN_UNIT = 10
# A kernel notices the end of its data only between blocks, and a block takes at most 64 codes of 32 bits.
_OVERRUN = 320
_BLOCKS_PER_TASK = 1 << 13
_DCT = np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) * np.sqrt([[1 / 8]] + [[1 / 4]] * 7)


class _ScanHeader(NamedTuple):
    """A scan's components, its band of coefficients, and the lowest bit before and after it (Ah and Al)."""

    components: tuple[int, ...]
    low: int = 0
    high: int = 63
    previous: int = 0
    shift: int = 0


@dataclass
class Blocks:
    """An image's quantised coefficients.

    Attributes
    ----------
    factors
        For each component, its blocks down and across one coding unit.
    grids
        For each component, the row of `values` that holds each block, over whole coding units.
    steps
        For each component, its quantisation table in zigzag order.
    interval
        The coding units between restart markers, or 0.
    """

    frame: Frame
    factors: Array
    grids: list[Array]
    values: Array
    nonzero: Array
    steps: dict[int, Array]
    interval: int = 0

    def order(self, components: tuple[int, ...]) -> tuple[Array, Array]:
        """A row of blocks for each coding unit (MCU), and each column's component as an index in the scan."""
        if len(components) == 1:
            size = np.array([self.frame.height, self.frame.width]) * self.factors[components[0]]
            rows, columns = -(-size // (8 * self.factors.max(axis=0)))
            return self.grids[components[0]][:rows, :columns].reshape(-1, 1).copy(), np.zeros(1, np.int64)
        parts = []
        for component in components:
            grid, (tall, wide) = self.grids[component], self.factors[component]
            units = grid.reshape(len(grid) // tall, tall, -1, wide).swapaxes(1, 2)
            parts.append(units.reshape(-1, tall * wide))
        slots = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        return np.ascontiguousarray(np.hstack(parts)), slots


def read_blocks(content: bytes, frame: Frame) -> Blocks:
    """Undo the Huffman coding. This may raise CorruptError even for an image that libjpeg decodes."""
    if frame.marker not in (_BASELINE, _EXTENDED, _PROGRESSIVE):
        raise CorruptError("it is not Huffman-coded")
    blocks = _empty_blocks(frame)
    names = [name for name, *_ in frame.components]
    huffman, interval = dict(_standard_tables()), 0
    steps: dict[int, Array] = {}
    # The lowest bit of each coefficient that has been given so far.
    lowest_bits = np.full((len(names), 64), -1)
    chains: dict[int, list[tuple]] = {}
    segments, end = split_segments(content)
    for segment, stop in zip(segments, [*(each.offset - 4 for each in segments[1:]), end - 2], strict=True):
        marker, body, offset = segment
        if marker == _HUFFMAN:
            huffman |= _huffman_tables(body)
        elif marker == QUANTISATION:
            steps |= quantisation_tables(body)
        elif marker == _RESTART_INTERVAL:
            interval = int.from_bytes(body)
        elif marker == START_OF_SCAN:
            if len(set(names)) < len(names) or not set(body[1:-3:2]) <= set(names):
                raise CorruptError("its components are misnamed")
            scan = _ScanHeader(tuple(map(names.index, body[1:-3:2])))
            if frame.marker == _PROGRESSIVE:
                scan = _ScanHeader(scan.components, body[-3], body[-2], *divmod(body[-1], 16))
            _record_scan(lowest_bits, scan)
            for component in scan.components:
                blocks.steps.setdefault(component, steps.get(frame.components[component][2], np.zeros(64)))
            tables = [[huffman.get(both >> 4), huffman.get(16 + both % 16)] for both in body[2:-3:2]]
            blocks.interval = blocks.interval or interval
            data = memoryview(content)[offset + len(body) : stop]
            # The DC scans, and each component's other scans, do not depend on one another.
            chain = chains.setdefault(scan.components[0] if scan.low else -1, [])
            chain.append((scan, data, tables, interval))
    if lowest_bits.any() or not all(table.all() for table in blocks.steps.values()):
        raise CorruptError("its scans or tables are incomplete")

    def read_chain(key: int) -> None:
        for scan in chains[key]:
            _read_scan(blocks, *scan)

    parallel_map(read_chain, sorted(chains, key=abs))
    return blocks


def _empty_blocks(frame: Frame) -> Blocks:
    factors = np.array([divmod(sampling, 16)[::-1] for _, sampling, _ in frame.components])
    factors = factors if len(factors) > 1 else np.ones_like(factors)
    if factors.min() < 1 or (factors.max(axis=0) % factors).any():
        raise CorruptError("its subsampling is fractional")
    shapes = factors * -(-np.array([frame.height, frame.width]) // (8 * factors.max(axis=0)))
    stops = np.cumsum(shapes.prod(axis=1))
    numbers = np.split(np.arange(stops[-1], dtype=np.int32), stops[:-1])
    grids = [part.reshape(shape) for part, shape in zip(numbers, shapes, strict=True)]
    values, nonzero = np.zeros((stops[-1], 64), np.int16), np.zeros(stops[-1], np.int64)
    return Blocks(frame, factors, grids, values, nonzero, {})


def _record_scan(lowest_bits: Array, scan: _ScanHeader) -> None:
    """Record a scan in `lowest_bits`, if it may follow those before it."""
    components, low, high, previous, shift = scan
    band = np.s_[list(components), low : high + 1]
    fits = 0 < len(set(components)) == len(components) and low <= high < 64 and shift < 14
    fits = fits and (low == 0 or len(components) == 1)
    follows = not previous or (shift == previous - 1 and (low or not high))
    if not fits or not follows or (lowest_bits[band] != (previous or -1)).any():
        raise CorruptError("its scans are out of order")
    lowest_bits[band] = shift


def _huffman_tables(body: bytes) -> dict[int, bytes]:
    """By class and number, the count of codes of each length, and then their symbols."""
    tables = {}
    while body:
        stop = 17 + sum(body[1:17])
        tables[body[0]], body = body[1:stop], body[stop:]
    return tables


@cache
def _standard_tables() -> dict[int, bytes]:
    """Frames from a webcam leave these out."""
    blank = libjpeg.encode(np.zeros((8, 8, 3), np.uint8), optimize=False)
    segments, _ = split_segments(bytes(blank))
    return _huffman_tables(b"".join(body for marker, body, _ in segments if marker == _HUFFMAN))


def _lookup(table: bytes | None) -> Array:
    """The length and symbol of the code that begins each 16 bits, and then each 10."""
    lookup = np.zeros(65536 + 1024, np.uint16)
    if table and len(table) == 16 + sum(table[:16]):
        lengths = np.repeat(np.arange(1, 17), list(table[:16]))
        entries = np.repeat(lengths << 8 | np.frombuffer(table[16:], np.uint8), 65536 >> lengths)[:65536]
        lookup[: len(entries)] = entries
        lookup[65536:] = np.where(lookup[:65536:64] >> 8 <= 10, lookup[:65536:64], 0)
    return lookup


def _read_scan(blocks: Blocks, scan: _ScanHeader, data: memoryview, tables: list, interval: int) -> None:
    order, slots = blocks.order(scan.components)
    interval = interval or len(order)
    parts = -(-len(order) // interval)
    words, starts = _unstuffed(data, parts)
    lookups = np.zeros((8, 65536 + 1024), np.uint16)
    for slot, (dc, ac) in enumerate(tables):
        lookups[slot], lookups[4 + slot] = _lookup(dc), _lookup(ac)
    state = np.zeros(5, np.int64)
    coding = (words, starts, order, slots, lookups, interval, scan.low, scan.high, scan.shift)
    decode = kernels.decode_refinements if scan.previous else kernels.decode_values
    decode(0, parts, *coding, blocks.values, blocks.nonzero, state)
    if not state[4]:
        raise CorruptError("its coded pixels are damaged")


def _unstuffed(data: memoryview, parts: int) -> tuple[Array, Array]:
    """A scan's bits as 32-bit words, and where each part between restart markers starts and ends."""
    stuffed = np.frombuffer(bytes(data) + b"\xff", np.uint8)
    escapes = np.flatnonzero(stuffed[:-1] == 255)
    following = stuffed[escapes + 1]
    # Padding may come only before a marker. Elsewhere, libjpeg's fast and slow paths read it differently.
    if np.isin(escapes[following == 255] + 1, escapes[following == 0]).any():
        raise CorruptError("its coded pixels are damaged")
    # libjpeg ends a part at any marker, however much follows it.
    ends = np.append(escapes[(following != 0) & (following != 255)], len(data))[:parts]
    if not np.array_equal(stuffed[ends[:-1] + 1], _FIRST_RESTART + np.arange(parts - 1) % 8):
        raise CorruptError("its restart markers are out of order")
    removed = np.union1d(escapes[following != 0], escapes[following != 255] + 1)
    kept = np.delete(stuffed[:-1], removed)
    words = np.concatenate([kept, np.zeros(_OVERRUN - len(kept) % 4, np.uint8)]).view(">u4").astype(np.uint32)
    return words, 8 * np.array([0, *(ends - np.searchsorted(removed, ends))], np.int64)


def update_blocks(blocks: Blocks, old: Array, new: Array, matrix: Array) -> float:
    """Quantise again the blocks in which `new` differs from `old`, and return their share of the picture.

    Each row of `matrix` makes a component's sample, centred on zero, from a pixel's channels and 1.
    """
    old, new = (np.require(np.atleast_3d(pixels), old.dtype, ["C", "W"]) for pixels in (old, new))
    unit = 8 * blocks.factors.max(axis=0)
    touched = _differing(old, new, *unit)
    zigzag, bases = np.array(ZIGZAG), np.array([_DCT, _DCT.T], np.float32)
    limit = 2 ** (blocks.frame.bits + 2) - 1

    def requantise(task: tuple[int, Array]) -> None:
        component, places = task
        scale = (unit // 8 // blocks.factors[component]).tolist()
        mix, steps = matrix[component].astype(np.float32), blocks.steps[component].astype(np.float32)
        coding = (mix, steps, zigzag, bases, limit, blocks.values, blocks.nonzero)
        kernels.requantise(0, len(places), places, *scale, old, new, *coding, np.empty((4, 64), np.float32))

    tasks = []
    for component, (grid, factors) in enumerate(zip(blocks.grids, blocks.factors, strict=True)):
        where = np.argwhere(touched.repeat(factors[0], axis=0).repeat(factors[1], axis=1))
        places = np.ascontiguousarray(np.column_stack([grid[tuple(where.T)], where * (unit // factors)]))
        tasks += [(component, places[start:stop]) for start, stop in spans(len(places), _BLOCKS_PER_TASK)]
    parallel_map(requantise, tasks)
    return float(touched.mean())


def _differing(old: Array, new: Array, tall: int, wide: int) -> BoolArray:
    """For each coding unit, whether any of its pixels differ."""
    columns = [
        (old[top : top + tall] != new[top : top + tall]).any(axis=0) for top in range(0, len(old), tall)
    ]
    starts = np.arange(0, old.shape[1], wide) * old.shape[2]
    return np.logical_or.reduceat(np.reshape(columns, (len(columns), -1)), starts, axis=1)


def write_blocks(blocks: Blocks) -> bytes:
    """The image from its quantisation tables to its end, progressive if the input was."""
    frame = blocks.frame
    every = tuple(range(len(frame.components)))
    tables = [tuple(blocks.steps[component].tolist()) for component in every]
    distinct = list(dict.fromkeys(tables))
    segments = [
        Segment(QUANTISATION, struct.pack(">B64H", 16 + number, *table))
        if max(table) > 255
        else Segment(QUANTISATION, bytes([number, *table]))
        for number, table in enumerate(distinct)
    ]
    header = struct.pack(">BHHB", frame.bits, frame.height, frame.width, len(every))
    for (name, sampling, _), table in zip(frame.components, tables, strict=True):
        header += bytes([name, sampling, distinct.index(table)])
    segments.append(Segment(frame.marker, header))
    if blocks.interval:
        segments.append(Segment(_RESTART_INTERVAL, blocks.interval.to_bytes(2)))
    interleaved = blocks.factors.prod(axis=1).sum() <= _MOST_BLOCKS_IN_UNIT
    scans = [_ScanHeader(group) for group in ([every] if interleaved else zip(every))]
    if frame.marker == _PROGRESSIVE:
        scans = [scan._replace(high=0) for scan in scans]
        chroma = [_ScanHeader((other,), 1) for other in every[1:]]
        scans += [_ScanHeader((0,), 1, 5), *chroma, _ScanHeader((0,), 6)]
    coded = parallel_map(lambda scan: _encode_scan(blocks, scan), scans[::-1])[::-1]
    return b"".join([join_segments(segments), *coded, b"\xff\xd9"])


def _encode_scan(blocks: Blocks, scan: _ScanHeader) -> bytes:
    order, slots = blocks.order(scan.components)
    interval = blocks.interval or len(order)
    # Besides its coefficients, a block may take a DC, three runs of zeros, an end and a restart.
    tokens = np.empty(int(np.bitwise_count(blocks.nonzero).sum()) + 6 * order.size, np.int32)
    frequencies, state = np.zeros((4, 256), np.int64), np.zeros(5, np.int64)
    coding = (order, slots, interval, scan.low, scan.high, blocks.values, blocks.nonzero)
    parts = -(-len(order) // interval)
    kernels.list_symbols(0, parts, *coding, tokens, frequencies.ravel(), state)
    codes, lengths = np.zeros((2, 4, 256), np.int64)
    tables = b""
    for table in np.flatnonzero(frequencies.any(axis=1)).tolist():
        symbols, sizes = _huffman_code(frequencies[table])
        # The bits after a symbol: a value's, or those of the length of a run of empty blocks.
        extra = np.where((symbols & 15 == 0) & (symbols < 0xF0), symbols >> 4, symbols & 15)
        shares = 65536 >> sizes
        codes[table, symbols] = (np.cumsum(shares) - shares) // shares << extra
        lengths[table, symbols] = sizes + extra
        tables += bytes([table // 2 * 16 + table % 2, *np.bincount(sizes, minlength=17)[1:], *symbols])
    coded = np.empty(int((frequencies * lengths).sum()) // 4 + 4 * parts + 8, np.uint8)
    kernels.pack_symbols(0, int(state[4]), tokens, codes.ravel(), lengths.ravel(), coded, state)
    header = bytes([len(scan.components)])
    for slot, component in enumerate(scan.components):
        header += bytes([blocks.frame.components[component][0], min(slot, 1) * (0x11 if scan.high else 0x10)])
    segments = Segment(_HUFFMAN, tables), Segment(START_OF_SCAN, header + bytes([scan.low, scan.high, 0]))
    return b"".join([join_segments(segments), coded[: state[4]].data])


def _huffman_code(frequencies: Array) -> tuple[Array, Array]:
    """The symbols in order of their codes, and the codes' lengths: Huffman's, but of at most 16 bits."""
    symbols = np.flatnonzero(frequencies)
    # A symbol that never occurs takes the code of all ones, which JPEG reserves.
    weights = np.append(frequencies[symbols], 0)
    while True:
        lengths = np.zeros(len(weights), np.int64)
        trees = sorted((weight, [leaf]) for leaf, weight in enumerate(weights.tolist()))
        while len(trees) > 1:
            (light, first), (heavy, second) = heapq.heappop(trees), heapq.heappop(trees)
            lengths[first + second] += 1
            heapq.heappush(trees, (light + heavy, first + second))
        if lengths.max() <= 16:
            ranks = np.argsort(lengths[:-1], kind="stable")
            return symbols[ranks], lengths[ranks]
        # Halving, rounded up, evens out the weights, and so makes the tree shallower.
        weights = (weights + 1) // 2
