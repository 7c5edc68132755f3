"""Fill a task: whole, or window by window as its rows are read, here or on other machines."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from heapq import nlargest
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.arrays import Array, BoolArray, describe_size, union
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.inpainting.geometry.longitude import restore_on_globe
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.outliers import Extremes
from graphfill.inpainting.restore import Restored, restore, summarise
from graphfill.layer import Layer
from graphfill.pipeline import memory, windows
from graphfill.pipeline.job import Settings
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.windows import Window

if TYPE_CHECKING:
    from graphfill.quality.estimate import Estimate

_WINDOWS_CHECKED = 8
_NO_PIXELS = np.empty(0)


@dataclass(frozen=True)
class Repair:
    """A window's new pixels: `restored` has a row for each place in `where`, which spans `core`."""

    core: Box
    where: BoolArray
    restored: Restored

    def apply(self, pixels: Array, rows: Box) -> None:
        """Write into `pixels`, which hold some of the picture's full rows."""
        shared = self.core & rows
        if shared.area:
            first = np.count_nonzero(self.where[: shared.top - self.core.top])
            where = self.where[shared.within(self.core)]
            pixels[shared.within(rows)][where] = self.restored.pixels[first : first + np.count_nonzero(where)]


# Repairs windows on other machines, and yields the repairs in the windows' order.
Dispatch = Callable[[Task, Iterable[Window]], Iterator[Repair]]


@dataclass(frozen=True)
class Filled:
    """A task's result.

    Attributes
    ----------
    records
        One for each window that is done.
    drawing
        For --render.
    error
        For --save-error, each value's standard error in physical units: 0 if known, and NaN if not filled.
    estimate
        For --estimate, the mean squared error in the holes in physical units, or why there is none.
    """

    task: Task
    layer: Layer
    records: list[Restored]
    drawing: Layer
    error: Layer | None = None
    estimate: "Estimate | str | None" = None

    @property
    def summary(self) -> Restored:
        """How the layer was filled, without its pixels."""
        task = self.task
        overall = summarise(self.records or [Restored(_NO_PIXELS, task.options.plain_method)])
        rule = {"content_rule": task.content_rule} if task.content_rule else {}
        counted = {"windows": len(task.windows or ())} if self.layer.streamed else {}
        return replace(overall, details={"content": task.content, **rule, **overall.details, **counted})


def fill_tasks(
    tasks: list[Task], settings: Settings, progress: Progress, dispatch: Dispatch | None = None
) -> list[Filled]:
    if dispatch is None:
        _require_room(tasks, settings)
    filled = []
    for index, task in enumerate(tasks):
        filled.append(fill(task, portion(progress, index, len(tasks)), dispatch))
    return filled


def fill(task: Task, progress: Progress = no_progress, dispatch: Dispatch | None = None) -> Filled:
    """A held layer is filled now. A streamed one is filled as its strips are read: once, from the top."""
    if task.windows is not None:
        windowed = _WindowedFill(
            task, (dispatch or partial(_repairs, progress))(task, task.windows), progress
        )
        layer = task.layer.drawn(windowed.read).uncovered(task.holes.missing.read)
        return Filled(task, layer, windowed.records, task.layer)
    _warn_of_undeclared_nodata(task, task.layer, task.layer.whole, Extremes())
    started, damaged = time.perf_counter(), task.damaged(task.layer.whole)
    if task.layer.period and task.crosses_seam:
        restored = restore_on_globe(damaged, task.layer.period, task.options, progress)
    else:
        restored = restore(damaged, task.options, progress)
    record = replace(restored, pixels=_NO_PIXELS, drawing=None, seconds=time.perf_counter() - started)
    layer = task.layer.holding(restored.pixels).uncovered(task.holes.missing.read)
    drawing = task.layer.holding(restored.pixels if restored.drawing is None else restored.drawing)
    return Filled(task, layer, [record], drawing)


def tell_unused_solver(options: FillOptions, summary: Restored, notes: Notes, name: str) -> None:
    """Say if the solver that was named did not give the result."""
    # A method that refines a start reports the start's solver.
    used = None if "start" in summary.details else summary.details.get("solver")
    if options.solver in ("auto", used):
        return
    if used:
        advice = f"--solver {options.solver} cannot take this problem, so {used} has solved it."
    else:
        advice = (
            f"{summary.method} does not use --solver {options.solver} for its result, "
            "but at most for a first guess. To solve by it, add --method laplace."
        )
    notes.tell(name, advice)


