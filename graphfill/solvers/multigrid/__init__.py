"""Geometric multigrid for the pixel lattice. `solve.minimise` is the entrance.

strips, samples     store the cells near the holes, and move a picture in and out
levels, coarsening  the operator on each grid, and each grid from the last
cycle, krylov       the preconditioner, under conjugate gradients
chebyshev           the quicker way for narrow holes
bands               run several sweeps while their rows are in the cache
kernels             the inner loops
compiler, native    compile those once, and later run them without numba
"""
