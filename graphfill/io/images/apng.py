"""Animated PNG. Frames are read as they show, and each is written whole."""

import struct
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill.io.images.png_chunks import Chunk
from graphfill.io.images.png_pixels import Header
from graphfill.io.picture import DEFAULT_DURATION, Picture, channel_count
from graphfill.io.reading import CorruptError

_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2


class Frame(NamedTuple):
    """A still picture is one frame with no duration."""

    header: Header
    stream: list[bytes | memoryview]
    left: int = 0
    top: int = 0
    duration: float | None = None
    disposal: int = 0
    blended: bool = False


def split_frames(chunks: list[Chunk], header: Header) -> tuple[list[Frame], int]:
    """The frames, and how often they play."""
    control = next((body for kind, body in chunks if kind == b"acTL"), None)
    frames: list[Frame] = []
    for kind, body in chunks:
        if kind == b"fcTL" and control:
            frames.append(_frame(body, header, is_first=not frames))
        elif kind == b"IDAT":
            frames = frames or [Frame(header, [])]
            frames[0].stream.append(body)
        elif kind == b"fdAT" and control and frames:
            frames[-1].stream.append(body[4:])
    declared, plays = struct.unpack(">II", control) if control else (0, 0)
    timed = sum(frame.duration is not None for frame in frames)
    if not frames or timed < declared or not all(frame.stream for frame in frames):
        raise CorruptError("some of its pixels are absent")
    return frames, plays


def _frame(body: bytes | memoryview, header: Header, is_first: bool) -> Frame:
    _, width, height, left, top, ticks, rate, disposal, blended = _CONTROL.unpack(body)
    own = header._replace(width=width, height=height)
    if left + width > header.width or top + height > header.height or (is_first and own != header):
        raise CorruptError("a frame does not fit its canvas")
    return Frame(own, [], left, top, 1000 * ticks / (rate or 100), disposal, bool(blended))


def compose(frames: list[Frame], patches: list[Array], peak: int) -> list[Array]:
    """What the canvas shows at each frame."""
    if len(frames) == 1:
        return patches
    canvas = np.zeros_like(patches[0])
    shown = []
    for frame, patch in zip(frames, patches, strict=True):
        if frame.duration is None:
            shown.append(patch)
            continue
        region = np.s_[frame.top : frame.top + len(patch), frame.left : frame.left + patch.shape[1]]
        whole = canvas.copy()
        blends = frame.blended and channel_count(patch) in (2, 4)
        whole[region] = _over(patch, canvas[region], peak) if blends else patch
        shown.append(whole)
        if frame.disposal != _RESTORE:
            canvas[region] = 0 if frame.disposal == _CLEAR else whole[region]
    return shown


def _over(front: Array, back: Array, peak: int) -> Array:
    near = front[..., -1:] / peak
    far = back[..., -1:] / peak * (1 - near)
    opacity = near + far
    colour = (front[..., :-1] * near + back[..., :-1] * far) / np.where(opacity > 0, opacity, 1)
    return np.where(near > 0, cast(np.dstack([colour, opacity * peak]), front.dtype), back)


def animation_chunks(
    picture: Picture, header: Header, streams: list[list[bytes]], has_poster: bool
) -> list[Chunk]:
    """The chunks that hold the pages' pixels: only IDAT, for a still picture."""
    if len(streams) == 1 and (picture.format != "png" or picture.pages[0].metadata.duration is None):
        return [Chunk(b"IDAT", part) for part in streams[0]]
    has_poster = has_poster and len(streams) > 1
    chunks = [Chunk(b"acTL", struct.pack(">II", len(streams) - has_poster, picture.plays))]
    sequence = count()
    for index, (page, stream) in enumerate(zip(picture.pages, streams, strict=True)):
        if index or not has_poster:
            fields = (
                next(sequence),
                header.width,
                header.height,
                0,
                0,
                *_delay(page.metadata.duration),
                0,
                0,
            )
            chunks.append(Chunk(b"fcTL", _CONTROL.pack(*fields)))
        for part in stream:
            chunks.append(
                Chunk(b"fdAT", next(sequence).to_bytes(4) + part) if index else Chunk(b"IDAT", part)
            )
    return chunks


def _delay(duration: float | None) -> tuple[int, int]:
    """Seconds, as a fraction of two 16-bit numbers."""
    seconds = min((DEFAULT_DURATION if duration is None else duration) / 1000, 65535)
    fraction = Fraction(seconds).limit_denominator(int(65535 / max(seconds, 1)))
    return min(fraction.numerator, 65535), fraction.denominator