def repair(task: Task, window: Window, progress: Progress) -> Repair:
    damaged = task.damaged(window.box)
    started = time.perf_counter()
    problem, settled = windows.isolated(damaged, window)
    restored = restore(problem, task.options, progress)
    values = restored.pixels[window.core.within(window.box)][settled]
    return Repair(
        window.core, settled, replace(restored, pixels=values, seconds=time.perf_counter() - started)
    )


def _repairs(progress: Progress, task: Task, cut: Iterable[Window]) -> Iterator[Repair]:
    for index, window in enumerate(cut):
        yield repair(task, window, portion(progress, index, len(task.windows or ())))


class _WindowedFill:
    """Takes each window's repair when the strips reach it, and drops it when they have passed."""

    def __init__(self, task: Task, repairs: Iterator[Repair], progress: Progress) -> None:
        self._task, self._repairs, self._progress = task, repairs, progress
        self._waiting, self._extremes = deque(task.windows or ()), Extremes()
        self._current: list[Repair] = []
        self.records: list[Restored] = []

    def read(self, strip: Box) -> Array:
        given = self._task.layer.read(strip)
        _warn_of_undeclared_nodata(self._task, given, strip, self._extremes)
        pixels = given.pixels.copy()
        for earlier in self._current:
            earlier.apply(pixels, strip)
        self._current = [each for each in self._current if each.core.bottom > strip.bottom]
        while self._waiting and self._waiting[0].core.top < strip.bottom:
            self._waiting.popleft()
            latest = next(self._repairs)
            latest.apply(pixels, strip)
            self._current += [latest] if latest.core.bottom > strip.bottom else []
            self.records.append(replace(latest.restored, pixels=_NO_PIXELS))
            self._progress(len(self.records) / (len(self.records) + len(self._waiting)))
        return pixels


def _warn_of_undeclared_nodata(task: Task, given: Layer, strip: Box, extremes: Extremes) -> None:
    """Warn of an undeclared -9999 after the last strip. Looking here saves a streamed layer another pass."""
    is_colour_photograph = task.content != "data" and given.colours.shape[-1] > 1
    if task.warn is None or task.content == "classes" or given.pixels.itemsize == 1 or is_colour_photograph:
        return
    hidden = np.asarray(union(task.holes.missing.read(strip), task.holes.unusable.get(strip)))
    extremes.add(given.colours, hidden[..., : given.colours.shape[-1]])
    # Once `--value` says what is missing, the voids are filled only on request.
    has_voids = given.nodata is not None or given.pixels.dtype.kind == "f"
    way_out = "To fill it too, give " + "--nodata " * has_voids + "--value={}."
    if strip.bottom == task.layer.whole.bottom and (advice := extremes.advice(way_out)):
        task.warn(advice)


def _require_room(tasks: list[Task], settings: Settings) -> None:
    """Refuse holes that cannot be filled in memory. Held layers all take room, and are filled in turn."""
    layers = [task.layer for task in tasks if not task.layer.streamed]
    held = sum(memory.holding(math.prod(layer.shape), layer.pixel_bytes) for layer in layers)
    for task in tasks:
        layer = task.layer
        need = held + _solving(task, layer.whole)
        # Finding the windows takes a moment, so it is done only when they decide the matter.
        if not layer.streamed and memory.fits(need, settings):
            continue
        if task.windows is None:
            memory.require(need, settings, "Filling it")
        for window in nlargest(_WINDOWS_CHECKED, task.windows or (), key=lambda each: each.box.area):
            core, need = window.core, held or memory.holding(window.box.area, layer.pixel_bytes)
            work = f"Filling its {describe_size(core.shape)} group of holes at x={core.left}, y={core.top}"
            advice = "Leave the largest holes with --enclosed or --max-hole, or use a larger machine."
            memory.require(need + _solving(task, core), settings, work, advice)


def _solving(task: Task, box: Box) -> int:
    """Bands with holes of their own are filled one by one."""
    missing = task.holes.missing
    if missing.channels == 1 and box == missing.whole:
        return memory.solving(missing.count, task.layer.colours.shape[-1], task.options)
    values = sum(
        int(np.count_nonzero(missing.read(tile & box))) for tile in missing.tiles if (tile & box).area
    )
    colours = task.layer.colours.shape[-1] if missing.channels == 1 else 1
    return memory.solving(values // missing.channels, colours, task.options)
