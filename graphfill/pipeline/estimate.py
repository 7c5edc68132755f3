"""--estimate and --save-error: the error in the holes, from trial fills of hidden known pixels."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.progress import Progress, no_progress, portion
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
    from graphfill.quality.estimate import Estimate

# An estimate, or a clause that says why there is none.
Outcome: TypeAlias = "Estimate | str"

# For the progress bar: the usual counts of trial fills.
_ESTIMATE_FILLS, _ERROR_FILLS = 6, 2


def trial_fills(job: Job) -> int:
    return _ESTIMATE_FILLS if job.settings.estimate else _ERROR_FILLS if job.outputs.save_error else 0


def assessed(filled: list[Filled], job: Job, progress: Progress) -> list[Filled]:
    """The results with their `error` and their `estimate`, as far as the job asks for those."""
    if job.outputs.save_error:
        filled = [replace(each, error=standard_error(each)) for each in filled]
    if job.settings.estimate:
        outcomes = estimated([each.task for each in filled], job, progress)
        filled = [replace(each, estimate=outcome) for each, outcome in zip(filled, outcomes, strict=True)]
    return filled


def estimated(tasks: list[Task], job: Job, progress: Progress) -> list[Outcome]:
    return [_estimate(task, job, portion(progress, at, len(tasks))) for at, task in enumerate(tasks)]


def require_measurements(task: Task) -> None:
    if task.content == "classes":
        raise InputError(
            "Its values are classes, which have no standard error. Leave out --save-error, "
            "or give --content data if they are measurements."
        )


def standard_error(filled: Filled, progress: Progress = no_progress) -> Layer:
    from graphfill.quality.estimate import NoFairTrial, estimate

    task = filled.task
    damaged = task.damaged(task.layer.whole)
    errors = np.zeros(damaged.pixels.shape, np.float32)
    if damaged.unusable is not None:
        np.copyto(errors, np.nan, where=damaged.unusable)
    if task.missing_count:
        try:
            mse = estimate(damaged, task.options, progress, partial(_trial, task)).mse
        except NoFairTrial as error:
            raise InputError(f"It has no standard error: {error}. Leave out --save-error.") from error
        np.copyto(errors, math.sqrt(mse) * abs(task.layer.scale), where=damaged.missing)
    return Layer(errors, pages=task.layer.pages, name=task.layer.name, georeference=task.layer.georeference)


class Estimates:
    """Pools the estimates of a job's tasks, each weighted by its count of missing pixels."""

    def __init__(self) -> None:
        self._outcomes: list[tuple[int, Outcome]] = []
        self._extremes: list[Layer] = []

    def add(self, task: Task, outcome: Outcome) -> None:
        self._outcomes.append((task.missing_count, outcome))
        if not isinstance(outcome, str):
            self._extremes.append(_known_extremes(task))

    def figures(self, peak: float | None, warn: Callable[[str], None]) -> dict[str, Any]:
        """The report's keys. If there is no estimate, a warning says why."""
        if not self._outcomes:
            return {}
        found = [(count, each) for count, each in self._outcomes if not isinstance(each, str)]
        reasons = [each for count, each in self._outcomes if count and isinstance(each, str)]
        if reasons or not any(count * each.mse for count, each in found):
            exact = "every hidden pixel came back exactly, which no finite PSNR describes"
            reason = reasons[0] if reasons else exact if found else self._outcomes[0][1]
            warn(f"No estimate of the PSNR: {reason}.")
            return {}
        peak = peak or peak_of(self._extremes)

        def decibels(figure: str) -> float | None:
            errors = (SquaredError(getattr(each, figure) * count, count) for count, each in found)
            return sum(errors, SquaredError()).psnr(peak)

        ends = {"psnr_hole_estimate_low": decibels("most"), "psnr_hole_estimate_high": decibels("least")}
        return {"peak": peak, "psnr_hole_estimate": decibels("mse"), **ends}


def _estimate(task: Task, job: Job, progress: Progress) -> Outcome:
    from graphfill.quality.estimate import Estimate, NoFairTrial, estimate

    selection = job.settings.selection
    if task.layer.streamed:
        return "filled window by window, it has no estimate. Try --no-windows"
    if not task.missing_count:
        return "nothing is filled"
    if selection.low_gradient is not None:
        return "--low-gradient keeps the flat pixels, which are no fair trial for the edges"
    if selection.add_noise is not None or job.options.noise:
        return "the known pixels are noisy, so they cannot stand for the truth"
    try:
        found = estimate(task.damaged(task.layer.whole), task.options, progress, partial(_trial, task))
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
    layer = task.layer
    known = layer.pixels[~any_channel((task.holes.missing | task.holes.unusable).read(layer.whole))]
    ends = np.stack([known.min(axis=0), known.max(axis=0)]) if len(known) else known
    return replace(layer, pixels=ends[None], hidden=None, infrared=None)
