"""Fill a long NetCDF series a few steps at a time. Each part goes through the same stages as a whole file."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.progress import Progress, portion
from graphfill.errors import UsageError
from graphfill.io.atomic import STREAM, is_stream
from graphfill.io.picture import Picture
from graphfill.io.series import open_series, write_series
from graphfill.layer import Layer
from graphfill.pipeline.fill import Filling, require_room
from graphfill.pipeline.holes import COPIED_AS_IT_IS, NothingToFill
from graphfill.pipeline.job import Job
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.opening import with_chosen_layers
from graphfill.pipeline.pose import Task
from graphfill.pipeline.result import merged, result_of, scored, tally_for
from graphfill.pipeline.source import Source, held, named, to_be_filled
from graphfill.quality.scores import extremes, peak_of
from graphfill.report.result import Result

if TYPE_CHECKING:
    from graphfill.io.images.netcdf import Series

# How many values are held at once, unless one step has more.
PART_VALUES = 1 << 21


def long_series(job: Job, notes: Notes, files: ExitStack) -> "Series | None":
    """The job's file with only the variables that it needs, if it is better not held whole."""
    settings, outputs = job.settings, job.outputs
    needs_all = (
        settings.command != "fill"
        or settings.windows is False
        or settings.estimate
        or settings.selection.finds_infrared
        or settings.dtype is not None
        or settings.preview_side is not None
        or outputs.format not in (None, "netcdf")
        or outputs.paths() != [outputs.image]
        or is_stream(outputs.image)
        or (settings.skip_existing and outputs.image.is_file())
    )
    if needs_all or job.files.image == STREAM:
        return None
    series = files.enter_context(open_series(job.files.image, settings.max_pixels))
    if series is None or (series.values <= PART_VALUES and not settings.windows):
        return None
    stand_ins = (replace(grid.page, pixels=np.zeros((1, 1), grid.page.pixels.dtype)) for grid in series.grids)
    outline = with_chosen_layers(held(Picture(job.files.name, "netcdf", tuple(stand_ins))), job, notes)
    masks = named(outline, settings.selection.mask_layer if job.is_own_mask else (), "--mask-layer")
    series.keep({layer.name for layer in outline.layers + masks.layers})
    return series


def fill_series(
    series: "Series", job: Job, tasks_in: Callable[[Source], list[Task]], notes: Notes, progress: Progress
) -> Result:
    settings, parts = job.settings, series.parts(PART_VALUES, volumes=job.options.graph == "volume")
    if settings.peak is None and (job.files.reference or settings.selection.samples):
        truths = (task.truth for _, tasks in _posed(series, parts, job, tasks_in) for task in tasks)
        settings = replace(settings, peak=peak_of(_ends(truth) for truth in truths if truth))
    tally, results = None, []
    with write_series(job.files.image, job.outputs.image) as update:
        for index, (source, tasks) in enumerate(_posed(series, parts, job, tasks_in)):
            require_room(tasks, settings)
            tally, fillings = tally or tally_for(tasks, settings), []
            for at, task in enumerate(tasks):
                with closing(
                    Filling(task, portion(portion(progress, index, len(parts)), at, len(tasks)))
                ) as filling:
                    fillings.append(filling)
                scored(replace(filling.layer, pages=(index, *task.layer.pages)), task, tally)
            pages = source.with_layers([each.layer for each in fillings]).pages
            update.put(pages[number] for task in tasks for number in task.layer.pages)
            results.append(result_of(job, tasks, fillings, tally))
    if not update.changed and not any(each.filled for each in results):
        notes.warn(job.files.name, COPIED_AS_IT_IS)
    progress(1)
    return merged(results)


def _posed(
    series: "Series", parts: list[range], job: Job, tasks_in: Callable[[Source], list[Task]]
) -> Iterator[tuple[Source, list[Task]]]:
    """The parts that have something to fill. A variable with no such steps is filled in the first."""
    running = {grid.page.name for grid in series.grids if series.runs_along(grid)}
    unmarked: list[UsageError] = []
    for steps in parts:
        whole = held(series.picture(steps), job.options.graph == "volume", job.settings.channel_axis)
        source = to_be_filled(whole, job.settings.selection, job.is_own_mask)
        try:
            tasks = tasks_in(replace(source, steps=(steps, series.length)))
        except UsageError as error:
            # Only the whole file can be said to have no holes.
            if not isinstance(error, NothingToFill) or len(unmarked) + 1 == len(parts):
                raise
            unmarked.append(error.with_traceback(None))
            continue
        if tasks := [task for task in tasks if steps is parts[0] or task.layer.name in running]:
            yield source, tasks


def _ends(truth: Layer) -> Layer:
    """All of a layer that bears on the peak."""
    stored = (extremes(truth) - truth.offset) / truth.scale
    return Layer(stored.reshape(1, -1, 1), peak=truth.peak, scale=truth.scale, offset=truth.offset)
