"""The solvers' distance from the memory's bandwidth. Only this row reaches inside the package."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks import masks
from benchmarks.common import print_table
from benchmarks.speed.processes import Photo
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.lattice import lattice
from graphfill.graphs.weights import equalized_weights
from graphfill.solvers import cg
from graphfill.solvers.cholesky import Factor
from graphfill.solvers.grounded import GroundedLaplacian
from graphfill.solvers.multigrid.coarsening import Coarsening
from graphfill.solvers.multigrid.levels import Energy, PixelLevel

_CHANNELS = 3


def measure(photo: Photo) -> None:
    """Count each array that a sweep must read or write once, on vectors far larger than any cache."""
    missing = masks.scattered(photo.shape, 0.999)
    pixels = PixelLevel(~missing, missing, Energy(), np.float32)
    coarsening = Coarsening(pixels, [True], _CHANNELS)
    coarse = coarsening.coarse
    out, x, rhs = (pixels.workspace(name, _CHANNELS) for name in ("ping", "pong", "residual"))
    small_out, small_x, small_rhs = (
        coarse.workspace(name, _CHANNELS) for name in ("ping", "pong", "residual")
    )
    for vector in x, rhs, small_x, small_rhs:
        vector.fill(1)
    parts = [slice(*span) for span in spans(x.size, 1 << 20)]
    sweeps = {
        "NumPy's copy, on the same threads": (
            lambda: parallel_map(lambda part: np.copyto(out.ravel()[part], x.ravel()[part]), parts),
            2 * x.nbytes,
        ),
        "Relaxation on the pixels": (
            lambda: pixels.relax(x, out, rhs, [1.0]),
            3 * x.nbytes + pixels.states.nbytes,
        ),
        "Relaxation on the first coarse grid": (
            lambda: coarse.relax(small_x, small_out, small_rhs, [1.0]),
            3 * small_x.nbytes + coarse.stencils.nbytes + coarse.reached.nbytes,
        ),
        "Restriction": (lambda: coarsening.restrict(small_out, x), x.nbytes + small_x.nbytes),
        "Interpolation": (lambda: coarsening.prolong(out, small_x), 2 * x.nbytes + small_x.nbytes),
    }
    rates = {name: size / _least_seconds(work) / 1e9 for name, (work, size) in sweeps.items()}
    rates |= _weighted_rates(photo)
    copying = next(iter(rates.values()))
    rows = [(name, rate, f"{rate / copying:.0%}") for name, rate in rates.items()]
    print_table("Memory bandwidth", ("Sweep", "GB/s", "Share of a copy's"), rows)


def _weighted_rates(photo: Photo) -> dict[str, float]:
    """The parts of an iteration of `cholesky`, with the paper's weights and 90% missing."""
    everything, known = np.ones(photo.shape, bool), ~masks.scattered(photo.shape, 0.9).ravel()
    graph = lattice(everything, everything).graph
    weights = equalized_weights(graph, photo.pixels.reshape(-1, _CHANNELS), 255, 30)
    laplacian = GroundedLaplacian(graph.reweighted(weights), known)
    x, y = np.ones((2, len(laplacian.ground), _CHANNELS))
    inner = np.count_nonzero(~known[graph.tails] & ~known[graph.heads])
    factor = Factor(laplacian)
    blocks = [block for blocks in factor.rounds for block in blocks]
    entries = sum(block.tails.nbytes + block.heads.nbytes + block.shares.nbytes for block in blocks)
    stored = 2 * entries + sum(block.members.nbytes + block.inverse_pivots.nbytes for block in blocks)
    zeros = np.zeros(_CHANNELS)

    def vectors() -> None:
        for _ in range(3):
            cg.combine(x, zeros + 1, y, zeros)
        for _ in range(2):
            cg.measure(x, y)

    parts = {
        "Weighted: the product": (lambda: laplacian @ x, 2 * x.nbytes + laplacian.ground.nbytes + 16 * inner),
        "Weighted: both substitutions": (lambda: factor(x), 4 * x.nbytes + stored),
        "Weighted: CG's own sweeps": (vectors, 13 * x.nbytes),
    }
    costs = {name: np.array([size, _least_seconds(work)]) for name, (work, size) in parts.items()}
    costs["Weighted: a whole iteration"] = sum(costs.values())
    return {name: float(size / seconds / 1e9) for name, (size, seconds) in costs.items()}


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(12):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
