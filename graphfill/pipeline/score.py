"""Score what was written, and build the job's row of the report."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from graphfill._util.boxes import Box
from graphfill.inpainting.restore import Restored, summarise
from graphfill.layer import Layer
from graphfill.masks.extent import Extent
from graphfill.pipeline.estimate import Estimates, Outcome
from graphfill.pipeline.fill import Filled, tell_unused_solver
from graphfill.pipeline.job import Job, outline
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.second_source import tell_its_share
from graphfill.quality.scores import Tally, peak_of
from graphfill.report.result import Preview, Result


class Strip(NamedTuple):
    """Some full rows of a task's result: `layer` holds the pixels of `box`. A held result is one strip."""

    task: Task
    box: Box
    layer: Layer


def strips_of(tasks: list[Task], layers: list[Layer], multiple: int = 1) -> Iterator[Strip]:
    """Read each task's result from the top down, in strips whose height is a `multiple`."""
    for task, layer in zip(tasks, layers, strict=True):
        for box in layer.strips(multiple):
            yield Strip(task, box, layer.read(box))


class Scores:
    """Adds up the parts of a job, and keeps none of their pixels. `peak` is by default the truth's."""

    def __init__(self, job: Job, notes: Notes, peak: float | None = None) -> None:
        self._job, self._notes = job, notes
        self._tally, self._parts = Tally(peak, with_ssim=job.settings.reported), 0
        self._missing, self._is_oracle, self.changes = 0, False, False
        self._extents: list[Extent] = []
        self._unblended: list[int] = []
        # For each layer, how many pixels were filled, and how.
        self._fills: list[tuple[int, Restored]] = []
        self._estimates = Estimates()
        self._preview: Preview | None = None

    @property
    def has_tasks(self) -> bool:
        return self._parts > 0

    @property
    def has_truth(self) -> bool:
        return self._tally.whole.count > 0

    def count(self, tasks: list[Task]) -> None:
        """Add what was marked in a part."""
        self._parts += 1
        for task in tasks:
            holes = task.holes
            self._missing += holes.marked
            self._is_oracle |= task.oracle
            self.changes |= holes.changes
            self._extents += [holes.findings.extent] if holes.findings else []
            self._unblended += [] if holes.lifted is None else [holes.lifted.count]

    def add(self, tasks: list[Task], filled: list[Filled], written: Iterable[Strip]) -> None:
        """Add a part, with its errors, and the estimate and the preview if they were asked for."""
        self.count(tasks)
        tally, truths = self._tally, [task.truth for task in tasks if task.truth]
        if self._parts == 1 and tally.peak is None:
            tally.peak = peak_of(truths) if truths else tasks[0].layer.peak
        held = []
        for task, box, layer in written:
            held += [] if task.layer.streamed else [layer]
            if task.truth is not None:
                # SSIM is averaged over pages, whose numbers start again in each part.
                page, holes = replace(layer, pages=(self._parts, *layer.pages)), task.holes
                tally.add(page, task.truth.read(box), holes.repaired.read(box), holes.flawed.get(box))
        self._fills += [(each.task.missing_count, each.summary) for each in filled]
        self.add_estimates([each.task for each in filled], [each.estimate for each in filled])
        if side := self._job.settings.preview_side:
            self._preview = self._previewed(tasks, held, [each.error for each in filled if each.error], side)

    def add_estimates(self, tasks: list[Task], outcomes: "Iterable[Outcome | None]") -> None:
        for task, outcome in zip(tasks, outcomes, strict=True):
            if outcome is not None:
                self._estimates.add(task, outcome)

    def result(self) -> Result:
        """If nothing was filled or even tried, its status is "skipped"."""
        figures: dict[str, Any] = self._tally.figures() | {"preview": self._preview}
        figures |= self._estimates.figures(self._tally.peak, partial(self._notes.warn, self._job.files.name))
        if extents := tuple(self._extents):
            found, doubtful = sum(each.found for each in extents), sum(each.doubtful for each in extents)
            figures |= {"found": found, "doubtful": doubtful, "extents": extents}
        if self._unblended:
            figures["unblended"] = sum(self._unblended)
        result = replace(outline(self._job), oracle=self._is_oracle, missing=self._missing, **figures)
        if not self._fills:
            return replace(result, status="skipped")
        overall = summarise([summary for count, summary in self._fills if count] or [self._fills[0][1]])
        result = replace(
            result,
            method=overall.method,
            filled=sum(count for count, _ in self._fills),
            iterations=overall.iterations,
            seconds=round(sum(summary.seconds for _, summary in self._fills), 4),
            details=overall.details,
        )
        if result.filled:
            tell_unused_solver(self._job.options, overall, self._notes, self._job.files.name)
        if self._job.files.from_:
            tell_its_share(result, self._job.files.from_, self._notes)
        return result

    def _previewed(
        self, tasks: list[Task], held: list[Layer], errors: list[Layer], side: int
    ) -> Preview | None:
        job, warn = self._job, self._notes.warn
        if tasks[0].layer.streamed:
            warn(job.files.name, "Filled window by window, it has no picture in the page. Try --no-windows.")
            return None
        if not held:
            warn(job.outputs.name, "It is not of the input's size, so it has no picture in the page.")
            return None
        from graphfill.pipeline.showing import Showing
        from graphfill.report.pictures import previews

        showing = Showing(tasks, job.settings, errors)
        return previews(showing.scene, [showing.within(held)], side)[0]
