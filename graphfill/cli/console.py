"""Lines and progress bars for people, all on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from graphfill.report.summary import printable

log = logging.getLogger("graphfill")

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}


class _Lines(logging.Handler):
    """Says each thing once, since a batch would repeat what it learns of a shared mask for every file."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = printable(_PREFIXES.get(record.levelno, "") + self.format(record))
        if line in self.said:
            return
        self.said.add(line)
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            click.echo(line, err=True)


def speak(quiet: bool, verbose: bool) -> None:
    """Send the package's messages to standard error. `quiet` keeps only warnings and errors."""
    log.handlers = [_Lines()]
    log.propagate = False
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)


@contextmanager
def progress_bar(files: int = 1) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. A bar is drawn only on a terminal."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield lambda share_done: None
        return
    from tqdm import tqdm

    # Workers are forked, which is safe only while there is no second thread.
    tqdm.monitor_interval = 0
    counter = "{n:.0f}/{total} " if files > 1 else ""
    layout = "{percentage:3.0f}%|{bar}| " + counter + "[{elapsed}<{remaining}]"
    with tqdm(total=files, bar_format=layout, leave=False, miniters=0, smoothing=0.1) as bar:
        yield lambda share_done: bar.update(max(0, min(share_done, 1) * files - bar.n))
