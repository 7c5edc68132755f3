"""Run one job: open, choose the holes, pose the problem, fill, write, score."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from graphfill._util.progress import Progress, between, no_progress, portion
from graphfill.layer import Layer
from graphfill.pipeline.by_products import save_mask
from graphfill.pipeline.estimate import Outcome, assessed, estimated, trial_fills
from graphfill.pipeline.fill import Dispatch, Filled, fill_tasks
from graphfill.pipeline.holes import advise, choose_holes, close_timeline, marked_holes, require_holes
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.joining import fill_parts, fill_together
from graphfill.pipeline.notes import Notes, about, explained
from graphfill.pipeline.opening import open_input, open_whole
from graphfill.pipeline.pose import Task, pose_tasks
from graphfill.pipeline.retype import retyped
from graphfill.pipeline.score import Scores
from graphfill.pipeline.source import Source
from graphfill.pipeline.timeline import Timeline
from graphfill.pipeline.write import existing_output, open_output
from graphfill.quality.scores import peak_of
from graphfill.report.result import Result

# For the progress bar: the first pass over a raster or a series takes this share.
FIRST_PASS = 0.1
# And `--optimal` and `--tonal` take this one.
OPTIMISING = 0.95


def run(
    job: Job, progress: Progress = no_progress, notes: Notes | None = None, dispatch: Dispatch | None = None
) -> Result:
    """A job's result. An error becomes a failed result, so that a batch goes on."""
    notes, name = notes or Notes(), job.files.name
    try:
        with about(name), ExitStack() as files:
            job.check()
            if job.settings.command == "mask":
                result = run_mask(job, notes, files, progress)
            elif job.is_skipped:
                result = run_skipped(job, notes, files, progress)
            else:
                result = run_fill(job, notes, files, progress, dispatch)
    except Exception as error:
        result = failure(job, *explained(error, name))
    return replace(result, notices=tuple(notes.kept), warnings=tuple(notes.warnings))


def run_fill(
    job: Job, notes: Notes, files: ExitStack, progress: Progress, dispatch: Dispatch | None
) -> Result:
    """`fill` and `smooth`. `files` keeps the inputs open, and removes the output unless it is committed."""
    running = Running(job, notes, files, on_cluster=dispatch is not None)
    start = FIRST_PASS if running.source.raster or running.source.series else 0
    start = OPTIMISING if job.settings.selection.optimising else start
    filling = between(progress, start, 1)
    posed = running.posed(between(progress, 0, start), filling)
    for part, filled in fill_parts(posed, partial(fill_and_assess, job, dispatch), filling):
        running.write(part, filled)
    # A worker whose parent has gone stops when it reports progress, and this is its last chance.
    progress(1)
    return running.finish()


class Running:
    """A job with its files open."""

    def __init__(self, job: Job, notes: Notes, files: ExitStack, on_cluster: bool = False) -> None:
        self._job, self._notes, self._inputs = job, notes, files.enter_context(ExitStack())
        self.source = open_input(job, notes, self._inputs, on_cluster)
        self._output = open_output(job, self.source, notes, files)
        self._scores = Scores(job, notes, job.settings.peak)

    def posed(self, first_pass: Progress, filling: Progress) -> Iterator[tuple[Source, list[Task], Progress]]:
        """Each part with its tasks, and with its share of the progress."""
        job, notes, parts = self._job, self._notes, self.source.parts
        timeline = self._survey(first_pass) if self.source.series else self.source.timeline
        for index, part in enumerate(parts):
            part = replace(part, timeline=timeline)
            choosing, posing = halves(no_progress if part.steps else first_pass, job)
            holes = choose_holes(part, job, notes, choosing)
            if tasks := pose_tasks(part, holes, job, notes, self._inputs, posing):
                if job.settings.dtype:
                    part, tasks = retyped(part, tasks, job.settings.dtype, notes)
                self._output.prepare(part, tasks)
                yield part, tasks, portion(filling, index, len(parts))

    def write(self, part: Source, filled: list[Filled]) -> None:
        # A streamed layer is filled and written only now, as the scores take its strips.
        self._scores.add([each.task for each in filled], filled, self._output.write(part, filled))

    def finish(self) -> Result:
        require_holes(self._scores.has_tasks, self.source)
        advise(self._job, self.source, self._scores.changes, self._notes)
        self._output.commit(self._inputs)
        return self._scores.result()

    def _survey(self, progress: Progress) -> Timeline:
        """Read a series in parts once beforehand: for when each cell is known, and for the truth's peak."""
        job, notes, parts = self._job, self._notes, self.source.parts
        timeline = Timeline(job.settings.selection, job.options)

        def truths() -> Iterator[Layer]:
            for index, part in enumerate(parts):
                progress(index / len(parts))
                timeline.add(part.layers, chosen := marked_holes(part, job, notes))
                if job.files.reference or job.settings.selection.samples:
                    yield from filter(
                        None, (task.truth for task in pose_tasks(part, chosen, job, notes, self._inputs))
                    )

        peak = peak_of(truths())
        close_timeline(timeline, self.source, job, notes)
        self._scores = Scores(job, notes, job.settings.peak or peak)
        return timeline


def halves(progress: Progress, job: Job) -> tuple[Progress, Progress]:
    """The progress of choosing the holes, and that of posing, which is slow only under `--tonal`."""
    steps = job.settings.selection.optimising
    middle = 1 - 1 / len(steps) if "tonal" in steps else 1
    return between(progress, 0, middle), between(progress, middle, 1)


def fill_and_assess(
    job: Job, dispatch: Dispatch | None, tasks: list[Task], progress: Progress
) -> list[Filled]:
    end = 1 if tasks[0].layer.streamed else 1 / (1 + trial_fills(job))
    filled = fill_tasks(tasks, job.settings, between(progress, 0, end), dispatch)
    return assessed(filled, job, between(progress, end, 1))


def estimated_together(tasks: list[Task], job: Job, progress: Progress) -> list["Outcome | None"]:
    """The estimates of tasks that need no result, with the dates of a series joined."""

    def estimate(joined: list[Task], progress: Progress) -> list[Filled]:
        outcomes = zip(joined, estimated(joined, job, progress), strict=True)
        return [Filled(task, task.layer, [], task.layer, estimate=outcome) for task, outcome in outcomes]

    return [each.estimate for each in fill_together(tasks, estimate, progress)]


def run_mask(job: Job, notes: Notes, files: ExitStack, progress: Progress) -> Result:
    """`mask`: write what would be filled."""
    source = open_whole(job, notes, to_fill=False)
    if job.settings.selection.tonal:
        notes.tell(source.name, "--tonal does not change the mask. fill --save-damaged writes its values.")
    holes = choose_holes(source, job, notes, progress)
    require_holes(any(holes), source)
    tasks = pose_tasks(source, holes, job, notes, files)
    save_mask(job, source, tasks, notes)
    scores = Scores(job, notes)
    scores.count(tasks)
    return replace(scores.result(), status="ok", filled=sum(task.missing_count for task in tasks))


def run_skipped(job: Job, notes: Notes, files: ExitStack, progress: Progress) -> Result:
    """`--skip-existing`: score the output that is there."""
    source = open_input(job, notes, files)
    holes = choose_holes(source, job, notes)
    require_holes(any(holes), source)
    tasks = pose_tasks(source, holes, job, notes, files)
    scores = Scores(job, notes, job.settings.peak)
    scores.add(tasks, [], existing_output(job, source, tasks, files))
    if job.settings.estimate:
        scores.add_estimates(tasks, estimated_together(tasks, job, progress))
    return scores.result()
