"""All that leans on numba's internals. pyproject.toml bounds its version, and a cache that fails is skipped.

kernel              the decorator for inner loops
simd                a vector type for them
native, compiler    run kernels as saved machine code, without importing numba
cache               where compiled code is kept, and when it may be trusted
"""

# The floats in one of `simd`'s vectors.
WIDTH = 16

# For each argument of a native call, a dtype's name and the number of dimensions, which is 0 for a number.
Kinds = tuple[tuple[str, int], ...]
