"""Lines and progress bars for people, all on standard error."""

import logging
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click

from graphfill._util.progress import Progress, no_progress
from graphfill._util.text import listed
from graphfill.pipeline.notes import log
from graphfill.report.summary import printable

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_MOST_NAMED = 5


class _Lines(logging.Handler):
    """Says each thing once, however many of a batch's files, or of a file's layers, it is true of."""

    def __init__(self) -> None:
        super().__init__()
        self.names: set[str] = set()
        self.said: dict[tuple[int, str], list[str]] = {}
        self.advice: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = self.format(record)
        is_note = record.levelno in (logging.INFO, logging.WARNING) and not hasattr(record, "is_result")
        subject, text = self._split(line) if is_note else ("", line)
        subjects = self.said.setdefault((record.levelno, text), [])
        if subject not in subjects[-1:]:
            subjects.append(subject)
            if len(subjects) == 1:
                _echo(
                    _PREFIXES.get(record.levelno, "")
                    + (self._without_repeated_advice(subject, text) if subject else line)
                )

    def _without_repeated_advice(self, subject: str, text: str) -> str:
        """A note with new figures is printed, but without advice that an earlier one gave."""
        fact, _, advice = text.partition(". ")
        kind = re.sub(r"[\d,.]+", "", fact) + advice
        is_given = advice and kind in self.advice
        self.advice.add(kind)
        return f"{subject}: {fact}." if is_given else f"{subject}: {text}"

    def _split(self, line: str) -> tuple[str, str]:
        """A note starts with its file's name, perhaps a layer's, and a colon. Names may hold colons too."""
        for match in re.finditer("[:,] ", line):
            if line[: match.start()] in self.names and (colon := line.find(": ", match.start())) > 0:
                return line[:colon], line[colon + 2 :]
        return "", line


def _echo(line: str) -> None:
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(printable(line), file=sys.stderr)
    else:
        click.echo(printable(line), err=True)


@contextmanager
def each_note_once(names: Iterable[object]) -> Iterator[None]:
    """Print each note for the first of these files only. At the end, list the others for each warning."""
    handlers = [handler for handler in log.handlers if isinstance(handler, _Lines)]
    for handler in handlers:
        handler.names.update(map(str, names))
    yield
    for (level, text), subjects in [item for handler in handlers for item in handler.said.items()]:
        if level == logging.WARNING and (others := list(dict.fromkeys(subjects))[1:]):
            start = textwrap.shorten(text, 50, placeholder="...")
            log.warning('"%s" holds for %s too.', start, listed(others, _MOST_NAMED, "; "))


def set_verbosity(quiet: bool, verbose: bool) -> None:
    """Send the package's messages to standard error. `quiet` keeps only warnings and errors."""
    log.handlers = [_Lines()]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)


@contextmanager
def progress_bar(files: int = 1) -> Iterator[Progress]:
    """Yield a function that takes the share done. A bar is drawn only on a terminal."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield no_progress
        return
    from tqdm import tqdm

    # Workers are forked, which is safe only while there is no second thread.
    tqdm.monitor_interval = 0
    counter = "{n:.0f}/{total} " if files > 1 else ""
    layout = "{percentage:3.0f}%|{bar}| " + counter + "[{elapsed}<{remaining}]"
    with tqdm(total=files, bar_format=layout, leave=False, miniters=0, smoothing=0.1) as bar:
        yield lambda share_done: bar.update(max(0, min(share_done, 1) * files - bar.n))
