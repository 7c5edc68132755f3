"""On a first run, let a second process compile the kernels of a later step while this one does its own.

It hands them over through the cache, which checks them as it does any file. So a process that fails to
start, dies or hangs costs only time: what it did not save is compiled here when it is called.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from graphfill._jit import Kinds
from graphfill._jit.cache import is_writable
from graphfill._util.threads import thread_count

if TYPE_CHECKING:
    from subprocess import Popen

# A kernel's module, name and kinds of arguments.
Signature = tuple[str, str, Kinds]

_PATIENCE_SECONDS = 30
# It leaves abruptly, since taking numba apart would keep its parent waiting.
_PROGRAM = """
import os, pickle, sys
from graphfill._jit.native import machine_code
for signature in pickle.loads(bytes.fromhex(sys.argv[1])):
    machine_code(*signature)
os._exit(0)
"""


class _Forecast:
    def __init__(self, signatures: Callable[[], list[Signature]]) -> None:
        self._ask, self._owner = signatures, os.getpid()
        self._signatures: list[Signature] | None = None
        self._process: Popen[bytes] | None = None

    def attend(self, needed: Signature, is_saved: Callable[[Signature], bool]) -> None:
        if self._owner != os.getpid():
            return
        if self._signatures is None:
            self._signatures = [each for each in self._ask() if not is_saved(each)]
            if self._signatures and needed not in self._signatures:
                self._process = _started(self._signatures)
        elif self._process is not None and needed in self._signatures:
            from subprocess import TimeoutExpired

            with suppress(TimeoutExpired):
                self._process.wait(_PATIENCE_SECONDS)
            self.end()

    def end(self) -> None:
        if self._process is not None and self._owner == os.getpid():
            self._process.kill()
            self._process.wait()


_forecasts: list[_Forecast] = []


@contextmanager
def expecting(signatures: Callable[[], list[Signature]]) -> Iterator[None]:
    """A context that will end by calling these kernels. They are asked for only if another is compiled."""
    forecast = _Forecast(signatures)
    _forecasts.append(forecast)
    try:
        yield
    finally:
        _forecasts.remove(forecast)
        forecast.end()


def before_compiling(needed: Signature, is_saved: Callable[[Signature], bool]) -> None:
    """Set a second process to work on the expected kernels, or wait for it if `needed` is one of them."""
    for forecast in _forecasts[:1]:
        forecast.attend(needed, is_saved)


def _started(signatures: list[Signature]) -> "Popen[bytes] | None":
    import pickle
    from subprocess import DEVNULL, Popen

    # Where Python is embedded or frozen, `sys.executable` is the host program.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    if not (is_python and thread_count() > 1 and is_writable()):
        return None
    command = sys.executable, "-P", "-c", _PROGRAM, pickle.dumps(signatures).hex()
    with suppress(OSError, TypeError, ValueError):
        paths = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        variables = {**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
        return Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL, env=variables)
    return None
