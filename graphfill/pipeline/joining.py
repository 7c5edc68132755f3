"""Join the dates of a series into tasks, a window of dates each, and part the results again.

The windows depend on the series alone. So its fill is the same if it is held, in parts, or a folder.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from graphfill._util.arrays import Array, BoolArray, cast
from graphfill._util.progress import Progress, between, no_progress, portion
from graphfill.inpainting.allowed import Allowed
from graphfill.inpainting.restore import Restored
from graphfill.layer import ANY_VALUE, Dates, Layer
from graphfill.masks.choose import Holes
from graphfill.masks.regions import Region
from graphfill.masks.sightings import Series
from graphfill.pipeline.fill import Filled
from graphfill.pipeline.pose import Task, in_stored_units

Part = TypeVar("Part")
Filler = Callable[[list[Task], Progress], list[Filled]]

# On each side, at least this share of a window's dates only informs the others.
_MARGIN = 1 / 12


class _Window(NamedTuple):
    """The indices of the dates that it holds, from the earliest on, and of those whose fill is kept."""

    held: list[int]
    kept: list[int]


def _windows(series: Series) -> list[_Window]:
    order = list(series.sightings.times)
    if len(order) <= series.length:
        return [_Window(order, order)]
    # One place is for the mean of the other dates.
    length = series.length - 1
    margins = 2 * math.ceil(_MARGIN * length)
    count = math.ceil((len(order) - margins) / (length - margins))
    starts = np.linspace(0, len(order) - length, count).round().astype(int)
    cuts = [0, *((starts[:-1] + starts[1:] + length) // 2), len(order)]
    return [
        _Window(order[start : start + length], order[first:last])
        for start, first, last in zip(starts, cuts, cuts[1:], strict=False)
    ]


@dataclass
class _Pending:
    """A task's result, as its dates come in. `filled` is set when `dates_left` reaches 0."""

    task: Task
    dates_left: int = 0
    filled: Filled | None = None
    pixels: Array | None = None
    errors: Array | None = None
    records: list[Restored] = field(default_factory=list)

    def take(self, at: int, joined: Filled, slot: int, share: float) -> None:
        """Its date `at` is `slot` of the window, and has this share of the window's time."""
        task, layer = self.task, self.task.layer
        self.pixels = layer.pixels.copy() if self.pixels is None else self.pixels
        missing = layer.by_date(task.holes.missing.read(layer.whole))[at]
        if missing.any():
            values = _stored(joined.layer, slot, task, missing)
            np.copyto(layer.by_date(self.pixels)[at], values, where=missing)
        if joined.error is not None:
            if self.errors is None:
                self.errors = np.empty(layer.pixels.shape, joined.error.pixels.dtype)
            layer.by_date(self.errors)[at] = joined.error.pixels[slot]
        self.records += [replace(each, seconds=each.seconds * share) for each in joined.records]
        self.dates_left -= 1
        if not self.dates_left:
            result = layer.holding(self.pixels).uncovered(task.holes.missing.read)
            error = joined.error and replace(joined.error, pixels=np.asarray(self.errors), pages=layer.pages)
            self.filled = Filled(task, result, self.records, result, error, joined.estimate)


class _Date(NamedTuple):
    pending: _Pending
    at: int

    def of(self, array: Array) -> Array:
        return self.pending.task.layer.by_date(array)[self.at]


class _Gathering:
    """The dates of a series that have arrived, in any order, and that some window has yet to use."""

    def __init__(self, series: Series) -> None:
        self._series, self._windows, self._done = series, _windows(series), 0
        self._dates: dict[int, _Date] = {}

    def add(self, pending: _Pending, dates: Dates) -> None:
        pending.dates_left = len(dates.days)
        self._dates |= {dates.first + at: _Date(pending, at) for at in range(len(dates.days))}

    def fill_whole_windows(self, fill: Filler, progress: Progress) -> None:
        series, count = self._series, len(self._series.sightings.times)
        for window in [each for each in self._windows if self._dates.keys() >= set(each.held)]:
            share = between(progress, self._done / count, (self._done + len(window.kept)) / count)
            self._fill(window, fill, portion(share, series.number, series.count))
            self._done += len(window.kept)
            self._windows.remove(window)
            for index in set(window.held).difference(*(each.held for each in self._windows)):
                del self._dates[index]

    def _fill(self, window: _Window, fill: Filler, progress: Progress) -> None:
        (filled,) = fill([_joined(self._series, window.held, self._dates)], progress)
        for index in window.kept:
            pending, at = self._dates[index]
            pending.take(at, filled, window.held.index(index), 1 / len(window.kept))


