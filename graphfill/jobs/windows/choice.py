"""Decide whether a job is filled window by window, or as a whole."""

from contextlib import suppress
from heapq import nlargest

import numpy as np

from graphfill._util.arrays import describe_size
from graphfill.errors import GraphfillError
from graphfill.inpainting import methods
from graphfill.inpainting.options import flag
from graphfill.io.catalogue import FORMATS
from graphfill.io.raster import Raster, open_raster
from graphfill.jobs import footprint
from graphfill.jobs.job import Job
from graphfill.jobs.notes import Notes
from graphfill.jobs.windows.views import content_of
from graphfill.masks import packed
from graphfill.masks.packed import PackedRegion
from graphfill.pipeline import tiles as windows
from graphfill.pipeline.tiles import Window

# Below this, holding the raster costs little, and saves decoding it again for each pass.
_LARGEST_HELD = 300_000_000
# How many times its floor a whole raster is taken to need.
_HEADROOM = 4
_WINDOWS_CHECKED = 8


def goes_by_windows(job: Job, raster: Raster | None, notes: Notes, spread: bool) -> bool:
    """False means as a whole. A raster that can go neither way is refused."""
    settings, name = job.settings, job.sources.name
    if raster is None:
        if settings.windows:
            notes.tell(
                name, "It is filled as a whole: windows need a plain TIFF of one page, or a flat .npy."
            )
        return False
    need = footprint.holding(raster.whole.area, raster.pixel_bytes)
    obstacle = _obstacle(job, raster)
    if obstacle is not None:
        advice = f"Without {obstacle} it is filled window by window, in far less."
        footprint.require(need, settings, f"With {obstacle} it is filled as a whole, which", advice)
        if settings.windows:
            notes.tell(name, f"With {obstacle} it is filled as a whole.")
        return False
    # These are made only of a picture that is held, so it is held for as long as there is room.
    has_extras = settings.estimate or settings.preview_side is not None
    is_large = (need > _LARGEST_HELD and not has_extras) or not footprint.fits(_HEADROOM * need, settings)
    return spread or bool(settings.windows) or (is_large and _is_cut(job, raster))


def can_be_spread(job: Job) -> bool:
    """Whether a cluster is better given the job's windows than the job."""
    settings = job.settings
    with (
        suppress(GraphfillError),
        open_raster(job.sources.image, settings.max_pixels, settings.channel_axis) as raster,
    ):
        if raster is not None and _obstacle(job, raster) is None:
            return bool(settings.windows) or (windows.is_large(raster.whole, "data") and _is_cut(job, raster))
    return False


def windows_of(job: Job, raster: Raster, missing: PackedRegion, here: bool) -> list[Window]:
    """The raster's windows. If they are filled `here`, one that cannot fit is refused."""
    whole = raster.whole
    if _is_cut(job, raster):
        cut = windows.cut(missing.read, whole, missing.count)
    else:
        cut = [Window(whole, whole, whole, missing.count)] if missing.count else []
    for window in nlargest(_WINDOWS_CHECKED if here else 0, cut, key=lambda each: each.box.area):
        _require_room(job, raster, missing, window)
    return cut


def _require_room(job: Job, raster: Raster, missing: PackedRegion, window: Window) -> None:
    core, options = window.core, methods.resolve(job.settings.options)
    values = sum(np.count_nonzero(missing.read(tile)) for tile in core.cut(packed.TILE, packed.TILE))
    need = footprint.holding(window.box.area, raster.pixel_bytes)
    need += footprint.solving_layers(
        int(values), missing.layers, raster.channels - raster.page.alpha, options
    )
    work = f"Filling its {describe_size(core.shape)} group of holes at x={core.left}, y={core.top}"
    advice = "Leave the largest holes with --enclosed or --max-hole, or use a larger machine."
    footprint.require(need, job.settings, work, advice)


def _is_cut(job: Job, raster: Raster) -> bool:
    """If not, the only window that gives the same result as in memory is the whole raster."""
    options, content = methods.resolve(job.settings.options), content_of(raster, job.settings)
    return windows.is_local(options, raster.page.alpha) or windows.is_large(raster.whole, content)


def _obstacle(job: Job, raster: Raster) -> str | None:
    """What, if anything, needs all of the raster at once."""
    settings, file_format = job.settings, job.outputs.format or raster.picture.format
    rules = ("random", "keep", "low_gradient", "add_noise")
    given = {flag(name): getattr(settings.selection, name) is not None for name in rules} | {
        "--no-windows": settings.windows is False,
        "--guide": job.sources.guide is not None,
        "--quality": settings.quality is not None,
        f"{file_format} output": not FORMATS[file_format].streamed
        or (raster.channels_first and file_format != "npy"),
    }
    tie = windows.ties_holes_together(settings.options)
    return next((name for name, present in given.items() if present), tie)
