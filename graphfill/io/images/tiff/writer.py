"""Write a TIFF's pages, each with its mask and its overviews, whole or a strip at a time.

A Cloud Optimized GeoTIFF has its directories first, and then its levels from the smallest up, as in
https://gdal.org/drivers/raster/cog.html. Any other file has its pixels first and end to end, which is
how ImageJ expects a stack.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.errors import InputError
from graphfill.georeference import Georeference
from graphfill.io.images.tiff import encoding, geo, layers, tags
from graphfill.io.images.tiff.encoding import Storage
from graphfill.io.images.tiff.overviews import Downsampler
from graphfill.io.metadata import ifd
from graphfill.io.metadata.ifd import Directory, Layout, make_tag
from graphfill.io.picture import Encoded, Metadata, Page, Picture

LARGEST_CLASSIC = 2**32 - 2**26
_DOWNSAMPLED_AT_ONCE = 1 << 21


def check(picture: Picture) -> None:
    first = picture.pages[0].metadata.native
    if not isinstance(first, Storage) or not layers.is_one_stack(first.directory):
        return
    if len({page.metadata.native.dtype == page.pixels.dtype for page in picture.pages}) > 1:
        raise InputError(
            f"{picture.name} is a stack whose pages must have one type. Leave out --layer or --dtype."
        )


def write(picture: Picture, quality: int | None) -> Encoded:
    output, notices = BytesIO(), list[str]()
    stored = [encoding.as_stored(page, notices) for page in picture.pages]
    file = File(output, stored[0][1], picture.destination, notices)
    for page, (samples, storage) in zip(picture.pages, stored, strict=True):
        file.add_page(page, samples.shape, samples.dtype, storage)
        file.add_rows(samples, page.hidden)
    file.finish()
    return Encoded(output.getvalue(), tuple(dict.fromkeys(notices)))


def one_pixel(georeference: Georeference) -> bytes:
    """The smallest GeoTIFF that holds the georeference."""
    page = Page(np.zeros((1, 1), np.uint8), georeference=georeference)
    return write(Picture("", "tiff", (page,)), None).content


def mask_file(hidden: BoolArray, bands: int) -> bytes:
    """GDAL's `.msk`, whose flags say whether all bands share it."""
    flags = [(f'name="INTERNAL_MASK_FLAGS_{band + 1}"', 2 * (hidden.shape[-1] == 1)) for band in range(bands)]
    extras = (0,) * (hidden.shape[-1] - 1)
    storage = Storage(Layout(), Directory(geo.with_items({}, flags)), tags.BLACK_IS_ZERO, 8, extras)
    page = Page(~hidden * np.uint8(255), metadata=Metadata(native=storage))
    return write(Picture("", "tiff", (page,)), None).content


