"""Store only the cells of a grid that lie near its holes.

A grid is a stack of lines, and each line is cut into segments of 16 cells. The segments within a stencil's
reach of a free cell are kept, in row-major order. A cell's neighbours along its line are then beside it in
memory, and one table finds the segments on the other lines.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from graphfill._jit import WIDTH, Call, Kernel
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, aligned
from graphfill._util.threads import parallel_map, spans

# Blank segments at both ends let kernels read past a segment. The middle one of the first three stands for
# any that is not kept or is off the grid.
_BLANK_BEFORE, _ABSENT = 3, 1
_SEGMENTS_PER_TASK = 12_288
_SEGMENTS_PER_STRIP, _SWEEPS_PER_STRIP = 16_000, 16


def line_table(shape: Sequence[int], choices: Sequence[IntArray]) -> IntArray:
    """Combine each leading axis's (positions, choices) table into one of line numbers in `shape`.

    A choice that is off its axis gives the number after the last line.
    """
    lines, valid = np.zeros((1, 1), np.intp), np.ones((1, 1), bool)
    for length, choice in zip(shape[:-1], choices, strict=True):
        rows = len(lines) * len(choice)
        lines = (lines[:, None, :, None] * length + choice[:, None]).reshape(rows, -1)
        valid = (valid[:, None, :, None] & ((choice >= 0) & (choice < length))[:, None]).reshape(rows, -1)
    return np.where(valid, lines, math.prod(shape[:-1]))


class Segments:
    """The layout of one grid's vectors. `offsets` lists, for each axis, the steps that its stencil takes."""

    def __init__(self, free: BoolArray, wraps: Sequence[bool], offsets: Sequence[range], reach: int) -> None:
        self.shape: tuple[int, ...] = free.shape
        self.wraps, self.reach = tuple(wraps), reach
        around: list[Array] = [
            np.arange(length)[:, None] + steps
            for length, steps in zip(free.shape[:-1], offsets, strict=False)
        ]
        around = [near % len(near) if wrap else near for near, wrap in zip(around, wraps, strict=False)]
        self._neighbours = line_table(free.shape, around)
        touched = self._touched(free.reshape(-1, free.shape[-1]))
        kept: BoolArray = np.zeros_like(touched)
        for lines in self._neighbours.T:
            kept[lines] |= touched[:-1]
        self.lines, self.columns = np.nonzero(kept[:-1])
        self.count = len(self.lines)
        self.size = (_BLANK_BEFORE + self.count + 1) * WIDTH
        # Column 0 lies before the grid's first cell, and the last line after its last.
        self.starts: IntArray = np.full(
            kept.shape, _ABSENT * WIDTH, dtype=np.int32 if self.size < 2**31 else np.int64
        )
        self.starts[:-1][kept[:-1]] = np.arange(_BLANK_BEFORE, _BLANK_BEFORE + self.count) * WIDTH
        self.steps, self._steps_along = list(product(*offsets)), len(offsets[-1])
        # Tasks of one size keep every thread busy to the end.
        tasks = spans(self.count, self.count // (self.count // _SEGMENTS_PER_TASK + 1) + 1)
        self.tasks = [(_BLANK_BEFORE + first, _BLANK_BEFORE + last) for first, last in tasks]
        # The first segment of each row of a picture or slice of a volume, and the segment after the last.
        rows = np.searchsorted(self.lines, np.arange(self.shape[0] + 1) * math.prod(self.shape[1:-1]))
        self.row_starts, self.widest_row = (rows + _BLANK_BEFORE).tolist(), int(np.diff(rows).max())
        self._ghosts = self._seam_cells() if wraps[-1] else None

    def table(self, rows: Array) -> Array:
        """A row for each kept segment, renumbered as the kernels count segments."""
        padded = np.zeros((self.size // WIDTH, *rows.shape[1:]), rows.dtype)
        padded[_BLANK_BEFORE:-1] = rows
        return padded

    def reached(self, taps: Sequence[int]) -> IntArray:
        """A table of where each of these `steps` leads from a segment's first cell."""
        table = np.zeros((self.size // WIDTH, len(taps)), self.starts.dtype)
        lines = self._neighbours[:, [tap // self._steps_along for tap in taps]] * self.starts.shape[1]
        along = np.array([self.steps[tap][-1] for tap in taps], table.dtype)

        def look_up(first: int, last: int) -> None:
            part = slice(first - _BLANK_BEFORE, last - _BLANK_BEFORE)
            places = lines.take(self.lines[part], axis=0) + self.columns[part, None]
            np.add(self.starts.take(places), along, out=table[first:last])

        self.map(look_up)
        return table

    def gather(self, grid: Array) -> Array:
        """The kept cells of an array that has the grid's shape, and perhaps channels after it."""
        length, channels = self.shape[-1], grid.shape[len(self.shape) :]
        lines = np.ascontiguousarray(grid).view(np.uint8).reshape(len(self.starts) - 1, -1)
        nbytes = lines.shape[1] // length * WIDTH
        cells = np.zeros((self.size // WIDTH, nbytes), np.uint8)
        whole = length // WIDTH
        # NumPy copies one item a segment several times faster than a row.
        cut, rest = lines[:, : whole * nbytes].view(f"V{nbytes}"), lines[:, whole * nbytes :]

        def copy(first: int, last: int) -> None:
            kept, part = cells[first:last], slice(first - _BLANK_BEFORE, last - _BLANK_BEFORE)
            rows, columns = self.lines[part], self.columns[part] - 1
            if whole:
                kept.view(cut.dtype)[:, 0] = cut[rows, np.clip(columns, 0, whole - 1)]
                kept[(columns < 0) | (columns >= whole)] = 0
            kept[columns == whole, : rest.shape[1]] = rest[rows[columns == whole]]

        self.map(copy)
        return cells.view(grid.dtype).reshape(self.size, *channels)

    def vector(self, channels: int, dtype: DTypeLike) -> FloatArray:
        return aligned((channels, self.size), dtype, np.zeros)

    def join(self, vector: Array) -> None:
        """Where lines wrap, copy the cells at each end to just beyond the other."""
        if self._ghosts is not None:
            ghosts, originals = self._ghosts
            vector[..., ghosts] = vector[..., originals]

    def map(self, work: Callable[[int, int], Any]) -> list[Any]:
        """Call `work(first, last)` on every range of segments. The ranges do not depend on the threads."""
        if len(self.tasks) == 1:
            return [work(*self.tasks[0])]
        return parallel_map(lambda task: work(*task), self.tasks)

    def run(self, kernel: Kernel, *arguments: Any) -> None:
        self.map(kernel.bind(*arguments))

    def _touched(self, free: BoolArray) -> BoolArray:
        """The segments within reach of a free cell on their own line."""
        lines, length = free.shape
        bits = np.zeros((lines + 1, length // WIDTH + 4), dtype="<u2")
        packed = np.packbits(free, axis=1, bitorder="little")
        bits[:-1, 1:].view(np.uint8)[:, : packed.shape[1]] = packed
        touched = bits != 0
        touched[:, 1:] |= bits[:, :-1] >> (WIDTH - self.reach) != 0
        touched[:, :-1] |= bits[:, 1:] << (WIDTH - self.reach) != 0
        if self.wraps[-1]:
            at_seam = free[:, : self.reach].any(axis=1) | free[:, -self.reach :].any(axis=1)
            for cell in (-1, 0, length - self.reach, length + self.reach):
                touched[:-1, cell // WIDTH + 1] |= at_seam
        return touched

    def _seam_cells(self) -> tuple[IntArray, IntArray]:
        length = self.shape[-1]
        beyond = np.r_[-self.reach : 0, length : length + self.reach]
        ghosts, originals = (
            self.starts[:-1, cells // WIDTH + 1] + cells % WIDTH for cells in (beyond, beyond % length)
        )
        kept = ghosts >= _BLANK_BEFORE * WIDTH
        return ghosts[kept], originals[kept]


class Sweep(NamedTuple):
    """A call that writes one vector, and the vector that it reads, which must be joined at the seam first."""

    call: Call
    source: FloatArray


def run_sweeps(segments: Segments, sweeps: Sequence[Sweep], reach: int = 1) -> None:
    """Run all these sweeps over one strip of rows at a time, while it is in the processor's cache.

    Each sweep stops `reach` rows short of the one before, whose results it reads on both sides. A second
    pass sweeps the wedges that this leaves between the strips.
    """
    starts = segments.row_starts
    height = _SEGMENTS_PER_STRIP // (segments.widest_row * len(sweeps[0].source))
    if any(segments.wraps) or height < 4 * reach or len(sweeps) == 1:
        for call, source in sweeps:
            segments.join(source)
            segments.map(call)
        return
    rows = len(starts) - 1
    cuts = range(height, rows, height)
    # The outer strips extend past the picture, so that no wedge is left at its top or bottom.
    strips = list(zip([-height, *cuts], [*cuts, rows + height], strict=True))
    for first, last in spans(len(sweeps), min(height // (2 * reach), _SWEEPS_PER_STRIP)):
        run = partial(_run_tapered, sweeps[first:last], starts)
        parallel_map(partial(run, reach), strips)
        parallel_map(partial(run, -reach), zip(cuts, cuts, strict=True))


def _run_tapered(sweeps: Sequence[Sweep], starts: list[int], taper: int, strip: tuple[int, int]) -> None:
    for index, (call, _) in enumerate(sweeps):
        top, bottom = max(strip[0] + taper * index, 0), min(strip[1] - taper * index, len(starts) - 1)
        if top < bottom and starts[top] < starts[bottom]:
            call(starts[top], starts[bottom])
