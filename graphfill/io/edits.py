"""Keep a mask that the user may have edited, when a run writes another in its place.

A PNG mask is sealed by a private chunk with a digest of the rest, which no editor keeps true.
A mask of another format has no seal, and so is kept whenever the new one differs.
"""

import filecmp
import hashlib
import itertools
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from graphfill.io.atomic import STREAM, replacing, write_atomically
from graphfill.io.formats import sniff_file
from graphfill.io.images.png_chunks import Chunk, join_chunks, split_chunks, with_chunks
from graphfill.io.reading import CorruptError

_SEAL = b"gfSl"


def saved_over_edits(path: Path, save: Callable[[], tuple[str, ...]]) -> tuple[tuple[str, ...], Path | None]:
    """The notices of `save`, which writes a mask at `path`; and where an edited one was kept."""
    old = _copied_aside(path) if path != STREAM and path.is_file() and not _is_sealed(path) else None
    try:
        notices = save()
    finally:
        if old and filecmp.cmp(old, path, shallow=False):
            old.unlink()
            old = None
    if sniff_file(path) == "png":
        write_atomically(path, _sealed(path.read_bytes()))
    return notices, old


def _copied_aside(path: Path) -> Path:
    """Its ending keeps it out of any search for pictures or masks."""
    names = (Path(f"{path}.{number}.bak") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    with replacing(aside) as partial:
        shutil.copy2(path, partial)
    return aside


def _sealed(png: bytes) -> bytes:
    return with_chunks(png, [Chunk(_SEAL, hashlib.sha256(png).digest()[:16])])


def _is_sealed(path: Path) -> bool:
    with suppress(CorruptError):
        if sniff_file(path) == "png":
            chunks = split_chunks(png := path.read_bytes(), [])
            return png == _sealed(join_chunks([chunk for chunk in chunks if chunk.kind != _SEAL]))
    return False
