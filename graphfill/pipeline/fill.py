"""Fill a task: whole, or window by window as its rows are read, here or on other machines."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from heapq import nlargest

import numpy as np

from graphfill._util.arrays import Array, BoolArray, describe_size, union
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, no_progress, portion
from graphfill.inpainting.geometry.longitude import restore_on_globe
from graphfill.inpainting.outliers import Extremes
from graphfill.inpainting.restore import Restored, idle_method, restore, summarise
from graphfill.layer import Layer
from graphfill.pipeline import memory, windows
from graphfill.pipeline.job import Settings
from graphfill.pipeline.pose import Task
from graphfill.pipeline.windows import Window

_WINDOWS_CHECKED = 8


@dataclass(frozen=True)
class Repair:
    """A window's new pixels: `restored` has a row for each place in `where`, which spans `core`."""

    core: Box
    where: BoolArray
    restored: Restored
    seconds: float

    def apply(self, pixels: Array, rows: Box) -> None:
        """Write into `pixels`, which hold some of the picture's full rows."""
        shared = self.core & rows
        if shared.area:
            first = np.count_nonzero(self.where[: shared.top - self.core.top])
            where = self.where[shared.within(self.core)]
            pixels[shared.within(rows)][where] = self.restored.pixels[first : first + np.count_nonzero(where)]


# Repairs windows somewhere else, and yields them in their order.
Dispatch = Callable[[Task, Iterable[Window]], Generator[Repair, None, None]]


def repair(task: Task, window: Window, progress: Progress) -> Repair:
    damaged = task.damaged(window.box)
    started = time.perf_counter()
    problem, settled = windows.isolated(damaged, window)
    restored = restore(problem, task.options, progress)
    values = restored.pixels[window.core.within(window.box)][settled]
    return Repair(window.core, settled, replace(restored, pixels=values), time.perf_counter() - started)


class Filling:
    """A task being filled. `layer` is the result: a held one is ready at once.

    A streamed one is filled as its bands are read, once each and from the top down. Each window's repair is
    dropped when the bands have passed it.
    """

    def __init__(
        self, task: Task, progress: Progress = no_progress, dispatch: Dispatch | None = None
    ) -> None:
        self.task, self.seconds, self.drawing = task, 0.0, task.layer
        self._progress, self._waiting = progress, deque(self.task.windows or ())
        self._repairs = (dispatch or self._here)(task, self.task.windows or ())
        self._current: list[Repair] = []
        self._done: list[Restored] = []
        self._extremes = Extremes()
        self.layer = task.layer.drawn(self._whole if self.task.windows is None else self._band)
        self.layer = self.layer.uncovered(task.holes.missing.read)

    @property
    def summary(self) -> Restored:
        """How the layer was filled."""
        overall = summarise(self._done or [Restored(np.empty(0), idle_method(self.task.options))])
        counted = {"windows": len(self.task.windows or ())} if self.layer.streamed else {}
        rule = {"content_rule": self.task.content_rule} if self.task.content_rule else {}
        return replace(overall, details={"content": self.task.content, **rule, **overall.details, **counted})

    def close(self) -> None:
        self._repairs.close()

    def _watch(self, part: Layer, box: Box) -> None:
        """Look for an undeclared fill value as the rows go by, which spares a streamed layer another pass."""
        task = self.task
        if task.warn is None or task.content == "classes" or part.pixels.itemsize == 1:
            return
        # A colour photograph has no fill values.
        if task.content != "data" and part.colours.shape[-1] > 1:
            return
        hidden = union(task.holes.missing.read(box), task.holes.unusable.get(box))
        assert hidden is not None
        self._extremes.add(part.colours, hidden[..., : part.colours.shape[-1]])
        if box.bottom == task.layer.whole.bottom and (advice := self._extremes.advice()):
            task.warn(advice)

    def _whole(self, box: Box) -> Array:
        self._watch(self.task.layer, box)
        started = time.perf_counter()
        task, damaged = self.task, self.task.damaged(box)
        if task.layer.period and task.crosses_seam:
            restored = restore_on_globe(damaged, task.layer.period, task.options, self._progress)
        else:
            restored = restore(damaged, task.options, self._progress)
        self.seconds = time.perf_counter() - started
        self._done.append(restored)
        self.drawing = self.task.layer.holding(
            restored.pixels if restored.drawing is None else restored.drawing
        )
        return restored.pixels

    def _band(self, band: Box) -> Array:
        part = self.task.layer.read(band)
        self._watch(part, band)
        pixels = part.pixels.copy()
        for earlier in self._current:
            earlier.apply(pixels, band)
        self._current = [each for each in self._current if each.core.bottom > band.bottom]
        while self._waiting and self._waiting[0].core.top < band.bottom:
            self._waiting.popleft()
            latest = next(self._repairs)
            latest.apply(pixels, band)
            self._current += [latest] if latest.core.bottom > band.bottom else []
            self._done.append(replace(latest.restored, pixels=np.empty(0)))
            self.seconds += latest.seconds
            self._progress(len(self._done) / (len(self._done) + len(self._waiting)))
        return pixels

    def _here(self, task: Task, cut: Iterable[Window]) -> Generator[Repair, None, None]:
        for index, window in enumerate(cut):
            yield repair(task, window, portion(self._progress, index, len(self.task.windows or ())))


def require_room(tasks: list[Task], settings: Settings) -> None:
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
