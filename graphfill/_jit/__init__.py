"""Compiled inner loops. docs/code.md says how to write one. Only this folder imports numba or llvmlite.

kernel, simd, search  the decorator, and what kernels may call
linker, cache         load saved machine code
compiler, intrinsics  make that code with numba, on a first run
"""

from graphfill._jit.kernel import Call, Constant, Kernel, kernel
from graphfill._jit.simd import WIDTH

__all__ = ["WIDTH", "Call", "Constant", "Kernel", "kernel"]
