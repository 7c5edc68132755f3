"""GIF. A frame's 256 colours go first to the pixels that were not filled, so those stay as they were."""

import struct
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image

from graphfill._util.arrays import Array, BoolArray
from graphfill.io.metadata.captions import as_comments, clean_comments
from graphfill.io.metadata.previews import holds_picture, note_trailer
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.palette import colour_keys
from graphfill.io.picture import Encoded, Metadata, Page, Picture, durations, plain_page
from graphfill.io.reading import CorruptError, Reading, decode_frames

_EXTENSION, _IMAGE, _TRAILER = 0x21, 0x2C, 0x3B
_CONTROL, _COMMENT, _APPLICATION = 0xF9, 0xFE, 0xFF
_SCREEN = struct.Struct("<6sHHBBB")
_LOOP, _ICC, _XMP = b"NETSCAPE2.0", b"ICCRGBG1012", b"XMP DataXMP"
# XMP is stored as bare text. This ramp leads a reader that takes it for sub-blocks to the terminator.
_XMP_RAMP = b"\x01" + bytes(range(255, -1, -1)) + b"\0"
_MOST_STRAY_ZEROS = 3
_SLOTS = 256
_LEAVE, _CLEAR = 1, 2
_FULL_TABLE = 0x87
_DESCRIPTOR_LENGTH = 10
_SAMPLED_PIXELS = 1 << 18


class _Native(NamedTuple):
    """`keys` are the frame's colours as it was read."""

    keys: Array
    aspect: int
    extensions: list[bytes]


class _Frame(NamedTuple):
    """An `overlay` is drawn over the previous frame, which must therefore not be cleared."""

    indices: Array
    colours: Array
    transparent_index: int | None
    overlay: bool


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    try:
        blocks = _read_blocks(content, reading.dropped)
    except (IndexError, struct.error) as error:
        raise CorruptError("it is cut short") from error
    reading.admit(blocks.width, blocks.height, pages=len(blocks.delays))
    whole_screen = content[:6] + struct.pack("<HH", blocks.width, blocks.height) + content[10:]
    frames = decode_frames(whole_screen, len(blocks.delays), blocks.transparent)
    # Animations use transparency to skip what has not changed, even if every frame ends up opaque.
    if blocks.transparent and all(frame[..., -1].all() for frame in frames):
        frames = [np.ascontiguousarray(frame[..., :-1]) for frame in frames]
    metadata = Metadata(
        icc=blocks.icc,
        xmp=clean_xmp(blocks.xmp, reading.dropped) or None,
        text=clean_comments(blocks.comments, reading.dropped),
        native_names=("GIF application extensions",) if blocks.others else (),
    )
    pages = []
    for frame, delay in zip(frames, blocks.delays, strict=True):
        duration = 10.0 * (delay or 0) if delay or len(frames) > 1 else None
        native = _Native(colour_keys(frame), content[_SCREEN.size - 1], blocks.others)
        pages.append(plain_page(frame, replace(metadata, duration=duration, native=native)))
    return reading.picture(pages, plays=blocks.plays)


def write(picture: Picture, quality: int | None) -> Encoded:
    notices: list[str] = []
    first = picture.pages[0]
    native: _Native | None = first.metadata.native
    frames, exact = _indexed_frames(picture.pages, notices)
    timed = len(frames) > 1 or first.metadata.duration is not None
    height, width = first.pixels.shape[:2]
    background, aspect = frames[0].transparent_index or 0, native.aspect if native else 0
    parts = [
        _SCREEN.pack(b"GIF89a", width, height, _FULL_TABLE | 0x70, background, aspect),
        frames[0].colours.tobytes(),
        *_metadata_blocks(first.metadata, picture.plays if timed else None),
        *(native.extensions if native else ()),
    ]
    for index, (frame, duration) in enumerate(zip(frames, durations(picture, "GIF", notices), strict=True)):
        stays = not first.alpha or (index + 1 < len(frames) and frames[index + 1].overlay)
        flags = (_LEAVE if stays else _CLEAR) << 2 | (frame.transparent_index is not None)
        delay = min(round(duration / 10), 65535) if timed else 0
        parts.append(_extension(_CONTROL, struct.pack("<BHB", flags, delay, frame.transparent_index or 0)))
        parts.append(struct.pack("<B4HB", _IMAGE, 0, 0, width, height, _FULL_TABLE if index else 0))
        parts.append(frame.colours.tobytes() if index else b"")
        parts.append(b"".join(GifImagePlugin.getdata(Image.fromarray(frame.indices)))[_DESCRIPTOR_LENGTH:])
    content = b"".join([*parts, bytes([_TRAILER])])
    return Encoded(content, tuple(dict.fromkeys(notices)), exact=exact and not first.alpha)


