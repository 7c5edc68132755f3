"""A process that calls the functions it is sent, one at a time. Its death harms nothing else."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from graphfill._util.threads import THREADS_VARIABLE
from graphfill.execution.folders import real
from graphfill.io.atomic import remove_partial_files
from graphfill.pipeline.notes import log


class LogLine(NamedTuple):
    level: int
    text: str


class Worker:
    """`others` are the pipes of its fellows. It `may_fork` only while this process has a single thread."""

    def __init__(self, threads: int, others: Sequence[Connection] = (), may_fork: bool = True) -> None:
        forks = may_fork and sys.platform == "linux"
        context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        inherited = [self.pipe, *others] if forks else []
        self.process = context.Process(
            target=_serve, args=(far_end, inherited, threads, log.level), daemon=True
        )
        self.process.start()
        far_end.close()

    def send(self, work: Callable[[], object]) -> None:
        """`work` must be picklable, and must not return None."""
        # A worker that has died is noticed when its answer is due.
        with suppress(OSError):
            self.pipe.send(work)

    def receive(self) -> Any:
        """The work's result, a `LogLine`, or None if the worker has died."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return None

    def end(self, outputs: Iterable[Path] = ()) -> None:
        """Kill it, and clear away what it had written of these files."""
        self.process.kill()
        self.process.join()
        self.pipe.close()
        for path in outputs:
            remove_partial_files(real(path).parent, self.process.pid or 0)


class _Relay(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self.pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self.pipe.send(LogLine(record.levelno, self.format(record)))


def _serve(pipe: Connection, inherited: list[Connection], threads: int, level: int) -> None:
    # Ctrl-C and a hang-up are for the parent, which then ends its workers and clears up after them.
    for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # While a copy of the parent's end stays open, a worker would not notice that the parent is gone.
    for end in inherited:
        end.close()
    os.environ[THREADS_VARIABLE] = str(threads)
    log.handlers, log.propagate = [_Relay(pipe)], False
    log.setLevel(level)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(pipe.recv()())
