"""GIF. A frame's 256 colours go first to the pixels that were not filled, so those stay as they were."""

import struct
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image

from graphfill._util.arrays import Array, BoolArray
from graphfill.io.images import gif_blocks as blocks
from graphfill.io.images.frames import decode_frames, durations
from graphfill.io.metadata.text import from_comment
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.palette import colour_keys
from graphfill.io.picture import Encoded, Metadata, Page, Picture, plain_page
from graphfill.io.reading import Reading

_SLOTS = 256
_LEAVE, _CLEAR = 1, 2
_FULL_TABLE = 0x87
_DESCRIPTOR_LENGTH = 10
_SAMPLED_PIXELS = 1 << 18


class _Source(NamedTuple):
    """`keys` are the frame's colours as it was read."""

    keys: Array
    aspect: int
    extensions: list[bytes]


class _Frame(NamedTuple):
    """`clear_slot` is the transparent index. An `overlay` relies on the frame before it staying."""

    indices: Array
    colours: Array
    clear_slot: int | None
    overlay: bool


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    found = blocks.survey(content)
    reading.admit(found.width, found.height, pages=len(found.delays))
    whole_screen = content[:6] + struct.pack("<HH", found.width, found.height) + content[10:]
    frames = decode_frames(whole_screen, len(found.delays), found.transparent)
    # Animations use transparency to skip what has not changed, though none of it ever shows.
    if found.transparent and all(frame[..., -1].all() for frame in frames):
        frames = [np.ascontiguousarray(frame[..., :-1]) for frame in frames]
    metadata = Metadata(
        icc=found.icc,
        xmp=clean_xmp(found.xmp, reading.dropped) or None,
        text=tuple(map(from_comment, found.comments)),
        native_names=("GIF application extensions",) if found.others else (),
    )
    pages = []
    for frame, delay in zip(frames, found.delays, strict=True):
        duration = 10.0 * (delay or 0) if delay or len(frames) > 1 else None
        source = _Source(colour_keys(frame), content[blocks.SCREEN.size - 1], found.others)
        pages.append(plain_page(frame, replace(metadata, duration=duration, native=source)))
    return reading.picture(pages, plays=found.plays)


def write(picture: Picture, quality: int | None) -> Encoded:
    notices: list[str] = []
    first = picture.pages[0]
    source: _Source | None = first.metadata.native
    frames, faithful = _indexed_frames(picture.pages, notices)
    timed = len(frames) > 1 or first.metadata.duration is not None
    height, width = first.pixels.shape[:2]
    parts = [
        blocks.SCREEN.pack(
            b"GIF89a",
            width,
            height,
            _FULL_TABLE | 0x70,
            frames[0].clear_slot or 0,
            source.aspect if source else 0,
        ),
        frames[0].colours.tobytes(),
        *blocks.metadata_blocks(first.metadata, picture.plays if timed else None),
        *(source.extensions if source else ()),
    ]
    for index, (frame, duration) in enumerate(zip(frames, durations(picture, "GIF", notices), strict=True)):
        stays = not first.alpha or (index + 1 < len(frames) and frames[index + 1].overlay)
        flags = (_LEAVE if stays else _CLEAR) << 2 | (frame.clear_slot is not None)
        delay = min(round(duration / 10), 65535) if timed else 0
        parts.append(
            blocks.extension(blocks.CONTROL, struct.pack("<BHB", flags, delay, frame.clear_slot or 0))
        )
        parts.append(struct.pack("<B4HB", blocks.IMAGE, 0, 0, width, height, _FULL_TABLE if index else 0))
        parts.append(frame.colours.tobytes() if index else b"")
        parts.append(b"".join(GifImagePlugin.getdata(Image.fromarray(frame.indices)))[_DESCRIPTOR_LENGTH:])
    content = b"".join([*parts, bytes([blocks.TRAILER])])
    return Encoded(content, tuple(dict.fromkeys(notices)), exact=faithful and not first.alpha)


def _indexed_frames(pages: tuple[Page, ...], notices: list[str]) -> tuple[list[_Frame], bool]:
    """The frames, and whether every pixel kept its colour."""
    frames: list[_Frame] = []
    faithful = True
    shown = np.zeros(pages[0].pixels.shape[:2], np.uint32)
    covered = np.zeros(shown.shape, bool)
    for page in pages:
        wanted, opaque, unfilled = colour_keys(page.pixels[..., :3]), _opaque(page, notices), _unfilled(page)
        # Drawing only what changes lets a frame show more colours than its own table holds.
        overlay = bool(frames) and not (covered & ~opaque).any()
        drawn = opaque & ~(covered & (shown == wanted)) if overlay else opaque
        if len(np.unique(wanted[drawn & unfilled])) >= _SLOTS:
            drawn = opaque
        skips = page.alpha or not drawn.all()
        table = _table(wanted[drawn], unfilled[drawn], _SLOTS - skips)
        indices = np.full(wanted.shape, len(table) % _SLOTS, np.uint8)
        indices[drawn] = _nearest(wanted[drawn], table)
        shown[drawn], covered = table[indices[drawn]], opaque
        altered = opaque & (shown != wanted)
        faithful = faithful and not altered.any()
        if (altered & unfilled).any() or (altered.any() and page.metadata.native is None):
            notices.append("GIF holds 256 colours, so unmasked pixels change too. Write .png to keep them.")
        elif altered.any():
            notices.append("GIF holds 256 colours, so the fill takes the nearest that fit beside the others.")
        colours = np.zeros((_SLOTS, 3), np.uint8)
        colours[: len(table)] = _colours(table)
        if not opaque.all():
            colours[len(table)] = page.pixels[np.unravel_index(np.argmin(opaque), opaque.shape)][:3]
        frames.append(_Frame(indices, colours, len(table) if skips else None, overlay))
    return frames, faithful


def _opaque(page: Page, notices: list[str]) -> BoolArray:
    if not page.alpha:
        return np.ones(page.pixels.shape[:2], bool)
    opacity = page.pixels[..., -1]
    if (opacity % 255).any():
        notices.append("GIF has no partial transparency, so alpha was rounded to clear or opaque.")
    return opacity >= 128


def _unfilled(page: Page) -> BoolArray:
    source: _Source | None = page.metadata.native
    if source is None or source.keys.shape != page.pixels.shape[:2]:
        return np.zeros(page.pixels.shape[:2], bool)
    return np.asarray(source.keys == colour_keys(page.pixels))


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
