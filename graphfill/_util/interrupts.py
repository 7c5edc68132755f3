"""Ctrl-C, SIGTERM and SIGHUP. Each ends the work through an exception, so that it is cleared away.

Python raises that exception wherever it happens to be, and a finaliser, a callback or a library's bare
`except` swallows it. So the signal is also remembered, and is raised again until the work has ended.
Only the command and its workers listen: the public functions leave a program's handlers alone.
"""

import atexit
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import NoReturn

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Called by `check`. It raises to end work that is no longer wanted, where no signal says so.
CHECKPOINT: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)
# In seconds: how often a signal is repeated, and how long the clearing up and then busy threads are awaited
_REPEAT, _PATIENCE, _THREAD_PATIENCE = 0.1, 15, 1
_IS_DEFERRED = ContextVar("is_deferred", default=False)
_UNHEARD = io.TextIOWrapper(io.BytesIO(), errors="replace")
_received: list[int] = []


class Interrupted(KeyboardInterrupt):
    """Any of the signals. Catching it does not undo it."""


def check() -> None:
    """Raise if a signal has come, or if the work is no longer wanted. Any thread may ask."""
    if not _IS_DEFERRED.get():
        _raise_if_received()
        CHECKPOINT.get()()


@contextmanager
def deferred() -> Iterator[None]:
    """Do a few quick steps, all or none: an earlier signal is raised before them, and a later one after."""
    check()
    outside = _IS_DEFERRED.set(True)
    try:
        yield
    finally:
        _IS_DEFERRED.reset(outside)
    _raise_if_received()


@contextmanager
def deferred_after_check() -> Iterator[None]:
    """`deferred`, from the first `check` inside. What comes before, such as a flush, may take long."""
    checkpoint = CHECKPOINT.get()
    with ExitStack() as steps:

        def start() -> None:
            CHECKPOINT.set(checkpoint)
            steps.enter_context(deferred())

        steps.callback(CHECKPOINT.reset, CHECKPOINT.set(start))
        yield


@contextmanager
def listening(farewell: str = "") -> Iterator[None]:
    """Hold all of a process's work. After signal N it exits with 128 + N, whatever else it raised."""
    # Under nohup, or in a shell's background job, a signal is ignored and must stay so.
    heard = [number for number in SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    messages = sys.stderr
    try:
        for number in heard:
            signal.signal(number, _receive)
        yield
    finally:
        _IS_DEFERRED.set(True)
        for number in heard:
            signal.signal(number, signal.SIG_IGN if _received else signal.SIG_DFL)
        if _received:
            messages.write(farewell)
            # Python waits for its threads first, and one may be compiling a kernel.
            _set_alarm(_give_up, _THREAD_PATIENCE)
            atexit.register(_set_alarm, _give_up, _PATIENCE)
            sys.exit(128 + _received[0])


def is_listening() -> bool:
    """Whether this process is the command's own, and no other program's."""
    return _receive in map(signal.getsignal, SIGNALS)


def _receive(number: int, frame: object) -> None:
    """Every call takes every step, since another signal can break into this one."""
    _received.append(number)
    # From now on a result could be wrong, and a library's complaint of the exception would mislead.
    sys.stdout = sys.stderr = _UNHEARD
    _set_alarm(_receive, _REPEAT)
    if len(_received) > _PATIENCE / _REPEAT:
        _give_up(number, frame)
    # A second exception would cut the clearing up short. A closing terminal sends two hang-ups.
    if not _is_clearing_up():
        _raise_if_received()


def _raise_if_received() -> None:
    if _received and not _IS_DEFERRED.get():
        raise Interrupted


def _is_clearing_up() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, Interrupted):
        error = error.__context__
    return error is not None


def _set_alarm(handler: Callable[[int, object], None], seconds: float) -> None:
    """An alarm reaches the waits and loops that never `check`, such as a library's. Windows has none."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, seconds)


def _give_up(number: int, frame: object) -> NoReturn:
    """The exception can leave a library's lock held, and whoever needs it would wait for ever."""
    os._exit(128 + _received[0])
