"""The restored picture that the page shows.

An edit is first drafted: only its surroundings are filled again. Once the user pauses, all of the picture
is filled as `graphfill fill` does it, so that what is shown is what will be written.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel, union, whole_pixels
from graphfill._util.boxes import Box
from graphfill._util.interrupts import CHECKPOINT
from graphfill.errors import GraphfillError
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.filters import dilated_by_box
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import restore
from graphfill.masks.regions import Region
from graphfill.masks.tracing.stroke import Patch
from graphfill.pipeline.fill import fill
from graphfill.pipeline.holes import choose_holes, mark_layer
from graphfill.pipeline.mask_files import read_mask
from graphfill.pipeline.notes import Notes, about, explained
from graphfill.pipeline.pose import Task, pose, pose_tasks
from graphfill.pipeline.source import Source
from graphfill.pipeline.windows import MARGIN, global_option
from graphfill.review.marks import MISSING, has
from graphfill.review.subjects import Subject
from graphfill.review.tiles import Tiles

# A small draft also fills again the holes in the cells of this side that touch the edit's.
_CELL = 16
# Beyond this many pixels, in a box of this area, only a smooth fill is ready within the half second.
_MOST_DETAILED, _LARGEST_DETAILED = 10_000, 1_000_000
# Beyond this many, the smooth fill is made on a coarser lattice.
_MOST_SMOOTH = 60_000
# In seconds. Strokes that follow each other sooner are not slowed by a whole fill.
_PAUSE = 0.4


class _Outdated(Exception):
    """Ends a whole fill whose mask has changed."""


class Preview:
    """`lock` is the editor's, which it holds for an edit. `problem` says why the whole fill failed."""

    def __init__(self, subject: Subject, source: Source, tiles: Tiles, lock: threading.Lock) -> None:
        self._job, self._source, self._tiles, self._lock = subject.fill, source, tiles, lock
        (self._layer,) = source.layers
        self._filled = self._layer.pixels.copy()
        self._task, self._ignored = self._unmarked_task()
        self._timer: threading.Timer | None = None
        self._turn, self._is_due, self._share_done = 0, False, 0.0
        self.problem: str | None = None

    @property
    def progress(self) -> float | None:
        """The share of the whole fill that is done, or None once that is shown."""
        return self._share_done if self._is_due else None

    def update(self, flags: Array, box: Box, changed: BoolArray) -> None:
        """Show a draft for the mask in `flags`, which is saved. `changed` spans `box`."""
        if (edit := Patch(box, changed).tight()).box.area:
            around = edit.box.grown(2 * _CELL) & self._layer.whole
            changed, missing = edit.within(around), has(flags[around.slices], MISSING)
            if self._ignored is not None:
                missing &= ~any_channel(around.cropped(self._ignored))
            freed = Patch(around, changed & ~missing).places
            self._filled[freed] = self._layer.pixels[freed]
            self._tiles.restore(freed)
            near = expanded(dilated_by_box(block_any(changed, _CELL), 1), _CELL, around.shape)
            wanted = Patch(around, near & missing).tight()
            self._draft(wanted if _is_small(wanted) else Patch(around, changed & missing).tight())
            self._is_due, self._share_done = True, 0.0
        self._tiles.announce(box.grown(2 * _CELL))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the cores to an edit. Afterwards the whole fill starts again, if it is due."""
        self.stop()
        try:
            yield
        finally:
            if self._is_due:
                self._timer = threading.Timer(_PAUSE, self._fill_whole, [self._turn])
                self._timer.daemon = True
                self._timer.start()

    def stop(self) -> None:
        self._turn += 1
        if self._timer:
            self._timer.cancel()
        # The timer refers back to this, and would keep its pictures in memory until a rare collection.
        self._timer = None

    def _unmarked_task(self) -> tuple[Task, BoolArray | None]:
        """A task on the pixels as they are shown, with nothing missing, and what --ignore protects."""
        job, layer, notes = self._job, self._layer, Notes(quiet=True)
        selection, name = job.settings.selection, job.files.name
        masks = (
            read_mask(path, self._source, job.settings, notes, ignoring=True) for path in job.files.ignore
        )
        ignored = [region for (regions,) in masks for region in regions or ()]
        holes = mark_layer(layer, selection, job.options, [Region.like(layer)], ignored, notes, name, {})
        assert holes is not None
        task = pose(layer.holding(self._filled), holes, selection, job.options, notes, name)
        return task, union(*(region.get(layer.whole) for region in ignored))

    def _draft(self, wanted: Patch) -> None:
        """Fill these pixels from all others as they are shown, so that no other repair is made again."""
        if not wanted.box.area:
            return
        own, places = self._task.options, wanted.places
        if _is_small(wanted) and not global_option(own):
            options = replace(own, effort="fast")
        else:
            options = FillOptions("laplace", graph=own.graph if own.topology.colour_period > 1 else "lattice")
        box = wanted.box.grown(MARGIN) & self._layer.whole
        step = math.ceil(math.sqrt(len(places[0]) / _MOST_SMOOTH))
        damaged = replace(self._task.damaged(box), missing=wanted.within(box)[..., None])
        # The whole fill will say what is wrong.
        with suppress(GraphfillError):
            samples = restore(damaged.within(np.s_[::step, ::step]), options).pixels
            self._filled[places] = samples[(places[0] - box.top) // step, (places[1] - box.left) // step]
        self._tiles.repaint(places, self._filled)

    def _fill_whole(self, turn: int) -> None:
        def check() -> None:
            if turn != self._turn:
                raise _Outdated

        def report(share_done: float) -> None:
            check()
            self._share_done = share_done

        CHECKPOINT.set(check)
        job, notes, pixels, problem = self._job, Notes(quiet=True), self._layer.pixels, None
        try:
            with about(job.files.name), ExitStack() as files:
                if job.files.mask[0].exists():
                    chosen = choose_holes(self._source, job, notes, report)
                    (task,) = pose_tasks(self._source, chosen, job, notes, files)
                    pixels = fill(task, report).layer.pixels
        except _Outdated:
            return
        except Exception as error:
            pixels, problem = self._filled, explained(error, job.files.name)[0]
        differs = Patch(self._layer.whole, _differences(pixels, self._filled)).tight()
        with self._lock:
            if turn == self._turn:
                places = differs.places
                self._filled[places] = pixels[places]
                self._tiles.repaint(places, self._filled)
                self._tiles.announce(differs.box)
                self._is_due, self.problem = False, problem


def _is_small(patch: Patch) -> bool:
    return patch.box.area <= _LARGEST_DETAILED and int(np.count_nonzero(patch.pixels)) <= _MOST_DETAILED


def _differences(one: Array, other: Array) -> BoolArray:
    """The pixels that differ in any bit. Read as raw bytes, NaN equals itself."""
    return (whole_pixels(np.ascontiguousarray(one)) != whole_pixels(other)).reshape(one.shape[:-1])
