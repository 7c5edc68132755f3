"""--estimate and --save-error: the error in the holes, from trial fills of hidden known pixels."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.progress import Progress, between, no_progress, portion
from graphfill.errors import InputError
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.pipeline.fill import Filled, fill
from graphfill.pipeline.job import Job
from graphfill.pipeline.pose import Task
from graphfill.pipeline.second_source import SecondSource
from graphfill.quality.metrics import SquaredError
from graphfill.quality.scores import peak_of

if TYPE_CHECKING:
    from graphfill.quality.estimate import Estimate, Trials

# An estimate, or a clause that says why there is none.
Outcome: TypeAlias = "Estimate | str"

# For the progress bar: the usual counts of trial fills.
_ESTIMATE_FILLS, _ERROR_FILLS = 6, 2
# Slices with no estimate, such as those with a speck or two, may have this share of the others' holes.
_MOST_UNESTIMATED = 0.1
_NOTHING_FILLED = "nothing is filled"
_UNFAIR_RULES = {
    "low_gradient": "--low-gradient keeps the flat pixels, which are no fair trial for the edges",
    "optimal": "--optimal keeps the pixels that are hardest to restore, which are no fair trial",
    "tonal": "--tonal has changed the kept pixels, so they cannot stand for the truth",
}


def trial_fills(job: Job) -> int:
    return _ESTIMATE_FILLS if job.settings.estimate else _ERROR_FILLS if job.outputs.save_error else 0


def assessed(filled: list[Filled], job: Job, progress: Progress) -> list[Filled]:
    """The results with their `error` and their `estimate`, as far as the job asks for those."""
    fills = trial_fills(job)
    return [
        _assessed(each, job, portion(progress, at, len(filled))) if fills else each
        for at, each in enumerate(filled)
    ]


def estimated(tasks: list[Task], job: Job, progress: Progress) -> list[Outcome]:
    """For tasks that need no result."""
    return [
        _estimate(task, _trials(task), job, portion(progress, at, len(tasks)))
        for at, task in enumerate(tasks)
    ]


def standard_error(filled: Filled) -> Layer:
    return _error(filled, _trials(filled.task), no_progress)


def require_measurements(task: Task) -> None:
    if task.content == "classes":
        raise InputError(
            "Its values are classes, which have no standard error. Leave out --save-error, "
            "or give --content data if they are measurements."
        )


def error_dtype(layer: Layer) -> np.dtype:
    """Single precision, unless the values themselves may be beyond its range."""
    is_double = layer.pixels.dtype.kind == "f" and layer.pixels.itemsize > 4
    return np.dtype(np.float64 if is_double else np.float32)


class Estimates:
    """Pools the estimates of a job's tasks, each weighted by its count of missing pixels."""

    def __init__(self) -> None:
        self._found: list[tuple[int, Estimate]] = []
        self._reasons: Counter[str] = Counter()
        self._extremes: list[Layer] = []

    def add(self, task: Task, outcome: Outcome) -> None:
        # A date with no hole is handed its series' estimate.
        outcome = outcome if task.missing_count else _NOTHING_FILLED
        if isinstance(outcome, str):
            self._reasons[outcome] += task.missing_count
        else:
            self._found.append((task.missing_count, outcome))
            self._extremes.append(_known_extremes(task))

    def figures(self, peak: float | None, warn: Callable[[str], None]) -> dict[str, Any]:
        """The report's keys. If there is no estimate, a warning says why."""
        if not (self._found or self._reasons):
            return {}
        mean, least, most = (
            sum(
                (SquaredError(getattr(each, name) * count, count) for count, each in self._found),
                SquaredError(),
            )
            for name in ("mse", "least", "most")
        )
        reason = (
            None if mean.total else "every hidden pixel came back exactly, which no finite PSNR describes"
        )
        if self._reasons and self._reasons.total() >= _MOST_UNESTIMATED * mean.count:
            reason = self._reasons.most_common(1)[0][0]
        if reason:
            warn(f"No estimate of the PSNR: {reason}.")
            return {}
        peak = peak or peak_of(self._extremes)
        figures: dict[str, Any] = {"peak": peak}
        for end, error, opposite in (("", mean, mean), ("_low", least, most), ("_high", most, least)):
            figures[f"rmse_hole_estimate{end}"] = math.sqrt(error.total / error.count)
            figures[f"psnr_hole_estimate{end}"] = opposite.psnr(peak)
        return figures


