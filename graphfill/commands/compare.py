"""Run several methods on one problem, and keep what pictures of them need."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

import numpy as np

from graphfill._jit import linker
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, between, portion
from graphfill.errors import GraphfillError, InputError
from graphfill.inpainting.isotropic import lattice_energy
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.restore import restore
from graphfill.layer import Layer
from graphfill.pipeline.fill import Filled, fill_tasks
from graphfill.pipeline.holes import choose_holes, require_holes
from graphfill.pipeline.job import Job, command_line, failure
from graphfill.pipeline.joining import fill_together
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.opening import open_whole
from graphfill.pipeline.pose import Task, pose_tasks
from graphfill.pipeline.run import OPTIMISING, estimated_together
from graphfill.pipeline.score import Scores, strips_of
from graphfill.pipeline.showing import Showing
from graphfill.pipeline.source import Source
from graphfill.quality.metrics import detail_ratio
from graphfill.report.ranking import merit
from graphfill.report.result import Result
from graphfill.report.scene import Scene

_WARM_UP_SIDE = 256
_LEAST_WARMED_UP = 1 << 19


@dataclass(frozen=True)
class Round:
    """All the methods on one mask, the best first. A method that failed has no layer."""

    scene: Scene
    outcomes: list[tuple[Result, Layer | None]]


def compare(jobs: Sequence[Job], progress: Progress, asked: bool = True) -> list[Round]:
    """The jobs differ only in how they fill. They share a mask, but `--optimal` chooses one for each energy.

    Unless the methods were `asked` for, one that invents detail runs only where it can: on a photograph.
    """
    groups, notes = defaultdict(list), Notes()
    for job in jobs:
        is_optimal = job.settings.selection.optimal is not None
        groups[is_optimal and lattice_energy(job.options, "photo")].append(job)
    with about(jobs[0].files.name), ExitStack() as files:
        source = open_whole(jobs[0], notes)
        return [
            _round(source, own, Notes(notes.kept), files, portion(progress, index, len(groups)), asked)
            for index, own in enumerate(groups.values())
        ]


def _round(
    source: Source, jobs: list[Job], notes: Notes, files: ExitStack, progress: Progress, asked: bool
) -> Round:
    selection, outcomes, showing = jobs[0].settings.selection, [], None
    start = 0 if selection.optimal is None else 1 / 2
    # Only the methods that honour --connectivity have it, and it shapes the mask of --low-gradient.
    chooser = max(jobs, key=lambda job: (job.options.diagonals, job.joins_dates))
    holes = choose_holes(source, chooser, notes, between(progress, 0, start))
    require_holes(any(holes), source)
    if not any(each and each.changes for each in holes) and selection.add_noise is None:
        raise InputError("No pixel is to be filled, so there is nothing to compare. Check what is missing.")
    for index, job in enumerate(jobs):
        own, share = Notes(notes.kept), portion(between(progress, start, 1), index, len(jobs))
        posed = OPTIMISING * job.settings.selection.tonal
        tasks = pose_tasks(source, holes, job, own, files, between(share, 0, posed))
        showing = showing or Showing(tasks, job.settings)
        is_optional = not asked and METHODS[job.options.method].invents
        if is_optional and any(task.content != "photo" for task in tasks):
            continue
        result, layers = _outcome(job, tasks, own, between(share, posed, 1))
        if is_optional and job.options.method not in (result.method or ""):
            continue
        scene = showing.scene
        if layers and scene.truth is not None:
            ratio = detail_ratio(showing.within(layers).colours, scene.truth.colours, scene.missing)
            result = replace(result, detail_ratio=ratio)
        command = command_line("fill", job.files.image, dict(result.settings), None)
        result = replace(
            result, output=None, command=command, notices=tuple(own.kept), share_missing=scene.missing.mean()
        )
        outcomes.append((result, showing.within(layers) if layers else None))
    assert showing is not None
    return Round(
        showing.scene, sorted(outcomes, key=lambda outcome: (outcome[1] is None, -merit(outcome[0])))
    )


def _outcome(job: Job, tasks: list[Task], notes: Notes, progress: Progress) -> tuple[Result, list[Layer]]:
    try:
        filled = _timed_fill(tasks, job, portion(progress, 0, 2))
    except GraphfillError as error:
        message = f"{job.files.name}, by {job.settings.options.method}: {error}"
        return failure(job, message, error.exit_code), []
    layers, scores = [each.layer for each in filled], Scores(job, notes, job.settings.peak)
    scores.add(tasks, filled, strips_of(tasks, layers))
    # With no truth, the estimate ranks the methods.
    if job.settings.estimate or not scores.has_truth:
        scores.add_estimates(tasks, estimated_together(tasks, job, portion(progress, 1, 2)))
    return scores.result(), layers


def _timed_fill(tasks: list[Task], job: Job, progress: Progress) -> list[Filled]:
    """A fill during which code was imported, compiled or loaded is timed again."""
    _warm_up(tasks[0])

    def fill() -> list[Filled]:
        return fill_together(tasks, lambda joined, share: fill_tasks(joined, job.settings, share), progress)

    before, filled = _loaded_code(), fill()
    return filled if _loaded_code() == before else fill()


def _warm_up(task: Task) -> None:
    """Load a method's code on a small part of a large picture, which mostly spares it the second fill."""
    damaged = task.damaged(task.layer.whole)
    if task.options.topology.plain and damaged.missing.size >= _LEAST_WARMED_UP:
        row, column, _ = map(int, np.unravel_index(damaged.missing.argmax(), damaged.missing.shape))
        part = Box(row, column, row, column).grown(_WARM_UP_SIDE // 2) & Box.of(damaged.missing.shape)
        # The part may have no known pixel, though the picture has.
        with suppress(GraphfillError):
            restore(damaged.within(part.slices), task.options)


def _loaded_code() -> int:
    """A count of modules and compiled kernels, which grows whenever one is loaded."""
    return len(sys.modules) + len(linker.LOADED)
