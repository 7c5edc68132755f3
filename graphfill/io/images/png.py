"""PNG of every colour type and depth, still or animated. Frames are read as they show, and written whole."""

import struct
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import BinaryIO, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill.io.images.png_chunks import (
    Chunk,
    join_chunks,
    metadata_chunks,
    read_metadata,
    sealed,
    split_chunks,
)
from graphfill.io.images.png_pixels import (
    GREY,
    GREY_ALPHA,
    INDEXED,
    RGB,
    RGBA,
    Header,
    decode_samples,
    encode_samples,
)
from graphfill.io.palette import TRUE_COLOUR_NOTICE, expand, palette_indices
from graphfill.io.picture import (
    Encoded,
    Page,
    Palette,
    Picture,
    channel_count,
    durations,
    peak_of,
    plain_page,
)
from graphfill.io.reading import CorruptError, Reading

_DEPTHS = {GREY: (1, 2, 4, 8, 16), RGB: (8, 16), INDEXED: (1, 2, 4, 8), GREY_ALPHA: (8, 16), RGBA: (8, 16)}
_COLOUR_TYPES = {1: GREY, 2: GREY_ALPHA, 3: RGB, 4: RGBA}
_AFTER_PALETTE = (b"bKGD", b"hIST")
_HEADER = struct.Struct(">8xI4sIIBBBBB")
_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2


class _Native(NamedTuple):
    """`tables` are the bodies of PLTE and tRNS. A poster is an animation's still, which is not a frame."""

    header: Header
    tables: dict[bytes, bytes]
    ancillary: list[Chunk]
    has_poster: bool


class _Stored(NamedTuple):
    """The pages in the form that the file will hold."""

    samples: list[Array]
    bits: int
    colour_type: int
    tables: dict[bytes, bytes]
    exact: bool = True


def read(stream: BinaryIO, reading: Reading) -> Picture:
    header = _read_header(stream.read(_HEADER.size))
    reading.admit(header.width, header.height)
    stream.seek(0)
    chunks = split_chunks(stream.read(), reading.dropped)
    frames, plays = _split_frames(chunks, header)
    if len(frames) > 1:
        reading.admit(header.width, header.height, pages=len(frames) - 1)
    metadata, ancillary = read_metadata(chunks, reading.dropped)
    tables = {kind: bytes(body) for kind, body in chunks if kind in (b"PLTE", b"tRNS")}
    native = _Native(header, tables, ancillary, has_poster=len(frames) > 1 and frames[0].duration is None)
    peak = 255 if header.colour_type == INDEXED else 2**header.bits - 1
    decoded = [_expanded(decode_samples(frame.header, frame.stream), native) for frame in frames]
    shown = _compose(frames, [pixels for pixels, _ in decoded], peak)
    pages = (
        plain_page(pixels, replace(metadata, native=native, duration=frame.duration, palette=palette), peak)
        for frame, pixels, (_, palette) in zip(frames, shown, decoded, strict=True)
    )
    return reading.picture(pages, plays=plays)


def _read_header(start: bytes) -> Header:
    if len(start) < _HEADER.size:
        raise CorruptError("it is cut short")
    length, kind, *fields = _HEADER.unpack(start)
    header = Header(*fields)
    if (length, kind) != (13, b"IHDR") or header.bits not in _DEPTHS.get(header.colour_type, ()):
        raise CorruptError("its header is damaged")
    return header


def _expanded(samples: Array, native: _Native) -> tuple[Array, Palette | None]:
    """Pixels with their palette looked up, and any transparency as an alpha channel."""
    transparency = native.tables.get(b"tRNS")
    if native.header.colour_type == INDEXED:
        colours = np.frombuffer(native.tables.get(b"PLTE", b""), np.uint8).reshape(-1, 3)
        if transparency:
            opacity = transparency.ljust(len(colours), b"\xff")[: len(colours)]
            colours = np.column_stack([colours, np.frombuffer(opacity, np.uint8)])
        palette = Palette(colours, samples)
        return expand(palette), palette
    if not _has_colour_key(native):
        return samples, None
    opacity_plane = ~_is_key(samples, native) * samples.dtype.type(2**native.header.bits - 1)
    return np.dstack([samples, opacity_plane]), None


