"""The boxes of ISO base media files (ISO/IEC 14496-12), which HEIF, JPEG XL and JPEG 2000 are made of."""

import struct
from collections.abc import Iterator

from graphfill.io.reading import CorruptError

# In place of a box's size, this says that a 64-bit size follows the type. 0 means the rest of the block.
_LARGE_SIZE = 1


def split_boxes(block: bytes | memoryview, *, strict: bool = False) -> Iterator[tuple[bytes, memoryview]]:
    """Each box's type and body. Unless `strict`, one that overruns, such as a phone's trailer, ends them."""
    rest = memoryview(block)
    while len(rest) >= 8:
        size, kind = struct.unpack_from(">I4s", rest)
        header, size = (16, int.from_bytes(rest[8:16])) if size == _LARGE_SIZE else (8, size or len(rest))
        if not header <= size <= len(rest):
            if strict:
                raise CorruptError("it is cut short")
            return
        yield kind, rest[header:size]
        rest = rest[size:]


def make_box(kind: bytes, *parts: bytes | memoryview) -> bytes:
    size = 8 + sum(map(len, parts))
    if size >= 2**32:
        return b"".join([struct.pack(">I4sQ", _LARGE_SIZE, kind, size + 8), *parts])
    return b"".join([struct.pack(">I4s", size, kind), *parts])
