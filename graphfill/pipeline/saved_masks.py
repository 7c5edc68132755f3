"""What a job fills, as a picture that `--mask` reads back, and what that picture cannot say."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, any_channel
from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import check_conversion
from graphfill.io.picture import Page, Picture
from graphfill.layer import Layer
from graphfill.masks.regions import Region
from graphfill.masks.selection import Selection
from graphfill.pipeline.holes import channels_to_fill
from graphfill.pipeline.job import Job
from graphfill.pipeline.mask_files import takes_planes
from graphfill.pipeline.pose import Task
from graphfill.pipeline.source import Source, held, to_be_filled
from graphfill.pipeline.stacked_masks import slice_owners


class SavedMask:
    """White where a pixel is repaired. Read back, it marks the same values, but for its `losses`."""

    def __init__(self, job: Job, source: Source, tasks: list[Task], path: Path, file_format: str) -> None:
        self._job, self._source, self._tasks, self._format = job, source, tasks, file_format
        self._regions = {task.layer.pages: task.holes.repaired for task in tasks}
        self._uneven = [layer for layer in source.layers if self._differs_by_band(layer)]
        self._keeps_bands = bool(self._uneven) and self._can_keep_bands(path)

    def drawn(self) -> Source:
        """The file to write. It has no layers unless it is streamed."""
        source = self._source
        picture = partial(Picture, f"the mask of {source.name}", self._format, sealed=True)
        if source.raster is not None:
            (layer,) = source.layers
            corner = self._white(layer, Box(0, 0, 1, 1))
            blank = held(picture((_page(corner, layer),)))
            outline = np.broadcast_to(corner, (*layer.shape, corner.size))
            mask = Layer(outline, peak=255, reader=lambda box: self._white(layer, box))
            is_first = source.raster.channels_first and corner.size > 1 and FORMATS[self._format].bare_array
            raster = replace(source.raster, picture=blank.picture, channels_first=is_first, hidden=None)
            return replace(blank, layers=[mask], every=[mask], raster=raster)
        by_layer = [iter(self._pages(layer)) for layer in source.layers]
        is_bare = FORMATS[self._format].bare_array
        pages = list(map(next, by_layer if is_bare else (by_layer[at] for at in slice_owners(source.layers))))
        if all(np.array_equal(page.pixels, pages[0].pixels) for page in pages[1:]):
            pages = pages[:1]
        if len(pages) == 1 and pages[0].channel_axis is not None and is_bare:
            layout = source.layouts[source.layers[0].pages[0]]
            pixels = np.moveaxis(pages[0].pixels, 0, layout.channel_axis or 0)
            pages = [replace(pages[0], pixels=pixels, channel_axis=layout.channel_axis)]
        return Source(picture(tuple(pages)), [], [], [])

    def losses(self) -> list[str]:
        """Each way in which a fill with the mask would differ from this job's."""
        row, holes, losses = FORMATS[self._format], [task.holes for task in self._tasks], []
        if row.always_lossy:
            losses.append(f"{row.title} blurs a mask. Prefer PNG.")
        if united := [layer for layer in self._uneven if not self._has_bands(layer)]:
            way_out = " A .tif keeps them apart." * all(_takes_bands(layer, "tiff") for layer in united)
            losses.append(
                "The channels differ in what is filled, but it has one plane for all. "
                f"Read back, it fills those pixels in every channel.{way_out}"
            )
        if names := self._layer_names():
            flags = " ".join(f"--layer {name}" for name in names)
            losses.append(f"It does not say which layers it is for. Read it back with {flags}.")
        if any(each.lifted is not None and each.lifted.count for each in holes):
            losses.append("A mask cannot un-blend an overlay. Read back, it fills all of that.")
        selection = self._job.settings.selection
        is_damage = self._job.is_marked_by_file or selection.marks or selection.samples
        if is_damage and (selection.max_distance or selection.max_width):
            losses += [
                "It does not mark the parts of holes that were left. Read back, it fills from those too, "
                "unless they are nodata or ignored."
            ] * any(each.marked > each.missing.count for each in holes)
        return losses

    def _layer_names(self) -> list[str]:
        """What `--layer` must name, if a fill without it would take other layers or bands."""
        source, given = self._source, self._job.settings.selection.layer
        # A part of a series holds only the variables in use.
        if given and (source.steps or any(layer.channels_named(given) for layer in source.layers)):
            return list(given)
        with suppress(InputError):
            usual = to_be_filled(source, Selection(), self._job.own_masks | {"--mask-layer": ()})
            if [layer.pages for layer in usual.layers] == [layer.pages for layer in source.layers]:
                return []
        return list(given or dict.fromkeys(source.listing([layer]) for layer in source.layers))

    def _region(self, layer: Layer) -> Region:
        return self._regions.get(layer.pages) or Region.like(layer)

    def _differs_by_band(self, layer: Layer) -> bool:
        """Whether one plane for all its channels would fill more values than this job does."""
        if (region := self._region(layer)).channels == 1:
            return False
        filled = channels_to_fill(layer, self._job, with_own_mask=False)
        tiles = (region.read(tile) for tile in region.tiles)
        return any((any_channel(marks) & ~marks[..., filled].all(axis=-1)).any() for marks in tiles)

    def _can_keep_bands(self, path: Path) -> bool:
        row, layers = FORMATS[self._format], self._source.layers
        # NetCDF's bands are read back as pages, and one array's planes must all be alike.
        is_ragged = row.pages == "stacked" and len({layer.pixels.shape for layer in layers}) > 1
        if "bands" not in row.colours or row.series or is_ragged:
            return False
        page = _page(np.zeros((1, 1, 2), np.uint8), layers[0])
        with suppress(InputError):
            check_conversion(Picture("", self._format, (page,)), self._format, destination=path)
            return True
        return False

    def _has_bands(self, layer: Layer) -> bool:
        return self._keeps_bands and _takes_bands(layer, self._format)

    def _white(self, layer: Layer, box: Box) -> Array:
        marks = self._region(layer).read(box)
        if not self._has_bands(layer):
            return any_channel(marks)[..., None] * np.uint8(255)
        # Three bands of bytes would be written as red, green and blue, which unite when they are read.
        is_signed = layer.pixels.shape[-1] == 3 and FORMATS[self._format].any_number
        white = np.int16(255) if is_signed else np.uint8(255)
        return np.broadcast_to(marks, (*box.shape, layer.pixels.shape[-1])) * white

    def _pages(self, layer: Layer) -> list[Page]:
        white = self._white(layer, layer.whole)
        if white.shape[-1] > 1:
            return [replace(_page(white, layer), pixels=np.moveaxis(white, -1, 0), channel_axis=0)]
        is_signal = len(self._source.layouts[layer.pages[0]].spatial) == 1
        if FORMATS[self._format].bare_array and (is_signal or len(layer.shape) > 2):
            return [Page(white[0, :, 0] if is_signal else white[..., 0], peak=255)]
        return [_page(plane, layer) for plane in white.reshape(-1, *white.shape[-3:])]


def _takes_bands(layer: Layer, file_format: str) -> bool:
    return len(layer.shape) == 2 and takes_planes(layer, file_format)


def _page(white: Array, layer: Layer) -> Page:
    if white.shape[-1] == 1:
        return Page(white[..., 0], peak=255, georeference=layer.georeference, sky=layer.sky)
    return Page(white, channel_axis=-1, colour="bands", georeference=layer.georeference, sky=layer.sky)
