"""Decode a TIFF page's strips or tiles, whole or a box at a time, to the values that GDAL reads."""

from itertools import product
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map, spans
from graphfill.io.images.tiff import tags
from graphfill.io.reading import CorruptError, PlainPixels

_DECODED_AT_ONCE = 1 << 23
_CACHE_BYTES = 1 << 28
_JPEG_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}


def sample_type(image: Any) -> np.dtype:
    return np.dtype(np.uint8) if image.dtype.kind == "b" else image.dtype


def pixels_of(stream: BinaryIO, image: Any, absent: float | None = None) -> "PlainPixels | Blocks":
    """A reader of boxes. `absent` fills the blocks that a sparse file leaves out."""
    planes, _, height, width, samples = image.shaped
    if image.is_final and not image.is_tiled and sum(image.databytecounts) >= image.nbytes:
        dtype = sample_type(image).newbyteorder(image.parent.byteorder)
        if all(image.dataoffsets):
            return PlainPixels(stream, image.dataoffsets[0], (planes, height, width, samples), dtype)
    return Blocks(stream, image, absent or 0)


def is_lossy(stream: BinaryIO, image: Any) -> bool:
    if image.compression != tags.WEBP:
        return image.compression in tags.JPEGS
    stream.seek(max(image.dataoffsets))
    return b"VP8L" not in stream.read(64)


class Blocks:
    """Decodes the tiles or strips that overlap a box."""

    def __init__(self, stream: BinaryIO, image: Any, absent: float) -> None:
        self.stream, self.image, self.dtype, self.absent = stream, image, sample_type(image), absent
        self.planes, _, self.height, width, self.samples = image.shaped
        self.size = (image.tilelength, image.tilewidth) if image.is_tiled else (image.rowsperstrip, width)
        self.grid = (self.planes, -(-self.height // self.size[0]), -(-width // self.size[1]))
        self.block_bytes = self.size[0] * self.size[1] * self.samples * self.dtype.itemsize
        self.decode = image.decode
        self.cache: dict[tuple[Box, int], Array] = {}

    def read(self, box: Box) -> Array:
        # Strips are cached for the boxes beside this one. A pass starts at the top left and moves down.
        if box.top == box.left == 0:
            self.cache.clear()
        self.cache = {place: block for place, block in self.cache.items() if place[0].bottom > box.top}
        caches = box.shape[1] < self.size[1] and not self.image.is_tiled
        pixels = np.empty((*box.shape, self.planes, self.samples), self.dtype)
        places = list(product(box.tiles(*self.size), range(self.planes)))
        for start, stop in spans(len(places), max(2, _DECODED_AT_ONCE // self.block_bytes)):
            uncached = [place for place in places[start:stop] if place not in self.cache]
            decoded = parallel_map(self._decoded, map(self._fetched, uncached))
            blocks = dict(zip(uncached, decoded, strict=True))
            if caches and (len(self.cache) + len(blocks)) * self.block_bytes <= _CACHE_BYTES:
                self.cache |= blocks
            for tile, plane in places[start:stop]:
                block, shared = (blocks if (tile, plane) in blocks else self.cache)[tile, plane], tile & box
                part = block[shared.within(tile)]
                if part.shape != (*shared.shape, self.samples):
                    raise CorruptError("a strip or tile is of the wrong size")
                pixels[:, :, plane][shared.within(box)] = part
        return pixels.reshape(*box.shape, -1)

    def _fetched(self, place: tuple[Box, int]) -> tuple[int, bytes]:
        tile, plane = place
        index = (plane * self.grid[1] + tile.top // self.size[0]) * self.grid[2] + tile.left // self.size[1]
        offset = self.image.dataoffsets[index]
        self.stream.seek(offset)
        return index, self.stream.read(self.image.databytecounts[index] if offset else 0)

    def _decoded(self, fetched: tuple[int, bytes]) -> Array:
        index, content = fetched
        image = self.image
        if not content:
            return np.broadcast_to(np.array(self.absent, self.dtype), (*self.size, self.samples))
        if image.compression == tags.LERC:
            return self._lerc(content)
        if image.compression == tags.JPEG and image.photometric != tags.YCBCR:
            # Left to guess, the decoder takes any three components for YCbCr.
            space = _JPEG_SPACES.get(self.samples)
            block = imagecodecs.jpeg_decode(
                content,
                bitspersample=image.bitspersample,
                tables=image.jpegtables,
                header=image.jpegheader,
                colorspace=space,
                outcolorspace=space,
            )
            return np.atleast_3d(block)
        return self.decode(content, index, jpegtables=image.jpegtables, jpegheader=image.jpegheader)[0][0]

    def _lerc(self, content: bytes) -> Array:
        """LERC keeps NaN, and an alpha that is only clear or opaque, in a mask beside the values."""
        values, valid = imagecodecs.lerc_decode(content, masks=True)
        is_planar = values.ndim == 3 and values.shape[1:] != (self.size[1], self.samples) and self.samples > 1
        if is_planar and values.shape[::2] == (self.samples, self.size[1]):
            values = np.moveaxis(values, 0, -1)
        values = np.atleast_3d(values)
        if values.dtype != self.dtype:
            raise CorruptError("a LERC block holds another type than the file declares")
        if self.image.parent.byteorder == ">":
            # libtiff codes the swapped bytes as numbers, so those that then look like NaN are lost.
            if valid is not None and not valid.all() and self.dtype.kind == "f":
                raise CorruptError("its big-endian LERC has lost some of its numbers")
            values = values.byteswap()
        if valid is None:
            valid = np.ones(values.shape[:2], bool)
        valid = np.moveaxis(valid, 0, -1) if valid.ndim == 3 else valid[..., None]
        values = np.where(valid, values, self.dtype.type(np.nan if self.dtype.kind == "f" else 0))
        if values.shape[-1] == self.samples - 1 and self.dtype == np.uint8:
            return np.dstack([values, valid * np.uint8(255)])
        return values
