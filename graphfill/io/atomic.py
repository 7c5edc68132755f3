"""Files that appear whole or not at all, and the standard streams, which the name `-` stands for."""

import logging
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from graphfill._util import interrupts
from graphfill.errors import InputError

STREAM = Path("-")
_PARTIAL_PREFIX = ".graphfill-"
_TIED_TO_CONTENT = ("security.ima", "security.evm", "security.capability", "user.checksum", "user.shatag")
# If set, it replaces the process ID in partial files' names, since an ID is unique only on one machine.
WRITER: ContextVar[str | None] = ContextVar("writer", default=None)


def check_destination(path: Path) -> None:
    """Refuse, before any long work, a path that could not be written. Nothing is created."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, or use --out-dir.")
        if is_stream(path):
            return
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: {folder} is a file, not a folder. Choose another path.")
        probe = folder / _partial_name()
        with interrupts.deferred():
            probe.touch(exist_ok=False)
            probe.unlink()
    except (OSError, RuntimeError) as error:
        raise _unwritable(path, error) from error


@contextmanager
def replacing(path: Path, follow_link: bool = True) -> Iterator[Path]:
    """Yield a hidden path beside `path` to write. It takes the place of `path` if the block succeeds."""
    # Following a link replaces the file that it points to, and keeps the link.
    target = real(path) if follow_link else path
    partial = target.with_name(_partial_name())
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _copy_attributes(target, partial)
        interrupts.check()
        partial.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_attributes(old: Path, new: Path) -> None:
    """Give a file the owner, extended attributes and mode of the one that it replaces, where allowed."""
    status = old.stat()
    # Not every system or file system has extended attributes.
    with suppress(OSError, AttributeError):
        for name in os.listxattr(old):
            if not name.startswith(_TIED_TO_CONTENT):
                with suppress(OSError):
                    os.setxattr(new, name, os.getxattr(old, name))
    # Only root may change the owner, so first try the group alone.
    for owner in (-1, status.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))
    # Writing through a hard link could not be atomic, and would alter backups made with links.
    if status.st_nlink > 1:
        logging.getLogger("graphfill").warning("%s: Its other hard links still hold the old file.", old)


def write_atomically(path: Path, content: bytes) -> None:
    if is_stream(path):
        try:
            path.write_bytes(content)
        except OSError as error:
            raise _unwritable(path, error) from error
        return
    with replacing(path) as partial:
        partial.write_bytes(content)


def remove_partial_files(outputs: Iterable[Path], writer: int | str) -> None:
    """Clear up after a process that was killed while it wrote."""
    for folder in {real(path).parent for path in outputs}:
        with suppress(OSError):
            for partial in folder.glob(f"{_PARTIAL_PREFIX}{writer}-*.part"):
                partial.unlink(missing_ok=True)


def _partial_name() -> str:
    return f"{_PARTIAL_PREFIX}{WRITER.get() or os.getpid()}-{os.urandom(6).hex()}.part"


def real(path: Path) -> Path:
    """The path with links followed. Unlike `Path.resolve`, this does not raise on a loop."""
    return Path(os.path.realpath(path))


def is_file(path: Path) -> bool:
    return path != STREAM and path.is_file()


def is_stream(path: Path) -> bool:
    """A device or a pipe, such as /dev/null, which must be written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def is_pipe(path: Path) -> bool:
    """A standard stream or `is_stream`: it has no files beside it, and can be read only once."""
    return path == STREAM or is_stream(path)


def as_operand(path: Path) -> str:
    """A name that begins with a dash must not be taken for a flag."""
    return f"./{path}" if path != STREAM and str(path).startswith("-") else str(path)


def _unwritable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(
        f"Cannot write {path}: {cause}. Choose another place, or make room or permission there."
    )


def deliver(path: Path, content: bytes) -> None:
    """Write a file, whole or not at all, or standard output."""
    if path == STREAM:
        _write_standard_output(content)
    else:
        write_atomically(path, content)


def read_standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a picture in, or name a file.")
    return sys.stdin.buffer.read()


def _write_standard_output(content: bytes) -> None:
    try:
        remaining = memoryview(content)
        # Under `python -u` the stream is raw, and may take only a part.
        while remaining:
            remaining = remaining[sys.stdout.buffer.write(remaining) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        raise InputError(
            f"Cannot write to standard output: {error.strerror}. Name a file instead."
        ) from error
