"""The `@kernel` decorator, and how a kernel's arguments are packed into 64-bit words."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

# An argument's type, by which compiled code is looked up. It is one of ("array", dtype, dimensions),
# ("number", dtype, 0), ("constant", dtype, value) and ("tuple", its class, its fields' kinds).
Kind = tuple[str, Any, Any]

_WORD = {np.float32: struct.Struct("d"), np.float64: struct.Struct("d"), np.int64: struct.Struct("q")}


class Constant(int):
    """An argument that is compiled in, so that a loop of this length unrolls."""


class Kernel:
    """A function that is compiled on its first call. Python passes it a range first, and gets no result."""

    def __init__(self, function: Callable[..., Any], fast_math: bool, inline: bool) -> None:
        self.function, self.fast_math, self.inline = function, fast_math, inline

    def __call__(self, first: int, last: int, *arguments: Any) -> None:
        self.bind(*arguments)(first, last)

    def bind(self, *arguments: Any) -> "Call":
        """Pack the arguments once, to run many ranges with them."""
        from graphfill._jit.linker import linked

        words = bytearray()
        kinds = tuple(_pack(argument, words) for argument in arguments)
        return Call(linked(self, kinds), bytes(words), arguments)


class Call:
    """A kernel with its arguments. `call(first, last)` runs it, and releases the GIL."""

    def __init__(self, run: Callable[[int, int, bytes], None], words: bytes, arguments: object) -> None:
        # The words hold the arrays' addresses, so the arrays must be kept alive.
        self._run, self._words, self._arguments = run, words, arguments

    def __call__(self, first: int, last: int) -> None:
        self._run(first, last, self._words)


def kernel(function: Any = None, *, fast_math: bool = False, inline: bool = False) -> Any:
    """Decorate an inner loop. `fast_math` lets sums be reordered, and `inline` copies it into its callers."""
    if function is None:
        return partial(kernel, fast_math=fast_math, inline=inline)
    return Kernel(function, fast_math, inline)


def _pack(argument: Any, words: bytearray) -> Kind:
    """Append a word for a number, or an address and a shape for an array. Return the argument's kind."""
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise ValueError("A kernel's arrays must be contiguous.")
        words += struct.pack(f"{1 + argument.ndim}q", argument.ctypes.data, *argument.shape)
        return "array", argument.dtype, argument.ndim
    if isinstance(argument, tuple):
        return "tuple", type(argument), tuple(_pack(field, words) for field in argument)
    if isinstance(argument, Constant):
        return "constant", np.int64, int(argument)
    dtype = (
        np.float32
        if isinstance(argument, np.float32)
        else np.float64
        if isinstance(argument, float)
        else np.int64
    )
    words += _WORD[dtype].pack(argument)
    return "number", dtype, 0
