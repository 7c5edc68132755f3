"""Geometric multigrid for the pixel lattice. `solve.minimise` is the entrance.

strips, samples     store the cells near the holes, and move a picture in and out
levels, coarsening  the operator on each grid, and each grid from the last
cycle, krylov       the preconditioner, under conjugate gradients
chebyshev           the quicker way for narrow holes
kernels, lanes      the inner loops, and the vectors that they are written in
compiler, native    compile those once, and later run them without numba
"""
