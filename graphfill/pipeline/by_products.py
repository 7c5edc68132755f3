"""The files that explain a job: its mask, damaged picture and errors, the graph's drawing, the preview."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from graphfill._util.arrays import Array
from graphfill.io.atomic import STREAM
from graphfill.io.catalogue import FORMATS
from graphfill.io.edits import saved_over_edits
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.io.picture import CONTROL_POINTS, SENSOR_MODEL, Metadata, Page, Picture, plain_page
from graphfill.io.raster import Raster, write_raster
from graphfill.io.saving import Taken, put_in_place, save_picture
from graphfill.layer import Layer
from graphfill.pipeline import memory
from graphfill.pipeline.estimate import error_dtype, require_measurements
from graphfill.pipeline.fill import Filled
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.pose import Task
from graphfill.pipeline.saved_masks import SavedMask
from graphfill.pipeline.source import Source

if TYPE_CHECKING:
    from graphfill.io.images.netcdf.companion import Companion

# Writes a file that has been checked, and returns what its format could not keep.
Saver = Callable[[], tuple[str, ...]]


class ByProducts:
    """`prepare` and `add_results` are called for each part. `files` removes what has not been saved."""

    def __init__(self, job: Job, files: ExitStack) -> None:
        self._job, self._outputs, self._settings, self._files = job, job.outputs, job.settings, files
        self._savers: dict[Path, Saver] = {}
        self._companions: dict[Path, Companion] = {}
        self._masks: set[Path] = set()
        self._losses: dict[Path, list[str]] = defaultdict(list)

    def prepare(self, source: Source, tasks: list[Task]) -> None:
        """Called before the fill, so that a format that cannot hold one is refused early."""
        if path := self._outputs.save_mask:
            self.add_mask(path, format_for(path.name), source, tasks)
        if path := self._outputs.save_damaged:
            self._add(path, source, [_blanked(task) for task in tasks])
        if path := self._outputs.render:
            check_conversion(source.outline, format_for(path.name), None, path)
        if path := self._outputs.save_error:
            self._losses[path] += _lost_place(source)
            for task in tasks:
                require_measurements(task)
            if not _has_own_axes(source, file_format := format_for(path.name)):
                with about(path):
                    check_conversion(_errors_of(source, [], file_format), file_format, None, path)

    def add_mask(self, path: Path, file_format: str, source: Source, tasks: list[Task]) -> None:
        mask = SavedMask(self._job, source, tasks, path, file_format)
        if _has_own_axes(source, file_format):
            marks = {task.layer.pages: task.holes.repaired.read(task.layer.whole) for task in tasks}
            white = {pages: each * np.uint8(255) for pages, each in marks.items()}
            self._add_companion(path, source, _pages_with(source, white, lambda _: np.uint8), is_mask=True)
        else:
            drawn = mask.drawn()
            self._add(path, drawn, drawn.layers, file_format)
        self._masks.add(path)
        self._losses[path] += mask.losses() + _lost_place(source)

    def add_results(self, source: Source, filled: list[Filled]) -> None:
        if path := self._outputs.render:
            self._add(path, source, [each.drawing for each in filled])
        if path := self._outputs.save_error:
            if _has_own_axes(source, file_format := format_for(path.name)):
                self._add_companion(path, source, _error_pages(source, filled), is_mask=False)
            else:
                with about(path):
                    self.add_picture(path, file_format, _errors_of(source, filled, file_format))

    def add_picture(self, path: Path, file_format: str, picture: Picture) -> None:
        encoded = encode_picture(picture, file_format, None, path)
        if self._settings.selection.tonal and path == self._outputs.save_damaged and not encoded.exact:
            self._losses[path].append("Its format has changed the values of --tonal. Name a .png or a .tif.")
        self._savers[path] = partial(save_picture, path, encoded, self._outputs.taken_from(path))

    def save(self, notes: Notes) -> None:
        for path, save in self._savers.items():
            name = "standard output" if path == STREAM else path
            notices, edited = saved_over_edits(path, save) if path in self._masks else (save(), None)
            for loss in self._losses[path]:
                notes.warn(name, loss)
            if edited:
                notes.warn(
                    name, f"The mask that was there may have had your edits, so it is kept as {edited}."
                )
            for notice in notices:
                notes.tell(name, notice)

    def _add(self, path: Path, source: Source, layers: list[Layer], file_format: str | None = None) -> None:
        with about(path):
            file_format = file_format or format_for(path.name)
            if source.raster is None:
                self.add_picture(path, file_format, source.with_layers(layers))
            else:
                require_writable(path, file_format, source.raster, self._settings)
                taken = self._outputs.taken_from(path)
                self._savers[path] = partial(_save_raster, path, file_format, source.raster, layers[0], taken)

    def _add_companion(self, path: Path, source: Source, pages: Iterable[Page], is_mask: bool) -> None:
        """Write a part's pages at once, into a file that `save` puts in place."""
        from graphfill.io.images.netcdf import companion

        if path not in self._companions:
            model = source.picture.pages[0].metadata.native.content or self._job.files.image
            describe = companion.as_mask if is_mask else companion.as_error
            unsaved = self._files.enter_context(ExitStack())
            self._companions[path] = unsaved.enter_context(companion.writing(path, model, describe))
            self._savers[path] = partial(
                put_in_place, path, unsaved.close, {}, self._outputs.taken_from(path)
            )
        self._companions[path].put(pages)


