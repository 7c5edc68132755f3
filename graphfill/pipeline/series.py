"""Open a long NetCDF series as a source with parts, each of which holds a few steps."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from graphfill.io.picture import Picture
from graphfill.io.series import open_series
from graphfill.pipeline.job import Job
from graphfill.pipeline.source import Source, Steps, held, named, to_be_filled

if TYPE_CHECKING:
    from graphfill.io.images.netcdf import Series

# How many values are held at once, unless one step has more.
PART_VALUES = 1 << 21


def in_parts(job: Job, files: ExitStack) -> Source | None:
    """None unless the file is a long series. The source's own layers are stand-ins of one pixel."""
    settings = job.settings
    series = files.enter_context(open_series(job.files.image, settings.max_pixels))
    if series is None or (series.values <= PART_VALUES and not settings.windows):
        return None
    stand_ins = (replace(grid.page, pixels=np.zeros((1, 1), grid.page.pixels.dtype)) for grid in series.grids)
    source = held(Picture(job.files.name, "netcdf", tuple(stand_ins)))
    source = to_be_filled(source, settings.selection, job.is_own_mask)
    masks = named(source, settings.selection.mask_layer if job.is_own_mask else (), "--mask-layer")
    series.keep({layer.name for layer in source.layers + masks.layers})
    return replace(source, series=_Parts(series, series.parts(PART_VALUES, job.is_volume), job))


@dataclass(frozen=True)
class _Parts:
    """Reads each part when its turn comes."""

    series: "Series"
    ranges: list[range]
    job: Job

    def __len__(self) -> int:
        return len(self.ranges)

    def __iter__(self) -> Iterator[Source]:
        series, job = self.series, self.job
        # A variable with no steps is in every part, where it may serve as a mask, but is filled in the first.
        static = frozenset(grid.page.name for grid in series.grids if not series.runs_along(grid))
        for own in self.ranges:
            part = held(series.picture(own), job.is_volume, job.settings.channel_axis)
            steps = Steps(own, series.length, static if own.start else frozenset())
            yield replace(to_be_filled(part, job.settings.selection, job.is_own_mask), steps=steps)
