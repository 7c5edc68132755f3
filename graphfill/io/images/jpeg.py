"""JPEG, written with its source's quantisation and subsampling so that it changes least."""

import struct
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array, cast
from graphfill.io.images import mpo
from graphfill.io.images.jpeg_segments import (
    APP0,
    APP14,
    START_OF_SCAN,
    Segment,
    metadata_segments,
    read_metadata,
    split_segments,
)
from graphfill.io.metadata.ifd import Directory
from graphfill.io.picture import Encoded, Page, Picture, plain_page
from graphfill.io.reading import CorruptError, Reading

DEFAULT_QUALITY = 95
_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_PROGRESSIVE_MARKERS = (0xC2, 0xCA)
_QUANTISATION = 0xDB
# Pillow's codes, by the luminance's sampling factors. Any other layout is written in full.
_SUBSAMPLING = {0x21: 1, 0x22: 2}
_HARMLESS_TRAILER = 64
_FURTHER_BYTES = bytes(range(1, 255))
# The last byte of Adobe's segment names the colour transform.
_YCCK = b"\2"
_TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], "f4")
_ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8))


class _Frame(NamedTuple):
    """`components` holds each one's name, sampling factors and quantisation table."""

    marker: int
    bits: int
    height: int
    width: int
    components: list[tuple[int, ...]]


@dataclass(frozen=True)
class _Source:
    frame: _Frame
    tables: list[list[int]] | None
    is_rgb: bool
    is_ycck: bool
    segments: list[Segment]
    kind: int
    viewpoint: Directory | None


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    images: list[tuple[mpo.Member, list[Segment], bytes]] = []
    end = 0
    for member in mpo.members(split_segments(content, headers_only=True)[0]):
        # Editors often keep the index but drop the images that it lists.
        if member.start and (member.start < end or not content.startswith(b"\xff\xd8", member.start)):
            reading.notices.append(f"{reading.name} lists a further image that it does not hold.")
            continue
        headers = split_segments(content, member.start, headers_only=True)[0]
        is_extra = bool(images) and member.is_extra(headers)
        if not is_extra:
            frame = _frame(headers)
            reading.admit(frame.width, frame.height, len(frame.components))
        segments, end = split_segments(content, member.start)
        if is_extra:
            reading.dropped.append("an embedded preview, gain map or depth map")
        else:
            images.append((member, segments, content[member.start : end]))
    if len(content[end:].strip(b"\0\xff")) > _HARMLESS_TRAILER:
        reading.dropped.append("data after the image, such as a motion photo's video")
    return reading.picture((_page(*image, reading) for image in images), lossy=True)


def _frame(segments: list[Segment]) -> _Frame:
    for marker, body, _ in segments:
        if marker in _FRAME_MARKERS:
            bits, height, width, count = struct.unpack_from(">BHHB", body)
            if count not in (1, 3, 4):
                raise CorruptError(f"it has {count} components")
            return _Frame(marker, bits, height, width, list(struct.iter_unpack("BBB", body[6:])))
    raise CorruptError("it has no frame header")


def _tables(segments: list[Segment], frame: _Frame) -> list[list[int]] | None:
    """Each component's quantisation table, row by row."""
    tables = {}
    for marker, body, _ in segments:
        while marker == _QUANTISATION and body:
            steps = np.frombuffer(body, ">u2" if body[0] >> 4 else "u1", 64, offset=1)
            tables[body[0] & 15] = steps[np.argsort(_ZIGZAG)].clip(1, 32767).tolist()
            body = body[1 + steps.nbytes :]
    used = [table for *_, table in frame.components]
    return [tables[table] for table in used] if frame.bits == 8 and set(used) <= set(tables) else None


def _decode(content: bytes, frame: _Frame) -> Array:
    pixels: Array = imagecodecs.jpeg8_decode(content)
    # libjpeg paints mid-grey where a scan ends early. Only then would further bytes change the picture.
    if np.abs(pixels[-1, -1] - np.float32(2 ** (frame.bits - 1))).max() <= 1:
        extended = content[:-2] + _FURTHER_BYTES + content[-2:]
        if not np.array_equal(imagecodecs.jpeg8_decode(extended), pixels):
            raise CorruptError("its pixels end early")
    return pixels


