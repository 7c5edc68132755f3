"""The machine code of the operations in `simd.py`, under the same names."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from graphfill._jit.simd import WIDTH

# An intrinsic is called without its first parameter, which no annotation can say.
intrinsic: Any = extending.intrinsic
_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), WIDTH))


def array_at(context: Any, builder: Any, kind: types.Array, data: Any, shape: list[Any]) -> Any:
    """A contiguous array over memory that it does not own."""
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _item_address(context: Any, builder: Any, kind: types.Array, array: Any, index: Any) -> Any:
    data = context.data_model_manager[kind].get_field_position("data")
    return builder.gep(builder.extract_value(array, data), [index])


def _address(context: Any, builder: Any, kind: types.Array, array: Any, index: Any) -> Any:
    first = _item_address(context, builder, kind, array, index)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), WIDTH).as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INDEX, WIDTH), list(order)))


def _spread(context: Any, builder: Any, value: Any, kind: types.Type, wanted: Vector) -> Any:
    """`value` itself if it is a vector, and otherwise a copy of it in every lane."""
    if isinstance(kind, Vector):
        return value
    vector = ir.Constant(context.get_value_type(wanted), None)
    vector = builder.insert_element(vector, context.cast(builder, value, kind, wanted.dtype), _INDEX(0))
    return _shuffle(builder, vector, vector, [0] * WIDTH)


@intrinsic(prefer_literal=True)
def local(typing: Any, count: Any, dtype: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), count.literal_value)
        return array_at(context, builder, signature.return_type, data, [given[0]])

    return types.Array(dtype.dtype, 1, "C")(count, dtype), emit


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, *given), align=1)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _address(context, builder, array, *given[:2]), align=1)

    return types.void(array, types.intp, Vector(array.dtype)), emit


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_item_address(context, builder, array, *given))

    return array.dtype(array, types.intp), emit


@intrinsic
def put(typing: Any, array: Any, index: Any, item: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _item_address(context, builder, array, *given[:2]))

    return types.void(array, types.intp, array.dtype), emit


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _spread(context, builder, given[0], types.float32, signature.return_type)

    return Vector(types.float32)(types.float32), emit


@intrinsic
def zeros(typing: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Vector(like.dtype)(like), emit


@intrinsic
def masked(typing: Any, vector: Any, states: Any, index: Any, least: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), WIDTH)
        found = builder.zext(builder.load(_address(context, builder, states, *given[1:3]), align=1), wide)
        bound = _shuffle(builder, builder.insert_element(wide(None), given[3], _INDEX(0)), found, [0] * WIDTH)
        return builder.select(builder.icmp_signed(">=", found, bound), given[0], given[0].type(None))

    return vector(vector, states, types.intp, types.int32), emit


@intrinsic
def any_set(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", given[0], given[0].type(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(vector), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sums = given[0]
        for half in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffle(builder, sums, sums, [lane ^ half for lane in range(WIDTH)]))
        return builder.extract_element(sums, _INDEX(0))

    return vector.dtype(vector), emit


@intrinsic
def below(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *given), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, right), emit


@intrinsic
def root(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [given[0].type]), given)

    return types.float32(types.float32), emit


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, given: builder.ctpop(given[0])


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.cttz(given[0], cgutils.true_bit)

    return types.int64(types.int64), emit


def _binary(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two vectors."""

    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda context, builder, signature, given: combine(builder, *given)

    return operation


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Give an arithmetic operator its meaning on two vectors, or on a number and a vector."""

    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        return lambda left, right: right if isinstance(right, Vector) else None

    @lower_builtin(symbol, Vector, Vector)
    @lower_builtin(symbol, types.Float, Vector)
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        left = _spread(context, builder, given[0], *signature.args)
        # Fusing is the only liberty allowed: reordering would spoil the differences of close values.
        return getattr(builder, instruction)(left, given[1], flags=["contract"])


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

_ZIPPED = [lane // 2 + WIDTH * (lane % 2) for lane in range(WIDTH)]

larger = _binary(
    lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right)
)
evens = _binary(lambda builder, left, right: _shuffle(builder, left, right, range(0, 2 * WIDTH, 2)))
interleaved = _binary(lambda builder, left, right: _shuffle(builder, left, right, _ZIPPED))
