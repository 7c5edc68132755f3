"""Binary search for kernels, which cannot call `np.searchsorted` because it may allocate."""

from graphfill._jit.kernel import kernel
from graphfill._jit.simd import get
from graphfill._util.arrays import IntArray


@kernel
def position_in(ascending: IntArray, item: int) -> int:
    """The index of `item`, which must be there."""
    low, high = 0, len(ascending)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if get(ascending, middle) <= item else (low, middle)
    return low
