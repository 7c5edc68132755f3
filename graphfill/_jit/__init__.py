"""All that leans on numba's internals."""
