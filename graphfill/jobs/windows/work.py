"""One window's work, as plain values that can be sent to another machine."""

import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from pathlib import Path

from graphfill.errors import InputError
from graphfill.inpainting import methods
from graphfill.inpainting.damaged import Restored
from graphfill.inpainting.problem import Progress
from graphfill.inpainting.restore import restore_window
from graphfill.io.raster import Raster, open_raster
from graphfill.jobs.job import Settings
from graphfill.jobs.windows.views import task_in
from graphfill.masks.choose import Holes
from graphfill.masks.packed import Bits
from graphfill.pipeline.tiles import Repair, Window


@dataclass(frozen=True)
class WindowJob:
    """`missing` and `unusable` span the window's box."""

    image: Path
    settings: Settings
    window: Window
    missing: Bits
    unusable: Bits | None


@dataclass(frozen=True)
class Filled:
    repair: Repair
    how: Restored
    seconds: float


# Fills windows somewhere else, and yields them in their order.
Dispatch = Callable[[Iterable[WindowJob]], Generator[Filled, None, None]]


def fill_window(job: WindowJob, raster: Raster, progress: Progress) -> Filled:
    holes = Holes(job.missing.unpacked(), None if job.unusable is None else job.unusable.unpacked(), 0)
    damaged = task_in(raster, raster.read(job.window.box), holes, job.settings).damaged
    started = time.perf_counter()
    repair, how = restore_window(damaged, job.window, methods.resolve(job.settings.options), progress)
    return Filled(repair, how, time.perf_counter() - started)


def open_and_fill_window(job: WindowJob, progress: Progress) -> Filled:
    with open_raster(job.image, job.settings.max_pixels, job.settings.channel_axis) as raster:
        if raster is None or raster.whole != job.window.whole:
            raise InputError(
                f"A worker does not see {job.image} as this machine does. "
                "Put it on a file system that all of them share, under the same path."
            )
        return fill_window(job, raster, progress)