def fill_parts(
    posed: Iterable[tuple[Part, list[Task], Progress]], fill: Filler, progress: Progress
) -> Iterator[tuple[Part, list[Filled]]]:
    """Each part with its results, in order, as soon as the last window that it needs has been filled.

    A part's own progress is for its tasks that are filled alone, and `progress` for the series.
    """
    waiting: deque[tuple[Part, list[_Pending]]] = deque()
    gathering: dict[Series, _Gathering] = {}
    for part, tasks, own_progress in posed:
        pendings = [_Pending(task) for task in tasks]
        waiting.append((part, pendings))
        for pending in pendings:
            if (series := pending.task.holes.series) and (dates := pending.task.layer.dates):
                if series not in gathering:
                    gathering[series] = _Gathering(series)
                gathering[series].add(pending, dates)
        if alone := [each for each in pendings if not each.dates_left]:
            results = fill([each.task for each in alone], no_progress if gathering else own_progress)
            for pending, filled in zip(alone, results, strict=True):
                pending.filled = filled
        for each in gathering.values():
            each.fill_whole_windows(fill, progress)
        while waiting and all(each.filled for each in waiting[0][1]):
            done, pendings = waiting.popleft()
            yield done, [each.filled for each in pendings if each.filled]


def fill_together(tasks: list[Task], fill: Filler, progress: Progress = no_progress) -> list[Filled]:
    """`fill_parts` for a source that is held."""
    ((_, filled),) = fill_parts([(None, tasks, progress)], fill, progress)
    return filled


def _joined(series: Series, indices: list[int], dates: dict[int, _Date]) -> Task:
    """The task of these dates. If the series has others, their mean follows as one more, far off in time."""
    held, all_times = [dates[index] for index in indices], series.sightings.times
    tasks, times = [each.pending.task for each in held], [all_times[index] for index in indices]
    first, like = tasks[0], tasks[0].layer
    pixels = [date.of(task.layer.pixels) for date, task in zip(held, tasks, strict=True)]
    missing, unusable = (
        [date.of(getattr(task.holes, name).read(like.whole)) for date, task in zip(held, tasks, strict=True)]
        for name in ("missing", "unusable")
    )
    options, reserved = first.options, tuple({level for task in tasks for level in task.reserved})
    if len({_packing(task.layer) for task in tasks}) > 1:
        pixels = [task.layer.physical(own) for task, own in zip(tasks, pixels, strict=True)]
        like, reserved = replace(like, scale=1.0, offset=0.0, nodata=None, valid=ANY_VALUE, peak=None), ()
        options = in_stored_units(replace(options, bounds=first.physical_bounds), like)
    if len(indices) < len(all_times):
        mean, is_known = _mean_of_others(series, like, pixels, missing, unusable)
        pixels, times = [*pixels, mean], [*times, 2 * times[-1] - times[0]]
        missing, unusable = [*missing, series.sightings.usable & ~is_known], [*unusable, ~is_known]
    layer = replace(like, pixels=np.stack(pixels), hidden=None, dates=None, band_names=(), infrared=None)
    regions = [Region.of(layer, np.stack(np.broadcast_arrays(*each))) for each in (missing, unusable)]
    spacing = options.spacing and (1.0, *options.spacing[-2:])
    options = replace(options, times=tuple(times), spacing=spacing)
    holes = Holes(regions[0], regions[1], Region.like(layer))
    return Task(layer, holes, options, first.content, reserved, warn=first.warn)


def _packing(layer: Layer) -> tuple[object, ...]:
    return layer.pixels.dtype, layer.scale, layer.offset, layer.valid


def _mean_of_others(
    series: Series, like: Layer, pixels: list[Array], missing: list[BoolArray], unusable: list[BoolArray]
) -> tuple[Array, BoolArray]:
    """Each cell's mean over the dates that are not among these, and where there is one."""
    totals, counts = series.sightings.totals.copy(), series.sightings.counts.copy()
    with np.errstate(all="ignore"):
        for values, *hidden in zip(pixels, missing, unusable, strict=True):
            known = ~(hidden[0] | hidden[1])
            totals -= np.where(known, like.physical(values), 0)
            counts -= known
        mean = (totals / counts - like.offset) / like.scale
    is_known = np.isfinite(mean) & (counts > 0)
    return cast(np.where(is_known, mean, 0), pixels[0].dtype, like.peak), is_known


def _stored(joined: Layer, slot: int, task: Task, missing: BoolArray) -> Array:
    """A date of a filled window, in its own file's packing."""
    layer, exact = task.layer, joined.pixels[slot]
    if _packing(joined) != _packing(layer):
        exact = np.nan_to_num((exact - layer.offset) / layer.scale)
        values = cast(exact, layer.pixels.dtype, layer.peak)
        clipped = np.count_nonzero(missing & (np.abs(values - exact) > 1))
        if clipped and values.dtype.kind in "iu" and task.warn:
            task.warn(
                f"{clipped:,} filled values lie beyond what its own packing holds, and are clipped. "
                "--dtype float32 keeps them."
            )
    allowed = Allowed(layer.pixels.dtype, layer.peak, task.options.bounds, layer.valid, task.reserved)
    return allowed.nearest(exact)
