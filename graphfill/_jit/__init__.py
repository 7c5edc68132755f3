"""All that leans on numba's internals. pyproject.toml bounds its version, and a cache that fails is skipped.

kernel              the decorator for inner loops
simd                a vector type for them
native, compiler    run kernels as saved machine code, without importing numba
ahead               compiles a later step's kernels in a second process
cache               where compiled code is kept, and when it may be trusted
"""

from typing import Any

# The floats in one of `simd`'s vectors.
WIDTH = 16

# For each argument of a native call: "array" or "span", a dtype and the number of dimensions; "number", a
# dtype and 0; "constant", a dtype and the value; or "tuple", its class and its fields' kinds.
Kinds = tuple[tuple[str, Any, Any], ...]