def save_mask(job: Job, source: Source, tasks: list[Task], notes: Notes) -> None:
    """Write the files of the `mask` command."""
    outputs, file_format = job.outputs, job.outputs.format or "png"
    with ExitStack() as files:
        mask = ByProducts(job, files)
        mask.add_mask(outputs.image, file_format, source, tasks)
        if outputs.preview is not None:
            with about(outputs.preview):
                mask.add_picture(
                    outputs.preview, format_for(outputs.preview.name), _preview(tasks, job.settings)
                )
        mask.save(notes)


def _preview(tasks: list[Task], settings: Settings) -> Picture:
    from graphfill.pipeline.showing import Showing

    scene = Showing(tasks, settings).scene
    page = plain_page(np.asarray(scene.outlined(scene.whole, scene.whole.shape[::-1])), Metadata())
    return Picture("the preview", "png", (page,))


def require_writable(path: Path, file_format: str, raster: Raster, settings: Settings) -> None:
    check_conversion(raster.outline, file_format, destination=path)
    if not FORMATS[file_format].streamed:
        advice = "Name a .tif or a .npy, which are written in parts."
        memory.require(raster.whole.area * raster.pixel_bytes, settings, "Writing it", advice)


def _save_raster(path: Path, file_format: str, like: Raster, layer: Layer, taken: Taken) -> tuple[str, ...]:
    with write_raster(path, like, file_format, taken) as writer:
        for box in layer.strips(writer.rows):
            strip = layer.read(box)
            writer.write(box, strip.pixels, strip.hidden)
    return writer.notices


def _lost_place(source: Source) -> list[str]:
    """A mask and a map of errors get only a grid's place."""
    page = source.picture.pages[0]
    is_lost = bool({CONTROL_POINTS, SENSOR_MODEL} & {*page.metadata.native_names}) and not page.georeference
    return ["It has no place on the map, since control points and sensor models are not copied."] * is_lost


def _has_own_axes(source: Source, file_format: str) -> bool:
    """Whether a by-product can have the input's axes, coordinates and names."""
    return FORMATS[file_format].series and file_format == source.picture.format


def _pages_with(
    source: Source, values: dict[tuple[int, ...], Array], dtype: Callable[[Layer], DTypeLike]
) -> Iterator[Page]:
    """The pages in use, with these values for the layers of those pages, and zeros for any other."""
    for layer in source.layers:
        if source.steps and layer.name in source.steps.done:
            continue
        whole = np.broadcast_to(values.get(layer.pages, np.zeros((), dtype(layer))), layer.pixels.shape)
        for number, plane in zip(layer.pages, whole if len(layer.pages) > 1 else [whole], strict=True):
            yield replace(source.picture.pages[number], pixels=source.layouts[number].original(plane))


def _error_pages(source: Source, filled: list[Filled]) -> Iterator[Page]:
    errors = {each.task.layer.pages: each.error.pixels for each in filled if each.error}
    return _pages_with(source, errors, error_dtype)


def _errors_of(source: Source, filled: list[Filled], file_format: str) -> Picture:
    """Plain numbers, with the input's shape, its place and its names."""
    pages = (
        Page(
            page.pixels,
            page.channel_axis,
            colour="grey" if page.pixels.ndim == 2 else "bands",
            nodata=np.nan,
            measured=True,
            name=page.name,
            georeference=page.georeference,
            sky=page.sky,
            metadata=Metadata(band_names=() if page.spare_channels else page.metadata.band_names),
        )
        for page in _error_pages(source, filled)
    )
    return Picture(f"the error of {source.name}", file_format, tuple(pages))


def _blanked(task: Task) -> Layer:
    """The layer with nodata, or else opaque black, in its holes."""
    layer = task.overlaid or task.layer
    blank = np.full(layer.pixels.shape[-1], 0 if layer.nodata is None else layer.nodata, layer.pixels.dtype)
    if layer.colour == "cmyk":
        blank[3] = layer.peak or 1
    if layer.alpha:
        blank[-1] = layer.peak or 1
    return layer.drawn(lambda box: np.where(task.holes.missing.read(box), blank, layer.read(box).pixels))
