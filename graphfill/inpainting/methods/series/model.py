"""One channel of a series: a first fill, the weights that are learnt from it, and the fill by those."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.progress import Progress, no_progress
from graphfill.imaging.filters import push_pull
from graphfill.inpainting.methods.series.blank_dates import interpolation
from graphfill.inpainting.methods.series.weights import Blend, learn, plain_weights
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem
from graphfill.solvers.coupled import Coupled

# Shares of the energy norm. The first fill only shapes the weights.
_FIRST_TOLERANCE, _TOLERANCE = 0.03, 0.005
_SWEEPS = 8


class Model:
    """With `in_logarithms`, all values are above `options.zero`, and their logarithms are modelled.

    A cell that is usable on any date is in the graph on all of them, as an unknown where it is not known.
    """

    def __init__(
        self,
        problem: Problem,
        channel: int,
        options: FillOptions,
        in_logarithms: bool,
        progress: Progress = no_progress,
    ) -> None:
        values, known = problem.pixels[..., channel], problem.known
        cells = np.asarray(known.any(axis=0) | problem.missing.any(axis=0))
        self._cells, self._zero = cells, (options.zero or 0.0) if in_logarithms else None
        self._times = np.array(options.times or range(len(values)), np.float64)
        self._seen = np.asarray(known.any(axis=(1, 2)))
        rows = np.empty((np.count_nonzero(cells), np.count_nonzero(self._seen)), np.float32)
        given = np.empty(rows.shape, bool)
        # Single precision needs values near 0, and near 1 in size.
        low, high = self._transformed(np.array([each[channel] for each in problem.known_range]))
        self._level, self._unit = low / 2 + high / 2, high / 2 - low / 2 or 1.0
        for column, date in enumerate(np.flatnonzero(self._seen)):
            rows[:, column] = (self._transformed(values[date][cells]) - self._level) / self._unit
            given[:, column] = known[date][cells]
        self._offsets = _start(rows, given, cells)
        self._solver = Coupled(cells, given, options.spacing[-2:] if options.spacing else (1, 1))
        times = self._times[self._seen]
        self._latest, self.iterations = self._solver.minimise(
            rows, plain_weights(times), _FIRST_TOLERANCE, progress
        )
        self._evidence = learn(cells, self._latest, given, times, options.seed) if len(times) > 1 else None

    def fill(self, blend: Blend, wanted: BoolArray, progress: Progress = no_progress) -> FloatArray:
        """The values of the `wanted` cells, in row-major order."""
        if self._evidence is not None:
            weights = self._evidence.weights(blend)
            self._latest, self.iterations = self._solver.minimise(self._latest, weights, _TOLERANCE, progress)
        rows = self._latest + self._offsets
        columns = dict(zip(np.flatnonzero(self._seen), rows.T, strict=True))
        if len(blank := np.flatnonzero(~self._seen & wanted.any(axis=(1, 2)))):
            matrix = interpolation(rows, self._times[self._seen], self._times[blank])
            columns |= zip(blank, matrix.T.astype(np.float32) @ rows.T, strict=True)
        found = np.concatenate([columns[date][wanted[date][self._cells]] for date in sorted(columns)])
        found = found * np.float64(self._unit) + self._level
        return found if self._zero is None else np.exp(found) + self._zero

    def _transformed(self, values: Array) -> FloatArray:
        values = values.astype(np.float64)
        return values if self._zero is None else np.log(values - self._zero)


def _start(rows: FloatArray, known: BoolArray, cells: BoolArray) -> FloatArray:
    """Take each date's offset out of `rows`, and return those. Unknown entries become their cell's mean."""
    weights = known.astype(np.float32)
    rows *= weights
    by_cell, by_date = weights.sum(axis=1), weights.sum(axis=0)
    cell_sums, date_sums = rows.sum(axis=1), rows.sum(axis=0, dtype=np.float64).astype(np.float32)
    means = np.zeros(len(rows), np.float32)
    for _ in range(_SWEEPS):
        offsets = (date_sums - means @ weights) / by_date
        means = (cell_sums - weights @ offsets) / np.maximum(by_cell, 1)
    if not by_cell.all():
        picture, seen = np.zeros((*cells.shape, 1)), cells.copy()
        picture[cells, 0], seen[cells] = means, by_cell > 0
        means = np.where(by_cell > 0, means, push_pull(picture, seen)[cells, 0]).astype(np.float32)
    rows -= offsets
    np.copyto(rows, means[:, None], where=~known)
    return offsets
