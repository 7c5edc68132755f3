"""Standard input and output, which the name `-` stands for."""

import sys
from pathlib import Path

from graphfill.errors import InputError
from graphfill.io.atomic import write_atomically

STREAM = Path("-")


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
