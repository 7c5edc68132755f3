"""Choose the page or slice of a file that pictures of it will show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphfill.jobs.job import Settings
from graphfill.jobs.load import Case
from graphfill.jobs.sheets import Sheet
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer
from graphfill.report.scene import Scene


@dataclass(frozen=True)
class Showing:
    """The plane with the most missing pixels: `sheet` numbers its sheet, and `plane` indexes it there."""

    scene: Scene
    sheet: int
    plane: tuple[int, ...]

    @classmethod
    def of(cls, case: Case, settings: Settings) -> "Showing":
        index = int(np.argmax([task.filled for task in case.tasks]))
        task = case.tasks[index]
        missing = any_layer(task.damaged.missing)
        plane: tuple[int, ...] = ()
        place = f"page {index + 1} of {len(case.tasks)}" if len(case.tasks) > 1 else ""
        if missing.ndim > 2:
            plane = (int(np.count_nonzero(missing, axis=(1, 2)).argmax()),)
            place = f"slice {plane[0] + 1} of {len(missing)}"
        intact = task.truth is not None and np.array_equal(task.truth.pixels, task.sheet.surface.pixels)
        scene = Scene(
            replace(task.sheet.surface, pixels=task.damaged.pixels[plane]),
            missing[plane],
            None if task.truth is None else replace(task.truth, pixels=task.truth.pixels[plane]),
            None if task.untrue is None else any_layer(task.untrue)[plane],
            task.sheet.pages[0].colour,
            blank=(intact or settings.selection.samples) and settings.command != "smooth",
            place=place and f"{place}, where most is missing",
        )
        return cls(scene, index, plane)

    def within(self, sheets: Sequence[Sheet]) -> Surface | None:
        """The same plane of a result, or None if that is not of the picture's size."""
        if self.sheet >= len(sheets):
            return None
        surface = sheets[self.sheet].surface
        if surface.shape[len(self.plane) :] != self.scene.missing.shape or self.plane >= surface.shape[:1]:
            return None
        return replace(surface, pixels=surface.pixels[self.plane])
