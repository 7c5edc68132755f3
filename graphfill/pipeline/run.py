"""Run one job: open, choose the holes, pose the problem, fill, write, score."""

from contextlib import ExitStack
from dataclasses import replace

from graphfill._util.progress import Progress, between, no_progress, portion
from graphfill.errors import InputError
from graphfill.io.atomic import check_destination
from graphfill.pipeline.by_products import save_mask
from graphfill.pipeline.estimate import assessed, estimated, trial_fills
from graphfill.pipeline.fill import Dispatch, fill_tasks
from graphfill.pipeline.holes import advise, choose_holes, require_holes
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.notes import Notes, about, explained
from graphfill.pipeline.opening import open_input, open_whole
from graphfill.pipeline.pose import pose_tasks
from graphfill.pipeline.retype import retyped
from graphfill.pipeline.score import Scores
from graphfill.pipeline.source import Source
from graphfill.pipeline.write import existing_output, open_output
from graphfill.quality.scores import peak_of
from graphfill.report.result import Result

# For the progress bar: a raster's first pass takes this share.
_FIRST_PASS = 0.1


def run(
    job: Job, progress: Progress = no_progress, notes: Notes | None = None, dispatch: Dispatch | None = None
) -> Result:
    """A job's result. An error becomes a failed result, so that a batch goes on."""
    notes, name = notes or Notes(), job.files.name
    try:
        with about(name), ExitStack() as files:
            if job.fault:
                raise InputError(job.fault)
            for path in job.outputs.paths():
                check_destination(path)
            if job.settings.command == "mask":
                result = run_mask(job, notes, files)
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
    source = open_input(job, notes, files, on_cluster=dispatch is not None)
    output = open_output(job, source, notes, files)
    scores = Scores(job, notes, job.settings.peak or _peak_of_series(source, job, notes, files))
    for index, part in enumerate(source.parts):
        choosing, filling, assessing = _stages(portion(progress, index, len(source.parts)), part, job)
        holes = choose_holes(part, job, notes, choosing)
        tasks = pose_tasks(part, holes, job, notes, files)
        if not tasks:
            continue
        if job.settings.dtype:
            part, tasks = retyped(part, tasks, job.settings.dtype, notes)
        output.prepare(part, tasks)
        filled = fill_tasks(tasks, job.settings, filling, dispatch)
        filled = assessed(filled, job, assessing)
        written = output.write(part, filled)
        # A streamed layer is filled and written only now, as the scores take its strips.
        scores.add(tasks, filled, written)
    require_holes(scores.has_tasks, source)
    advise(job, source, scores.changes, notes)
    # A cancelled job stops when it reports progress, and this is its last chance.
    progress(1)
    output.commit()
    return scores.result()


def run_mask(job: Job, notes: Notes, files: ExitStack) -> Result:
    """`mask`: write what would be filled."""
    source = open_whole(job, notes, to_fill=False)
    holes = choose_holes(source, job, notes)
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
        scores.add_estimates(tasks, estimated(tasks, job, progress))
    return scores.result()


def _peak_of_series(source: Source, job: Job, notes: Notes, files: ExitStack) -> float | None:
    """All parts are scored against one peak, so a series with a truth is read once beforehand."""
    if source.series is None or not (job.files.reference or job.settings.selection.samples):
        return None
    posed = (pose_tasks(part, choose_holes(part, job, notes), job, notes, files) for part in source.parts)
    return peak_of(task.truth for tasks in posed for task in tasks if task.truth)


def _stages(progress: Progress, part: Source, job: Job) -> tuple[Progress, Progress, Progress]:
    """The progress of choosing, of filling, and of the trial fills."""
    start = _FIRST_PASS if part.raster else 0
    end = 1 if part.raster else 1 / (1 + trial_fills(job))
    return between(progress, 0, start), between(progress, start, end), between(progress, end, 1)
