"""Keep a mask that the user may have edited, when a run writes another in its place.

A PNG mask has a seal, which an edit breaks. One of another format is kept whenever the new one differs.
"""

import filecmp
import itertools
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from graphfill.io.atomic import is_file, replacing
from graphfill.io.images.png_chunks import SEAL, SIGNATURE, join_chunks, sealed, split_chunks
from graphfill.io.reading import CorruptError
from graphfill.io.sidecars.names import starts_with


def saved_over_edits(path: Path, save: Callable[[], tuple[str, ...]]) -> tuple[tuple[str, ...], Path | None]:
    """The notices of `save`, which writes a mask at `path`; and where an edited one was kept."""
    old = _copied_aside(path) if is_file(path) and not _under_seal(path) else None
    try:
        notices = save()
    finally:
        if old and _is_same(old, path):
            old.unlink()
            old = None
    return notices, old


def _copied_aside(path: Path) -> Path:
    """Its ending keeps it out of any search for pictures or masks."""
    names = (Path(f"{path}.{number}.bak") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    with replacing(aside) as partial:
        shutil.copy2(path, partial)
    return aside


def _is_same(old: Path, new: Path) -> bool:
    """Earlier releases wrote the same PNG with no seal."""
    png = _under_seal(new)
    return png == old.read_bytes() if png else filecmp.cmp(old, new, shallow=False)


def _under_seal(path: Path) -> bytes | None:
    """A PNG without its seal, if that is there and unbroken."""
    with suppress(CorruptError):
        if starts_with(path, SIGNATURE):
            chunks = split_chunks(content := path.read_bytes(), [])
            png = join_chunks([chunk for chunk in chunks if chunk.kind != SEAL])
            return png if sealed(png) == content else None
    return None
