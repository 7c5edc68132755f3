"""Compile a kernel to machine code that `native` can save, and call with its arguments packed in words."""

from importlib import import_module
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

import graphfill._jit.kernel  # noqa: F401  (announces that a first run compiles)
from graphfill._jit import Kinds

# Without reference counts or exceptions, the code calls nothing in numba or Python.
_SETTINGS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_SIGNATURE = types.void(types.int64, types.int64, types.CPointer(types.int64))
_kept_alive: list[object] = []


def compile_kernel(
    source: str, name: str, kinds: Kinds, symbol: str, machine: binding.TargetMachine
) -> bytes | int:
    """An object file that defines `symbol`, or else, if the code cannot stand alone, its address."""
    body, unpack = numba.njit(getattr(import_module(source), name), **_SETTINGS), _unpacker(kinds)

    @numba.njit(_SIGNATURE, **_SETTINGS)
    def entry(first: int, last: int, words: Any) -> None:
        body(first, last, *unpack(words))

    compiled: Any = entry.overloads[_SIGNATURE.args]
    module = binding.parse_assembly(entry.inspect_llvm(_SIGNATURE.args))
    if any(
        function.is_declaration and not function.name.startswith("llvm.") for function in module.functions
    ):
        _kept_alive.append(entry)
        return compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.fndesc.mangled_name:
            value.name = symbol
        elif not value.is_declaration and not value.name.startswith("llvm."):
            # numba's names repeat between processes, and could then clash between saved files.
            value.linkage = "internal"
    return machine.emit_object(module)


def _unpacker(kinds: Kinds) -> Any:
    """An intrinsic that reads the arguments: a word for a number, and an address and a shape for an array."""
    items = [numba.from_dtype(np.dtype(dtype)) for dtype, _ in kinds]
    arguments = types.Tuple(
        [types.Array(item, ndim, "C") if ndim else item for item, (_, ndim) in zip(items, kinds, strict=True)]
    )

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        places = (builder.gep(given[0], [context.get_constant(types.intp, index)]) for index in count())
        words = (builder.load(place, align=1) for place in places)
        values = []
        for kind in arguments:
            if not isinstance(kind, types.Array):
                values.append(builder.bitcast(next(words), context.get_value_type(kind)))
                continue
            array = context.make_array(kind)(context, builder)
            data, shape = (
                builder.inttoptr(next(words), array.data.type),
                [next(words) for _ in range(kind.ndim)],
            )
            strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            populate_array(array, data, shape, strides, strides[-1], meminfo=None)
            values.append(array._getvalue())
        return context.make_tuple(builder, arguments, values)

    return intrinsic(lambda typing, words: (arguments(words), emit))
