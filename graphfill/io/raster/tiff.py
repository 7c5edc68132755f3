"""Stream TIFF, BigTIFF and GeoTIFF, whether tiled or in strips."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.io.images import tiff
from graphfill.io.images.tiff import blocks, encoding, tags
from graphfill.io.images.tiff.writer import File
from graphfill.io.raster import Raster
from graphfill.io.reading import Reading

# A block is decoded whole, so one larger than this would take too much memory.
_LARGEST_BLOCK = 1 << 27


@contextmanager
def opened(stream: BufferedReader, reading: Reading, channel_axis: int | None) -> Iterator[Raster | None]:
    with tiff.opened(stream, reading) as ((stored, *others), _):
        image, pixels = stored.image, stored.pixels()
        corner = np.zeros((1, 1, image.samplesperpixel), blocks.sample_type(image))
        page = tiff.page_of(corner, stored, reading)
        is_upright = page.metadata.orientation in (0, 1)
        is_plain = image.imagedepth == 1 and page.metadata.palette is None and is_upright
        in_parts = not isinstance(pixels, blocks.Blocks) or pixels.block_bytes <= _LARGEST_BLOCK
        if others or not in_parts or not is_plain or channel_axis not in (None, page.channel_axis):
            yield None
            return

        def read(box: Box) -> Array:
            photometric = page.metadata.native.photometric
            return tags.recoded(replace(page, pixels=pixels.read(box)), photometric).pixels

        def hidden(box: Box) -> BoolArray:
            return mask.read(box) == 0

        if stored.mask:
            mask = blocks.pixels_of(stream, stored.mask)
            page = replace(page, hidden=np.zeros((1, 1, stored.mask.samplesperpixel), bool))
        picture = reading.picture([page], lossy=blocks.is_lossy(stream, image))
        yield Raster(picture, Box.of(stored.shape), read, hidden=hidden if stored.mask else None)


class Writer:
    """Strips come in order, and are written with least copying if they are multiples of `rows` high."""

    def __init__(self, stream: BinaryIO, like: Raster) -> None:
        self.like, notices = like, list[str]()
        sample, storage = encoding.as_stored(like.page, notices)
        shape, path = (*like.whole.shape, like.channels), like.picture.destination
        self.rows = encoding.block_shape(np.broadcast_to(sample, shape), storage)[0]
        # Beside the output, since the system's folder for temporary files may lie in memory.
        folder = Path(stream.name).parent if path else None
        self.spool = tempfile.TemporaryFile(dir=folder) if storage.cloud_optimized else None  # noqa: SIM115
        self.file = File(stream, storage, path, notices, self.spool)
        self.file.add_page(like.page, shape, sample.dtype, storage)
        self.notices = tuple(notices)

    def write(self, strip: Box, pixels: Array, hidden: BoolArray | None = None) -> None:
        self.file.add_rows(encoding.as_stored(self.like.page_with(pixels), [])[0], hidden)

    def finish(self) -> None:
        self.file.finish()
        if self.spool:
            self.spool.close()
