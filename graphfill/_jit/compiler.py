"""Compile a kernel with numba, to an object file that needs neither numba nor Python when it runs."""

import logging
from functools import cache
from itertools import count
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import register_jitable

from graphfill._jit import intrinsics, simd
from graphfill._jit.signature import Definition, Kind

# Everything but "nnan" and "ninf": kernels use infinity as a sentinel, and test for NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp", "afn"}
# With no reference counts and no exceptions, the code calls nothing in numba's runtime.
_STANDALONE: dict[str, Any] = {
    "_nrt": False,
    "no_rewrites": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_RULES = (
    "A kernel that Python calls takes (first, last, ...), writes its results to arrays, and neither "
    "allocates nor copies slices. See Kernels in docs/code.md."
)
_WORD = ir.IntType(64)
_RUNTIME_PREFIXES = ("numba", "NRT", "Py", "_Py")


def compile_kernel(
    kernel: Definition, kinds: tuple[Kind, ...], symbol: str, machine: binding.TargetMachine
) -> tuple[bytes, bool]:
    """An object file that defines `symbol(first, last, words)`, and whether it needs numba's runtime."""
    _announce()
    signature = (types.int64, types.int64, *(_type(*kind) for kind in kinds))
    try:
        compiled: Any = numba.njit([signature], **_settings(kernel))(_resolved(kernel)).overloads[signature]
    except Exception as error:
        error.add_note(_RULES)
        raise
    if compiled.signature.return_type != types.none:
        raise TypeError(f"{kernel.function.__name__} returns a value. {_RULES}")
    # As bitcode, since LLVM's parser of text cuts long labels short, and then confuses them.
    module = binding.parse_bitcode(compiled.library.serialize_using_bitcode()[-1])
    module.link_in(binding.parse_assembly(str(_entry(compiled, kinds, symbol))))
    module.verify()
    for value in (*module.functions, *module.global_variables):
        if not (value.name == symbol or value.is_declaration or value.name.startswith("llvm.")):
            # numba's names repeat between processes, and could then clash between saved files.
            value.linkage = "internal"
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    external = (each.name for each in module.functions if each.is_declaration)
    return machine.emit_object(module), any(name.startswith(_RUNTIME_PREFIXES) for name in external)


@cache
def _announce() -> None:
    logging.getLogger("graphfill").info(
        "Compiling for this machine, for some seconds. Each method does so only once."
    )


def _settings(kernel: Definition) -> dict[str, Any]:
    inline = "always" if kernel.inline else "never"
    return {**_STANDALONE, "fastmath": _FAST_MATH if kernel.fast_math else False, "inline": inline}


def _resolved(kernel: Definition) -> FunctionType:
    """A copy of the function in which the names of other kernels, and of `simd`, mean numba's versions."""
    code, names = kernel.function.__code__, dict(kernel.function.__globals__)
    for name in set(code.co_names) & set(names):
        if isinstance(names[name], Definition):
            names[name] = _helper(names[name])
        elif getattr(names[name], "__module__", None) == simd.__name__:
            names[name] = getattr(intrinsics, names[name].__name__)
    return FunctionType(code, names)


@cache
def _helper(kernel: Definition) -> Any:
    return register_jitable(**_settings(kernel))(_resolved(kernel))


def _type(form: str, dtype: Any, detail: Any) -> Any:
    if form == "tuple":
        return types.BaseTuple.from_types([_type(*field) for field in detail], dtype)
    if form == "constant":
        return types.literal(detail)
    item = numba.from_dtype(np.dtype(dtype))
    return types.Array(item, detail, "C") if form == "array" else item


def _entry(compiled: Any, kinds: tuple[Kind, ...], symbol: str) -> ir.Module:
    """A C function that unpacks the words that `signature.pack` wrote, and calls the kernel."""
    context = compiled.target_context
    module = context.create_module(symbol)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD, _WORD, _WORD.as_pointer()]), symbol)
    builder, (first, last, packed) = ir.IRBuilder(function.append_basic_block()), function.args
    words = (builder.load(builder.gep(packed, [_WORD(index)]), align=1) for index in count())

    def read(form: str, dtype: Any, detail: Any) -> Any:
        kind = _type(form, dtype, detail)
        if form == "tuple":
            return context.make_tuple(builder, kind, [read(*field) for field in detail])
        if form == "constant":
            return _WORD(detail)
        if form == "number":
            wide = types.int64 if dtype is np.int64 else types.float64
            return context.cast(
                builder, builder.bitcast(next(words), context.get_value_type(wide)), wide, kind
            )
        data = builder.inttoptr(next(words), context.get_data_type(kind.dtype).as_pointer())
        return intrinsics.array_at(context, builder, kind, data, [next(words) for _ in range(detail)])

    arguments = [first, last, *(read(*kind) for kind in kinds)]
    context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, arguments)
    builder.ret_void()
    return module
