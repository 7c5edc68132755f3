"""The index of a multi-picture JPEG: a stereo pair, or a phone's picture with its extras."""

import struct
from io import BytesIO
from typing import NamedTuple

from graphfill.io.images.jpeg_segments import APP2, ISO_GAIN_MAP, MPF, Segment, frame_of, join_segments
from graphfill.io.metadata.ifd import LONG, UNDEFINED, Directory, make_tag, read_directories, standalone
from graphfill.io.reading import CorruptError

_VERSION, _IMAGE_COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_ENTRY = "IIIHH"
_THUMBNAIL_CLASS, _VIEW_CLASS, _GAIN_MAP_CLASS = 0x01, 0x02, 0x05
_GAIN_MAP_SIGNATURES = (b"hdrgm:GainMapMax", b"aux:hdrgainmap", b"HDRGainMapVersion")
_AUXILIARY_SIGNATURES = (b"hdrgm:", b"AuxiliaryImageType", ISO_GAIN_MAP)
# The ISO segment of the main picture holds only a version. That of a gain map is longer.
_ISO_VERSION_LENGTH = 32
# The flags for a parent or child of another image, which no longer hold once those are dropped.
_DEPENDENCY_FLAGS = 0xC0000000


class Member(NamedTuple):
    """An image's place in the file, and its flags and type."""

    start: int
    attributes: int

    def role(self, segments: list[Segment], first: list[Segment]) -> str:
        """A further "view" of the scene, the `first` image's "gain map", or an "extra" such as a preview."""
        kind = (self.attributes >> 16) & 0xFF

        def contains(signatures: tuple[bytes, ...]) -> bool:
            return any(text in segment.body for segment in segments for text in signatures)

        is_iso = any(each.is_a(APP2, ISO_GAIN_MAP) and each.body[_ISO_VERSION_LENGTH:] for each in segments)
        if is_iso or kind == _GAIN_MAP_CLASS or contains(_GAIN_MAP_SIGNATURES):
            return "gain map"
        if kind == _THUMBNAIL_CLASS or contains(_AUXILIARY_SIGNATURES):
            return "extra"
        # A phone lists its depth map and its unedited original, and gives them no class.
        listed = any(b"Container:Directory" in segment.body for segment in first)
        same_size = frame_of(segments)[2:4] == frame_of(first)[2:4]
        return "view" if kind == _VIEW_CLASS or (same_size and not listed) else "extra"


def _directories(segments: list[Segment]) -> tuple[str, list[Directory], int]:
    """The byte order, the directories, and the place that their offsets count from."""
    for segment in segments:
        if segment.is_a(APP2, MPF):
            try:
                layout, chain = read_directories(BytesIO(segment.body[len(MPF) :]), strict=False)
            except CorruptError:
                break
            return layout.order, chain, segment.offset + len(MPF)
    return "<", [], 0


def members(segments: list[Segment]) -> list[Member]:
    """Every image that the first one's segments list, itself included."""
    order, chain, base = _directories(segments)
    table = (chain[0].blob(_ENTRIES) if chain else None) or b""
    entries = list(struct.iter_unpack(order + _ENTRY, table[: len(table) // 16 * 16]))
    listed = [Member(base + offset, attributes) for attributes, _, offset, *_ in entries[1:]]
    return [Member(0, entries[0][0] if entries else 0), *listed]


def viewpoint(segments: list[Segment]) -> Directory | None:
    """An image's own attributes, such as a stereo camera's baseline."""
    return next((found for found in _directories(segments)[1] if _ENTRIES not in found.tags), None)


def join_images(
    images: list[tuple[bytes, bytes]], kinds: list[int], viewpoints: list[Directory | None]
) -> bytes:
    """One file from images, each given as its parts before and after the place for the index.

    Those past the last of `viewpoints` are gain maps, which stay as they are.
    """
    version = {_VERSION: make_tag(UNDEFINED, b"0100")}

    def segment(chain: list[Directory]) -> bytes:
        return join_segments([Segment(APP2, MPF + standalone(chain, "<"))])

    def index(table: bytes) -> bytes:
        tags = {**version, _IMAGE_COUNT: make_tag(LONG, len(images)), _ENTRIES: make_tag(UNDEFINED, table)}
        return segment([Directory(tags), *filter(None, viewpoints[:1])])

    middles = [index(bytes(16 * len(images)))]
    middles += [segment([own or Directory(version)]) for own in viewpoints[1:]]
    middles += [b""] * (len(images) - len(middles))
    base = len(images[0][0]) + 4 + len(MPF)
    table, start = b"", 0
    for (head, tail), middle, kind in zip(images, middles, kinds, strict=True):
        size = len(head) + len(middle) + len(tail)
        table += struct.pack("<" + _ENTRY, kind & ~_DEPENDENCY_FLAGS, size, max(start - base, 0), 0, 0)
        start += size
    middles[0] = index(table)
    return b"".join(
        part for (head, tail), middle in zip(images, middles, strict=True) for part in (head, middle, tail)
    )
