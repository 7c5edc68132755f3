"""Call the kernels as machine code, without importing numba.

Importing numba and loading its cache takes longer than filling the scratches of a 16-megapixel picture. So
numba only compiles (`compiler`), and later runs link the saved code with llvmlite, in a tenth of the time.
"""

import ctypes
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from threading import Lock

import llvmlite
import numpy as np
from llvmlite import binding

from graphfill._jit import Kinds
from graphfill._jit.cache import Entry, source_of
from graphfill._util.arrays import Array

Argument = Array | float

# numba's calling convention puts first the places for a result and an exception, which we never read.
_ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p
)
_UNREAD = (ctypes.c_int64 * 1)()
_linking = Lock()


class Call:
    """The function `name(first, last, *arguments)` of a subclass's `module`. It releases the GIL."""

    module: str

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
            self._entry, layout = _linked(self.module, name, tuple(kinds))
        self._packed, self._kept_alive = layout.pack(*words), arguments

    def __call__(self, first: int, last: int) -> None:
        self._entry(_UNREAD, _UNREAD, first, last, self._packed)


@cache
def _linked(module: str, name: str, kinds: Kinds) -> tuple[Callable[..., int], struct.Struct]:
    layout = struct.Struct("".join("q" * (1 + ndim) if ndim else dtype for dtype, ndim in kinds))
    machine = llvmlite.__version__, binding.get_process_triple(), _processor()
    entry = Entry(source_of(module), name, (kinds, machine))
    code = entry.load()
    if code is None:
        from graphfill._jit.compiler import compile_kernel

        compiled = compile_kernel(module, name, kinds, entry.symbol, _machine())
        if isinstance(compiled, int):
            return _ENTRY(compiled), layout
        code = compiled
        entry.save(code)
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _ENTRY(engine.get_function_address(entry.symbol)), layout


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
