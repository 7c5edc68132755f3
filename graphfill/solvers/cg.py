"""Preconditioned conjugate gradients that stop on an estimate of the error, for a few channels at once.

A vector has a row for each node, and `channels` columns. That number is compiled in, so its loops unroll.
In a kernel, `max(first, 0)` tells the compiler that no index is negative, which saves a test.
"""

from typing import Any

import numpy as np

from graphfill._jit import WIDTH, Constant, Kernel, kernel
from graphfill._jit.simd import get, larger, load, store
from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import parallel_map, spans
from graphfill.errors import ConvergenceError
from graphfill.solvers import Preconditioner

# The estimate can fall short of the true error by a small factor.
_SAFETY = 8.0
_ROWS_PER_TASK = 1 << 16


def on_rows(loop: Kernel, shape: tuple[int, ...], *arguments: Any) -> None:
    """Run a kernel over all rows of vectors of this shape, on all threads."""
    call = loop.bind(*arguments, Constant(shape[1]))
    parallel_map(lambda span: call(*span), spans(shape[0], _ROWS_PER_TASK))


def conjugate_gradients(
    matrix: Any,
    rhs: FloatArray,
    precondition: Preconditioner,
    tolerance: float,
    max_iterations: int,
    start: FloatArray | None = None,
    progress: Progress = no_progress,
) -> tuple[FloatArray, int]:
    """Solve until no entry is off by more than `tolerance`, and count the iterations.

    `rhs` is one vector or has a column for each channel, and may be overwritten. `matrix @` and
    `precondition` take that shape, and may return their results in one and the same array.

    A small residual proves little where weights are tiny. The preconditioned residual is in the
    solution's own units, and falls short of the error by at most the least eigenvalue of the
    preconditioned matrix, which `least_ritz_value` estimates.
    """

    def columns(vector: FloatArray) -> FloatArray:
        return np.ascontiguousarray(vector, np.float64).reshape(len(rhs), -1)

    residual = columns(rhs if start is None else rhs - matrix @ start)
    solution = np.zeros(residual.shape) if start is None else columns(start).copy()
    direction, ones = np.zeros(residual.shape), np.ones(residual.shape[1])
    steps: list[FloatArray] = []
    energies: list[FloatArray] = []
    active, least_eigenvalues, first_error, done = ones > 0, ones.copy(), 0.0, 0.0
    while True:
        correction = columns(precondition(residual.reshape(rhs.shape)))
        energy, peak = measure(correction, residual)
        energies.append(energy)
        errors = _SAFETY * peak
        active &= (peak != 0) | (energy != 0)
        for channel in np.flatnonzero(active & (errors <= tolerance * least_eigenvalues)) if steps else ():
            past = np.array(energies[:-1])[:, channel]
            ritz = least_ritz_value(np.array(steps)[:, channel], past[1:] / past[:-1])
            least_eigenvalues[channel] = min(least_eigenvalues[channel], ritz)
            active[channel] = errors[channel] > tolerance * least_eigenvalues[channel]
        if not active.any():
            return solution.reshape(rhs.shape), len(steps)
        if len(steps) == max_iterations or not (energy[active] > 0).all():
            break
        first_error = max(first_error, errors.max(), 2 * tolerance)
        done = max(done, np.log(first_error / errors.max()) / np.log(first_error / tolerance))
        progress(min(float(done), 1.0))
        combine(direction, _ratio(energy, energies[-2:][0], active), correction, ones)
        product = columns(matrix @ direction.reshape(rhs.shape))
        curvature = measure(direction, product)[0]
        if not (curvature[active] > 0).all():
            break
        steps.append(_ratio(energy, curvature, active))
        combine(solution, ones, direction, steps[-1])
        combine(residual, ones, product, -steps[-1])
    raise ConvergenceError(
        f"The solver had not converged after {len(steps)} iterations. "
        "Try --solver direct, a larger --tol, or less extreme weights."
    )


def _ratio(above: FloatArray, below: FloatArray, active: BoolArray) -> FloatArray:
    """A channel that has converged gets 0, so that its answer does not depend on the others."""
    return np.divide(above, below, out=np.zeros(len(above)), where=active)


def combine(out: FloatArray, keep: FloatArray, other: FloatArray, add: FloatArray) -> None:
    """out = keep out + add other, with factors for each channel."""
    on_rows(_combine, out.shape, out.ravel(), np.tile(keep, WIDTH), other.ravel(), np.tile(add, WIDTH))


def measure(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each channel's x . y, and the largest magnitude in x."""
    channels = x.shape[1]
    found = np.zeros((-(-len(x) // _ROWS_PER_TASK), 2, WIDTH, channels))
    on_rows(_measure, x.shape, found.reshape(len(found), 2, -1), _ROWS_PER_TASK, x.ravel(), y.ravel())
    return found[:, 0].sum(axis=(0, 1)), np.sqrt(found[:, 1].max(axis=(0, 1)))


def least_ritz_value(steps: FloatArray, ratios: FloatArray) -> float:
    """The least eigenvalue of the Lanczos matrix, from CG's `steps` (alpha) and `ratios` (beta)."""
    inverse = 1 / steps
    diagonal = inverse + np.concatenate([[0.0], ratios * inverse[:-1]])
    beside = np.sqrt(ratios) * inverse[:-1]
    # Importing SciPy takes longer than a dense matrix of the usual size.
    if len(steps) < 100:
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[0])
    from scipy.linalg import eigvalsh_tridiagonal

    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])


@kernel
def row_of(x: FloatArray, row: int, channels: int) -> tuple[float, float, float]:
    """A row of up to three channels, as numbers that can stay in registers. The last one pads it."""
    first = row * channels
    return get(x, first), get(x, first + min(1, channels - 1)), get(x, first + channels - 1)


@kernel
def _measure(
    first: int, last: int, found: FloatArray, rows: int, x: FloatArray, y: FloatArray, channels: int
) -> None:
    """x . y and the largest square in x, for flat vectors. Each task of `rows` has its row of `found`."""
    period, task = WIDTH * channels, first // rows
    begin, whole = first * channels, first * channels + (last - first) // WIDTH * period
    products, peaks = found[task, 0], found[task, 1]
    for start in range(begin, whole, period):
        for part in range(0, period, WIDTH):
            values = load(x, start + part)
            store(products, part, load(products, part) + values * load(y, start + part))
            store(peaks, part, larger(load(peaks, part), values * values))
    for here in range(whole, last * channels):
        products[here - whole] += x[here] * y[here]
        peaks[here - whole] = max(peaks[here - whole], x[here] * x[here])


@kernel
def _combine(
    first: int,
    last: int,
    out: FloatArray,
    keep: FloatArray,
    other: FloatArray,
    add: FloatArray,
    channels: int,
) -> None:
    """out = keep out + add other, for flat vectors. The factors are repeated for `WIDTH` rows of channels."""
    period = WIDTH * channels
    whole = first * channels + (last - first) // WIDTH * period
    for begin in range(first * channels, whole, period):
        for part in range(0, period, WIDTH):
            here = begin + part
            store(out, here, load(keep, part) * load(out, here) + load(add, part) * load(other, here))
    for here in range(whole, last * channels):
        out[here] = keep[here - whole] * out[here] + add[here - whole] * other[here]
