"""Image file directories: the tagged structure of TIFF, BigTIFF, EXIF and the index of an MPO."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from graphfill._util.arrays import Array
from graphfill.io.reading import CorruptError

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY = 34665, 34853, 40965
_DTYPES = {
    **{1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "i4"},
    **{11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1"},
}
_CHILDREN = (EXIF_DIRECTORY, GPS_DIRECTORY, INTEROPERABILITY_DIRECTORY)
_FRACTIONS = (5, 10)
_DEEPEST = 2


class Tag(NamedTuple):
    """A type code and its values; a fraction takes two. `offset` is where they were read from."""

    kind: int
    values: Array
    offset: int = 0


@dataclass
class Directory:
    """`link` is where the next directory's offset was read from. If `damaged`, some tags were unreadable.

    Of a tag that is given twice, the first counts. tifffile puts its own description after the user's.
    """

    tags: dict[int, Tag] = field(default_factory=dict)
    children: dict[int, "Directory"] = field(default_factory=dict)
    link: int = 0
    damaged: bool = False
    repeated: dict[int, Tag] = field(default_factory=dict)

    def numbers(self, code: int) -> list[int]:
        tag = self.tags.get(code)
        return tag.values.tolist() if tag and tag.values.dtype.kind != "f" else []

    def number(self, code: int, default: int = 0) -> int:
        return next(iter(self.numbers(code)), default)

    def blob(self, code: int) -> bytes | None:
        return self.tags[code].values.tobytes() if code in self.tags else None


class Layout(NamedTuple):
    """The byte order, as in `struct`, and whether offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def entry_count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def header(self, first_directory: int) -> bytes:
        version = struct.pack(self.order + "HHH", 43, 8, 0) if self.big else struct.pack(self.order + "H", 42)
        return (b"II" if self.order == "<" else b"MM") + version + self.offset.pack(first_directory)


def make_tag(kind: int, values: ArrayLike | bytes) -> Tag:
    if isinstance(values, bytes):
        return Tag(kind, np.frombuffer(values, np.uint8))
    return Tag(kind, np.asarray(values, _DTYPES[kind]).ravel())


def read_directories(stream: BinaryIO, *, strict: bool = True) -> tuple[Layout, list[Directory]]:
    """The chain of directories. Unless `strict`, damage after the first directory's table is ignored."""
    reader = _Reader(stream)
    layout = reader.layout
    chain: dict[int, Directory] = {}
    link = 8 if layout.big else 4
    try:
        while (offset := reader.number(link, layout.offset)) and offset not in chain:
            chain[offset] = reader.directory(offset, 0, strict)
            link = chain[offset].link
    except CorruptError:
        if strict:
            raise
    if not chain:
        raise CorruptError("it has no image directory")
    return layout, list(chain.values())


class _Reader:
    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.size = stream.seek(0, 2)
        self.taken: dict[tuple[int, int], bytes] = {}
        # Tags may overlap, so without a budget a small file could ask for gigabytes.
        self.budget = 4 * self.size
        magic = self.take(0, 4)
        if magic not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise CorruptError("its header is damaged")
        self.layout = Layout("<" if magic.startswith(b"II") else ">", b"+" in magic)

    def take(self, offset: int, length: int) -> bytes:
        if (offset, length) not in self.taken:
            if offset + length > self.size:
                raise CorruptError("it is cut short")
            self._charge(length)
            self.stream.seek(offset)
            self.taken[offset, length] = self.stream.read(length)
        return self.taken[offset, length]

    def number(self, offset: int, form: struct.Struct) -> int:
        return form.unpack(self.take(offset, form.size))[0]

    def _charge(self, length: int) -> None:
        self.budget -= length
        if self.budget < 0:
            raise CorruptError("its tags overlap")

    def directory(self, offset: int, depth: int, strict: bool) -> Directory:
        entry_count, entry = self.layout.entry_count, self.layout.entry
        count = self.number(offset, entry_count)
        table = self.take(offset + entry_count.size, count * entry.size)
        self._charge(count)
        directory = Directory(link=offset + entry_count.size + len(table))
        for index, (code, kind, length, inline) in enumerate(entry.iter_unpack(table)):
            if kind not in _DTYPES:
                continue
            inline_offset = offset + entry_count.size + (index + 1) * entry.size - len(inline)
            try:
                tags = directory.repeated if code in directory.tags else directory.tags
                tags[code] = self._tag(kind, length, inline, inline_offset)
                if code in _CHILDREN:
                    child = directory.number(code)
                    del directory.tags[code]
                    if child > 0 and depth < _DEEPEST:
                        directory.children[code] = self.directory(child, depth + 1, strict=False)
                        directory.damaged |= directory.children[code].damaged
            except CorruptError:
                # Editors often leave a stale pointer to EXIF, which is no reason to refuse the pixels.
                if strict and code not in _CHILDREN:
                    raise
                directory.damaged = True
        return directory

    def _tag(self, kind: int, count: int, inline: bytes, offset: int) -> Tag:
        dtype = np.dtype(self.layout.order + _DTYPES[kind])
        length = count * dtype.itemsize * (2 if kind in _FRACTIONS else 1)
        if length <= len(inline):
            return Tag(kind, np.frombuffer(inline[:length], dtype), offset)
        (offset,) = self.layout.offset.unpack(inline)
        return Tag(kind, np.frombuffer(self.take(offset, length), dtype), offset)


def write_directories(chain: Sequence[Directory], layout: Layout, start: int) -> bytes:
    """The chain and all its values, for a file that holds them from the even offset `start`."""
    block = bytearray()
    link = None
    for directory in chain:
        if link is not None:
            layout.offset.pack_into(block, link, start + len(block))
        link = _append(directory, layout, start, block)
    return bytes(block)


def standalone(chain: Iterable[Directory], order: str) -> bytes:
    """A header and its directories, as EXIF and MPO embed them."""
    layout = Layout(order)
    return layout.header(8) + write_directories(list(chain), layout, 8)


def _append(directory: Directory, layout: Layout, start: int, block: bytearray) -> int:
    """Add a directory to `block`, and return the place of its link to the next."""
    codes = sorted({*directory.tags, *directory.children})
    entry, word = layout.entry, layout.offset
    block += layout.entry_count.pack(len(codes))
    table = len(block)
    block += bytes(len(codes) * entry.size + word.size)
    for index, code in enumerate(codes):
        here = word.pack(start + len(block))
        if code in directory.children:
            _append(directory.children[code], layout, start, block)
            kind, count, inline = LONG8 if layout.big else LONG, 1, here
        else:
            kind, values, _ = directory.tags[code]
            count = values.size // (2 if kind in _FRACTIONS else 1)
            inline = values.astype(layout.order + _DTYPES[kind]).tobytes()
            if len(inline) > word.size:
                block += inline + bytes(len(inline) % 2)
                inline = here
        entry.pack_into(block, table + index * entry.size, code, kind, count, inline)
    return table + len(codes) * entry.size
