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
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from graphfill._jit import Kinds, ahead
from graphfill._jit.cache import Entry, source_of
from graphfill._util.arrays import Array

# A tuple is a named one, whose arrays reach the kernel as `simd.Span`s.
Argument = Array | float | tuple[Any, ...]

# numba's calling convention puts first the places for a result and an exception, which we never read.
_ENTRY = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p
)
_UNREAD = (ctypes.c_int64 * 1)()
_linking = Lock()


class Constant(int):
    """An argument that is compiled in, so that a loop of this length unrolls."""


class Call:
    """The function `name(first, last, *arguments)` of a subclass's `module`. It releases the GIL."""

    module: str

    def __init__(self, name: str, *arguments: Argument) -> None:
        words: list[float] = []
        kinds = tuple(_flatten(argument, words) for argument in arguments)
        with _linking:
            self._entry, layout = _linked(self.module, name, kinds)
        self._packed, self._kept_alive = layout.pack(*words), arguments

    @classmethod
    def signature(cls, name: str, *arguments: Argument) -> ahead.Signature:
        """What must be compiled for a call with arguments of these types."""
        return cls.module, name, tuple(_flatten(argument, []) for argument in arguments)

    def __call__(self, first: int, last: int) -> None:
        self._entry(_UNREAD, _UNREAD, first, last, self._packed)


def _flatten(argument: Argument, words: list[float], field: bool = False) -> tuple[str, Any, Any]:
    """Append an argument's words, and return its kind."""
    if isinstance(argument, tuple):
        return "tuple", type(argument), tuple(_flatten(each, words, True) for each in argument)
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("A kernel's arrays must be contiguous.")
        shape = (argument.size,) if field else argument.shape
        words += argument.ctypes.data, *shape
        return "span" if field else "array", argument.dtype.char, len(shape)
    if isinstance(argument, Constant):
        return "constant", "q", int(argument)
    words.append(argument)
    return (
        "number",
        "f" if isinstance(argument, np.float32) else "d" if isinstance(argument, float) else "q",
        0,
    )


def _format(kinds: Kinds) -> str:
    """The words' format for `struct`."""
    letters = ""
    for form, dtype, detail in kinds:
        if form == "tuple":
            letters += _format(detail)
        elif form != "constant":
            letters += "d" if form == "number" and dtype != "q" else "q" * (1 + detail)
    return letters


@cache
def _linked(module: str, name: str, kinds: Kinds) -> tuple[Callable[..., int], struct.Struct]:
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(machine_code(module, name, kinds)))
    engine.finalize_object()
    address = engine.get_function_address(_entry(module, name, kinds).symbol)
    return _ENTRY(address), struct.Struct(_format(kinds))


def machine_code(module: str, name: str, kinds: Kinds) -> bytes:
    """A kernel's object file: from the cache, from a process that is compiling it, or compiled here."""
    entry = _entry(module, name, kinds)
    if (code := entry.load()) is None:
        ahead.before_compiling((module, name, kinds), lambda other: _entry(*other).load() is not None)
        code = entry.load()
    if code is None:
        from graphfill._jit.compiler import compile_kernel

        code, stands_alone = compile_kernel(module, name, kinds, entry.symbol, _machine())
        if stands_alone:
            entry.save(code)
    return code


def _entry(module: str, name: str, kinds: Kinds) -> Entry:
    machine = llvmlite.__version__, binding.get_process_triple(), _processor()
    return Entry(source_of(module), name, (kinds, machine))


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
