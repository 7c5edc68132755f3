"""The multigrid's distance from the memory's bandwidth. Only this row reaches inside the package."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks import masks
from benchmarks.common import print_table
from benchmarks.speed.processes import Photo
from graphfill._util.threads import parallel_map, spans
from graphfill.solvers.multigrid.coarsening import Coarsening
from graphfill.solvers.multigrid.levels import Energy, PixelLevel

_CHANNELS = 3


def measure(photo: Photo) -> None:
    """Count each array that a sweep must read or write once, on vectors far larger than any cache."""
    missing = masks.scattered(photo.shape, 0.999)
    pixels = PixelLevel(~missing, missing, Energy(), np.float32)
    coarsening = Coarsening(pixels, [True], _CHANNELS)
    coarse = coarsening.coarse
    out, x, rhs = (pixels.spare(name, _CHANNELS) for name in ("ping", "pong", "residual"))
    small_out, small_x, small_rhs = (coarse.spare(name, _CHANNELS) for name in ("ping", "pong", "residual"))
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
    copying = next(iter(rates.values()))
    rows = [(name, rate, f"{rate / copying:.0%}") for name, rate in rates.items()]
    print_table("Memory bandwidth", ("Sweep", "GB/s", "Share of a copy's"), rows)


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(12):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
