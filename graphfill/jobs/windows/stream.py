"""Run one job on a raster that stays on disk."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.inpainting import methods
from graphfill.inpainting.damaged import Restored
from graphfill.inpainting.problem import Progress, portion
from graphfill.inpainting.restore import idle_method, summarise
from graphfill.io.atomic import STREAM
from graphfill.io.raster import Raster, copy_file, open_raster, write_raster
from graphfill.jobs.job import Job
from graphfill.jobs.load import NOTHING_TO_FILL, Task, require_comparable
from graphfill.jobs.notes import Notes
from graphfill.jobs.record import outline
from graphfill.jobs.windows.choice import goes_by_windows, windows_of
from graphfill.jobs.windows.outputs import Tally, by_products
from graphfill.jobs.windows.survey import Survey, survey
from graphfill.jobs.windows.views import Partner, content_of, open_partner, outline_of, sheet_of, task_in
from graphfill.jobs.windows.work import Dispatch, Filled, WindowJob, fill_window
from graphfill.masks.packed import Bits
from graphfill.pipeline.tiles import Repair, Window
from graphfill.report.result import Result

_BAND_BYTES = 1 << 24
_SURVEY_SHARE = 0.1


def run_by_windows(job: Job, notes: Notes, progress: Progress, dispatch: Dispatch | None) -> Result | None:
    """The job's result, or None if it is to be filled as a whole."""
    sources, settings = job.sources, job.settings
    with ExitStack() as files:
        raster = files.enter_context(open_raster(sources.image, settings.max_pixels, settings.channel_axis))
        if not goes_by_windows(job, raster, notes, spread=dispatch is not None) or raster is None:
            return None
        for notice in raster.picture.notices:
            notes.tell(sources.name, notice)
        reference = None
        if sources.reference is not None:
            reference = open_partner(sources.reference, "reference", raster, settings, files)
            corner = reference.read(Box(0, 0, 1, 1))
            require_comparable(outline_of(raster).surface, corner, sources.name, str(sources.reference))
        holes = survey(raster, sources, settings, notes, lambda share: progress(_SURVEY_SHARE * share))
        run = _Run(job, raster, holes, reference, notes)
        result = replace(outline(job), missing=holes.found, filled=holes.missing.count)
        if settings.skip_existing and job.outputs.image != STREAM and job.outputs.image.is_file():
            result = run.score_existing(result, files)
        else:
            result = run.fill(result, dispatch, lambda share: progress(1 - (1 - _SURVEY_SHARE) * (1 - share)))
        return replace(result, **asdict(run.tally.scores(settings.peak, outline_of(raster).surface.peak)))


@dataclass
class _Run:
    job: Job
    raster: Raster
    holes: Survey
    reference: Partner | None
    notes: Notes
    tally: Tally = field(default_factory=Tally)

    def score_existing(self, result: Result, files: ExitStack) -> Result:
        settings = self.job.settings
        if self.reference is not None or settings.selection.samples:
            existing = open_partner(self.job.outputs.image, "output", self.raster, settings, files)
            for band in self._bands([]):
                self.tally.add(existing.read(band), self._task(band))
        return replace(result, status="skipped", filled=None)

    def fill(self, result: Result, dispatch: Dispatch | None, progress: Progress) -> Result:
        settings = self.job.settings
        cut = windows_of(self.job, self.raster, self.holes.missing, here=dispatch is None)
        if not cut:
            self.notes.warn(self.job.sources.name, NOTHING_TO_FILL)
        jobs = map(self._window_job, cut)
        fills = self._fill_here(jobs, len(cut), progress) if dispatch is None else dispatch(jobs)
        with closing(fills):
            repairs = _Repairs(deque(cut), fills)
            self._write(repairs, lambda: progress(len(repairs.hows) / max(len(cut), 1)))
        idle = Restored(np.empty(0), idle_method(methods.resolve(settings.options)))
        overall = summarise(repairs.hows or [idle])
        details = {"content": content_of(self.raster, settings), **overall.details, "windows": len(cut)}
        result = replace(result, method=overall.method, iterations=overall.iterations, details=details)
        return replace(result, seconds=round(repairs.seconds, 4))

    def _write(self, repairs: "_Repairs", tick: Callable[[], None]) -> None:
        job, raster = self.job, self.raster
        file_format = job.outputs.format or raster.picture.format
        with ExitStack() as files:
            # Opened first, the picture appears last, so that Make never takes a half-done job as done.
            picture = None
            if repairs.waiting or file_format != raster.picture.format:
                picture = files.enter_context(write_raster(job.outputs.image, raster, file_format))
            products = by_products(job, raster, files)
            for band in self._bands(
                [each.rows for each in (picture, *(own for _, own, _ in products)) if each]
            ):
                task = self._task(band)
                pixels = repairs.applied(task.damaged.pixels, band)
                self.tally.add(sheet_of(raster, pixels).surface, task)
                for _, writer, drawn in products:
                    writer.write(band, drawn(task))
                if picture is not None:
                    picture.write(band, pixels)
                tick()
        for path, writer, _ in products:
            for notice in writer.notices:
                self.notes.tell(path, notice)
        if picture is None:
            copy_file(job.sources.image, job.outputs.image)
        for notice in picture.notices if picture else ():
            self.notes.warn(job.outputs.name, notice)

    def _bands(self, multiples: list[int]) -> list[Box]:
        whole, step = self.raster.whole, math.lcm(*multiples)
        rows = _BAND_BYTES // (whole.right * self.raster.pixel_bytes)
        return whole.cut(step * max(1, rows // step), whole.right)

    def _task(self, band: Box) -> Task:
        truth = None if self.reference is None else self.reference.read(band)
        return task_in(self.raster, self.raster.read(band), self.holes.within(band), self.job.settings, truth)

    def _window_job(self, window: Window) -> WindowJob:
        holes = self.holes.within(window.box)
        unusable = None if holes.unusable is None or not holes.unusable.any() else Bits.of(holes.unusable)
        return WindowJob(self.job.sources.image, self.job.settings, window, Bits.of(holes.missing), unusable)

    def _fill_here(
        self, jobs: Iterator[WindowJob], count: int, progress: Progress
    ) -> Generator[Filled, None, None]:
        for index, job in enumerate(jobs):
            yield fill_window(job, self.raster, portion(progress, index, count))


@dataclass
class _Repairs:
    """Takes each window's result when the bands reach it, and drops it once they have passed."""

    waiting: deque[Window]
    fills: Iterator[Filled]
    current: list[Repair] = field(default_factory=list)
    hows: list[Restored] = field(default_factory=list)
    seconds: float = 0.0

    def applied(self, pixels: Array, band: Box) -> Array:
        while self.waiting and self.waiting[0].core.top < band.bottom:
            self.waiting.popleft()
            filled = next(self.fills)
            self.current.append(filled.repair)
            self.hows.append(filled.how)
            self.seconds += filled.seconds
        restored = pixels.copy()
        for repair in self.current:
            repair.apply(restored, band)
        self.current = [repair for repair in self.current if repair.core.bottom > band.bottom]
        return restored
