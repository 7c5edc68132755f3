"""Everything that graphfill raises on purpose. Each class carries its exit code."""

from importlib import import_module
from types import ModuleType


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


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'Install the "{extra}" extra: pip install ".[{extra}]" in a clone of graphfill.'
        ) from error
