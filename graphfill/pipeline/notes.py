"""What a job has to tell its user: said at once, and kept for the report."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from graphfill.errors import GraphfillError, InputError, system_error

log = logging.getLogger("graphfill")

_FIGURES = re.compile(r"\d[\d,.]*")
_MOST_ALIKE = 6


class Notes:
    """`quiet` notes are only kept, and are logged under --verbose alone."""

    def __init__(self, said: Iterable[str] = (), quiet: bool = False) -> None:
        self.kept, self._quiet = list(said), quiet
        self.warnings: list[str] = []
        self._kinds: Counter[str] = Counter()
        self._first_names: dict[str, object] = {}

    def tell(self, name: object, text: str, level: int = logging.INFO) -> None:
        line = _named(name, text)
        if line in self.kept:
            return
        # Each slice of a long series would otherwise have its own line.
        self._kinds[kind := _FIGURES.sub("", line)] += 1
        if self._kinds[kind] > _MOST_ALIKE:
            line = _named(self._first_names.setdefault(kind, name), "Further lines like these are left out.")
        if line not in self.kept:
            self.kept.append(line)
            log.log(logging.DEBUG if self._quiet else level, "%s", line)
            if level >= logging.WARNING:
                self.warnings.append(line.removeprefix(f"{name}: "))

    def warn(self, name: object, text: str) -> None:
        self.tell(name, text, logging.WARNING)


@contextmanager
def about(name: object) -> Iterator[None]:
    """Put a file's name on the errors of code that knows only arrays."""
    try:
        yield
    except GraphfillError as error:
        if error._names_file:
            raise
        named = type(error)(_named(name, str(error)))
        named._names_file = True
        raise named from error


def explained(error: Exception, name: object) -> tuple[str, int]:
    """The message and the exit code for any error in the work on a file."""
    if isinstance(error, GraphfillError):
        return str(error), error.exit_code
    if isinstance(error, OSError):
        return f"{name}: {system_error(error)}", InputError.exit_code
    # The second is a library that finds no room to load.
    if isinstance(error, MemoryError) or (isinstance(error, ImportError) and "failed to map" in str(error)):
        return f"{name}: Out of memory. Use fewer --jobs, or a larger machine.", InputError.exit_code
    log.debug("The fault's traceback:", exc_info=error)
    return f"{name}: A fault in graphfill ({type(error).__name__}: {error}). --verbose shows where.", 1


def _named(name: object, text: str) -> str:
    return text if _mentions(text, str(name)) else f"{name}: {text}"


def _mentions(text: str, name: str) -> bool:
    return any(f" {name}{after}" in f" {text}" for after in (" ", ":", ",", ". ", "'s"))