def _has_colour_key(native: _Native) -> bool:
    return len(native.tables.get(b"tRNS", b"")) == {GREY: 2, RGB: 6}.get(native.header.colour_type)


def _is_key(samples: Array, native: _Native) -> Array:
    return np.asarray((np.atleast_3d(samples) == np.frombuffer(native.tables[b"tRNS"], ">u2")).all(axis=-1))


def write(picture: Picture, quality: int | None) -> Encoded:
    pages = picture.pages
    native: _Native | None = pages[0].metadata.native
    stored = (native and (_as_indexed(pages, native) or _as_keyed(pages, native))) or _as_plain(pages, native)
    height, width = pages[0].pixels.shape[:2]
    interlaced = native.header.interlaced if native else 0
    header = Header(width, height, stored.bits, stored.colour_type, interlaced=interlaced)
    ancillary = _ancillary_for(native, header) if native else metadata_chunks(pages[0].metadata)
    streams = [encode_samples(header, samples) for samples in stored.samples]
    notices = []
    if native and native.header.colour_type != header.colour_type:
        notices.append(TRUE_COLOUR_NOTICE)
    if not stored.exact:
        notices.append("This PNG has one transparent colour, so each filled pixel is either clear or opaque.")
    chunks = [
        header.chunk(),
        *(chunk for chunk in ancillary if chunk.kind not in _AFTER_PALETTE),
        *(Chunk(kind, body) for kind, body in sorted(stored.tables.items())),
        *(chunk for chunk in ancillary if chunk.kind in _AFTER_PALETTE),
        *_animation_chunks(picture, header, streams, bool(native and native.has_poster), notices),
        Chunk(b"IEND", b""),
    ]
    content = join_chunks(chunks)
    return Encoded(sealed(content) if picture.sealed else content, tuple(notices), stored.exact)


def _as_indexed(pages: tuple[Page, ...], native: _Native) -> _Stored | None:
    planes = [indices for indices in map(palette_indices, pages) if indices is not None]
    return _Stored(planes, native.header.bits, INDEXED, native.tables) if len(planes) == len(pages) else None


def _as_keyed(pages: tuple[Page, ...], native: _Native) -> _Stored | None:
    """The input's form, in which one colour stands for transparent. Only filled pixels need adjusting."""
    if not _has_colour_key(native) or not pages[0].alpha:
        return None
    key = np.frombuffer(native.tables[b"tRNS"], ">u2")
    planes, exact = [], True
    for page in pages:
        colours, opaque = page.pixels[..., :-1].copy(), page.pixels[..., -1] > peak_of(page) // 2
        colours[opaque & _is_key(colours, native), -1] ^= 1
        colours[~opaque] = key
        planes.append(colours)
        exact = exact and np.array_equal(_expanded(colours, native)[0], page.pixels)
    return _Stored(planes, native.header.bits, native.header.colour_type, native.tables, exact)


def _as_plain(pages: tuple[Page, ...], native: _Native | None) -> _Stored:
    colour_type = _COLOUR_TYPES[channel_count(pages[0].pixels)]
    suggested = native.tables.get(b"PLTE") if native and native.header.colour_type in (RGB, RGBA) else None
    tables = {b"PLTE": suggested} if suggested else {}
    return _Stored([page.pixels for page in pages], peak_of(pages[0]).bit_length(), colour_type, tables)


def _ancillary_for(native: _Native, header: Header) -> list[Chunk]:
    """The ancillary chunks, with those that refer to a palette rewritten if it is gone."""
    if native.header.colour_type == header.colour_type:
        return native.ancillary
    chunks = []
    for kind, body in native.ancillary:
        if kind == b"sBIT" and header.colour_type == RGBA:
            body = bytes(body) + bytes([header.bits])
        elif kind == b"bKGD":
            start = 3 * int.from_bytes(body)
            body = struct.pack(">3H", *native.tables[b"PLTE"][start : start + 3].ljust(3, b"\0"))
        if kind != b"hIST":
            chunks.append(Chunk(kind, body))
    return chunks


class _Frame(NamedTuple):
    """A still picture is one frame with no duration."""

    header: Header
    stream: list[bytes | memoryview]
    left: int = 0
    top: int = 0
    duration: float | None = None
    disposal: int = 0
    blended: bool = False


