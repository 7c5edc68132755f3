"""--estimate: the holes' PSNR without the truth, from trial fills of hidden known pixels."""

from dataclasses import replace
from functools import partial
from typing import Any

from graphfill._util.arrays import Array, any_channel
from graphfill._util.progress import Progress, portion
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.pipeline.fill import fill
from graphfill.pipeline.job import Job
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.second_source import SecondSource
from graphfill.quality.estimate import NoFairTrial, estimate
from graphfill.quality.metrics import SquaredError
from graphfill.quality.scores import peak_of


def estimated(
    tasks: list[Task], job: Job, peak: float | None, notes: Notes, progress: Progress
) -> dict[str, Any]:
    """The report's keys for an estimate of the holes' PSNR. If there is none, a warning says why."""
    tasks, selection = [task for task in tasks if task.missing_count], job.settings.selection
    try:
        if not tasks:
            raise NoFairTrial("nothing is filled")
        if selection.low_gradient is not None:
            raise NoFairTrial("--low-gradient keeps the flat pixels, which are no fair trial for the edges")
        if selection.add_noise is not None or job.options.noise:
            raise NoFairTrial("the known pixels are noisy, so they cannot stand for the truth")
        estimates = [
            estimate(
                task.damaged(task.layer.whole),
                task.options,
                portion(progress, at, len(tasks)),
                partial(_trial, task),
            )
            for at, task in enumerate(tasks)
        ]
        if not any(each.mse for each in estimates):
            raise NoFairTrial("every hidden pixel came back exactly, which no finite PSNR describes")
    except (NoFairTrial, MemoryError) as error:
        reason = "the trials need more memory than there is" if isinstance(error, MemoryError) else error
        notes.warn(job.files.name, f"No estimate of the PSNR: {reason}.")
        return {}
    peak = peak or peak_of(map(_known, tasks))

    def decibels(figure: str) -> float | None:
        pairs = zip(estimates, tasks, strict=True)
        errors = (
            SquaredError(getattr(each, figure) * task.layer.scale**2 * task.missing_count, task.missing_count)
            for each, task in pairs
        )
        return sum(errors, SquaredError()).psnr(peak)

    ends = {"psnr_hole_estimate_low": decibels("most"), "psnr_hole_estimate_high": decibels("least")}
    return {"peak": peak, "psnr_hole_estimate": decibels("mse"), **ends}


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


def _known(task: Task) -> Layer:
    """Without what lies under the mask, which must not set the peak either."""
    hidden = (task.holes.missing | task.holes.unusable).read(task.layer.whole)
    return replace(task.layer, pixels=task.layer.pixels[~any_channel(hidden)][None], hidden=None)
