"""Ctrl-C, SIGTERM and SIGHUP. Each ends the work through an exception, so that it is cleared away.

Python raises that exception wherever it happens to be, and a finaliser, a callback or a library's bare
`except` swallows it. So the signal is also remembered, and is raised again until the work has ended.
Only the command and its workers listen. Anywhere else, `check` and `deferred` do nothing.
"""

import io
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_REPEAT_SECONDS = 0.2
_IS_DEFERRED = ContextVar("is_deferred", default=False)
_received: list[int] = []


class Interrupted(KeyboardInterrupt):
    """Any of the signals. Only `listening` may catch it for good."""


def check() -> None:
    """Raise if a signal has come. Any thread may ask."""
    if _received and not _IS_DEFERRED.get():
        raise Interrupted


@contextmanager
def deferred() -> Iterator[None]:
    """Do a few quick steps, all or none: an earlier signal is raised before them, and a later one after."""
    check()
    outside = _IS_DEFERRED.set(True)
    try:
        yield
    finally:
        _IS_DEFERRED.reset(outside)
    check()


@contextmanager
def listening(numbers: Sequence[int] = SIGNALS, farewell: str = "") -> Iterator[None]:
    """Hold all of a process's work. After signal N it exits with 128 + N, whatever else it raised."""
    # Under nohup, or as a shell's background job, a signal is ignored and must stay so.
    heard = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    messages = sys.stderr
    try:
        for number in heard:
            signal.signal(number, _receive)
        # A forked worker starts with its parent's value.
        _IS_DEFERRED.set(False)
        yield
    finally:
        _IS_DEFERRED.set(True)
        for number in heard:
            signal.signal(number, signal.SIG_IGN if _received else signal.SIG_DFL)
        if _received:
            _repeat_every(0)
            messages.write(farewell)
            sys.exit(128 + _received[0])


def _receive(number: int, frame: object) -> None:
    if not _received:
        _received.append(number)
        # What a library says of the exception, or of the state that it left, would only mislead.
        sys.stderr = io.StringIO()
        _repeat_every(_REPEAT_SECONDS)
    # A second exception would cut the clearing up short. A closing terminal sends two hang-ups.
    if not _is_clearing_up():
        check()


def _repeat_every(seconds: float) -> None:
    """An alarm reaches the waits and loops that never `check`, such as a library's. Windows has none."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, _receive if seconds else signal.SIG_IGN)
        signal.setitimer(signal.ITIMER_REAL, seconds, seconds)


def _is_clearing_up() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, Interrupted):
        error = error.__context__
    return error is not None
