"""Operations on vectors of 16 floats, for use inside kernels. `intrinsics.py` has their machine code.

LLVM's vectoriser does not pay on short rows, and will not keep a block of sums in registers. So kernels name
their vectors, and LLVM cuts them to the machine's width: AVX-512, AVX2 or NEON. Vectors take +, -, * and /.
An index counts items from the start of an array of any shape, and is not checked.
"""

from typing import Any

from graphfill._util.arrays import Array

WIDTH = 16
Vector = Any


def local(count: int, dtype: type) -> Any:
    """An uninitialised array on the stack. `count` must be a constant."""


def load(array: Array, index: int) -> Vector:
    """The 16 items from `index` on."""


def store(array: Array, index: int, vector: Vector) -> None:
    """Write the 16 items from `index` on."""


def get(array: Array, index: int) -> Any:
    """One item, without the test for a negative index."""


def put(array: Array, index: int, item: Any) -> None:
    """Write one item, without that test."""


def spread(number: Any) -> Vector:
    """The same float32 in every lane."""


def zeros(like: Array) -> Vector:
    """Zeros of the array's dtype."""


def masked(vector: Vector, states: Array, index: int, least: int) -> Vector:
    """`vector`, with zero in the lanes whose byte of `states`, from `index` on, is below `least`."""


def larger(left: Vector, right: Vector) -> Vector:
    """The maximum, lane by lane."""


def evens(left: Vector, right: Vector) -> Vector:
    """Every other lane of the two, laid end to end."""


def interleaved(left: Vector, right: Vector) -> Vector:
    """The first halves of the two, in alternate lanes."""


def total(vector: Vector) -> Any:
    """The sum of the lanes."""


def any_set(vector: Vector) -> Any:
    """Whether any lane is not zero."""


def below(left: Vector, right: Vector) -> Any:
    """An integer with a bit set for each lane in which `left` is the smaller."""


def count_bits(bits: int) -> Any:
    """How many bits are set."""


def lowest_bit(bits: int) -> Any:
    """The number of the lowest bit that is set. There must be one."""


def root(number: Any) -> Any:
    """A float32's square root, as one instruction. NumPy's is a call to the C library."""