def _indexed_frames(pages: tuple[Page, ...], notices: list[str]) -> tuple[list[_Frame], bool]:
    """The frames, and whether every pixel kept its colour."""
    frames: list[_Frame] = []
    exact = True
    shown = np.zeros(pages[0].pixels.shape[:2], np.uint32)
    covered = np.zeros(shown.shape, bool)
    for page in pages:
        wanted, opaque, unfilled = colour_keys(page.pixels[..., :3]), _opaque(page, notices), _unfilled(page)
        # Drawing only what changes lets a frame show more colours than its own table holds.
        overlay = bool(frames) and not (covered & ~opaque).any()
        drawn = opaque & ~(covered & (shown == wanted)) if overlay else opaque
        if len(np.unique(wanted[drawn & unfilled])) >= _SLOTS:
            drawn = opaque
        has_transparent = page.alpha or not drawn.all()
        table = _table(wanted[drawn], unfilled[drawn], _SLOTS - has_transparent)
        indices = np.full(wanted.shape, len(table) % _SLOTS, np.uint8)
        indices[drawn] = _nearest(wanted[drawn], table)
        shown[drawn], covered = table[indices[drawn]], opaque
        altered = opaque & (shown != wanted)
        exact = exact and not altered.any()
        if (altered & unfilled).any() or (altered.any() and page.metadata.native is None):
            notices.append("GIF holds 256 colours, so unmasked pixels change too. Write .png to keep them.")
        elif altered.any():
            notices.append("GIF holds 256 colours, so the fill takes the nearest that fit beside the others.")
        colours = np.zeros((_SLOTS, 3), np.uint8)
        colours[: len(table)] = _colours(table)
        if not opaque.all():
            colours[len(table)] = page.pixels[np.unravel_index(np.argmin(opaque), opaque.shape)][:3]
        frames.append(_Frame(indices, colours, len(table) if has_transparent else None, overlay))
    return frames, exact


def _opaque(page: Page, notices: list[str]) -> BoolArray:
    if not page.alpha:
        return np.ones(page.pixels.shape[:2], bool)
    opacity = page.pixels[..., -1]
    if (opacity % 255).any():
        notices.append("GIF has no partial transparency, so alpha was rounded to clear or opaque.")
    return opacity >= 128


def _unfilled(page: Page) -> BoolArray:
    native: _Native | None = page.metadata.native
    if native is None or native.keys.shape != page.pixels.shape[:2]:
        return np.zeros(page.pixels.shape[:2], bool)
    return np.asarray(native.keys == colour_keys(page.pixels))


def _colours(keys: Array) -> Array:
    return keys.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:]


