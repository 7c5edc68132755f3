"""Keep compiled code between runs, so that a stale, damaged or unwritable file costs only time.

A file starts with a digest of its code and of every source that went into it. One that was cut short, that
another process is still writing, or that older sources made, fails the comparison and is compiled again.
"""

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"\n *(?:from|import) (graphfill[\w.]*)(?: import (\([^)]*\)|.*))?")


class Entry:
    """The place of the function `name` from the file `source`, for a `variant` of types and machine."""

    def __init__(self, source: Path, name: str, variant: object) -> None:
        # Two installs may share a folder, and must not evict each other's code.
        self.symbol = f"{name}_{sha256(repr((source, variant)).encode()).hexdigest()[:16]}"
        self._sources = _fingerprint(source)

    def load(self) -> bytes | None:
        for folder in _folders():
            with suppress(OSError):
                content = (folder / f"{self.symbol}.bin").read_bytes()
                if content[:32] == sha256(self._sources + content[32:]).digest():
                    return content[32:]
        return None

    def save(self, code: bytes) -> None:
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                (folder / f"{self.symbol}.bin").write_bytes(sha256(self._sources + code).digest() + code)
                return
        _warn_uncached()


@cache
def _warn_uncached() -> None:
    logging.getLogger("graphfill").info(
        "The compiled code cannot be kept. Set NUMBA_CACHE_DIR to a writable folder."
    )


@cache
def _source_of(module: bytes) -> Path | None:
    path = _PACKAGE.parent.joinpath(*module.decode().split("."))
    return next(filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py")), None)


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A source's digest, and the package's sources that it imports."""
    text, modules = path.read_bytes(), []
    for module, names in _IMPORT.findall(b"\n" + text):
        modules += [module, *(module + b"." + name for name in re.findall(rb"\w+", names))]
    return sha256(text).digest(), [source for source in map(_source_of, modules) if source]


@cache
def _fingerprint(source: Path) -> bytes:
    """A digest of `source`, of this folder, and of all that they import from the package, however deeply."""
    digests, waiting = {}, [source, *Path(__file__).parent.glob("*.py")]
    while waiting:
        if (path := waiting.pop()) not in digests and path.is_file():
            digests[path], imported = _read(path)
            waiting += imported
    return sha256(b"".join(digests[path] for path in sorted(digests))).digest()


def _folders() -> Iterator[Path]:
    """Where compiled code may be kept, in order of preference. These are numba's own places."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "graphfill")
        return
    yield Path(__file__).with_name("__pycache__")
    if user_cache := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        yield Path(user_cache, "graphfill")
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "graphfill"
