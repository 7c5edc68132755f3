"""GIF's blocks: the frames' places and timing, and the extensions that hold metadata."""

import struct
from dataclasses import dataclass, field

from graphfill.io.metadata.text import as_comments
from graphfill.io.picture import Metadata
from graphfill.io.reading import CorruptError

EXTENSION, IMAGE, TRAILER = 0x21, 0x2C, 0x3B
CONTROL, COMMENT, APPLICATION = 0xF9, 0xFE, 0xFF
SCREEN = struct.Struct("<6sHHBBB")
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is stored as bare text. This ramp leads a reader that takes it for sub-blocks to the terminator.
_XMP_RAMP = b"\x01" + bytes(range(255, -1, -1)) + b"\0"


@dataclass
class Survey:
    """What a walk through the blocks finds. The size grows to hold any frame that overhangs the screen."""

    width: int
    height: int
    delays: list[int | None] = field(default_factory=list)
    transparent: bool = False
    plays: int = 1
    comments: list[bytes] = field(default_factory=list)
    icc: bytes | None = None
    xmp: bytes = b""
    others: list[bytes] = field(default_factory=list)


def survey(content: bytes) -> Survey:
    try:
        return _walk(content)
    except (IndexError, struct.error) as error:
        raise CorruptError("it is cut short") from error


def _walk(content: bytes) -> Survey:
    _, width, height, flags, _, _ = SCREEN.unpack_from(content)
    found = Survey(width, height)
    position = SCREEN.size + _table_length(flags)
    delay = None
    while (introducer := content[position]) != TRAILER:
        if introducer == IMAGE:
            left, top, width, height, flags = struct.unpack_from("<4HB", content, position + 1)
            found.width, found.height = max(found.width, left + width), max(found.height, top + height)
            found.delays.append(delay)
            delay = None
            position = _sub_blocks(content, position + 11 + _table_length(flags))[1]
        elif introducer == EXTENSION:
            parts, stop = _sub_blocks(content, position + 2)
            if content[position + 1] == CONTROL:
                flags, delay = struct.unpack_from("<BH", parts[0])
                found.transparent |= bool(flags & 1)
            else:
                _note_extension(found, content[position:stop], parts)
            position = stop
        elif introducer == 0:
            position += 1
        else:
            raise CorruptError("it has a block of no known kind")
    return found


def _table_length(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def _sub_blocks(content: bytes, position: int) -> tuple[list[bytes], int]:
    parts = []
    while length := content[position]:
        parts.append(content[position + 1 : position + 1 + length])
        position += 1 + length
    return parts, position + 1


def _note_extension(found: Survey, whole: bytes, parts: list[bytes]) -> None:
    name = parts[0] if parts and whole[1] == APPLICATION else None
    if whole[1] == COMMENT:
        found.comments.append(b"".join(parts))
    elif name == _LOOP:
        # The file counts the repeats after the first showing.
        repeats = int.from_bytes(b"".join(parts[1:2])[1:3], "little")
        found.plays = repeats + 1 if repeats else 0
    elif name == _ICC:
        found.icc = b"".join(parts[1:])
    elif name == _XMP:
        found.xmp = whole[3 + len(_XMP) : -len(_XMP_RAMP)]
    elif name:
        found.others.append(whole)


def extension(label: int, payload: bytes, name: bytes = b"") -> bytes:
    parts = [name] * bool(name) + [payload[start : start + 255] for start in range(0, len(payload), 255)]
    return bytes([EXTENSION, label]) + b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def metadata_blocks(metadata: Metadata, plays: int | None) -> list[bytes]:
    blocks = []
    if plays not in (None, 1):
        blocks.append(extension(APPLICATION, struct.pack("<BH", 1, min(max(plays - 1, 0), 65535)), _LOOP))
    if metadata.icc:
        blocks.append(extension(APPLICATION, metadata.icc, _ICC))
    if metadata.xmp:
        blocks.append(extension(APPLICATION, b"", _XMP)[:-1] + metadata.xmp.replace(b"\0", b"") + _XMP_RAMP)
    return blocks + [extension(COMMENT, comment) for comment in as_comments(metadata.text)]
