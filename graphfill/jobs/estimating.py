"""Add an estimate of the holes' PSNR to a result, or say why there is none."""

from dataclasses import replace

from graphfill.inpainting.problem import Progress, portion
from graphfill.jobs.job import Settings
from graphfill.jobs.load import Case, Task
from graphfill.jobs.notes import Notes
from graphfill.jobs.scoring import peak_of
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, union
from graphfill.quality.estimate import Estimate, NoFairTrial, estimate
from graphfill.quality.metrics import SquaredError
from graphfill.report.result import Result


def with_estimate(result: Result, case: Case, settings: Settings, notes: Notes, progress: Progress) -> Result:
    tasks = [task for task in case.tasks if task.filled]
    try:
        estimates = _estimates(tasks, case, settings, progress)
    except NoFairTrial as reason:
        notes.warn(case.picture.name, f"No estimate of the PSNR: {reason}.")
        return result
    peak = result.peak or peak_of([_known(task) for task in tasks])

    def decibels(figure: str) -> float | None:
        pairs = zip(estimates, tasks, strict=True)
        errors = (SquaredError(getattr(each, figure) * task.filled, task.filled) for each, task in pairs)
        return sum(errors, SquaredError()).psnr(peak)

    return replace(
        result,
        peak=peak,
        psnr_hole_estimate=decibels("mse"),
        psnr_hole_estimate_low=decibels("most"),
        psnr_hole_estimate_high=decibels("least"),
    )


def _estimates(tasks: list[Task], case: Case, settings: Settings, progress: Progress) -> list[Estimate]:
    if not tasks:
        raise NoFairTrial("nothing is filled")
    if settings.selection.low_gradient is not None:
        raise NoFairTrial("--low-gradient keeps the flat pixels, which are no fair trial for the edges")
    if settings.selection.add_noise is not None or case.options.noise:
        raise NoFairTrial("the known pixels are noisy, so they cannot stand for the truth")
    try:
        estimates = [
            estimate(task.damaged, case.options, portion(progress, index, len(tasks)))
            for index, task in enumerate(tasks)
        ]
    except MemoryError as error:
        raise NoFairTrial("the trials need more memory than there is") from error
    if not any(each.mse for each in estimates):
        raise NoFairTrial("every hidden pixel came back exactly, which no finite PSNR describes")
    return estimates


def _known(task: Task) -> Surface:
    """Without what lies under the mask, which must not set the peak either."""
    hidden = union(task.damaged.missing, task.damaged.unusable)
    assert hidden is not None
    return replace(task.sheet.surface, pixels=task.damaged.pixels[~any_layer(hidden)])
