"""A process that calls the functions it is sent, one at a time. Its death harms nothing else."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from graphfill._util import interrupts
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import THREADS_VARIABLE
from graphfill.io.atomic import remove_partial_files
from graphfill.pipeline.notes import log

# In a worker, this sends the share done to its parent.
PROGRESS: ContextVar[Progress] = ContextVar("progress", default=no_progress)
# How long a worker has to clear up by itself. It cannot while a library's compiled code runs.
_GRACE_SECONDS = 2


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
        try:
            _hold_signals(True)
            self.process.start()
        finally:
            _hold_signals(False)
        far_end.close()

    def send(self, work: Callable[[], object]) -> None:
        """`work` must be picklable, and must not return None."""
        # A worker that has died is noticed when its answer is due.
        with suppress(OSError):
            self.pipe.send(work)

    def receive(self) -> Any:
        """The work's result, a `LogLine`, a share given to `PROGRESS`, or None if the worker has died."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return None

    def stop(self) -> None:
        """Ask it to drop its work and end. Unlike a kill, this never parts a picture from its sidecars."""
        self.process.terminate()

    def end(self, outputs: Iterable[Path] = ()) -> None:
        """Wait until it has gone, and clear away what it had written of these files."""
        self.stop()
        self.process.join(_GRACE_SECONDS)
        self.process.kill()
        self.process.join()
        self.pipe.close()
        remove_partial_files(outputs, self.process.pid or 0)

    def cause_of_death(self) -> str:
        """For a worker that died by itself, after `end`. It follows the name of the file that it had."""
        code = self.process.exitcode or 0
        if sys.platform != "win32" and code in (-signal.SIGKILL, 128 + signal.SIGTERM):
            return "Its worker was killed, perhaps for memory. Use fewer --jobs, or a larger machine."
        cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return (
            f"Its worker crashed ({cause}), as a library can on a damaged file or for lack of memory. "
            "Copy or export it again, or use a larger machine."
        )


def _hold_signals(is_held: bool) -> None:
    """A new process inherits the hold, and so takes no signal before it has its own handlers."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK if is_held else signal.SIG_UNBLOCK, interrupts.SIGNALS)


class _Relay(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self.pipe, self._percent = pipe, 0

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self.pipe.send(LogLine(record.levelno, self.format(record)))

    def progress(self, share_done: float) -> None:
        """It raises if the parent has been killed, so that no file appears long afterwards."""
        if (percent := int(100 * share_done)) != self._percent:
            self._percent = percent
            self.pipe.send(float(share_done))


def _serve(pipe: Connection, inherited: list[Connection], threads: int, level: int) -> None:
    # Ctrl-C and a hang-up are for the parent, which then ends its workers and clears up after them.
    for number in interrupts.SIGNALS:
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    # While a copy of the parent's end stays open, a worker would not notice that the parent is gone.
    for end in inherited:
        end.close()
    os.environ[THREADS_VARIABLE] = str(threads)
    log.handlers, log.propagate = [relay := _Relay(pipe)], False
    log.setLevel(level)
    PROGRESS.set(relay.progress)
    with interrupts.listening(), suppress(EOFError, OSError):
        _hold_signals(False)
        while True:
            answer = pipe.recv()()
            interrupts.check()
            pipe.send(answer)
