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
from graphfill.solvers.multigrid.segments import Segments, line_table


class Coarsening:
    """A level, the next coarser one, and the transfers between them.

    `halved` says which of the leading axes shrink; the last always does.
    """

    def __init__(self, fine: Level, halved: Sequence[bool], channels: int) -> None:
        shape, wraps = fine.segments.shape, fine.segments.wraps
        children, parents, weights = zip(*map(_axis_transfer, shape[:-1], wraps, halved), strict=True)
        coarse_shape = (*map(len, children), _halved_length(shape[-1], wraps[-1]))
        below, above = line_table(shape, children), line_table(coarse_shape, parents)
        free = _coarse_cells(fine.free, below, coarse_shape, wraps[-1])
        self.fine, self.coarse = fine, StencilLevel(free, wraps, fine.segments.reach, fine.dtype)
        self._weights = reduce(np.multiply.outer, weights).astype(fine.dtype).ravel()
        self._below = _segments_below(self.coarse.segments, fine.segments, below)
        self._above = _segments_above(fine.segments, self.coarse.segments, above)
        self.probe_operator(channels)

    def restrict(self, out: FloatArray, residual: FloatArray) -> None:
        # A ring of odd length ends on a coarse cell, so nothing is interpolated across its seam.
        if self.fine.segments.shape[-1] % 2 == 0:
            self.fine.segments.join(residual)
        coarse = self.coarse
        coarse.segments.run(kernels.restrict, out, residual, coarse.states, self._below, self._weights)

    def prolong(self, out: FloatArray, correction: FloatArray, keep: float = 1.0) -> None:
        self.coarse.segments.join(correction)
        self.fine.segments.run(kernels.prolong, out, keep, correction, self.fine.states, self._above)

    def probe_operator(self, channels: int) -> None:
        """Find P'AP by probing: multiply it by each colour's indicator. No stencil holds a colour twice."""
        fine, coarse, segments = self.fine, self.coarse, self.coarse.segments
        colours, count = _colouring(segments)
        colours[coarse.states != FREE] = count
        for first in range(0, count, channels):
            numbers = np.arange(first, min(first + channels, count), dtype=colours.dtype)
            probe, response = (coarse.workspace(name, len(numbers)) for name in ("ping", "pong"))
            spread, product = (fine.workspace(name, len(numbers)) for name in ("ping", "pong"))
            np.copyto(probe, colours == numbers[:, None])
            self.prolong(spread, probe, keep=0.0)
            fine.apply(product, spread)
            self.restrict(response, product)
            segments.run(kernels.record_response, coarse.stencils, probe, response, coarse.reached)
        coarse.invert_diagonal()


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


def _segments_below(coarse: Segments, fine: Segments, lines: IntArray) -> IntArray:
    columns = np.clip(2 * coarse.columns[:, None] + np.array([-1, 0]), 0, fine.starts.shape[1] - 1)
    return coarse.table(fine.starts[lines[coarse.lines][:, :, None], columns[:, None]])


def _segments_above(fine: Segments, coarse: Segments, lines: IntArray) -> IntArray:
    columns, second_half = np.divmod(fine.columns[:, None] + 1, 2)
    return fine.table(coarse.starts[lines[fine.lines], columns] + second_half * (WIDTH // 2))


def _colouring(segments: Segments) -> tuple[IntArray, int]:
    """Each cell's colour, and the number of colours."""
    period = 2 * segments.reach + 1
    axes = [
        _axis_colours(length, period, wrap)
        for length, wrap in zip(segments.shape, segments.wraps, strict=True)
    ]
    of_line, count = np.zeros(1, np.int16), int(axes[-1].max()) + 1
    for axis in reversed(axes[:-1]):
        of_line = np.add.outer(axis * count, of_line).ravel()
        count *= int(axis.max()) + 1
    along = np.zeros(segments.starts.shape[1] * WIDTH, np.int16)
    along[WIDTH : WIDTH + segments.shape[-1]] = axes[-1]
    colours = of_line[segments.lines, None] + along.reshape(-1, WIDTH)[segments.columns]
    return segments.table(colours).ravel(), count


def _axis_colours(length: int, period: int, wrap: bool) -> IntArray:
    """Colour an axis so that equal colours are at least `period` apart, across the seam too."""
    positions = np.arange(length)
    if not wrap:
        return (positions % period).astype(np.int16)
    repeats = max(length // period, 1)
    firsts = np.arange(repeats) * length // repeats
    return (positions - np.repeat(firsts, np.diff(firsts, append=length))).astype(np.int16)
