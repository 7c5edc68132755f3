"""Compile inner loops with numba, once a machine.

Importing this costs about 0.4 s, so only modules of kernels do, and they are imported late.
"""

import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, event, runtime, serialize

from graphfill._jit.cache import Entry, warn_uncached

# Everything but "nnan" and "ninf": kernels use infinity as a sentinel, and test for NaN.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}
_SETTINGS = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any] | None = None, **settings: Any) -> Any:
    """Decorate a function to be compiled on first use, cached, and run without the GIL."""
    if function is None:
        return lambda later: kernel(later, **settings)
    compiled: Any = numba.njit(function, **{**_SETTINGS, **settings})
    compiled._cache = _Cache(function)
    return compiled


class _Cache(caching.NullCache):
    """Stands in for numba's cache, which trusts a damaged file and watches only the kernel's own source.

    It also loads without setting up the compiler, which imports SciPy and takes half a second. After any
    surprise from numba's internals, the kernel runs uncached.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if saved := self._entry(sig, target_context.codegen()).load():
                runtime.rtsys.initialize(target_context)
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(saved))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            # Such code holds addresses of this process.
            if not data.library.has_dynamic_globals:
                self._entry(sig, data.codegen).save(serialize.dumps(data._reduce()))
        except Exception:
            warn_uncached()

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        code, closure = self._function.__code__, self._function.__closure__ or ()
        versions = numba.__version__, sys.version, codegen.magic_tuple()
        variant = signature, code.co_qualname, [cell.cell_contents for cell in closure], versions
        return Entry(Path(code.co_filename), code.co_name, variant)


@cache
def announce() -> None:
    """Say once, through logging, why a first run is slow."""
    logging.getLogger("graphfill").info(
        "Compiling for this machine, for some seconds. Each method does so only once."
    )


class _Announcer(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("graphfill."):
            announce()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
