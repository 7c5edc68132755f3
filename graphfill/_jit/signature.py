"""What identifies compiled code: a kernel's definition, and the kinds of its arguments."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# An argument's type, by which compiled code is looked up. It is one of ("array", dtype, dimensions),
# ("number", dtype, 0), ("constant", dtype, value) and ("tuple", its class, its fields' kinds).
Kind = tuple[str, Any, Any]

# The types of number that a kernel takes, with each one's kind and its word
_NUMBERS: list[tuple[Any, Kind, struct.Struct]] = [
    (float, ("number", np.float64, 0), struct.Struct("d")),
    (int | np.integer, ("number", np.int64, 0), struct.Struct("q")),
    (np.float32, ("number", np.float32, 0), struct.Struct("d")),
]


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
    for types, kind, word in _NUMBERS:
        if isinstance(argument, types):
            words += word.pack(argument)
            return kind
    raise TypeError(f"A kernel takes numbers, arrays and named tuples, not a {type(argument).__name__}.")
