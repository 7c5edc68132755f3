"""Choose the plane of a file that pictures of it show."""

from collections.abc import Sequence

import numpy as np

from graphfill._util.arrays import any_channel
from graphfill.layer import Layer
from graphfill.pipeline.job import Settings
from graphfill.pipeline.pose import Task
from graphfill.report.scene import Scene


class Showing:
    """The plane with the most missing pixels, or else one with doubtful suspects."""

    def __init__(self, tasks: list[Task], settings: Settings, errors: Sequence[Layer] = ()) -> None:
        doubts = [task.holes.findings.doubtful if task.holes.findings else None for task in tasks]
        self.index = max(range(len(tasks)), key=lambda at: (tasks[at].missing_count, doubts[at] is not None))
        doubtful = doubts[self.index]
        task, self.plane = tasks[self.index], tuple[int, ...]()
        layer, truth = task.overlaid or task.layer, task.truth
        missing, unscored = (
            any_channel(task.holes.repaired.read(layer.whole)),
            task.holes.flawed.get(layer.whole),
        )
        place = f"page {self.index + 1} of {len(tasks)}" if len(tasks) > 1 else ""
        if missing.ndim > 2:
            shown = missing if doubtful is None or missing.any() else doubtful
            self.plane = (int(np.count_nonzero(shown, axis=(1, 2)).argmax()),)
            place = f"slice {self.plane[0] + 1} of {len(missing)}"
        intact = truth is not None and np.array_equal(truth.pixels, layer.pixels)
        self.scene = Scene(
            layer.at(self.plane),
            missing[self.plane],
            truth and truth.at(self.plane),
            None if unscored is None else any_channel(unscored)[self.plane],
            layer.colour,
            blank=(intact or settings.selection.samples) and settings.command != "smooth",
            place=place and f"{place}, where most is missing",
            is_data=task.content in ("data", "classes"),
            detected=bool(settings.selection.find),
            doubtful=None if doubtful is None else doubtful[self.plane],
            standard_error=errors[self.index].pixels[self.plane] if errors else None,
        )

    def within(self, results: list[Layer]) -> Layer:
        return results[self.index].at(self.plane)
