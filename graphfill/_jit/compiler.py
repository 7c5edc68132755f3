"""Compile a kernel to machine code that `native` can save, and call with its arguments packed in words.

numba would optimise each function and emit its code, and then do both again in every caller. Here the
functions are only translated, and the whole is optimised and emitted once.
"""

import gc
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils, codegen, compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin
from numba.np.arrayobj import populate_array

from graphfill._jit import Kinds
from graphfill._jit.kernel import FAST_MATH, announce
from graphfill._jit.simd import Span

_call_types: dict[object, Any] = {}


class _Lower(lowering.Lower):
    def lower_binop(self, result: Any, expression: Any, symbol: Any) -> Any:
        """Go straight to the general form. numba first seeks special ones, which only powers have."""
        if symbol in (operator.pow, operator.ipow):
            return super().lower_binop(result, expression, symbol)
        signature = self.fndesc.calltypes[expression]
        operands = [
            self.context.cast(self.builder, self.loadvar(each.name), self.typeof(each.name), kind)
            for each, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        function = self.context.typing_context.resolve_value_type(symbol)
        exact = function.get_call_type(self.context.typing_context, signature.args, {})
        value = self.context.get_function(function, exact)(self.builder, operands)
        return self.context.cast(self.builder, value, signature.return_type, result)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "graphfill_lowering"
    lowering_class: Any = _Lower


# Kernels are plain loops, so numba's passes for closures, literals, arrays and exceptions have nothing to do.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.InlineInlinables,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Translator(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.PassManager("native")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class _Library(codegen.JITCodeLibrary):
    """Links its parts, but neither optimises nor emits them."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _translated(function: Any, arguments: tuple[Any, ...], fast_math: bool) -> Any:
    flags: Any = compiler.Flags()
    # Without reference counts or exceptions, the code calls nothing in numba or Python.
    flags.nrt, flags.error_model = False, "numpy"
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.fastmath = FastMathOptions(FAST_MATH if fast_math else False)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    code = _Library(target.codegen(), function.__name__)
    return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, code, _Translator)


def inner(function: Callable[..., Any], fast_math: bool = True) -> Any:
    """Decorate a function that only native kernels call. With `fast_math`, its sums may be reordered."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return _translated(function, tuple(map(types.unliteral, arguments)), fast_math).signature

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        part = _translated(function, signature.args, fast_math)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, given)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(emit)
    function.is_inner = True  # type: ignore[attr-defined]
    return function


@global_compiler_lock
def compile_kernel(
    source: str, name: str, kinds: Kinds, symbol: str, machine: binding.TargetMachine
) -> tuple[bytes, bool]:
    """An object file that defines `symbol`, and whether it stands alone, without numba's runtime."""
    announce()
    with _shortcuts():
        entry = _entry(getattr(import_module(source), name), kinds)
    module = binding.parse_bitcode(entry.library._get_module_for_linking().as_bitcode())
    for value in (*module.functions, *module.global_variables):
        if value.name == entry.fndesc.mangled_name:
            value.name, value.linkage = symbol, "external"
        elif not value.is_declaration and not value.name.startswith("llvm."):
            # numba's names repeat between processes, and could then clash between saved files.
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    # Kernels that name their own vectors and unroll their own loops may say so, and compile sooner.
    by_hand = getattr(import_module(source), "VECTORISED_BY_HAND", False)
    tuning.loop_vectorization = tuning.loop_interleaving = not by_hand
    tuning.loop_unrolling = getattr(import_module(source), "UNROLLED", not by_hand)
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    borrowed = (each.name for each in module.functions if each.is_declaration)
    return machine.emit_object(module), all(each.startswith("llvm.") for each in borrowed)


@contextmanager
def _shortcuts() -> Iterator[None]:
    """Spare numba work that plain loops do not need, while the compiler's lock keeps its other users out."""
    resolve, collecting = BaseFunction.get_call_type, gc.isenabled()

    # numba tries every overload of `+` at every `+`, several times over.
    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, function.templates, context, tuple(arguments), tuple(dict(keywords).items())
        if key not in _call_types:
            _call_types[key] = resolve(function, context, arguments, keywords)
        return _call_types[key]

    # Translating makes millions of objects, and searching them for cycles would take a fifth of the time.
    gc.disable()
    BaseFunction.get_call_type = remembered  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve  # type: ignore[method-assign]
        if collecting:
            gc.enable()


def _entry(body: Any, kinds: Kinds) -> Any:
    unpack = _unpacker(kinds)
    if not hasattr(body, "is_inner"):
        inner(body, fast_math=False)

    def entry(first: int, last: int, words: Any) -> None:
        body(first, last, *unpack(words))

    return _translated(entry, (types.int64, types.int64, types.CPointer(types.int64)), False)


def _type(form: str, dtype: Any, detail: Any) -> Any:
    if form == "tuple":
        return types.NamedTuple([_type(*field) for field in detail], dtype)
    item = numba.from_dtype(np.dtype(dtype))
    return types.Array(item, detail, "C") if form == "array" else Span(item) if form == "span" else item


def _unpacker(kinds: Kinds) -> Any:
    """An intrinsic that reads the arguments: a word for a number, and an address and a shape for an array."""
    arguments = types.Tuple([_type(*kind) for kind in kinds])

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        places = (builder.gep(given[0], [context.get_constant(types.intp, index)]) for index in count())
        words = (builder.load(place, align=1) for place in places)

        def read(form: str, dtype: Any, detail: Any) -> Any:
            kind = _type(form, dtype, detail)
            if form == "tuple":
                return context.make_tuple(builder, kind, [read(*field) for field in detail])
            if form == "constant":
                return context.get_constant(kind, detail)
            if form == "number":
                wide = kind if dtype == "q" else types.float64
                return context.cast(
                    builder, builder.bitcast(next(words), context.get_value_type(wide)), wide, kind
                )
            data = builder.inttoptr(next(words), context.get_data_type(kind.dtype).as_pointer())
            shape = [next(words) for _ in range(detail)]
            if form == "span":
                return cgutils.make_anonymous_struct(builder, [data, *shape])
            array = context.make_array(kind)(context, builder)
            strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            populate_array(array, data, shape, strides, strides[-1], meminfo=None)
            return array._getvalue()

        return context.make_tuple(builder, arguments, [read(*kind) for kind in kinds])

    return intrinsic(lambda typing, words: (arguments(words), emit))
