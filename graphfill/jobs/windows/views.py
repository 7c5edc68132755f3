"""See a box of a raster, or of a file that goes with it, as the rest of the package sees a whole picture."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.io.raster import Raster, open_raster
from graphfill.jobs import footprint
from graphfill.jobs.job import Settings
from graphfill.jobs.load import Task, task_of
from graphfill.jobs.notes import Notes, about
from graphfill.jobs.regions import read_mask
from graphfill.jobs.sheets import Sheet, partners, refuse_size, sheets_of
from graphfill.masks.choose import Holes
from graphfill.masks.surface import Surface


@dataclass(frozen=True)
class Partner:
    """A mask or a reference of the raster's size."""

    read: Callable[[Box], Surface]
    lossy: bool


def sheet_of(raster: Raster, pixels: Array) -> Sheet:
    return sheets_of(replace(raster.picture, pages=(raster.page_with(pixels),)), volume=False)[0]


def outline_of(raster: Raster) -> Sheet:
    """A sheet of the raster's size and type that takes no memory."""
    return sheet_of(raster, np.broadcast_to(raster.page.pixels, (*raster.whole.shape, raster.channels)))


def task_in(
    raster: Raster, pixels: Array, holes: Holes, settings: Settings, truth: Surface | None = None
) -> Task:
    return task_of(sheet_of(raster, pixels), holes, truth, settings, Notes(), raster.picture.name)


def content_of(raster: Raster, settings: Settings) -> str:
    nothing = Holes(np.zeros((1, 1, 1), dtype=bool), None, 0)
    return task_in(raster, np.atleast_3d(raster.page.pixels), nothing, settings).damaged.content


def open_partner(path: Path, role: str, raster: Raster, settings: Settings, files: ExitStack) -> Partner:
    """Streamed where its format allows, and otherwise held."""
    with about(path):
        own = files.enter_context(open_raster(path, settings.max_pixels))
        if own is not None and own.whole != raster.whole and raster.channels_first:
            own = files.enter_context(open_raster(path, settings.max_pixels, 0)) or own
    if own is None:
        return _held(path, role, raster, settings)
    if own.whole != raster.whole:
        refuse_size(str(path), own.whole.shape, raster.picture.name, raster.whole.shape, role)

    def read(box: Box) -> Surface:
        with about(path):
            return sheet_of(own, own.read(box)).surface

    return Partner(read, own.picture.lossy)


def _held(path: Path, role: str, raster: Raster, settings: Settings) -> Partner:
    advice = "Save it as a tiled TIFF or a .npy, which are read in parts."
    footprint.require(raster.whole.area, settings, f"Holding {path}", advice)
    picture = read_mask(path, settings.max_pixels)
    (surface,) = partners(picture, [outline_of(raster)], settings.channel_axis)
    if surface.shape != raster.whole.shape:
        refuse_size(str(path), surface.shape, raster.picture.name, raster.whole.shape, role)
    return Partner(lambda box: replace(surface, pixels=surface.pixels[box.slices]), picture.lossy)
