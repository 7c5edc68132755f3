"""The `@kernel` decorator."""

from collections.abc import Callable
from functools import partial
from typing import Any

from graphfill._jit.signature import Definition, pack


class Kernel(Definition):
    """A function that is compiled on its first call. Python passes it a range first, and gets no result."""

    def __call__(self, first: int, last: int, *arguments: Any) -> None:
        self.bind(*arguments)(first, last)

    def bind(self, *arguments: Any) -> "Call":
        """Pack the arguments once, to run many ranges with them."""
        from graphfill._jit.linker import linked

        words = bytearray()
        kinds = tuple(pack(argument, words) for argument in arguments)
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
