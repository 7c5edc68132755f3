"""Serve the page until its user quits or interrupts, and then finish the files that were asked for."""

import ctypes
import logging
import os
import platform
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import waitress

from graphfill._util import interrupts
from graphfill.errors import InputError
from graphfill.pipeline.notes import log
from graphfill.review.entry import Entry
from graphfill.review.folder import Folder
from graphfill.review.routes import HOST, LARGEST_REQUEST, Gate, create_app
from graphfill.review.subjects import Subject

_THREADS, _LARGEST_HEADERS = 8, 1 << 16
_M_ARENA_MAX = -8
_WAKE_SECONDS = 0.2


def serve(subjects: list[Subject], port: int, browse: bool, announce: Callable[[str], None]) -> list[Entry]:
    """Returns each picture's last state. `announce` is given the page's address."""
    _share_one_heap()
    # The folder forks its worker, so it comes before any socket or thread.
    with closing(Folder(subjects)) as folder:
        listener = _listen(port)
        gate = Gate(listener.getsockname()[1])
        logging.getLogger("waitress").setLevel(logging.CRITICAL)
        server = waitress.create_server(
            create_app(folder, gate),
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=LARGEST_REQUEST,
            max_request_header_size=_LARGEST_HEADERS,
        )
        _start(server.run)
        finished = _start(folder.work)
        with _first_ctrl_c_quits(folder):
            announce(gate.address)
            if browse and _has_screen():
                _start(lambda: webbrowser.open(gate.ticket_address))
            # A signal that another thread takes does not end this wait.
            while not finished.wait(_WAKE_SECONDS):
                interrupts.check()
    return folder.entries


@contextmanager
def _first_ctrl_c_quits(folder: Folder) -> Iterator[None]:
    """It is the usual end, and no interrupt: the files that were asked for are still written."""
    usual = signal.getsignal(signal.SIGINT)

    def finish(number: int, frame: object) -> None:
        signal.signal(signal.SIGINT, usual)
        folder.stop()
        if waiting := sum(entry.is_waiting for entry in folder.entries):
            log.info("Writing the last %d of the restored files. Ctrl-C again stops at once.", waiting)

    try:
        if usual != signal.SIG_IGN:
            signal.signal(signal.SIGINT, finish)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _share_one_heap() -> None:
    """glibc would give each thread a heap, and keep what it frees there: over twice the memory in all."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {cause}. Give another --port, or none.") from error


def _start(work: Callable[[], object]) -> threading.Event:
    """Run it on a thread that does not keep the process alive. The event is set when it ends."""
    ended = threading.Event()

    def run() -> None:
        try:
            work()
        finally:
            ended.set()

    threading.Thread(target=run, daemon=True).start()
    return ended


def _has_screen() -> bool:
    """Without one, Python would start a text browser in the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
