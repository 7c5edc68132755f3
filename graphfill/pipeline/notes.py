"""What a job has to tell its user: said at once, and kept for the report."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from graphfill.errors import GraphfillError

log = logging.getLogger("graphfill")

_FIGURES = re.compile(r"\d[\d,.]*")
_MOST_ALIKE = 6


class Notes:
    def __init__(self, said: Iterable[str] = ()) -> None:
        self.kept = list(said)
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
            log.log(level, "%s", line)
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


def _named(name: object, text: str) -> str:
    return text if _mentions(text, str(name)) else f"{name}: {text}"


def _mentions(text: str, name: str) -> bool:
    return any(f" {name}{after}" in f" {text}" for after in (" ", ":", ",", ". ", "'s"))