def _split_frames(chunks: list[Chunk], header: Header) -> tuple[list[_Frame], int]:
    """The frames, and how often they play."""
    control = next((body for kind, body in chunks if kind == b"acTL"), None)
    frames: list[_Frame] = []
    for kind, body in chunks:
        if kind == b"fcTL" and control:
            frames.append(_frame(body, header, is_first=not frames))
        elif kind == b"IDAT":
            frames = frames or [_Frame(header, [])]
            frames[0].stream.append(body)
        elif kind == b"fdAT" and control and frames:
            frames[-1].stream.append(body[4:])
    declared, plays = struct.unpack(">II", control) if control else (0, 0)
    timed = sum(frame.duration is not None for frame in frames)
    if not frames or timed < declared or not all(frame.stream for frame in frames):
        raise CorruptError("some of its pixels are absent")
    return frames, plays


def _frame(body: bytes | memoryview, header: Header, is_first: bool) -> _Frame:
    _, width, height, left, top, ticks, rate, disposal, blended = _CONTROL.unpack(body)
    own = header._replace(width=width, height=height)
    if left + width > header.width or top + height > header.height or (is_first and own != header):
        raise CorruptError("a frame does not fit its canvas")
    return _Frame(own, [], left, top, 1000 * ticks / (rate or 100), disposal, bool(blended))


def _compose(frames: list[_Frame], subframes: list[Array], peak: int) -> list[Array]:
    """What the canvas shows at each frame."""
    if len(frames) == 1:
        return subframes
    canvas = np.zeros_like(subframes[0])
    shown = []
    for frame, subframe in zip(frames, subframes, strict=True):
        if frame.duration is None:
            shown.append(subframe)
            continue
        region = np.s_[frame.top : frame.top + len(subframe), frame.left : frame.left + subframe.shape[1]]
        whole = canvas.copy()
        blends = frame.blended and channel_count(subframe) in (2, 4)
        whole[region] = _alpha_composite(subframe, canvas[region], peak) if blends else subframe
        shown.append(whole)
        if frame.disposal != _RESTORE:
            canvas[region] = 0 if frame.disposal == _CLEAR else whole[region]
    return shown


def _alpha_composite(front: Array, back: Array, peak: int) -> Array:
    front_weight = front[..., -1:] / peak
    back_weight = back[..., -1:] / peak * (1 - front_weight)
    opacity = front_weight + back_weight
    colour = front[..., :-1] * front_weight + back[..., :-1] * back_weight
    colour /= np.where(opacity > 0, opacity, 1)
    return np.where(front_weight > 0, cast(np.dstack([colour, opacity * peak]), front.dtype), back)


def _animation_chunks(
    picture: Picture, header: Header, streams: list[list[bytes]], has_poster: bool, notices: list[str]
) -> list[Chunk]:
    """The chunks that hold the pages' pixels: only IDAT, for a still picture."""
    if len(streams) == 1 and (picture.format != "png" or picture.pages[0].metadata.duration is None):
        return [Chunk(b"IDAT", part) for part in streams[0]]
    has_poster = has_poster and len(streams) > 1
    chunks = [Chunk(b"acTL", struct.pack(">II", len(streams) - has_poster, picture.plays))]
    sequence = count()
    for index, (duration, stream) in enumerate(zip(durations(picture, "PNG", notices), streams, strict=True)):
        if index or not has_poster:
            size, delay = (header.width, header.height), _delay(duration)
            chunks.append(Chunk(b"fcTL", _CONTROL.pack(next(sequence), *size, 0, 0, *delay, 0, 0)))
        if index:
            chunks += [Chunk(b"fdAT", next(sequence).to_bytes(4) + part) for part in stream]
        else:
            chunks += [Chunk(b"IDAT", part) for part in stream]
    return chunks


def _delay(duration: float) -> tuple[int, int]:
    """Seconds, as a fraction of two 16-bit numbers."""
    seconds = min(duration / 1000, 65535)
    fraction = Fraction(seconds).limit_denominator(int(65535 / max(seconds, 1)))
    return min(fraction.numerator, 65535), fraction.denominator