def _page(member: mpo.Member, segments: list[Segment], content: bytes, reading: Reading) -> Page:
    frame = _frame(segments)
    if not any(segment.marker == START_OF_SCAN for segment in segments):
        raise CorruptError("it has no pixels")
    adobe = next((segment.body for segment in segments if segment.is_a(APP14, b"Adobe")), None)
    metadata, own = read_metadata(segments, reading.dropped)
    named_rgb = bytes(name for name, *_ in frame.components) == b"RGB"
    is_rgb = len(frame.components) == 3 and (adobe[11:12] == b"\0" if adobe else named_rgb)
    is_rgb = is_rgb and not any(segment.marker == APP0 for segment in own)
    is_ycck = len(frame.components) == 4 and adobe is not None and adobe[11:12] == _YCCK
    source = _Source(
        frame, _tables(segments, frame), is_rgb, is_ycck, own, member.attributes, mpo.viewpoint(segments)
    )
    pixels = _decode(content, frame)
    page = plain_page(pixels, replace(metadata, native=source), 2**frame.bits - 1)
    if len(frame.components) < 4:
        return page
    # Adobe stores CMYK inverted, and other programs follow it.
    return replace(page, pixels=2**frame.bits - 1 - pixels, colour="cmyk", alpha=False)


def write(picture: Picture, quality: int | None) -> Encoded:
    sources: list[_Source | None] = [page.metadata.native for page in picture.pages]
    kept = quality is None and sources[0] is not None and sources[0].tables is not None
    setting = "the source's quality" if kept else f"quality {quality or DEFAULT_QUALITY}"
    notices = [f"JPEG is lossy: unmasked pixels change too, at {setting}. Write .png or .tif to keep them."]
    images = [_encode(page, quality, notices) for page in picture.pages]
    if len(images) == 1:
        content = b"".join(images[0])
    else:
        kinds = [source.kind if source else 0 for source in sources]
        content = mpo.join_images(images, kinds, [source.viewpoint if source else None for source in sources])
    return Encoded(content, tuple(dict.fromkeys(notices)), exact=False)


def _encode(page: Page, quality: int | None, notices: list[str]) -> tuple[bytes, bytes]:
    """One image, as its metadata and the rest."""
    source: _Source | None = page.metadata.native
    settings = _settings(source, quality)
    is_ycck = source is not None and source.is_ycck
    page = _as_ycck(page) if is_ycck else page
    try:
        bare = _compress(page, settings)
    except OSError:
        # Pillow's buffer for a progressive file is too small for fine noise at the highest qualities.
        bare = _compress(page, settings | {"progressive": False})
    coding, scan = split_segments(bare, headers_only=True)
    if is_ycck:
        coding = [Segment(APP14, each.body[:-1] + _YCCK) if each.marker == APP14 else each for each in coding]
    segments = metadata_segments(page.metadata, source.segments if source else None, notices)
    # A JFIF header would declare the components to be grey or YCbCr.
    head = [segment for segment in segments if segment.marker != APP0 or page.colour != "cmyk"]
    tail = [segment.encoded() for segment in coding if segment.marker != APP0]
    return b"\xff\xd8" + b"".join(segment.encoded() for segment in head), b"".join([*tail, bare[scan:]])


def _as_ycck(page: Page) -> Page:
    """The source's tables were made for luma and chroma, but Pillow stores four channels untransformed."""
    pixels = page.pixels.copy()
    # Pillow will invert them, as it does inks.
    pixels[..., :3] = cast(np.array([255, 127, 127], "f4") - page.pixels[..., :3] @ _TO_YCC.T, np.uint8)
    return replace(page, pixels=pixels)


def _settings(source: _Source | None, quality: int | None) -> dict[str, Any]:
    if source is None:
        return {"quality": quality or DEFAULT_QUALITY, "subsampling": 0}
    luminance, *chroma = (sampling for _, sampling, _ in source.frame.components)
    settings: dict[str, Any] = {
        "progressive": source.frame.marker in _PROGRESSIVE_MARKERS,
        "subsampling": _SUBSAMPLING.get(luminance, 0) if chroma == [0x11, 0x11] and not source.is_rgb else 0,
        "keep_rgb": source.is_rgb,
    }
    if quality is not None or source.tables is None:
        return settings | {"quality": quality or DEFAULT_QUALITY}
    used = [table for *_, table in source.frame.components]
    # Pillow gives its last table to all remaining components.
    while len(used) > 1 and used[-1] == used[-2]:
        used.pop()
    return settings | {"qtables": source.tables[: len(used)]}


def _compress(page: Page, settings: dict[str, Any]) -> bytes:
    from PIL import Image

    pixels = np.ascontiguousarray(page.pixels)
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[page.colour]
    content = BytesIO()
    Image.frombuffer(mode, pixels.shape[1::-1], pixels, "raw", mode, 0, 1).save(content, "JPEG", **settings)
    return content.getvalue()