def _table(keys: Array, unfilled: BoolArray, slots: int) -> Array:
    """At most `slots` sorted colours: those of unfilled pixels, then the best for the rest."""
    every = np.unique(keys)
    if len(every) <= slots:
        return every
    reserved, counts = np.unique(keys[unfilled], return_counts=True)
    if len(reserved) >= slots:
        return np.sort(reserved[np.argsort(-counts, kind="stable")[:slots]])
    rest = keys[~np.isin(keys, reserved)]
    sample = _colours(rest[:: -(-len(rest) // _SAMPLED_PIXELS)])
    quantised = Image.fromarray(sample[None]).quantize(slots - len(reserved), kmeans=1)
    return np.union1d(reserved, colour_keys(np.asarray(quantised.convert("RGB"))))


def _nearest(keys: Array, table: Array) -> Array:
    """Each colour's slot in the sorted `table`."""
    slots = np.searchsorted(table, keys).clip(max=max(len(table) - 1, 0))
    absent = table[slots] != keys
    if absent.any():
        from scipy.spatial import KDTree

        distinct, places = np.unique(keys[absent], return_inverse=True)
        slots[absent] = KDTree(_colours(table)).query(_colours(distinct))[1][places]
    return slots


@dataclass
class _Blocks:
    """A file's contents except its pixels. The size grows to hold any frame that overhangs the screen."""

    width: int
    height: int
    delays: list[int | None] = field(default_factory=list)
    transparent: bool = False
    plays: int = 1
    comments: list[bytes] = field(default_factory=list)
    icc: bytes | None = None
    xmp: bytes = b""
    others: list[bytes] = field(default_factory=list)


def _read_blocks(content: bytes, dropped: list[str]) -> _Blocks:
    _, width, height, flags, _, _ = _SCREEN.unpack_from(content)
    blocks = _Blocks(width, height)
    position = _SCREEN.size + _table_length(flags)
    delay = None
    while (introducer := content[position]) != _TRAILER:
        if introducer == _IMAGE:
            left, top, width, height, flags = struct.unpack_from("<4HB", content, position + 1)
            blocks.width, blocks.height = max(blocks.width, left + width), max(blocks.height, top + height)
            blocks.delays.append(delay)
            delay = None
            position = _sub_blocks(content, position + 11 + _table_length(flags))[1]
        elif introducer == _EXTENSION:
            parts, stop = _sub_blocks(content, position + 2)
            if content[position + 1] == _CONTROL:
                flags, delay = struct.unpack_from("<BH", parts[0])
                blocks.transparent |= bool(flags & 1)
            else:
                _read_extension(blocks, content[position:stop], parts, dropped)
            position = stop
        # Some writers repeat the zero that ends a block. A longer run of zeros is damage.
        elif introducer == 0 and any(content[position : position + _MOST_STRAY_ZEROS + 1]):
            position += 1
        else:
            raise CorruptError("it has a block of no known kind")
    note_trailer(content[position + 1 :], dropped)
    return blocks


def _table_length(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def _sub_blocks(content: bytes, position: int) -> tuple[list[bytes], int]:
    parts = []
    while length := content[position]:
        parts.append(content[position + 1 : position + 1 + length])
        position += 1 + length
    return parts, position + 1


def _read_extension(blocks: _Blocks, whole: bytes, parts: list[bytes], dropped: list[str]) -> None:
    name = parts[0] if parts and whole[1] == _APPLICATION else None
    if whole[1] == _COMMENT:
        blocks.comments.append(b"".join(parts))
    elif name == _LOOP:
        # The file counts the repeats after the first showing.
        repeats = int.from_bytes(b"".join(parts[1:2])[1:3], "little")
        blocks.plays = repeats + 1 if repeats else 0
    elif name == _ICC:
        blocks.icc = b"".join(parts[1:])
    elif name == _XMP:
        blocks.xmp = whole[3 + len(_XMP) : -len(_XMP_RAMP)]
    elif name and (name.startswith(b"C2PA") or holds_picture(b"".join(parts[1:]))):
        dropped.append(f"the preview or signature in the {name[:8].decode('latin-1')!a} extension")
    elif name:
        blocks.others.append(whole)


def _extension(label: int, payload: bytes, name: bytes = b"") -> bytes:
    parts = [name] * bool(name) + [payload[start : start + 255] for start in range(0, len(payload), 255)]
    return bytes([_EXTENSION, label]) + b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def _metadata_blocks(metadata: Metadata, plays: int | None) -> list[bytes]:
    blocks = []
    if plays not in (None, 1):
        blocks.append(_extension(_APPLICATION, struct.pack("<BH", 1, min(max(plays - 1, 0), 65535)), _LOOP))
    if metadata.icc:
        blocks.append(_extension(_APPLICATION, metadata.icc, _ICC))
    if metadata.xmp:
        blocks.append(_extension(_APPLICATION, b"", _XMP)[:-1] + metadata.xmp.replace(b"\0", b"") + _XMP_RAMP)
    return blocks + [_extension(_COMMENT, comment) for comment in as_comments(metadata.text)]
