"""Write layers as a file like their source, and draw the pictures that explain a job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.boxes import Box
from graphfill.io import sidecars
from graphfill.io.atomic import deliver
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import check_conversion, encode_picture, read_picture
from graphfill.io.picture import Page, Picture
from graphfill.io.raster import write_raster
from graphfill.layer import Layer
from graphfill.pipeline import memory
from graphfill.pipeline.gain_maps import with_filled_gain_maps
from graphfill.pipeline.job import Settings
from graphfill.pipeline.pose import Task
from graphfill.pipeline.source import Source, held


@dataclass
class Output:
    """A file to be made of `source` with `layers` in place of its own. Until `save`, nothing appears.

    A held one is encoded at once, so that what a format cannot hold is refused before anything is written.
    """

    path: Path
    format: str
    source: Source
    layers: list[Layer]
    settings: Settings
    quality: int | None = None
    tasks: Sequence[Task] = ()

    def __post_init__(self) -> None:
        raster = self.source.raster
        if raster is None:
            self._picture = self.source.with_layers(self.layers)
            if self.format == self._picture.format:
                self._picture = with_filled_gain_maps(self.source.picture, self._picture, self.tasks)
            self._encoded = encode_picture(self._picture, self.format, self.quality, self.path)
            return
        check_conversion(raster.outline, self.format, destination=self.path)
        if not FORMATS[self.format].streamed:
            advice = "Name a .tif or a .npy, which are written in parts."
            memory.require(raster.whole.area * raster.pixel_bytes, self.settings, "Writing it", advice)

    def as_encoded(self) -> list[Layer] | None:
        """The layers as the file will give them, or None if their channels will mean something else."""
        if self.source.raster is not None or self._encoded.exact:
            return self.layers
        written = read_picture(self._encoded.content, str(self.path), self.settings.max_pixels)
        return layers_like(written, self.source, self.layers, self.settings)

    def save(self) -> tuple[str, ...]:
        """Returns what the format could not keep."""
        if self.source.raster is None:
            deliver(self.path, self._encoded.content)
            return (*self._encoded.notices, *sidecars.settle(self.path, self._encoded.beside))
        with write_raster(self.path, self.source.raster, self.format) as writer:
            for layer in self.layers:
                for band in layer.bands(writer.rows):
                    part = layer.read(band)
                    writer.write(band, part.pixels, part.hidden)
        return writer.notices


def layers_like(
    written: Picture, source: Source, layers: list[Layer], settings: Settings
) -> list[Layer] | None:
    """Those layers of a written picture that stand for `layers`. None after a change such as CMYK to RGB."""
    new, old = written.pages[0], source.picture.pages[0]
    if (new.colour == "cmyk") != (old.colour == "cmyk") or (old.alpha and new.colour == "bands"):
        return None
    as_arrays = new.pixels.shape == old.pixels.shape
    if len(written.pages) == len(source.picture.pages):
        written = replace(written, pages=tuple(map(_spared_like, written.pages, source.picture.pages)))
    found = held(written, source.is_volume, settings.channel_axis if as_arrays else None).layers
    places = [[own.pages for own in source.every].index(layer.pages) for layer in layers]
    return [found[place] for place in places if place < len(found)]


def _spared_like(page: Page, model: Page) -> Page:
    """A channel that the user called infrared is not read back as one."""
    if not model.spare_channels or page.pixels.shape != model.pixels.shape:
        return page
    return replace(page, spare_channels=model.spare_channels, colour=model.colour)


def mask_file(source: Source, tasks: list[Task], file_format: str) -> Source:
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
        if file_format == "npy":
            planes.append(plane[0] if len(source.layouts[layer.pages[0]].spatial) == 1 else plane)
        else:
            planes.extend(plane.reshape(-1, *plane.shape[-2:]))
    if all(np.array_equal(plane, planes[0]) for plane in planes[1:]):
        planes = planes[:1]
    return Source(Picture(name, file_format, tuple(map(page_of, planes))), [], [], [])


def blanked(task: Task) -> Layer:
    """The layer with nodata, or else opaque black, in its holes."""
    layer = task.overlaid or task.layer
    blank = np.full(layer.pixels.shape[-1], 0 if layer.nodata is None else layer.nodata, layer.pixels.dtype)
    if layer.colour == "cmyk":
        blank[3] = layer.peak or 1
    if layer.alpha:
        blank[-1] = layer.peak or 1
    return layer.drawn(lambda box: np.where(task.holes.missing.read(box), blank, layer.read(box).pixels))
