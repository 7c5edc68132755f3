"""Compile inner loops with numba, once a machine.

Importing this costs about 0.4 s, so only modules of kernels do, and they are imported late.
numba renews a cached kernel only when the kernel's own file changes: keep a kernel in one file with
the kernels that it calls.
"""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event, runtime

# Everything but "nnan" and "ninf": kernels use infinity as a sentinel, and test for NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}


def kernel(function: Callable[..., Any] | None = None, **settings: Any) -> Any:
    """Decorate a function to be compiled on first use, cached, and run without the GIL."""
    if function is None:
        return lambda later: kernel(later, **settings)
    settings = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", **settings}
    try:
        compiled: Any = numba.njit(function, cache=True, **settings)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written.
        _announcer.advice = "No cache folder is writable, so every run will; set NUMBA_CACHE_DIR to one."
        return numba.njit(function, **settings)
    if hasattr(caching.FunctionCache, "_load_overload") and hasattr(compiled, "_cache"):
        compiled._cache.__class__ = _QuickCache
    return compiled


class _QuickCache(caching.FunctionCache):
    """Loads a kernel without first setting up the compiler, which imports SciPy and takes half a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            runtime.rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            # This leans on numba's internals, so leave any surprise to its own way of loading.
            return super().load_overload(sig, target_context)


class _Announcer(event.Listener):
    """Says once, through logging, why a first run is slow."""

    advice = "Each method does so only once."
    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("graphfill."):
            self.announced = True
            logging.getLogger("graphfill").info(
                "Compiling for this machine, for some seconds. %s", self.advice
            )

    def on_end(self, ended: event.Event) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)
