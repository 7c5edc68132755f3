"""What identifies compiled code: a kernel's definition, and the kinds of its arguments."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# An argument's type, by which compiled code is looked up. It is one of ("array", dtype, dimensions),
# ("number", dtype, 0), ("constant", dtype, value) and ("tuple", its class, its fields' kinds).
Kind = tuple[str, Any, Any]

_WORD = {np.float32: struct.Struct("d"), np.float64: struct.Struct("d"), np.int64: struct.Struct("q")}


class Constant(int):
    """An argument that is compiled in, so that a loop of this length unrolls."""


@dataclass(frozen=True, eq=False)
class Definition:
    function: Callable[..., Any]
    fast_math: bool
    inline: bool


def pack(argument: Any, words: bytearray) -> Kind:
    """Append a word for a number, or an address and a shape for an array. Return the argument's kind."""
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("A kernel's arrays must be contiguous.")
        words += struct.pack(f"{1 + argument.ndim}q", argument.ctypes.data, *argument.shape)
        return "array", argument.dtype, argument.ndim
    if isinstance(argument, tuple):
        return "tuple", type(argument), tuple(pack(field, words) for field in argument)
    if isinstance(argument, Constant):
        return "constant", np.int64, int(argument)
    if not isinstance(argument, int | float | np.integer | np.float32):
        raise TypeError(f"A kernel takes numbers, arrays and named tuples, not a {type(argument).__name__}.")
    dtype: Any = np.float64 if isinstance(argument, float) else np.int64
    dtype = np.float32 if isinstance(argument, np.float32) else dtype
    words += _WORD[dtype].pack(argument)
    return "number", dtype, 0
