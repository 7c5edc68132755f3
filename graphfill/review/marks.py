"""A picture's marks, and the PNG that holds them.

The PNG is an ordinary mask. What else the page must remember is in one private chunk, so that a single
atomic write saves it all, and an editor that changes the pixels drops it. docs/review.md gives the format.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.io.images.png_chunks import Chunk, split_chunks, with_chunks
from graphfill.io.reading import CorruptError

# A pixel's flags. A decided pixel is the user's, and no search changes it. A click fills a suspect.
MISSING, DECIDED, SUSPECT = 1, 2, 4
_CHUNK, _FORMAT = b"gfRV", 1


@dataclass(frozen=True)
class Record:
    """`priority` ranks the picture, and `sensitivities` are those of the search whose marks it has."""

    done: bool = False
    priority: float = 0.0
    sensitivities: Mapping[str, float] = field(default_factory=dict)


@dataclass
class Marks:
    flags: Array
    record: Record


def has(flags: Array, flag: int) -> BoolArray:
    """Where any of these flags is set."""
    return flags & flag != 0


def count_missing(flags: Array) -> int:
    return int(np.count_nonzero(flags & MISSING))


def read_file(path: Path) -> bytes:
    """The file's bytes, which are none if it is absent."""
    with suppress(FileNotFoundError):
        return path.read_bytes()
    return b""


def version_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest() if content else ""


def encode(marks: Marks) -> bytes:
    # The quickest settings, since every edit waits for this.
    white = (marks.flags & MISSING) * np.uint8(255)
    png = bytes(imagecodecs.png_encode(white, level=1, filter=0))
    planes = b"".join(np.packbits(marks.flags & flag).tobytes() for flag in (DECIDED, SUSPECT))
    record = json.dumps({"version": _FORMAT, **asdict(marks.record)}).encode()
    return with_chunks(png, [Chunk(_CHUNK, record + b"\0" + zlib.compress(planes, 1))])


def decode(content: bytes, missing: BoolArray) -> Marks:
    """The marks of a file that was read as the mask `missing`."""
    record, planes = _stored(content)
    flags, size = missing.astype(np.uint8), -(-missing.size // 8)
    with suppress(zlib.error, ValueError):
        packed = np.frombuffer(zlib.decompressobj().decompress(planes, 2 * size + 1), np.uint8)
        for flag, bits in zip((DECIDED, SUSPECT), packed.reshape(2, size), strict=True):
            flags |= np.unpackbits(bits, count=missing.size).reshape(missing.shape) * flag
    return Marks(flags, record or Record())


def record_in(content: bytes) -> Record | None:
    return _stored(content)[0]


def _stored(content: bytes) -> tuple[Record | None, bytes]:
    """A chunk that is absent, damaged or of a later format leaves a plain mask."""
    with suppress(CorruptError, ValueError, KeyError, TypeError, AttributeError):
        text, planes = bytes(dict(split_chunks(content, []))[_CHUNK]).split(b"\0", 1)
        stored = json.loads(text)
        if stored["version"] == _FORMAT:
            sensitivities = {kind: float(amount) for kind, amount in stored["sensitivities"].items()}
            return Record(bool(stored["done"]), float(stored["priority"]), sensitivities), planes
    return None, b""
