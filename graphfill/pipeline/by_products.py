"""The files that explain a job: its mask, its damaged picture, the graph's drawing and the preview."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.boxes import Box
from graphfill.io import sidecars
from graphfill.io.atomic import deliver
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import check_conversion, encode_picture, format_for
from graphfill.io.picture import Encoded, Metadata, Page, Picture, plain_page
from graphfill.io.raster import Raster, write_raster
from graphfill.layer import Layer
from graphfill.pipeline import memory
from graphfill.pipeline.estimate import require_measurements
from graphfill.pipeline.fill import Filled
from graphfill.pipeline.job import Job, Settings
from graphfill.pipeline.notes import Notes, about
from graphfill.pipeline.pose import Task
from graphfill.pipeline.source import Source, held

# Writes a file that has been checked, and returns what its format could not keep.
Saver = Callable[[], tuple[str, ...]]


class ByProducts:
    def __init__(self, job: Job) -> None:
        self._outputs, self._settings = job.outputs, job.settings
        self._savers: dict[Path, Saver] = {}

    def prepare(self, source: Source, tasks: list[Task]) -> None:
        """Called before the fill, so that a format that cannot hold one is refused early."""
        if path := self._outputs.save_mask:
            mask = _mask_of(source, tasks, format_for(path.name))
            self._add(path, mask, mask.layers)
        if path := self._outputs.save_damaged:
            self._add(path, source, [_blanked(task) for task in tasks])
        if path := self._outputs.render:
            check_conversion(source.outline, format_for(path.name), None, path)
        if self._outputs.save_error:
            for task in tasks:
                require_measurements(task)

    def add_results(self, source: Source, filled: list[Filled]) -> None:
        if path := self._outputs.save_error:
            pages = tuple(
                Page(each.error.pixels[..., 0], georeference=each.error.georeference)
                for each in filled
                if each.error
            )
            self._savers[path] = _encoded(path, format_for(path.name), Picture("the error", "tiff", pages))
        if path := self._outputs.render:
            self._add(path, source, [each.drawing for each in filled])

    def save(self, notes: Notes) -> None:
        for path, save in self._savers.items():
            for notice in save():
                notes.tell(path, notice)

    def _add(self, path: Path, source: Source, layers: list[Layer]) -> None:
        with about(path):
            file_format = format_for(path.name)
            if source.raster is None:
                self._savers[path] = _encoded(path, file_format, source.with_layers(layers))
            else:
                require_writable(path, file_format, source.raster, self._settings)
                self._savers[path] = partial(_save_raster, path, file_format, source.raster, layers[0])


def save_mask(job: Job, source: Source, tasks: list[Task], notes: Notes) -> None:
    """Write the files of the `mask` command."""
    outputs, file_format = job.outputs, job.outputs.format or "png"
    with about(outputs.name):
        save = _encoded(outputs.image, file_format, _mask_of(source, tasks, file_format).picture)
    if FORMATS[file_format].always_lossy:
        notes.warn(outputs.name, f"{FORMATS[file_format].title} blurs a mask. Prefer PNG.")
    if outputs.preview is not None:
        from graphfill.pipeline.showing import Showing

        scene = Showing(tasks, job.settings).scene
        page = plain_page(np.asarray(scene.outlined(scene.whole, scene.whole.shape[::-1])), Metadata())
        with about(outputs.preview):
            _encoded(
                outputs.preview, format_for(outputs.preview.name), Picture("the preview", "png", (page,))
            )()
    save()


def save_picture(path: Path, encoded: Encoded) -> tuple[str, ...]:
    deliver(path, encoded.content)
    return (*encoded.notices, *sidecars.write_beside(path, encoded.beside))


def require_writable(path: Path, file_format: str, raster: Raster, settings: Settings) -> None:
    check_conversion(raster.outline, file_format, destination=path)
    if not FORMATS[file_format].streamed:
        advice = "Name a .tif or a .npy, which are written in parts."
        memory.require(raster.whole.area * raster.pixel_bytes, settings, "Writing it", advice)


def _encoded(path: Path, file_format: str, picture: Picture) -> Saver:
    return partial(save_picture, path, encode_picture(picture, file_format, None, path))


def _save_raster(path: Path, file_format: str, like: Raster, layer: Layer) -> tuple[str, ...]:
    with write_raster(path, like, file_format) as writer:
        for box in layer.strips(writer.rows):
            strip = layer.read(box)
            writer.write(box, strip.pixels, strip.hidden)
    return writer.notices


def _mask_of(source: Source, tasks: list[Task], file_format: str) -> Source:
    """White where a pixel is repaired. Read back with `--mask`, it marks the same pixels."""
    name, by_page = f"the mask of {source.name}", {task.layer.pages: task for task in tasks}

    def page_of(plane: Array) -> Page:
        own = source.layers[0]
        is_placed = plane.ndim == 2 and (own.streamed or plane.shape == own.shape[-2:])
        return Page(plane, peak=255, georeference=own.georeference if is_placed else None)

    def white(layer: Layer, box: Box) -> Array:
        if layer.pages not in by_page:
            return np.zeros((*layer.shape[:-2], *box.shape), np.uint8)
        return any_channel(by_page[layer.pages].holes.repaired.read(box)) * np.uint8(255)

    if source.raster is not None:
        (layer,) = source.layers
        blank = held(Picture(name, file_format, (page_of(np.zeros((1, 1), np.uint8)),)))
        outline = np.broadcast_to(np.uint8(0), (*layer.shape, 1))
        mask = Layer(outline, peak=255, reader=lambda box: white(layer, box)[..., None])
        raster = replace(source.raster, picture=blank.picture, channels_first=False, hidden=None)
        return replace(blank, layers=[mask], every=[mask], raster=raster)
    planes: list[Array] = []
    for layer in source.layers:
        plane = white(layer, layer.whole)
        if FORMATS[file_format].bare_array:
            planes.append(plane[0] if len(source.layouts[layer.pages[0]].spatial) == 1 else plane)
        else:
            planes.extend(plane.reshape(-1, *plane.shape[-2:]))
    if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        planes = planes[:1]
    return Source(Picture(name, file_format, tuple(map(page_of, planes))), [], [], [])


def _blanked(task: Task) -> Layer:
    """The layer with nodata, or else opaque black, in its holes."""
    layer = task.overlaid or task.layer
    blank = np.full(layer.pixels.shape[-1], 0 if layer.nodata is None else layer.nodata, layer.pixels.dtype)
    if layer.colour == "cmyk":
        blank[3] = layer.peak or 1
    if layer.alpha:
        blank[-1] = layer.peak or 1
    return layer.drawn(lambda box: np.where(task.holes.missing.read(box), blank, layer.read(box).pixels))
