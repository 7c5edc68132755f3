"""WebP. Frames are joined here, since libwebp's animation encoder would merge equal ones."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO, NamedTuple

from PIL import Image

from graphfill._util.threads import parallel_map
from graphfill.io.metadata.captions import clean_resources
from graphfill.io.metadata.exif import clean_exif, orientation_of
from graphfill.io.metadata.previews import holds_picture, note_trailer
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.picture import Encoded, Metadata, Page, Picture, durations, lossy_notice, plain_page
from graphfill.io.reading import CorruptError, Reading, decode_frames, no_pillow_limit

DEFAULT_QUALITY = 95
_LOSSY, _LOSSLESS = b"VP8 ", b"VP8L"
_PIXELS = (b"ALPH", _LOSSY, _LOSSLESS)
_KNOWN = (*_PIXELS, b"VP8X", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")
_ANIMATED, _HAS_XMP, _HAS_EXIF, _HAS_ALPHA, _HAS_ICC = 0x02, 0x04, 0x08, 0x10, 0x20
_REPLACES_CANVAS = b"\x02"
_FRAME_HEADER = 16
_SPARE_BYTES = 32
_Chunk = tuple[bytes, bytes]


class _Native(NamedTuple):
    background: bytes = bytes(4)
    others: tuple[_Chunk, ...] = ()


def read(stream: BinaryIO, reading: Reading) -> Picture:
    start = stream.read(30)
    width, height = _canvas(start)
    reading.admit(width, height)
    content = start + stream.read()
    size = 8 + int.from_bytes(content[4:8], "little")
    if size > len(content):
        raise CorruptError("it is cut short")
    chunks = list(_split(content[12:size]))
    note_trailer(content[size:], reading.dropped)
    first = dict(reversed(chunks))
    frames = [body for kind, body in chunks if kind == b"ANMF"]
    if len(frames) > 1:
        reading.admit(width, height, pages=len(frames) - 1)
    coded = [chunk for frame in frames for chunk in _split(frame[_FRAME_HEADER:])] or chunks
    # A lossless stream says in its own header whether it uses alpha.
    alpha = any(kind == b"ALPH" or (kind == _LOSSLESS and body[4] & 0x10) for kind, body in coded)
    alpha = bool(first[b"VP8X"][0] & _HAS_ALPHA) if frames else alpha
    animation = first.get(b"ANIM", bytes(6))
    metadata = _metadata(chunks, animation[:4], reading.dropped)
    timed = [replace(metadata, duration=int.from_bytes(frame[12:15], "little")) for frame in frames]
    decoded = decode_frames(content, len(frames) or 1, alpha)
    if any(_is_zeroed(kind, body) for kind, body in coded if kind in (_LOSSY, _LOSSLESS)):
        raise CorruptError("it is damaged part-way through")
    pages = map(plain_page, decoded, timed or [metadata])
    lossy = any(kind == _LOSSY for kind, _ in coded)
    return reading.picture(pages, lossy=lossy, plays=int.from_bytes(animation[4:6], "little"))


def _canvas(start: bytes) -> tuple[int, int]:
    kind, body = start[12:16], start[20:]
    if kind == b"VP8X":
        return int.from_bytes(body[4:7], "little") + 1, int.from_bytes(body[7:10], "little") + 1
    if kind == _LOSSLESS:
        fields = int.from_bytes(body[1:5], "little")
        return (fields & 0x3FFF) + 1, (fields >> 14 & 0x3FFF) + 1
    if kind == _LOSSY:
        return int.from_bytes(body[6:8], "little") & 0x3FFF, int.from_bytes(body[8:10], "little") & 0x3FFF
    raise CorruptError("its header is damaged")


def _split(block: bytes) -> Iterator[_Chunk]:
    start = 0
    while start + 8 <= len(block):
        kind, length = struct.unpack_from("<4sI", block, start)
        # libwebp would skip a zeroed frame as an unknown chunk, with no error.
        if not kind.isascii() or not kind.decode().isprintable():
            raise CorruptError("it is damaged part-way through")
        if start + 8 + length > len(block):
            raise CorruptError("it is cut short")
        yield kind, block[start + 8 : start + 8 + length]
        start += 8 + length + length % 2


def _is_zeroed(kind: bytes, body: bytes) -> bool:
    """Whether the end was overwritten with zeros. An intact stream that ends in zeros fails without them."""
    if not body.endswith(bytes(2 * _SPARE_BYTES)):
        return False
    try:
        with no_pillow_limit():
            Image.open(BytesIO(_riff([(kind, body[:-_SPARE_BYTES])]))).load()
    except OSError:
        return False
    return True


def _joined(chunks: list[_Chunk]) -> bytes:
    return b"".join(
        kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2) for kind, body in chunks
    )


def _riff(chunks: list[_Chunk]) -> bytes:
    return _joined([(b"RIFF", b"WEBP" + _joined(chunks))])


def _metadata(chunks: list[_Chunk], background: bytes, dropped: list[str]) -> Metadata:
    first = dict(reversed(chunks))
    exif = clean_exif(first[b"EXIF"], dropped) if b"EXIF" in first else None
    others = []
    for kind, body in chunks:
        if kind == b"PSAI":
            others.append((kind, clean_resources(body, dropped)[0]))
        elif kind not in _KNOWN and (kind == b"C2PA" or holds_picture(body)):
            dropped.append(f"the preview or signature in the {kind.decode()!a} chunk")
        elif kind not in _KNOWN:
            others.append((kind, body))
    return Metadata(
        icc=first.get(b"ICCP"),
        exif=exif,
        xmp=clean_xmp(first.get(b"XMP ", b""), dropped) or None,
        orientation=orientation_of(exif),
        native=_Native(background, tuple(others)),
        native_names=tuple(f"the {kind.decode('latin-1')!a} chunk" for kind, _ in others),
    )


def write(picture: Picture, quality: int | None) -> Encoded:
    notices: list[str] = []
    if quality is None and picture.lossy:
        quality = DEFAULT_QUALITY
    if quality is not None:
        notices.append(lossy_notice("WebP", quality))
    page = picture.pages[0]
    metadata, native = page.metadata, page.metadata.native or _Native()
    size = _three_bytes(page.pixels.shape[1] - 1) + _three_bytes(len(page.pixels) - 1)
    frames = parallel_map(lambda frame: _compressed(frame, quality), picture.pages)
    animated = len(frames) > 1 or (picture.format == "webp" and metadata.duration is not None)
    chunks = frames[0]
    if animated:
        chunks = [(b"ANIM", native.background + min(picture.plays, 65535).to_bytes(2, "little"))]
        for frame, duration in zip(frames, durations(picture, "WebP", notices), strict=True):
            timing = _three_bytes(min(round(duration), 2**24 - 1))
            chunks.append((b"ANMF", bytes(6) + size + timing + _REPLACES_CANVAS + _joined(frame)))
    before = [(b"ICCP", metadata.icc)] if metadata.icc else []
    after = [(kind, body) for kind, body in ((b"EXIF", metadata.exif), (b"XMP ", metadata.xmp)) if body]
    chunks = [*before, *chunks, *after, *native.others]
    # libwebp leaves out an alpha channel that is opaque throughout.
    alpha = page.alpha and any(frame.pixels[..., -1].min() < 255 for frame in picture.pages)
    if len(chunks) > 1:
        flags = _ANIMATED * animated | _HAS_ALPHA * alpha | _HAS_ICC * bool(metadata.icc)
        flags |= _HAS_EXIF * bool(metadata.exif) | _HAS_XMP * bool(metadata.xmp)
        chunks.insert(0, (b"VP8X", flags.to_bytes(4, "little") + size))
    return Encoded(_riff(chunks), tuple(notices), exact=quality is None and alpha == page.alpha)


def _three_bytes(number: int) -> bytes:
    return number.to_bytes(3, "little")


def _compressed(page: Page, quality: int | None) -> list[_Chunk]:
    # For a lossless stream, quality is the effort, which gains little for much time.
    lossless = {"lossless": True, "quality": 25, "method": 1}
    settings = lossless if quality is None else {"quality": quality, "method": 3}
    still = BytesIO()
    Image.fromarray(page.pixels).save(still, "WEBP", exact=True, **settings)
    return [chunk for chunk in _split(still.getvalue()[12:]) if chunk[0] in _PIXELS]
