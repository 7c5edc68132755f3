"""JPEG's marker segments, and the metadata in them."""

import hashlib
import re
import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array
from graphfill.io.metadata import exif as exif_block
from graphfill.io.metadata.captions import (
    as_comments,
    clean_comments,
    clean_resources,
    holds_more_than_iptc,
    iptc_resource,
)
from graphfill.io.metadata.previews import holds_picture
from graphfill.io.metadata.xmp import clean_xmp, with_pointers, without_pointers
from graphfill.io.picture import Metadata
from graphfill.io.reading import CorruptError

APP0, APP1, APP2, APP11, APP13, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE
START_OF_SCAN, QUANTISATION, _END_OF_IMAGE = 0xDA, 0xDB, 0xD9
_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
# For each coefficient in the file's order, its place in the block, row by row.
ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i // 8 if (i // 8 + i % 8) % 2 else i % 8))
ISO_GAIN_MAP = b"urn:iso:std:iso:ts:21496"
MPF = b"MPF\0"
_JFIF, _ICC, _PHOTOSHOP = b"JFIF\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_XMP, _XMP_EXTENSION = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PREVIEWS = (b"JFXX\0", b"FPXR\0")
# Apple appends this to the JFIF header of a file that holds a gain map.
_APPLE_MPF = b"AMPF"
# Each part of extended XMP gives the digest that names the whole, its length, and the part's place in it.
_XMP_PART = struct.Struct(">32sII")
_XMP_PROPERTY = re.compile(rb"[<\s](?!(?:x|xmlns|rdf):)\w+:\w")
_LONGEST_BODY = 65533
# Inside a scan, 0xFF is followed only by a stuffed zero, a restart marker or more padding.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")


class Segment(NamedTuple):
    """`offset` is where the body was read from."""

    marker: int
    body: bytes
    offset: int = 0

    def is_a(self, marker: int, prefix: bytes) -> bool:
        return self.marker == marker and self.body.startswith(prefix)


class Frame(NamedTuple):
    """`components` holds each one's name, sampling factors and quantisation table."""

    marker: int
    bits: int
    height: int
    width: int
    components: list[tuple[int, ...]]


def frame_of(segments: list[Segment]) -> Frame:
    for marker, body, _ in segments:
        if marker in _FRAME_MARKERS:
            bits, height, width, count = struct.unpack_from(">BHHB", body)
            if count not in (1, 3, 4):
                raise CorruptError(f"it has {count} components")
            return Frame(marker, bits, height, width, list(struct.iter_unpack("BBB", body[6:])))
    raise CorruptError("it has no frame header")


def quantisation_tables(body: bytes) -> dict[int, Array]:
    """A segment's tables by number, each in zigzag order."""
    tables = {}
    while body:
        steps = tables[body[0] & 15] = np.frombuffer(body, ">u2" if body[0] >> 4 else "u1", 64, offset=1)
        body = body[1 + steps.nbytes :]
    return tables


def split_segments(
    content: bytes, start: int = 0, *, headers_only: bool = False
) -> tuple[list[Segment], int]:
    """The segments of the image at `start`, and where it ends, or where its first scan begins."""
    if content[start : start + 2] != b"\xff\xd8":
        raise CorruptError("one of its images is absent")
    segments: list[Segment] = []
    position = start + 2
    while found := _MARKER.search(content, position):
        marker, body = found[0][1], found.end() + 2
        if marker == _END_OF_IMAGE:
            return segments, found.end()
        if marker == START_OF_SCAN and headers_only:
            return segments, found.start()
        position = max(found.end() + int.from_bytes(content[found.end() : body]), body)
        segments.append(Segment(marker, content[body:position], body))
    raise CorruptError("it is cut short")


def join_segments(segments: Iterable[Segment]) -> bytes:
    return b"".join(struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body, _ in segments)


def read_metadata(segments: list[Segment], dropped: list[str]) -> tuple[Metadata, list[Segment]]:
    """The metadata that other formats can hold, and the segments that only a JPEG can."""

    def take(marker: int, prefix: bytes) -> list[bytes]:
        bodies = [segment.body[len(prefix) :] for segment in rest if segment.is_a(marker, prefix)]
        rest[:] = [segment for segment in rest if not segment.is_a(marker, prefix)]
        return bodies

    rest = [segment for segment in segments if APP0 <= segment.marker <= COMMENT]
    take(APP2, MPF)
    take(APP14, b"Adobe")
    jfif = b"".join(take(APP0, _JFIF)[:1])
    exif = b"".join(take(APP1, exif_block.PREFIX))
    cleaned_exif = exif_block.clean_exif(exif, dropped) if exif else None
    xmp = b"".join(take(APP1, _XMP)[:1])
    icc = b"".join(part[2:] for part in sorted(take(APP2, _ICC), key=lambda part: part[:1]))
    resources, iptc = clean_resources(b"".join(take(APP13, _PHOTOSHOP)), dropped)
    text = clean_comments(take(COMMENT, b""), dropped)
    extension = _extended_xmp(take(APP1, _XMP_EXTENSION), dropped)
    gain_map_flags = [Segment(APP2, ISO_GAIN_MAP + body) for body in take(APP2, ISO_GAIN_MAP)]
    if any(jfif[7:9]):
        dropped.append("the JFIF thumbnail")
    others = _without_previews(rest, dropped)
    names = [f"the APP{segment.marker - APP0} segment" for segment in others]
    names += ["extended XMP"] * bool(extension)
    metadata = Metadata(
        icc=icc or None,
        exif=cleaned_exif,
        xmp=clean_xmp(without_pointers(xmp), dropped) or None,
        iptc=iptc,
        dpi=_density(jfif)
        or (exif_block.resolution_of(exif_block.first_directory(cleaned_exif)) if cleaned_exif else None),
        text=text,
        orientation=exif_block.orientation_of(cleaned_exif),
        native_names=(*names, *["Photoshop resources"] * holds_more_than_iptc(resources, iptc)),
    )
    header = [Segment(APP0, _JFIF + jfif[:7] + b"\0\0" + _APPLE_MPF * (jfif[9:] == _APPLE_MPF))]
    own = [*header[: len(jfif) >= 7], *extension, *gain_map_flags, *others]
    return metadata, own + _as_segments(APP13, _PHOTOSHOP, resources)


