"""Load a kernel's machine code with llvmlite. That takes 0.4 s less than importing numba and its cache."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock

import llvmlite
from llvmlite import binding

from graphfill._jit.cache import Entry
from graphfill._jit.signature import Definition, Kind

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p)
_linking = Lock()

LOADED: dict[tuple[Definition, tuple[Kind, ...]], Callable[..., None]] = {}


def linked(kernel: Definition, kinds: tuple[Kind, ...]) -> Callable[[int, int, bytes], None]:
    """The kernel as a function of a range and its packed arguments. It is compiled unless it was saved."""
    if (run := LOADED.get((kernel, kinds))) is None:
        with _linking:
            run = LOADED[kernel, kinds] = LOADED.get((kernel, kinds)) or _link(kernel, kinds)
    return run


def _link(kernel: Definition, kinds: tuple[Kind, ...]) -> Callable[..., None]:
    source = kernel.function.__code__
    machine = llvmlite.__version__, binding.get_process_triple(), _processor()
    entry = Entry(Path(source.co_filename), source.co_name, (kinds, machine))
    if (code := entry.load()) is None:
        from graphfill._jit.compiler import compile_kernel

        code, needs_numba = compile_kernel(kernel, kinds, entry.symbol, _machine())
        if not needs_numba:
            entry.save(code)
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _SIGNATURE(engine.get_function_address(entry.symbol))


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
