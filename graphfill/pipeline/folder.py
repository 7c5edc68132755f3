"""Fill a folder with one file a date as one series. Each file keeps its own job, output and result."""

import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from graphfill._util.arrays import describe_size
from graphfill._util.progress import Progress, between, no_progress
from graphfill.errors import InputError
from graphfill.io.dates import day_in_exif, days_in_names
from graphfill.io.formats import stem_of
from graphfill.io.series import open_series
from graphfill.layer import Layer
from graphfill.pipeline.holes import close_timeline, marked_holes
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.joining import fill_parts
from graphfill.pipeline.notes import Notes, about, explained
from graphfill.pipeline.opening import open_whole
from graphfill.pipeline.pose import Task
from graphfill.pipeline.run import FIRST_PASS, Running, fill_and_assess, run
from graphfill.pipeline.source import Source
from graphfill.pipeline.timeline import Timeline
from graphfill.report.result import Result

_ALONE = "Leave out --graph series to fill each file alone."


def holds_one_date(job: Job) -> bool:
    """If not, each file of the batch is a series of its own."""
    with about(job.files.name):
        with open_series(job.files.image, job.settings.max_pixels) as series:
            if series is not None:
                return all(grid.time is None or grid.shape[grid.time] == 1 for grid in series.grids)
        source = open_whole(replace(job, date=(0, None)), Notes(quiet=True), to_fill=False)
    return len({layer.name for layer in source.layers}) == len(source.layers)


def run_folder(jobs: Sequence[Job], progress: Progress) -> Generator[tuple[int, Result], None, None]:
    """Each job's index and result. A file that cannot be read is an error of the whole series."""
    notes, filling = Notes(), between(progress, FIRST_PASS, 1)
    timeline, order = _survey(jobs, notes, between(progress, 0, FIRST_PASS))
    jobs = [replace(job, date=(index, timeline)) for index, job in enumerate(jobs)]
    if jobs[0].settings.command == "mask" or all(job.is_skipped for job in jobs):
        yield from enumerate(map(run, jobs))
        return
    with ExitStack() as unfinished:
        # Only the files of one window are open at a time.
        opened: dict[int, tuple[Running, Notes, ExitStack]] = {}

        def posed() -> Iterator[tuple[tuple[int, Source], list[Task], Progress]]:
            for index in order:
                own, files = Notes(notes.kept), unfinished.enter_context(ExitStack())
                own.warnings += notes.warnings
                with about(jobs[index].files.name):
                    opened[index] = (running := Running(jobs[index], own, files)), own, files
                    for part, tasks, _ in running.posed(no_progress, no_progress):
                        yield (index, part), tasks, no_progress

        for (index, part), filled in fill_parts(posed(), partial(fill_and_assess, jobs[0], None), filling):
            job, (running, own, files) = jobs[index], opened.pop(index)
            try:
                with about(job.files.name), files:
                    if not job.is_skipped:
                        running.write(part, filled)
                    result = run(job, notes=own) if job.is_skipped else running.finish()
            except Exception as error:
                result = failure(job, *explained(error, job.files.name))
            yield index, replace(result, notices=tuple(own.kept), warnings=tuple(own.warnings))
    # With no holes on any date there were no tasks, and each file has its usual message.
    yield from ((index, run(jobs[index])) for index in opened)


def _survey(jobs: Sequence[Job], notes: Notes, progress: Progress) -> tuple[Timeline, list[int]]:
    """Read every file once. Returns the timeline, and the jobs' indices in the order of their dates."""
    timeline, stated, written = Timeline(jobs[0].settings.selection, jobs[0].options), [], []
    first: Source | None = None
    for index, job in enumerate(jobs):
        progress(index / len(jobs))
        with about(job.files.name):
            job.check()
            job, quiet = replace(job, date=(index, None)), Notes(quiet=True)
            source = open_whole(job, quiet)
            _require_same_grid(source, first := first or source)
            timeline.add(source.layers, marked_holes(source, job, quiet))
            metadata = source.picture.pages[source.layers[0].pages[0]].metadata
            stated.append(metadata.day)
            written.append(day_in_exif(metadata.exif))
    assert first is not None
    paths = [job.files.image for job in jobs]
    is_mixed = len({path.is_absolute() for path in paths}) > 1
    paths = [path.absolute() for path in paths] if is_mixed else paths
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    names = [path.relative_to(folder).with_name(stem_of(path)).as_posix() for path in paths]
    with about(folder):
        if dated := _days(names, stated, written):
            places, origin = dated
            _require_distinct(places, paths)
            span = f"{max(places) - min(places):,.4g} days"
            notes.tell(folder, f"Its {len(jobs):,} files are one series of {span}, by {origin}.")
        else:
            places, example = _ranks(names), "such as 2024-03-05 in a name"
            notes.warn(
                folder, f"Its files have no dates, {example}, so they are taken in order, at even steps."
            )
        timeline.set_times(places, are_days=bool(dated))
        close_timeline(timeline, first, jobs[0], notes, str(folder))
    return timeline, sorted(range(len(jobs)), key=places.__getitem__)


def _days(
    names: list[str], stated: list[float | None], written: list[float | None]
) -> tuple[list[float], str] | None:
    """Each file's day, and where those come from. EXIF comes last, since it may date the processing."""
    own, in_exif = ([day for day in each if day is not None] for each in (stated, written))
    if len(own) == len(names) and len(set(own)) > 1:
        return own, "their own time"
    if in_names := days_in_names(names):
        return in_names, "their names"
    return (in_exif, "EXIF") if len(set(in_exif)) == len(names) else None


def _require_distinct(days: list[float], paths: list[Path]) -> None:
    for (day, one), (later, other) in pairwise(sorted(zip(days, paths, strict=True))):
        if day == later:
            raise InputError(f"{one} and {other} have the same date. Fill each band or tile apart.")


def _ranks(names: list[str]) -> list[float]:
    """Each name's place in an order in which 9 comes before 10."""
    keys = [re.sub(r"\d+", lambda number: number[0].zfill(20), name) for name in names]
    return np.argsort(np.argsort(keys, stable=True)).astype(float).tolist()


def _require_same_grid(source: Source, first: Source) -> None:
    if len(source.layers) != len(first.layers):
        raise InputError(
            f"{source.name} has {len(source.layers)} slices to fill, but {first.name} has "
            f"{len(first.layers)}. Give each one date and the same variables, or use --layer. {_ALONE}"
        )
    for own, other in zip(source.layers, first.layers, strict=True):
        if difference := _difference(own, other):
            advice = "Put all dates on one grid, as gdalwarp does."
            raise InputError(
                f"{source.name} is not on the grid of {first.name}: it {difference}. {advice} {_ALONE}"
            )


def _difference(own: Layer, other: Layer) -> str | None:
    if own.shape != other.shape:
        return f"is {describe_size(own.shape)}, not {describe_size(other.shape)}"
    if (channels := own.pixels.shape[-1]) != other.pixels.shape[-1]:
        return f"has {channels} bands, not {other.pixels.shape[-1]}"
    if own.georeference and other.georeference:
        return other.georeference.disagreement(own.georeference, own.shape)
    return None
