"""The default's other ways to fill a series: each date alone, and all of them as a volume."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import portion
from graphfill._util.threads import spans
from graphfill.inpainting import methods
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.methods.series.trial import Trial, busiest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem

_GRAPHS = ("lattice", "volume")
# They are slow, so they are first tried on this many values.
_SCREENED = 25_000
# To be worth its time, a rival must earn this share of the fill, and leave at most this of the squared error.
_LEAST_SHARE, _CLEARLY_BETTER = 0.35, 0.9
_NEARLY_ALL = 0.8
# A volume takes much memory, so it is filled in slabs of this many values, with some dates on each side.
_SLAB_VALUES, _MARGIN = 1 << 21, 2


class Rival(NamedTuple):
    """Giving this graph's fill the `share` left `ratio` of the squared error in the trial."""

    ratio: float
    share: float
    graph: str


def best_rival(trials: list[Trial], found: FloatArray) -> Rival | None:
    """None unless one clearly improves on `found`, which has a row for each hidden cell of each trial."""
    spread = np.ptp(trials[0].truth, axis=(0, 1, 2))
    results = [trial.truth.copy() for trial in trials]
    ends = np.cumsum([np.count_nonzero(trial.hidden) for trial in trials])
    for trial, result, own in zip(trials, results, np.split(found, ends), strict=False):
        result[trial.hidden] = own

    def tried(graph: str, boxes: Sequence[tuple[slice, ...]], effort: str) -> Rival:
        errors, changes = [], []
        for trial, result, box in zip(trials, results, boxes, strict=False):
            part, ours = trial.within(box), result[box]
            missing = part.problem.missing
            options, dates = replace(part.options, effort=effort), np.asarray(part.hidden.any(axis=(1, 2)))
            theirs = refilled(graph, part.problem, options, ours[missing], dates)[part.hidden[missing]]
            errors.append((part.truth - ours)[part.hidden])
            changes.append(theirs - ours[part.hidden])
        error, change = (np.vstack(each) / np.where(spread, spread, 1) for each in (errors, changes))
        if not (error.any() and change.any()):
            return Rival(1, 0, graph)
        share = float(np.clip(np.vdot(error, change) / np.vdot(change, change), 0, 1))
        # What is left of a much worse fill would spoil a very good one.
        share = 1.0 if share > _NEARLY_ALL else share
        return Rival(np.sum((error - share * change) ** 2) / np.sum(error**2), share, graph)

    sample, wholes = [busiest(trials[0].hidden, _SCREENED)], [(slice(None),) * 3] * len(trials)
    rivals = [
        tried(graph, wholes, trials[0].options.effort)
        for graph in _GRAPHS
        if tried(graph, sample, "fast").share >= _LEAST_SHARE
    ]
    return min(
        (each for each in rivals if each.ratio < _CLEARLY_BETTER and each.share >= _LEAST_SHARE), default=None
    )


def refilled(
    graph: str, problem: Problem, options: FillOptions, values: FloatArray, wanted: BoolArray | None = None
) -> FloatArray:
    """`values`, a row a missing cell, with the default fill on that graph wherever it reaches.

    The `wanted` dates are by default all but the blank ones, which no trial covers.
    """
    dates, is_flat, values = len(problem.known), graph == "lattice", values.copy()
    options = replace(options, graph=graph, spacing=options.spacing and options.spacing[is_flat:], times=None)
    slabs = spans(dates, 1 if is_flat else max(2 * _MARGIN, _SLAB_VALUES // problem.known[0].size))
    rows = np.r_[0, np.cumsum(problem.missing.sum(axis=(1, 2)))]
    wanted = np.asarray(problem.known.any(axis=(1, 2))) if wanted is None else wanted
    for index, (first, last) in enumerate(slabs):
        start, stop = (first, last) if is_flat else (max(0, first - _MARGIN), min(dates, last + _MARGIN))
        held = first if is_flat else slice(start, stop)
        known, missing = problem.known[held], problem.missing[held]
        stranded = stranded_pixels(missing, known, options)
        reached = missing if stranded is None else missing & ~stranded
        if reached.any() and wanted[first:last].any():
            part = replace(problem, progress=portion(problem.progress, index, len(slabs)))
            part = part.erased(problem.pixels[held].copy(), known, reached)
            around = values[rows[start] : rows[stop]].copy()
            around[reached[missing]] = (part.constant_fill("auto") or methods.run(part, options)).values
            for date in first + np.flatnonzero(wanted[first:last]):
                values[rows[date] : rows[date + 1]] = around[
                    rows[date] - rows[start] : rows[date + 1] - rows[start]
                ]
    return values
