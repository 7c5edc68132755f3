"""The default's other ways to fill a series: each date alone, and all of them as a volume."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import portion
from graphfill._util.threads import spans
from graphfill.inpainting import methods
from graphfill.inpainting.geometry.reach import reached_pixels
from graphfill.inpainting.methods.series.trial import Trial, busiest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem

_GRAPHS = ("lattice", "volume")
# They are slow, so they are first tried on this many values.
_SCREENED = 25_000
# To be worth its time, a rival must earn this share of the fill, and leave at most this of the squared error.
_LEAST_SHARE, _CLEARLY_BETTER = 0.3, 0.8
# In a series of so few values it takes a second or two, and any gain will do.
_SMALL = 100_000
_NEARLY_ALL = 0.8
# A volume takes much memory, so it is filled in slabs of this many values, with some dates on each side.
_SLAB_VALUES, _MARGIN = 1 << 21, 2


class Rival(NamedTuple):
    """Giving this graph's fill the `share` left `ratio` of the squared error in the trial."""

    ratio: float
    share: float
    graph: str


def best_rival(trials: list[Trial], found: FloatArray, values: int) -> Rival | None:
    """None unless one improves on `found`, a row a hidden cell, by enough for a series of so many values."""
    results = [trial.truth.copy() for trial in trials]
    ends = np.cumsum([np.count_nonzero(trial.hidden) for trial in trials])
    for trial, result, own in zip(trials, results, np.split(found, ends), strict=False):
        result[trial.hidden] = own
    if values > _SMALL:
        trials = [replace(each, options=replace(each.options, effort="fast")) for each in trials]
    sample = busiest(trials[0].hidden, _SCREENED)
    screen, rivals = trials[0].within(sample), []
    screen = replace(screen, options=replace(screen.options, effort="fast"))
    most = _CLEARLY_BETTER if values > _SMALL else 1

    def is_good(rival: Rival) -> bool:
        return rival.ratio < most and rival.share >= _LEAST_SHARE

    for graph in _GRAPHS:
        if is_good(_rival(graph, _products(graph, screen, results[0][sample]))):
            products = np.vstack([_products(graph, *each) for each in zip(trials, results, strict=True)])
            if values > _SMALL and len(products) > 2:
                # A gain that rests on one date is likely to be chance.
                products = np.delete(products, products[:, 1].argmax(), axis=0)
            rivals.append(_rival(graph, products))
    return min(filter(is_good, rivals), default=None)


def _products(graph: str, trial: Trial, ours: FloatArray) -> FloatArray:
    """A row for each date with hidden cells: e'e, e'c and c'c, for our errors e and the rival's changes c."""
    theirs, missing, dates = ours.copy(), trial.problem.missing, np.asarray(trial.hidden.any(axis=(1, 2)))
    theirs[missing] = refilled(graph, trial.problem, trial.options, ours[missing], dates)
    spread = np.ptp(trial.truth, axis=(0, 1, 2))
    error, change = (
        trial.hidden[..., None] * (each - ours) / np.where(spread, spread, 1)
        for each in (trial.truth, theirs)
    )
    return np.sum([error**2, error * change, change**2], axis=(2, 3, 4)).T[dates]


def _rival(graph: str, products: FloatArray) -> Rival:
    error, overlap, change = products.sum(axis=0).tolist()
    if not (error and change):
        return Rival(1, 0, graph)
    # What is left of a much worse fill would spoil a very good one.
    share = 1.0 if overlap > _NEARLY_ALL * change else max(0.0, overlap / change)
    return Rival(1 - share * (2 * overlap - share * change) / error, share, graph)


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
        reached = reached_pixels(missing, known, options)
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