def _assessed(filled: Filled, job: Job, progress: Progress) -> Filled:
    trials, share = _trials(filled.task), _ERROR_FILLS / trial_fills(job) if job.outputs.save_error else 0
    if job.outputs.save_error:
        filled = replace(filled, error=_error(filled, trials, between(progress, 0, share)))
        if (reason := _unfair(job)) and filled.task.warn:
            filled.task.warn(f"Its standard errors are wrong: {reason}.")
    if job.settings.estimate:
        filled = replace(filled, estimate=_estimate(filled.task, trials, job, between(progress, share, 1)))
    return filled


def _unfair(job: Job) -> str | None:
    """Why the known pixels say nothing of the error in the missing ones, if a rule has seen to that."""
    given = job.settings.selection.rules + job.settings.selection.optimising
    return next((reason for name, reason in _UNFAIR_RULES.items() if name in given), None)


def _trials(task: Task) -> Callable[[], "Trials"]:
    """Plans a task's trials when they are first needed, and then gives the same ones."""

    @cache
    def trials() -> "Trials":
        from graphfill.quality.estimate import Trials

        return Trials(task.damaged(task.layer.whole), task.options, partial(_trial, task))

    return trials


def _error(filled: Filled, trials: Callable[[], "Trials"], progress: Progress) -> Layer:
    task, layer = filled.task, filled.layer
    if task.missing_count:
        errors, is_tried = trials().standard_errors(layer.pixels, error_dtype(layer), progress)
        errors *= abs(layer.scale)
        if not is_tried and task.warn:
            task.warn(
                "Too little is known for a trial of holes like these, so its standard errors are rough."
            )
    else:
        errors = np.zeros(layer.pixels.shape, error_dtype(layer))
    if (unusable := task.holes.unusable.get(layer.whole)) is not None:
        np.copyto(errors, np.nan, where=unusable & ~task.holes.missing.read(layer.whole))
    return Layer(errors, pages=layer.pages, name=layer.name, georeference=layer.georeference, measured=True)


def _estimate(task: Task, trials: Callable[[], "Trials"], job: Job, progress: Progress) -> Outcome:
    from graphfill.quality.estimate import Estimate, NoFairTrial

    selection = job.settings.selection
    if task.layer.streamed:
        return "filled window by window, it has no estimate. Try --no-windows"
    if not task.missing_count:
        return _NOTHING_FILLED
    if reason := _unfair(job):
        return reason
    if selection.add_noise is not None or job.options.noise:
        return "the known pixels are noisy, so they cannot stand for the truth"
    try:
        found = trials().estimate(progress)
    except NoFairTrial as reason:
        return str(reason)
    except MemoryError:
        return "the trials need more memory than there is"
    return Estimate(*(each * task.layer.scale**2 for each in (found.mse, found.least, found.most)))


def _trial(task: Task, damaged: Damaged, options: FillOptions, progress: Progress) -> Array:
    """Fill a trial just as the task itself is filled."""
    layer = task.layer.holding(damaged.pixels)
    missing, unusable = (Region.of(layer, each) for each in (damaged.missing, damaged.unusable))
    trial = replace(
        task,
        layer=layer if layer.shape == task.layer.shape else replace(layer, period=None),
        holes=replace(task.holes, missing=missing, unusable=unusable),
        options=options,
        guide=None if damaged.guide is None else Layer(damaged.guide),
        second_source=None if damaged.second_source is None else SecondSource(Layer(damaged.second_source)),
        warn=None,
    )
    return fill(trial, progress).layer.pixels


def _known_extremes(task: Task) -> Layer:
    """Two pixels that give the peak. What lies under the mask must not set that either."""
    layer, colours = task.layer, task.layer.colours
    hidden = (task.holes.missing | task.holes.unusable).read(layer.whole)[..., : colours.shape[-1]]
    known = colours[np.broadcast_to(~hidden, colours.shape)]
    ends = np.array([known.min(), known.max()]) if known.size else known
    return Layer(ends.reshape(1, -1, 1), peak=layer.peak, scale=layer.scale, offset=layer.offset)