def without_gain_map_flags(own: list[Segment]) -> list[Segment]:
    return [
        Segment(APP0, segment.body.removesuffix(_APPLE_MPF)) if segment.is_a(APP0, _JFIF) else segment
        for segment in own
        if not segment.is_a(APP2, ISO_GAIN_MAP)
    ]


def _extended_xmp(parts: list[bytes], dropped: list[str]) -> list[Segment]:
    """XMP that overflowed the first segment. It is joined to be cleaned, since a property may span parts."""
    parts = sorted(parts, key=lambda part: part[: _XMP_PART.size])
    packet = b"".join(part[_XMP_PART.size :] for part in parts)
    if any(part[32:36] != len(packet).to_bytes(4) for part in parts):
        dropped.append("unreadable extended XMP")
        return []
    cleaned = clean_xmp(packet, dropped)
    if cleaned != packet and not _XMP_PROPERTY.search(cleaned):
        return []
    name = hashlib.md5(cleaned, usedforsecurity=False).hexdigest().upper().encode()
    room = _LONGEST_BODY - len(_XMP_EXTENSION) - _XMP_PART.size
    return [
        Segment(APP1, _XMP_EXTENSION + _XMP_PART.pack(name, len(cleaned), at) + cleaned[at : at + room])
        for at in range(0, len(cleaned), room)
    ]


def xmp_packet(segments: list[Segment]) -> bytes | None:
    return next((segment.body[len(_XMP) :] for segment in segments if segment.is_a(APP1, _XMP)), None)


def _density(jfif: bytes) -> tuple[float, float] | None:
    unit, across, down = struct.unpack_from(">2xBHH", jfif) if len(jfif) >= 7 else (0, 0, 0)
    scale = {1: 1.0, 2: 2.54}.get(unit)
    return (across * scale, down * scale) if scale and across and down else None


def _without_previews(segments: list[Segment], dropped: list[str]) -> list[Segment]:
    """A preview may span segments, so every segment with its marker is dropped."""
    markers = {
        segment.marker
        for segment in segments
        if segment.body.startswith(_PREVIEWS) or segment.is_a(APP11, b"JP") or holds_picture(segment.body)
    }
    dropped += [f"the preview or signature in APP{marker - APP0}" for marker in sorted(markers)]
    return [segment for segment in segments if segment.marker not in markers]


def _as_segments(marker: int, prefix: bytes, payload: bytes) -> list[Segment]:
    room = _LONGEST_BODY - len(prefix)
    return [Segment(marker, prefix + payload[start : start + room]) for start in range(0, len(payload), room)]


def metadata_segments(
    metadata: Metadata, own: list[Segment] | None, notices: list[str], ultra_hdr: int | None = None
) -> list[Segment]:
    """The segments for `metadata`, with a JPEG input's `own`. `ultra_hdr` is its gain map's length."""
    if own is None:
        across, down = (min(max(round(dots), 1), 65535) for dots in metadata.dpi or (1, 1))
        own = [Segment(APP0, _JFIF + struct.pack(">BBBHHH", 1, 1, bool(metadata.dpi), across, down, 0))]
        own += _as_segments(APP13, _PHOTOSHOP, iptc_resource(metadata.iptc) if metadata.iptc else b"")
    segments = [segment for segment in own if segment.marker == APP0]
    extensions = (part.body[len(_XMP_EXTENSION) :][:32] for part in own if part.is_a(APP1, _XMP_EXTENSION))
    xmp = with_pointers(metadata.xmp, next(extensions, None), ultra_hdr)
    for name, prefix, payload in (("EXIF", exif_block.PREFIX, metadata.exif), ("XMP", _XMP, xmp)):
        parts = _as_segments(APP1, prefix, payload or b"")
        if len(parts) > 1:
            notices.append(f"JPEG cannot carry {name} of more than 64 kB.")
        else:
            segments += parts
    profile = _as_segments(APP2, _ICC + b"..", metadata.icc or b"")
    if len(profile) > 255:
        notices.append("JPEG cannot carry an ICC profile of more than 16 MB.")
        profile = []
    for number, part in enumerate(profile, 1):
        segments.append(Segment(APP2, _ICC + bytes([number, len(profile)]) + part.body[len(_ICC) + 2 :]))
    segments += [segment for segment in own if segment.marker != APP0]
    for comment in as_comments(metadata.text):
        segments += _as_segments(COMMENT, b"", comment)
    return segments
