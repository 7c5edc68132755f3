"""Compiled inner loops. docs/code.md says how to write one. Only this folder imports numba or llvmlite.

kernel, simd, search  the decorator, and what kernels may call
signature, cache      what identifies machine code, and where it is saved
linker                loads it
compiler, intrinsics  make that code with numba, on a first run
"""

from graphfill._jit.kernel import Call, Kernel, kernel
from graphfill._jit.signature import Constant
from graphfill._jit.simd import WIDTH

__all__ = ["WIDTH", "Call", "Constant", "Kernel", "kernel"]