@dataclass
class _Image:
    """One directory's pixels, shaped like `template`. `blocks` has each plane's offsets and lengths."""

    template: Array
    storage: Storage
    blocks: list[list[tuple[int, int]]] = field(default_factory=list)
    pending: list[Array] = field(default_factory=list)
    rows: int = 0

    def add_rows(self, samples: Array, stream: BinaryIO) -> None:
        self.pending.append(samples)
        self.rows += len(samples)
        height, held = encoding.block_shape(self.template, self.storage)[0], sum(map(len, self.pending))
        ready = held if self.rows == len(self.template) else held - held % height
        if not ready:
            return
        samples = np.concatenate(self.pending) if self.pending[1:] else samples
        self.pending = [samples[ready:].copy()] if ready < held else []
        blocks = encoding.compressed_blocks(samples[:ready], self.storage, height)
        self.blocks = self.blocks or [[] for _ in range(samples.shape[-1] if self.storage.planar else 1)]
        for index, block in enumerate(blocks):
            self.blocks[index * len(self.blocks) // len(blocks)].append((stream.tell(), len(block)))
            stream.write(block)

    def directory(self, layout: Layout) -> Directory:
        offsets, lengths = np.reshape(self.blocks, (-1, 2)).T.tolist()
        return encoding.directory_of(self.template, self.storage, offsets, lengths, layout)


@dataclass
class _Level:
    """A page at one size. `downsampler` makes it from the level before."""

    image: _Image
    mask: _Image | None
    downsampler: Downsampler | None


class File:
    """A TIFF being written to a stream that can seek. `spool` holds a COG's blocks until all are known."""

    def __init__(
        self,
        stream: BinaryIO,
        first: Storage,
        destination: Path | None,
        notices: list[str],
        spool: BinaryIO | None = None,
    ) -> None:
        self.stream, self.first, self.destination, self.notices = stream, first, destination, notices
        self.blocks = (spool or BytesIO()) if first.cloud_optimized else stream
        self.pages: list[list[_Level]] = []
        # Leave room for BigTIFF's longer header, since the file's size is not yet known.
        self.blocks.write(Layout(big=True).header(0))

    def add_page(self, page: Page, shape: tuple[int, ...], dtype: np.dtype, storage: Storage) -> None:
        storage = replace(storage, layout=self.first.layout)
        if not self.pages and (description := storage.directory.blob(tags.DESCRIPTION)):
            if storage.dtype is not None and storage.dtype != dtype:
                description = layers.with_type(description, dtype)
            text = make_tag(ifd.ASCII, layers.renamed(description, self.destination, self.notices))
            storage = storage.with_tags(storage.directory.tags | {tags.DESCRIPTION: text})
        nodata = tags.declared_nodata(storage.directory, dtype)
        nodata = page.nodata if nodata is None else nodata
        levels: list[_Level] = []
        for size, own in [(shape[:2], storage), *encoding.overviews_of(storage)]:
            image = _Image(np.broadcast_to(np.zeros((), dtype), (*size, shape[2])), own)
            mask = downsampler = None
            if page.hidden is not None:
                template = np.broadcast_to(np.uint8(0), (*size, page.hidden.shape[-1]))
                mask = _Image(template, encoding.mask_of(own, template.shape[-1], reduced=bool(levels)))
            if levels:
                larger = levels[-1].image.template.shape
                downsampler = Downsampler(larger, size, storage.nearest, nodata, page.alpha)
            levels.append(_Level(image, mask, downsampler))
        self.pages.append(levels)

    def add_rows(self, samples: Array, hidden: BoolArray | None) -> None:
        """The next rows of the last page."""
        full, *smaller = self.pages[-1]
        self._add(full, samples, hidden)
        step = max(2, _DOWNSAMPLED_AT_ONCE // samples[0].size)
        for top in range(0, len(samples) if smaller else 0, step):
            rows = samples[top : top + step], None if hidden is None else hidden[top : top + step]
            for level in smaller:
                if level.downsampler and len(rows[0]):
                    rows = level.downsampler.add_rows(*rows)
                    self._add(level, *rows)

    def _add(self, level: _Level, samples: Array, hidden: BoolArray | None) -> None:
        level.image.add_rows(samples, self.blocks)
        if level.mask and hidden is not None:
            level.mask.add_rows((~hidden).view(np.uint8), self.blocks)

    def finish(self) -> None:
        images = list(self._images())
        count = sum(len(plane) for image in images for plane in image.blocks)
        layout = self.first.layout
        layout = layout._replace(big=layout.big or self.blocks.tell() + 16 * count > LARGEST_CLASSIC)
        start = self._optimize(images, layout) if self.first.cloud_optimized else self.stream.tell()
        self.stream.seek(start)
        self.stream.write(bytes(start % 2))
        start += start % 2
        self.stream.write(ifd.write_directories([image.directory(layout) for image in images], layout, start))
        self.stream.seek(0)
        self.stream.write(layout.header(start))

    def _images(self) -> Iterator[_Image]:
        """In GDAL's order: a page, its mask, its overviews, and their masks."""
        for full, *smaller in self.pages:
            overviews, masks = [each.image for each in smaller], [each.mask for each in smaller]
            yield from filter(None, [full.image, full.mask, *overviews, *masks])

    def _optimize(self, images: list[_Image], layout: Layout) -> int:
        """Copy the blocks into their order, and return the start of the gap left for the directories."""
        levels = self.pages[0]
        interleaved = levels[0].mask is not None and not self.first.planar
        self.stream.write(layout.header(0) + _ghost_area(interleaved))
        start = self.stream.tell()
        size = len(ifd.write_directories([image.directory(layout) for image in images], layout, 0))
        self.stream.write(bytes(start % 2 + size))
        for level in reversed(levels):
            planes = [*level.image.blocks, *(level.mask.blocks if level.mask else [])]
            order = [(plane, index) for plane in planes for index in range(len(plane))]
            for plane, index in sorted(order, key=lambda block: block[1]) if interleaved else order:
                offset, length = plane[index]
                self.blocks.seek(offset)
                block = self.blocks.read(length)
                plane[index] = self.stream.tell() + 4, length
                self.stream.write(struct.pack("<I", length) + block + block[-4:].ljust(4, b"\0"))
        return start


def _ghost_area(interleaved: bool) -> bytes:
    """GDAL's "ghost area" after the header, which lets it fetch a tile without reading their table."""
    text = (
        "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
        "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
    ) + "MASK_INTERLEAVED_WITH_IMAGERY=YES\n" * interleaved
    return f"GDAL_STRUCTURAL_METADATA_SIZE={len(text):06d} bytes\n{text}".encode()
