"""Spread a batch's files over a cluster, or the windows of a lone raster."""

import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from graphfill.errors import GraphfillError, UsageError
from graphfill.execution.cluster.client import Cluster, connect
from graphfill.execution.cluster.worker import run_file, run_window
from graphfill.execution.scan import real
from graphfill.inpainting.problem import Progress
from graphfill.io.atomic import STREAM, is_stream, remove_partial_files
from graphfill.jobs.job import Job, Outputs, Sources
from graphfill.jobs.notes import log
from graphfill.jobs.record import failure, outline
from graphfill.jobs.run import run
from graphfill.jobs.windows.choice import can_be_spread
from graphfill.jobs.windows.work import Filled, WindowJob
from graphfill.report.result import Result

Files = TypeVar("Files", Sources, Outputs)


def run_on_cluster(
    jobs: Sequence[Job], address: str, progress: Progress
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and result as it ends."""
    first = jobs[0]
    named = {*first.sources.paths(), *first.outputs.paths()} - {Path(os.devnull)}
    if STREAM in (first.sources.image, first.outputs.image) or any(map(is_stream, named)):
        raise UsageError("Workers cannot reach this machine's pipes. With --scheduler, name files.")
    with connect(address) as cluster:
        if len(jobs) == 1 and can_be_spread(first):
            yield 0, run(first, progress, dispatch=partial(_windows, cluster))
        else:
            yield from _files(cluster, jobs)


def _windows(cluster: Cluster, jobs: Iterable[WindowJob]) -> Generator[Filled, None, None]:
    early, due = {}, 0
    sent = (replace(job, image=job.image.absolute()) for job in jobs)
    with closing(cluster.outcomes(run_window, sent)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, GraphfillError):
                raise outcome
            early[index] = outcome
            while due in early:
                yield early.pop(due)
                due += 1


def _files(cluster: Cluster, jobs: Sequence[Job]) -> Generator[tuple[int, Result], None, None]:
    writer, unanswered = os.urandom(6).hex(), dict(enumerate(jobs))
    sent = (replace(job, sources=_absolute(job.sources), outputs=_absolute(job.outputs)) for job in jobs)
    try:
        with closing(cluster.outcomes(partial(run_file, writer=writer), sent)) as outcomes:
            for index, outcome in outcomes:
                yield index, _as_asked(unanswered.pop(index), outcome)
    except GraphfillError as lost:
        for index, job in unanswered.items():
            yield index, _as_asked(job, lost)
    finally:
        for folder in {real(path).parent for job in jobs for path in job.outputs.paths()}:
            remove_partial_files(folder, writer)


def _absolute(files: Files) -> Files:
    """A worker's working folder is its own."""
    named = {item.name: getattr(files, item.name) for item in fields(files)}
    paths: dict[str, Any] = {name: path.absolute() for name, path in named.items() if isinstance(path, Path)}
    return replace(files, **paths)


def _as_asked(job: Job, outcome: tuple[Result, list[int]] | GraphfillError) -> Result:
    """A worker's answer, with the paths as the user gave them."""
    if isinstance(outcome, GraphfillError):
        return failure(job, f"{job.sources.name}: {outcome}", outcome.exit_code)

    def shortened(text: str) -> str:
        for path in (*job.sources.paths(), *job.outputs.paths()):
            text = text.replace(str(path.absolute()), str(path))
        return text

    result, levels = outcome
    asked, error = outline(job), result.error and shortened(result.error)
    if (
        error
        and error.endswith("does not exist. Check the path.")
        and all(map(Path.exists, job.sources.paths()))
    ):
        error += " Workers must see the files where this machine does."
    notices = tuple(map(shortened, result.notices))
    for notice, level in zip(notices, levels, strict=True):
        log.log(level, "%s", notice)
    result = replace(result, input=asked.input, output=asked.output, error=error, notices=notices)
    return replace(result, settings=asked.settings, command=asked.command)
