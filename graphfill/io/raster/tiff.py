"""Stream TIFF, BigTIFF and GeoTIFF, whether tiled or in strips."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BufferedReader
from itertools import product
from typing import Any, BinaryIO

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map, spans
from graphfill.io.images import tiff, tiff_tags, tiff_writer
from graphfill.io.metadata import ifd
from graphfill.io.raster import PlainPixels, Raster
from graphfill.io.reading import Reading, bytes_left

# A block is decoded whole, so one larger than this would defeat the purpose.
_LARGEST_BLOCK = 1 << 27
_DECODED_AT_ONCE = 1 << 23
_STRIPS_KEPT = 1 << 28


@contextmanager
def opened(stream: BufferedReader, reading: Reading, channel_axis: int | None) -> Iterator[Raster | None]:
    size = bytes_left(stream)
    layout, directories = ifd.read_directories(stream)
    with tiff.opened(stream) as file:
        (stored, directory), *others = tiff.main_pages(file, directories, size, reading)
        dtype = np.dtype(np.uint8) if stored.dtype.kind == "b" else stored.dtype
        page = tiff.page_of(
            np.zeros((1, 1, stored.samplesperpixel), dtype), stored, directory, layout, reading
        )
        planes, slices, height, width, samples = stored.shaped
        pixels: PlainPixels | _Blocks | None = None
        if stored.is_final and not stored.is_tiled and sum(stored.databytecounts) >= stored.nbytes:
            shape = planes, height, width, samples
            pixels = PlainPixels(stream, stored.dataoffsets[0], shape, np.dtype(layout.order + dtype.str[1:]))
        elif np.prod(stored.chunks, dtype=float) * dtype.itemsize <= _LARGEST_BLOCK:
            pixels = _Blocks(stream, stored, dtype, tiff_tags.declared_nodata(directory, dtype) or 0)
        is_plain = slices == 1 and page.metadata.palette is None and page.metadata.orientation in (0, 1)
        if others or pixels is None or not is_plain or channel_axis not in (None, page.channel_axis):
            yield None
            return

        def read(box: Box) -> Array:
            return tiff_tags.recoded(
                replace(page, pixels=pixels.read(box)), page.metadata.native.photometric
            ).pixels

        yield Raster(reading.picture([page], lossy=tiff.is_lossy(stored)), Box(0, 0, height, width), read)


class _Blocks:
    """Decodes the tiles or strips that a box meets. `absent` fills those that a sparse file leaves out."""

    def __init__(self, stream: BufferedReader, stored: Any, dtype: np.dtype, absent: float) -> None:
        self.stream, self.stored, self.dtype, self.absent = stream, stored, dtype, absent
        self.planes, _, height, width, self.samples = stored.shaped
        self.size = (stored.tilelength, stored.tilewidth) if stored.is_tiled else (stored.rowsperstrip, width)
        self.grid = (self.planes, -(-height // self.size[0]), -(-width // self.size[1]))
        self.block_bytes = self.size[0] * self.size[1] * self.samples * dtype.itemsize
        self.decode = stored.decode
        self.kept: dict[tuple[Box, int], Array] = {}

    def read(self, box: Box) -> Array:
        # A strip serves every box beside this one. Reads move down the picture, from its corner.
        if box.top == box.left == 0:
            self.kept.clear()
        self.kept = {place: block for place, block in self.kept.items() if place[0].bottom > box.top}
        keeps = box.shape[1] < self.size[1] and not self.stored.is_tiled
        pixels = np.empty((*box.shape, self.planes, self.samples), self.dtype)
        places = list(product(box.tiles(*self.size), range(self.planes)))
        for start, stop in spans(len(places), max(2, _DECODED_AT_ONCE // self.block_bytes)):
            fresh = [place for place in places[start:stop] if place not in self.kept]
            blocks = dict(zip(fresh, parallel_map(self._decoded, map(self._fetched, fresh)), strict=True))
            if keeps and (len(self.kept) + len(blocks)) * self.block_bytes <= _STRIPS_KEPT:
                self.kept |= blocks
            for cell, plane in places[start:stop]:
                block, shared = (blocks if (cell, plane) in blocks else self.kept)[cell, plane], cell & box
                pixels[:, :, plane][shared.within(box)] = block[shared.within(cell)]
        return pixels.reshape(*box.shape, -1)

    def _fetched(self, place: tuple[Box, int]) -> tuple[int, bytes]:
        cell, plane = place
        index = (plane * self.grid[1] + cell.top // self.size[0]) * self.grid[2] + cell.left // self.size[1]
        self.stream.seek(self.stored.dataoffsets[index])
        return index, self.stream.read(self.stored.databytecounts[index])

    def _decoded(self, fetched: tuple[int, bytes]) -> Array:
        index, content = fetched
        if not content:
            return np.broadcast_to(np.array(self.absent, self.dtype), (*self.size, self.samples))
        stored = self.stored
        return self.decode(content, index, jpegtables=stored.jpegtables, jpegheader=stored.jpegheader)[0][0]


class Writer:
    """Bands must be multiples of `rows` high, and come in order."""

    def __init__(self, stream: BinaryIO, like: Raster) -> None:
        self.stream, self.like = stream, like
        notices: list[str] = []
        sample, self.source = tiff_writer.as_stored(like.page, notices)
        self.notices = tuple(notices)
        self.outline = np.broadcast_to(sample, (*like.whole.shape, like.channels))
        self.rows = tiff_writer.block_shape(self.outline, self.source)[0]
        self.places: list[list[tuple[int, int]]] = [
            [] for _ in range(like.channels if self.source.planar else 1)
        ]
        # Only the end tells whether this must be a BigTIFF, whose header is the longer.
        stream.write(ifd.Layout(big=True).header(0))

    def write(self, band: Box, pixels: Array) -> None:
        samples, _ = tiff_writer.as_stored(self.like.page_with(pixels), [])
        blocks = tiff_writer.compressed_blocks(samples, self.source, self.source.layout.order)
        for index, block in enumerate(blocks):
            self.places[index * len(self.places) // len(blocks)].append((self.stream.tell(), len(block)))
            self.stream.write(block)

    def finish(self) -> None:
        self.stream.write(bytes(self.stream.tell() % 2))
        end, layout = self.stream.tell(), self.source.layout
        layout = layout._replace(big=layout.big or end > tiff_writer.LARGEST_CLASSIC)
        offsets, lengths = np.reshape(self.places, (-1, 2)).T.tolist()
        directory = tiff_writer.directory_of(self.outline, self.source, offsets, lengths, layout)
        self.stream.write(ifd.write_directories([directory], layout, end))
        self.stream.seek(0)
        self.stream.write(layout.header(end))
