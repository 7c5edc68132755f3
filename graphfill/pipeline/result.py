"""Build a job's entry in the report: what was done, its scores, its estimate and its pictures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.boxes import Box
from graphfill._util.progress import Progress, portion
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, Restored, summarise
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.pipeline.fill import Filling
from graphfill.pipeline.job import Job, Settings, outline
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.second_source import SecondSource
from graphfill.quality.metrics import SquaredError
from graphfill.quality.scores import Tally, peak_of
from graphfill.report.result import Result


def tally_for(tasks: list[Task], settings: Settings) -> Tally:
    truths = [task.truth for task in tasks if task.truth is not None]
    peak = settings.peak or (peak_of(truths) if truths else tasks[0].layer.peak)
    return Tally(peak, with_ssim=settings.reported or settings.command == "compare")


def scored(result: Layer, task: Task, tally: Tally) -> Layer:
    """The same layer, whose errors join the tally: at once if it is held, and otherwise as it is read."""

    def read(box: Box) -> Array:
        part = result.read(box)
        if task.truth is not None:
            tally.add(part, task.truth.read(box), task.holes.repaired.read(box), task.holes.flawed.get(box))
        return part.pixels

    return result.drawn(read)


def result_of(job: Job, tasks: list[Task], fillings: list[Filling], tally: Tally) -> Result:
    """With no fillings, the job was skipped."""
    figures: dict[str, Any] = tally.figures()
    marked, oracle = sum(task.holes.marked for task in tasks), any(task.oracle for task in tasks)
    if extents := tuple(task.holes.findings.extent for task in tasks if task.holes.findings):
        found, doubtful = sum(each.found for each in extents), sum(each.doubtful for each in extents)
        figures |= {"found": found, "doubtful": doubtful, "extents": extents}
    if lifted := [task.holes.lifted.count for task in tasks if task.holes.lifted is not None]:
        figures["unblended"] = sum(lifted)
    result = replace(outline(job), oracle=oracle, missing=marked, **figures)
    if not fillings:
        return replace(result, status="skipped")
    overall = summarise([each.summary for each in fillings if each.task.filled] or [fillings[0].summary])
    return replace(
        result,
        method=overall.method,
        filled=sum(task.filled for task in tasks),
        iterations=overall.iterations,
        seconds=round(sum(each.seconds for each in fillings), 4),
        details=overall.details,
    )


def merged(parts: list[Result]) -> Result:
    """The result of a series from those of its parts. They share a tally, so the last has the scores."""
    busy = [each for each in parts if each.filled] or parts
    overall = summarise(
        Restored(np.empty(0), each.method or "", each.iterations or 0, each.details) for each in busy
    )
    totals: dict[str, Any] = {
        key: round(sum(getattr(each, key) or 0 for each in parts), 4)
        for key in ("missing", "filled", "found", "doubtful", "seconds")
        if getattr(parts[-1], key) is not None
    }
    totals |= {"method": overall.method, "iterations": overall.iterations, "details": overall.details}
    totals["extents"] = tuple(extent for each in parts for extent in each.extents)
    return replace(parts[-1], oracle=any(each.oracle for each in parts), **totals)


def estimated(
    tasks: list[Task], job: Job, peak: float | None, notes: Notes, progress: Progress
) -> dict[str, Any]:
    """The report's keys for an estimate of the holes' PSNR. If there is none, a warning says why."""
    from graphfill.quality.estimate import NoFairTrial, estimate

    tasks, selection = [task for task in tasks if task.filled], job.settings.selection
    try:
        if not tasks:
            raise NoFairTrial("nothing is filled")
        if selection.low_gradient is not None:
            raise NoFairTrial("--low-gradient keeps the flat pixels, which are no fair trial for the edges")
        if selection.add_noise is not None or job.options.noise:
            raise NoFairTrial("the known pixels are noisy, so they cannot stand for the truth")
        estimates = [
            estimate(
                task.damaged(task.layer.whole), task.options, portion(progress, at, len(tasks)), _Trial(task)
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
            SquaredError(getattr(each, figure) * task.layer.scale**2 * task.filled, task.filled)
            for each, task in pairs
        )
        return sum(errors, SquaredError()).psnr(peak)

    ends = {"psnr_hole_estimate_low": decibels("most"), "psnr_hole_estimate_high": decibels("least")}
    return {"peak": peak, "psnr_hole_estimate": decibels("mse"), **ends}


@dataclass(frozen=True)
class _Trial:
    """Fills an estimate's trial just as the task itself is filled."""

    task: Task

    def __call__(self, damaged: Damaged, options: FillOptions, progress: Progress) -> Array:
        layer = self.task.layer.holding(damaged.pixels)
        missing, unusable = (Region.of(layer, each) for each in (damaged.missing, damaged.unusable))
        holes = replace(self.task.holes, missing=missing, unusable=unusable)
        guide = None if damaged.guide is None else Layer(damaged.guide)
        second = None if damaged.source is None else SecondSource(Layer(damaged.source))
        if layer.shape != self.task.layer.shape:
            layer = replace(layer, period=None)
        trial = replace(
            self.task, layer=layer, holes=holes, options=options, guide=guide, second=second, warn=None
        )
        return Filling(trial, progress).layer.pixels


def _known(task: Task) -> Layer:
    """Without what lies under the mask, which must not set the peak either."""
    hidden = (task.holes.missing | task.holes.unusable).read(task.layer.whole)
    return replace(task.layer, pixels=task.layer.pixels[~any_channel(hidden)][None], hidden=None)


class Showing:
    """The plane with the most missing pixels, or else with doubt, which pictures of a file show."""

    def __init__(self, tasks: list[Task], settings: Settings) -> None:
        from graphfill.report.scene import Scene

        doubts = [task.holes.findings.doubted if task.holes.findings else None for task in tasks]
        self.index = max(range(len(tasks)), key=lambda at: (tasks[at].filled, doubts[at] is not None))
        doubted = doubts[self.index]
        task, self.plane = tasks[self.index], tuple[int, ...]()
        layer, truth = task.overlaid or task.layer, task.truth
        missing, untrue = (
            any_channel(task.holes.repaired.read(layer.whole)),
            task.holes.flawed.get(layer.whole),
        )
        place = f"page {self.index + 1} of {len(tasks)}" if len(tasks) > 1 else ""
        if missing.ndim > 2:
            shown = missing if doubted is None or missing.any() else doubted
            self.plane = (int(np.count_nonzero(shown, axis=(1, 2)).argmax()),)
            place = f"slice {self.plane[0] + 1} of {len(missing)}"
        intact = truth is not None and np.array_equal(truth.pixels, layer.pixels)
        self.scene = Scene(
            layer.at(self.plane),
            missing[self.plane],
            truth and truth.at(self.plane),
            None if untrue is None else any_channel(untrue)[self.plane],
            layer.colour,
            blank=(intact or settings.selection.samples) and settings.command != "smooth",
            place=place and f"{place}, where most is missing",
            is_data=task.content in ("data", "classes"),
            detected=bool(settings.selection.find),
            doubted=None if doubted is None else doubted[self.plane],
        )

    def within(self, results: list[Layer]) -> Layer:
        return results[self.index].at(self.plane)
