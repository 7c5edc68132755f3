"""Geometric multigrid for the pixel lattice, under conjugate gradients.

`solve` is the entrance. `strips` lays out the cells near the holes, `levels` holds the operator on each
grid, `coarsening` builds one grid from the last, `cycle` and `krylov` iterate, and `kernels` has the inner
loops, written with the vectors of `lanes`.
"""
