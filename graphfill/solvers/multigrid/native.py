"""Call the kernels as machine code, without importing numba.

Importing numba and loading its cache takes longer than filling the scratches of a 16-megapixel picture. So
numba only compiles (`compiler`), and later runs link the saved code with llvmlite, in a tenth of the time.
"""

import ctypes
import logging
import os
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock

import llvmlite
import numpy as np
from llvmlite import binding

from graphfill._util.arrays import Array

# For each argument, a dtype's name and the number of dimensions, which is 0 for a number.
Kinds = tuple[tuple[str, int], ...]
Argument = Array | float

# numba's calling convention puts first the places for a result and an exception, which we never read.
_ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p
)
_UNREAD = (ctypes.c_int64 * 1)()
_SOURCES = ("kernels.py", "../../_jit/simd.py", "strips.py", "compiler.py", "native.py")
_linking = Lock()


class Call:
    """One of `kernels` with its arguments, to be run on ranges of strips. It releases the GIL."""

    def __init__(self, name: str, *arguments: Argument) -> None:
        kinds: list[tuple[str, int]] = []
        words: list[float] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                # This refuses an array that is not contiguous.
                address = ctypes.addressof(ctypes.c_char.from_buffer(argument.data))
                kinds.append((argument.dtype.char, argument.ndim))
                words += address, *argument.shape
            else:
                kinds.append(("d" if isinstance(argument, float) else "q", 0))
                words.append(argument)
        with _linking:
            self._entry, layout = _linked(name, tuple(kinds))
        self._packed, self._kept_alive = layout.pack(*words), arguments

    def __call__(self, first: int, last: int) -> None:
        self._entry(_UNREAD, _UNREAD, first, last, self._packed)


@cache
def _linked(name: str, kinds: Kinds) -> tuple[Callable[..., int], struct.Struct]:
    layout = struct.Struct("".join("q" * (1 + ndim) if ndim else dtype for dtype, ndim in kinds))
    symbol = f"{name}_{zlib.crc32(repr(kinds).encode(), _fingerprint()):08x}"
    code = _saved(symbol)
    if code is None:
        from graphfill.solvers.multigrid.compiler import compile_kernel

        compiled = compile_kernel(name, kinds, symbol, _machine())
        if isinstance(compiled, int):
            return _ENTRY(compiled), layout
        code = compiled
        _save(symbol, code)
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _ENTRY(engine.get_function_address(symbol)), layout


@cache
def _processor() -> tuple[str, str]:
    features = ""
    with suppress(RuntimeError):
        features = binding.get_host_cpu_features().flatten()
    return binding.get_host_cpu_name(), features


def _machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target, (name, features) = binding.Target.from_triple(binding.get_process_triple()), _processor()
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(name, features, reloc=relocation, codemodel="jitdefault", jit=True)


@cache
def _engine() -> binding.ExecutionEngine:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())


@cache
def _fingerprint() -> int:
    """Changes with anything that would make saved code wrong."""
    setting = repr((llvmlite.__version__, binding.get_process_triple(), _processor())).encode()
    return zlib.crc32(
        b"".join([setting, *((Path(__file__).parent / name).read_bytes() for name in _SOURCES)])
    )


def _folders() -> Iterator[Path]:
    """Where numba would cache, in its order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "graphfill")
        return
    yield Path(__file__).with_name("__pycache__")
    if user_cache := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        yield Path(user_cache, "graphfill")
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "graphfill"


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(4)


def _saved(symbol: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            content = (folder / f"{symbol}.bin").read_bytes()
            # A file that is cut short, or that another process is still writing, fails this test.
            if content[4:] and content[:4] == _checksum(content[4:]):
                return content[4:]
    return None


def _save(symbol: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{symbol}.bin").write_bytes(_checksum(code) + code)
            return
    _warn_uncached()


@cache
def _warn_uncached() -> None:
    logging.getLogger("graphfill").info(
        "The compiled code cannot be kept. Set NUMBA_CACHE_DIR to a writable folder."
    )
