"""PNG's compressed pixel stream. Strips are filtered and deflated on separate threads."""

import struct
import zlib
from typing import NamedTuple

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.threads import parallel_map, spans
from graphfill.io.images.png_chunks import Chunk, join_chunks
from graphfill.io.palette import packed_rows

GREY, RGB, INDEXED, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
_NONE, _SUB, _UP, _AVERAGE = range(4)
_STRIP_BYTES = 1 << 20
_TRIAL_BYTES = 1 << 16
# Each interlaced pass's first row, first column, row step and column step.
_ADAM7 = ((0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1))
_ADLER_MODULUS = 65521


class Header(NamedTuple):
    width: int
    height: int
    bits: int
    colour_type: int
    compression: int = 0
    filtering: int = 0
    interlaced: int = 0

    def chunk(self) -> Chunk:
        return Chunk(b"IHDR", struct.pack(">IIBBBBB", *self))


class _Coding(NamedTuple):
    filter: int
    strategy: int
    level: int


class _Strip(NamedTuple):
    deflated: bytes
    checksum: int
    length: int


def decode_samples(header: Header, stream: list[bytes | memoryview]) -> Array:
    """The samples as stored: palette indices, and greys of under 8 bits, are not expanded."""
    # libpng would expand a palette, but leaves the same bytes alone when they are called grey.
    plain = header._replace(colour_type=GREY) if header.colour_type == INDEXED else header
    chunks = [plain.chunk(), *(Chunk(b"IDAT", part) for part in stream), Chunk(b"IEND", b"")]
    samples: Array = imagecodecs.png_decode(join_chunks(chunks))
    if header.bits < 8:
        samples >>= 8 - header.bits
    return samples


def encode_samples(header: Header, samples: Array) -> list[bytes]:
    """The zlib stream, in parts."""
    passes = [samples]
    if header.interlaced:
        passes = [samples[y::down, x::across] for y, x, down, across in _ADAM7]
    coding = _best_coding(samples, header.bits)
    work = [
        (rows, start, stop)
        for rows in passes
        if rows.size
        for start, stop in spans(len(rows), max(1, _STRIP_BYTES // rows[0].nbytes))
    ]
    strips = parallel_map(lambda strip: _deflate(*strip, header.bits, coding), work)
    parts = [strip.deflated for strip in strips]
    parts[0] = b"\x78\x01" + parts[0]
    # An empty final block ends the stream, which each strip left open.
    parts[-1] += b"\x03\x00" + struct.pack(">I", _whole_checksum(strips))
    return parts


def _best_coding(samples: Array, bits: int) -> _Coding:
    """Try each filter on a few rows. Run lengths suit photographs, and string matching suits drawings."""
    count = max(1, _TRIAL_BYTES // 4 // samples[0].nbytes)
    starts = sorted({len(samples) * eighth // 8 for eighth in (1, 3, 5, 7)})

    def size(coding: _Coding) -> int:
        return sum(len(_deflate(samples, start, start + count, bits, coding).deflated) for start in starts)

    run_lengths = [_Coding(kind, zlib.Z_RLE, 1) for kind in (_SUB, _UP, _AVERAGE)]
    sizes = {coding: size(coding) for coding in run_lengths}
    best_run_length = min(sizes, key=sizes.__getitem__)
    # String matching is several times slower, so it must win clearly.
    for kind in (_NONE, best_run_length.filter):
        coding = _Coding(kind, zlib.Z_DEFAULT_STRATEGY, 3)
        sizes[coding] = size(coding) * 5 // 4
    return min(sizes, key=sizes.__getitem__)


def _deflate(samples: Array, start: int, stop: int, bits: int, coding: _Coding) -> _Strip:
    packed = packed_rows(samples[max(start - 1, 0) : stop], bits)
    if start == 0:
        packed = np.vstack([np.zeros_like(packed[:1]), packed])
    lines = _filtered(packed[1:], packed[:-1], max(1, bits * samples[0, 0].size // 8), coding.filter)
    stream = zlib.compressobj(coding.level, wbits=-zlib.MAX_WBITS, memLevel=9, strategy=coding.strategy)
    deflated = stream.compress(lines.data) + stream.flush(zlib.Z_SYNC_FLUSH)
    return _Strip(deflated, zlib.adler32(lines.data), lines.size)


def _filtered(rows: Array, above: Array, step: int, kind: int) -> Array:
    """Each row as its filter's number, then its bytes less their prediction."""
    lines = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    lines[:, 0] = kind
    left = np.zeros_like(rows)
    if kind in (_SUB, _AVERAGE):
        left[:, step:] = rows[:, :-step]
    # This form of the mean cannot overflow a byte.
    predicted = (left & above) + ((left ^ above) >> 1) if kind == _AVERAGE else above if kind == _UP else left
    np.subtract(rows, predicted, out=lines[:, 1:])
    return lines


def _whole_checksum(strips: list[_Strip]) -> int:
    """The Adler-32 of the strips end to end, from each one's own."""
    total, running = 1, 0
    for strip in strips:
        running = (running + (strip.checksum >> 16) + strip.length * (total - 1)) % _ADLER_MODULUS
        total = (total + (strip.checksum & 0xFFFF) - 1) % _ADLER_MODULUS
    return running << 16 | total
