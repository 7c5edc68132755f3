"""Geometric multigrid for the pixel lattice. `solve.minimise` is the entry point.

segments            store the cells near the holes, and sweep over them
levels, coarsening  the operator on each grid, and each grid from the last
cycle               the preconditioner, and conjugate gradients over it
chebyshev           the quicker way for narrow holes
kernels             the inner loops
"""

# A cell's state. Zero means that it is outside the graph.
FIXED, FREE = 1, 2
