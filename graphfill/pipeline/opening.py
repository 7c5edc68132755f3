"""Open a job's picture: held in memory, streamed from disk, or as a series in parts."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module

from graphfill._util.threads import thread_count
from graphfill.errors import GraphfillError
from graphfill.inpainting.options import flag
from graphfill.io.atomic import is_stream
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import format_for
from graphfill.pipeline import memory, windows
from graphfill.pipeline.infrared import with_infrared
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import Notes
from graphfill.pipeline.pose import content_of
from graphfill.pipeline.series import dated, in_parts
from graphfill.pipeline.source import Source, held, read, read_cached, streamed, to_be_filled

_SLOW_TO_DECODE = 500_000
# Below this, holding a raster costs little, and saves decoding it again for each pass.
_LARGEST_HELD = 300_000_000
# A held raster is taken to need this many times the lower bound of `memory.holding`.
_HEADROOM = 4


def open_input(job: Job, notes: Notes, files: ExitStack, on_cluster: bool = False) -> Source:
    """In parts or streamed, if that gives the same result and is worth it. Otherwise it is held."""
    path, settings = job.files.image, job.settings
    if not _needs_whole_series(job) and (series := in_parts(job, files)):
        return _announced(series, notes)
    raster = streamed(path, settings.max_pixels, settings.channel_axis, files)
    if raster is None and settings.windows:
        notes.tell(path, "It is filled as a whole: windows need a plain TIFF of one page, or a flat .npy.")
    if raster is not None and _is_streamed(job, raster, notes, on_cluster):
        return _announced(to_be_filled(raster, settings.selection, job.own_masks), notes)
    return open_whole(job, notes)


def open_whole(job: Job, notes: Notes, to_fill: bool = True) -> Source:
    path, settings = job.files.image, job.settings
    if to_fill:
        memory.require_for_file(path, settings)
    with _preloading(job) if to_fill else nullcontext():
        picture = read(path, settings.max_pixels)
    source = held(picture, job.is_volume, settings.channel_axis)
    if settings.selection.finds_infrared:
        source = with_infrared(source, settings)
    return _announced(dated(to_be_filled(source, settings.selection, job.own_masks), job), notes)


def _announced(source: Source, notes: Notes) -> Source:
    for notice in source.picture.notices:
        notes.tell(source.name, notice)
    if len(source.layers) < len(source.every):
        kept = [layer for layer in source.every if all(layer is not own for own in source.layers)]
        notes.tell(
            source.name,
            f"Layers to fill: {source.listing(source.layers)}. Kept as they are: {source.listing(kept)}.",
        )
    return source


def format_of(job: Job, source: Source) -> str:
    """The output's format, which unless the user chose it is the input's, if that can be written."""
    return job.outputs.format or FORMATS[source.picture.format].written_as or source.picture.format


def is_sent_by_windows(job: Job) -> bool:
    """Whether a cluster is better given the job's windows than the job."""
    settings = job.settings
    with suppress(GraphfillError), ExitStack() as files:
        source = streamed(job.files.image, settings.max_pixels, settings.channel_axis, files)
        if source is not None and _obstacle(job, source) is None and job.files.from_ is None:
            return bool(settings.windows) or (
                windows.is_large(source.layers[0], "data") and _is_cut(job, source)
            )
    return False


def _is_streamed(job: Job, source: Source, notes: Notes, on_cluster: bool) -> bool:
    """A raster that can be neither streamed nor held is refused."""
    settings, need = job.settings, memory.holding(source.layers[0].whole.area, source.layers[0].pixel_bytes)
    if (obstacle := _obstacle(job, source)) is not None:
        advice = f"Without {obstacle} it is filled window by window, in far less."
        memory.require(need, settings, f"With {obstacle} it is filled as a whole, which", advice)
        if settings.windows:
            notes.tell(source.name, f"With {obstacle} it is filled as a whole.")
        return False
    is_large = (need > _LARGEST_HELD and not _prefers_held(settings)) or not memory.fits(
        _HEADROOM * need, settings
    )
    return on_cluster or bool(settings.windows) or (is_large and _is_cut(job, source))


def _prefers_held(settings: Settings) -> bool:
    """An estimate and a preview are made only of a picture that is held."""
    return settings.estimate or settings.preview_side is not None


def _is_cut(job: Job, source: Source) -> bool:
    layer = source.layers[0]
    content = content_of(layer, job.settings.selection, job.options, False)
    return windows.is_cut(layer, job.options, content, has_second_source=job.files.from_ is not None)


def _needs_whole_series(job: Job) -> bool:
    """A series in parts gives its result, its mask and its errors in its own format, and the figures."""
    settings, outputs = job.settings, job.outputs
    in_step = [
        path
        for path in (outputs.save_mask, outputs.save_error)
        if path and FORMATS[format_for(path.name)].series and not is_stream(path)
    ]
    has_extras = settings.preview_side is not None or set(outputs.paths()) != {outputs.image, *in_step}
    is_converted = settings.dtype is not None or (outputs.format and not FORMATS[outputs.format].series)
    is_asked = settings.windows is False or settings.selection.finds_infrared or settings.selection.optimising
    return bool(has_extras or is_converted or is_asked or is_stream(outputs.image) or job.is_skipped)


def _obstacle(job: Job, source: Source) -> str | None:
    """What, if anything, needs all of a raster at once."""
    settings, selection, file_format = job.settings, job.settings.selection, format_of(job, source)
    channels_first = source.raster is not None and source.raster.channels_first
    given = {flag(name): True for name in (*selection.rules, *selection.optimising)} | {
        "--add-noise": selection.add_noise is not None,
        "--no-windows": settings.windows is False,
        "--guide": job.files.guide is not None,
        "--save-error": job.outputs.save_error is not None,
        "--find": bool(selection.find),
        "--quality": settings.quality is not None,
        f"{file_format} output": not FORMATS[file_format].streamed
        or (channels_first and not FORMATS[file_format].bare_array),
    }
    return next((name for name, present in given.items() if present), windows.global_option(job.options))


@contextmanager
def _preloading(job: Job) -> Iterator[None]:
    """While a large file is decoded, read the mask, and import the solver and linker. Errors recur later."""
    mask = next(iter(job.files.mask), None)
    # Readers change the process's warning filters. This restores them, even if two readers overlap.
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(1) as spare:
        with suppress(OSError, ValueError):
            is_slow = job.files.image.stat().st_size > _SLOW_TO_DECODE
            if is_slow and thread_count() > 1:
                # PNG is the usual mask, and its reader shares no other state. A pipe is read only once.
                if mask and mask.suffix == ".png" and mask.is_file():
                    spare.submit(read_cached, mask, job.settings.max_pixels)
                for module in "graphfill._jit.linker", "graphfill.solvers.multigrid.solve":
                    spare.submit(import_module, module)
        yield
