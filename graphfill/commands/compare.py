"""Run several methods on one problem, and keep what pictures of them need."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

import numpy as np

from graphfill._util.boxes import Box
from graphfill.errors import GraphfillError, InputError
from graphfill.inpainting import methods
from graphfill.inpainting.damaged import Restored
from graphfill.inpainting.problem import Progress, portion
from graphfill.inpainting.restore import restore, summarise
from graphfill.jobs import footprint
from graphfill.jobs.job import Settings, Sources
from graphfill.jobs.load import Case, load
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.record import command_line, recorded_settings
from graphfill.jobs.run import fill_case, pairings, written_sheets
from graphfill.jobs.scoring import Scores, score, similarity
from graphfill.jobs.sheets import rebuilt
from graphfill.jobs.showing import Showing
from graphfill.masks.surface import Surface
from graphfill.report.ranking import merit
from graphfill.report.result import Result
from graphfill.report.scene import Scene

_REHEARSAL_SIDE = 256
_LEAST_REHEARSED = 1 << 19


@dataclass(frozen=True)
class Contender:
    """A method, with those of the options and files that it honours."""

    sources: Sources
    settings: Settings


@dataclass(frozen=True)
class Round:
    """All the methods on one mask, the best first. A method that failed has no surface."""

    scene: Scene
    outcomes: list[tuple[Result, Surface | None]]


def compare(problem: Contender, contenders: Sequence[Contender], progress: Progress) -> Round:
    """`problem` is read once, so that every method meets the very same pixels and holes."""
    notes = Notes()
    with about(problem.sources.name):
        case = load(problem.sources, problem.settings, notes)
        if not any(task.filled for task in case.tasks) and problem.settings.selection.add_noise is None:
            raise InputError(
                "No pixel is to be filled, so there is nothing to compare. Check what is missing."
            )
    showing = Showing.of(case, problem.settings)
    outcomes = [
        _outcome(_posed(case, each), each, showing, notes, portion(progress, index, len(contenders)))
        for index, each in enumerate(contenders)
    ]
    outcomes.sort(key=lambda outcome: (outcome[1] is None, -merit(outcome[0])))
    return Round(showing.scene, [(replace(one, notices=tuple(notes.kept)), shown) for one, shown in outcomes])


def _posed(case: Case, contender: Contender) -> Case:
    guided = contender.sources.guide is not None
    options = methods.resolve(contender.settings.options, guided)
    if guided or options.oracle:
        return replace(case, options=options)
    tasks = [replace(task, damaged=replace(task.damaged, guide=None)) for task in case.tasks]
    return replace(case, tasks=tasks, options=options, oracle=False)


def _outcome(
    case: Case, contender: Contender, showing: Showing, notes: Notes, progress: Progress
) -> tuple[Result, Surface | None]:
    sources, settings = contender.sources, contender.settings
    recorded = recorded_settings(sources, settings)
    result = Result(
        input=str(sources.image),
        output=None,
        oracle=case.oracle,
        missing=sum(task.found for task in case.tasks),
        settings=recorded,
        command=command_line("fill", sources.image, recorded, None),
    )
    try:
        footprint.require_for_sheets([task.damaged for task in case.tasks], case.options, settings)
        fills, seconds = _timed_fill(case, portion(progress, 0, 2))
    except GraphfillError as error:
        message = f"{sources.name}, by {settings.options.method}: {error}"
        return result.failed(message, error.exit_code), None
    restored = rebuilt(case.picture, case.sheets, [each.pixels for each in fills])
    pairs = pairings(case, restored, settings.channel_axis)
    scores = score(pairs, settings.peak) if pairs else Scores(settings.peak or showing.scene.given.peak)
    overall = summarise([fill for fill, task in zip(fills, case.tasks, strict=True) if task.filled] or fills)
    result = replace(
        result,
        method=overall.method,
        filled=sum(task.filled for task in case.tasks),
        iterations=overall.iterations,
        seconds=round(seconds, 4),
        ssim=similarity(pairs, scores.peak),
        details={"content": case.tasks[0].damaged.content, **overall.details},
        **asdict(scores),
    )
    if settings.estimate or not pairs:
        from graphfill.jobs.estimating import with_estimate

        result = with_estimate(result, case, settings, notes, portion(progress, 1, 2))
    return result, showing.within(written_sheets(case, restored, settings.channel_axis))


def _timed_fill(case: Case, progress: Progress) -> tuple[list[Restored], float]:
    """A fill during which code was imported, compiled or loaded is timed again."""
    _rehearse(case)
    before = _loaded_code()
    outcome = fill_case(case, progress)
    return outcome if _loaded_code() == before else fill_case(case, progress)


def _rehearse(case: Case) -> None:
    """Load a method's code on a small part of a large picture, which mostly spares it the second fill."""
    damaged = case.tasks[0].damaged
    if case.options.graph == "lattice" and damaged.missing.size >= _LEAST_REHEARSED:
        row, column, _ = map(int, np.unravel_index(damaged.missing.argmax(), damaged.missing.shape))
        part = Box(row, column, row, column).grown(_REHEARSAL_SIDE // 2) & Box.of(damaged.missing.shape)
        # The part may have no known pixel, though the picture has.
        with suppress(GraphfillError):
            restore(damaged.within(part.slices), case.options)


def _loaded_code() -> int:
    """A count of modules and compiled kernels, which grows whenever one is loaded."""
    own = [module for name, module in list(sys.modules.items()) if name.startswith("graphfill.")]
    things = [each for module in own for each in vars(module).values()]
    by_numba = sum(len(each.signatures) for each in things if hasattr(type(each), "signatures"))
    # The multigrid links its kernels itself, through a memoised function.
    linked = sum(each.cache_info().misses for each in things if hasattr(type(each), "cache_info"))
    return len(sys.modules) + by_numba + linked
