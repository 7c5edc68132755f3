"""Give a source its dates, and open a long NetCDF series as parts, each of which holds a few steps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from graphfill.errors import InputError
from graphfill.io.dates import days_in_names
from graphfill.io.picture import Picture
from graphfill.io.series import open_series
from graphfill.layer import Dates, Layer
from graphfill.pipeline.job import Job
from graphfill.pipeline.notes import about
from graphfill.pipeline.source import Source, Steps, held, own_masks, to_be_filled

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
    source = to_be_filled(held(series.outline), settings.selection, job.own_masks)
    with about(source.name):
        series.keep({layer.name for layer in source.layers + own_masks(source, job.own_masks)})

    @cache
    def partner(path: Path) -> "Series | None":
        """It stays open, since it may have been decoded into a scratch file."""
        if (other := files.enter_context(open_series(path, settings.max_pixels))) is not None:
            other.keep()
        return other if other and other.length == series.length else None

    return replace(source, series=_Parts(series, series.parts(PART_VALUES, job.is_volume), job, partner))


@dataclass(frozen=True)
class _Parts:
    """Reads each part when its turn comes."""

    series: "Series"
    ranges: list[range]
    job: Job
    partner: Callable[[Path], "Series | None"]

    def __len__(self) -> int:
        return len(self.ranges)

    def __iter__(self) -> Iterator[Source]:
        series, job = self.series, self.job
        static = frozenset(grid.page.name for grid in series.grids if not series.runs_along(grid))
        for own in self.ranges:
            part = held(series.picture(own), job.is_volume, job.settings.channel_axis)
            steps = Steps(own, series.length, static, partial(self._partner, own))
            yield dated(replace(to_be_filled(part, job.settings.selection, job.own_masks), steps=steps), job)

    def _partner(self, steps: range, path: Path) -> Picture | None:
        other = self.partner(path)
        return other.picture(steps) if other else None


def dated(source: Source, job: Job) -> Source:
    """With dates for the layers in use, where the options take a folder, pages, bands or slices for those."""
    layers, is_named = source.layers, job.options.topology.dated
    if job.date is not None:
        index, timeline = job.date
        layers = [replace(each, dates=Dates((at,), index, (None,))) for at, each in enumerate(layers)]
        return replace(_with_own(source, layers), timeline=timeline)
    if any(layer.dates for layer in layers) or not (is_named or job.settings.selection.limits_in_time):
        return source
    if source.is_volume:
        layers = [
            replace(each, dates=Dates(each.pages[:1], 0, (None,) * len(each.pixels), 0)) for each in layers
        ]
    elif is_named and len(layers) > 1:
        layers = _as_dates(source)
    elif is_named and layers[0].colour in ("grey", "bands") and not layers[0].alpha:
        days = _days_named(layers[0].band_names or [""] * layers[0].pixels.shape[-1])
        layers = [replace(layers[0], dates=Dates((), 0, days, -1))]
    return _with_own(source, layers)


def _as_dates(source: Source) -> list[Layer]:
    """Each page as a date. Those that would make one volume make one series."""
    stacks: dict[tuple[int, ...], list[Layer]] = {}
    for layer in source.layers:
        stacks.setdefault(source.picture.pages[layer.pages[0]].stack, []).append(layer)
    by_page = {}
    for key, layers in stacks.items():
        if len({layer.pixels.shape for layer in layers}) > 1:
            raise InputError(
                "Its pages differ in size, so they are no series. Choose among them with --layer."
            )
        # A part of a file has only some of the pages.
        first = source.steps.own.start if source.steps and len(layers) == len(source.steps.own) else 0
        for at, (layer, day) in enumerate(
            zip(layers, _days_named([each.name for each in layers]), strict=True)
        ):
            by_page[layer.pages] = replace(layer, dates=Dates(key, first + at, (day,)))
    return [by_page[layer.pages] for layer in source.layers]


def _days_named(names: Sequence[str]) -> tuple[float | None, ...]:
    return tuple(days_in_names(names) or [None] * len(names))


def _with_own(source: Source, layers: list[Layer]) -> Source:
    by_page = {layer.pages: layer for layer in layers}
    return replace(source, layers=layers, every=[by_page.get(each.pages, each) for each in source.every])
