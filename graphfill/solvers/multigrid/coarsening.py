"""Halve a grid: multilinear interpolation P, and the Galerkin operator P'AP.

Coarse cell j sits on fine cell 2j, and is free if it interpolates to any free cell.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from graphfill._jit import WIDTH
from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.solvers.multigrid import FREE, kernels
from graphfill.solvers.multigrid.levels import Level, StencilLevel
from graphfill.solvers.multigrid.strips import Strips, line_table


class Coarsening:
    """A level, the next coarser one, and the transfers between them.

    `halved` says which of the leading axes shrink; the last always does.
    """

    def __init__(self, fine: Level, halved: Sequence[bool], channels: int) -> None:
        shape, wraps = fine.strips.shape, fine.strips.wraps
        children, parents, weights = zip(*map(_axis_transfer, shape[:-1], wraps, halved), strict=True)
        coarse_shape = (*map(len, children), _halved_length(shape[-1], wraps[-1]))
        below, above = line_table(shape, children), line_table(coarse_shape, parents)
        free = _coarse_cells(fine.free, below, coarse_shape, wraps[-1])
        self.fine, self.coarse = fine, StencilLevel(free, wraps, fine.strips.reach, fine.dtype)
        self._weights = reduce(np.multiply.outer, weights).astype(fine.dtype).ravel()
        self._below = _strips_below(self.coarse.strips, fine.strips, below)
        self._above = _strips_above(fine.strips, self.coarse.strips, above)
        self._probe_operator(channels)

    def restrict(self, out: FloatArray, residual: FloatArray) -> None:
        # A ring of odd length ends on a coarse cell, so nothing is interpolated across its seam.
        if self.fine.strips.shape[-1] % 2 == 0:
            self.fine.strips.join(residual)
        self.coarse.strips.run(
            kernels.restrict, out, residual, self.coarse.states, self._below, self._weights
        )

    def prolong(self, out: FloatArray, correction: FloatArray, keep: float = 1.0) -> None:
        self.coarse.strips.join(correction)
        self.fine.strips.run(kernels.prolong, out, keep, correction, self.fine.states, self._above)

    def _probe_operator(self, channels: int) -> None:
        """Read P'AP off its products with combs whose teeth are too far apart to share a stencil."""
        fine, coarse, strips = self.fine, self.coarse, self.coarse.strips
        combs, count = _combs(strips)
        combs[coarse.states != FREE] = count
        for first in range(0, count, channels):
            numbers = np.arange(first, min(first + channels, count), dtype=combs.dtype)
            probe, response = (coarse.spare(name, len(numbers)) for name in ("ping", "pong"))
            spread, product = (fine.spare(name, len(numbers)) for name in ("ping", "pong"))
            np.copyto(probe, combs == numbers[:, None])
            self.prolong(spread, probe, keep=0.0)
            fine.apply(product, spread)
            self.restrict(response, product)
            strips.run(kernels.record_response, coarse.stencils, probe, response, coarse.reached)
        coarse.finish()


def _halved_length(length: int, wrap: bool) -> int:
    return (length + 1) // 2 if wrap else length // 2 + 1


def _axis_transfer(length: int, wrap: bool, halved: bool) -> tuple[IntArray, IntArray, FloatArray]:
    """Each coarse position's fine ones, each fine position's coarse ones, and the former's weights."""
    positions = np.arange(length)[:, None]
    if not halved or length == 1:
        return positions, positions, np.ones(1)
    children = 2 * positions[: _halved_length(length, wrap)] + np.array([-1, 0, 1])
    parents = (positions + np.array([0, 1])) // 2
    if wrap and length % 2 == 0:
        children, parents = children % length, parents % len(children)
    return children, parents, np.array([0.5, 1.0, 0.5])


def _coarse_cells(free: BoolArray, below: IntArray, shape: tuple[int, ...], wrap: bool) -> BoolArray:
    lines = free.reshape(-1, free.shape[-1])
    merged = np.zeros((len(below), 2 * shape[-1]), bool)
    for children in below.T:
        # A line that is off the grid adds nothing, and neither does a repeat of the middle one.
        merged[:, : free.shape[-1]] |= lines[np.where(children < len(lines), children, below.min(axis=1))]
    pairs = merged.view("<u2")
    coarse, odd = pairs != 0, pairs > 255
    coarse[:, 1:] |= odd[:, :-1]
    if wrap:
        coarse[:, 0] |= odd[:, -1]
    return coarse.reshape(shape)


def _strips_below(coarse: Strips, fine: Strips, lines: IntArray) -> IntArray:
    columns = np.clip(2 * coarse.columns[:, None] + np.array([-1, 0]), 0, fine.starts.shape[1] - 1)
    return coarse.table(fine.starts[lines[coarse.lines][:, :, None], columns[:, None]])


def _strips_above(fine: Strips, coarse: Strips, lines: IntArray) -> IntArray:
    columns, second_half = np.divmod(fine.columns[:, None] + 1, 2)
    return fine.table(coarse.starts[lines[fine.lines], columns] + second_half * (WIDTH // 2))


def _combs(strips: Strips) -> tuple[IntArray, int]:
    """Number each cell's comb, and count the combs."""
    period = 2 * strips.reach + 1
    teeth = [_teeth(length, period, wrap) for length, wrap in zip(strips.shape, strips.wraps, strict=True)]
    of_line, count = np.zeros(1, np.int16), int(teeth[-1].max()) + 1
    for axis in reversed(teeth[:-1]):
        of_line = np.add.outer(axis * count, of_line).ravel()
        count *= int(axis.max()) + 1
    along = np.zeros(strips.starts.shape[1] * WIDTH, np.int16)
    along[WIDTH : WIDTH + strips.shape[-1]] = teeth[-1]
    combs = of_line[strips.lines, None] + along.reshape(-1, WIDTH)[strips.columns]
    return strips.table(combs).ravel(), count


def _teeth(length: int, period: int, wrap: bool) -> IntArray:
    """Colour an axis so that equal colours are at least `period` apart, across the seam too."""
    positions = np.arange(length)
    if not wrap:
        return (positions % period).astype(np.int16)
    repeats = max(length // period, 1)
    firsts = np.arange(repeats) * length // repeats
    return (positions - np.repeat(firsts, np.diff(firsts, append=length))).astype(np.int16)
