"""Everything that graphfill raises on purpose. Each class carries its exit code."""

import errno
import os
from importlib import import_module
from pathlib import Path
from types import ModuleType

_WAYS_OUT: dict[int | None, str] = {
    errno.EACCES: "Check its permissions, and those of its folders.",
    errno.ENAMETOOLONG: "Use a shorter name.",
    errno.ENOSPC: "Make room, or write elsewhere.",
    errno.EMFILE: "Raise the limit with ulimit -n.",
}


class GraphfillError(Exception):
    """The base of every graphfill error."""

    exit_code = 3
    _names_file = False


class UsageError(GraphfillError, ValueError):
    """Options that are out of range, or that conflict."""

    exit_code = 2


class InputError(GraphfillError, ValueError):
    """An input or a destination that cannot be used."""

    exit_code = 3


class ConvergenceError(GraphfillError):
    """The solver did not reach its tolerance."""

    exit_code = 4


def system_error(error: OSError) -> InputError:
    """A failure of the file system or of a pipe, in one line."""
    if error.errno == errno.ENOENT and not _has_working_folder():
        return InputError("The working folder has been deleted. Change to one that exists.")
    subject = os.fsdecode(error.filename) if isinstance(error.filename, str | bytes | os.PathLike) else None
    advice = _WAYS_OUT.get(error.errno, "Check the path." if subject else "Check where the output goes.")
    return InputError(f"Cannot use {subject or 'a file or pipe'}: {error.strerror or error}. {advice}")


def _has_working_folder() -> bool:
    try:
        return bool(Path.cwd())
    except OSError:
        return False


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'Install the "{extra}" extra: pip install ".[{extra}]" in a clone of graphfill.'
        ) from error
