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
_STRIPS_KEPT = 1 << 28
_JPEG_SPACES = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}


def sample_type(stored: Any) -> np.dtype:
    return np.dtype(np.uint8) if stored.dtype.kind == "b" else stored.dtype


def pixels_of(stream: BinaryIO, stored: Any, absent: float | None = None) -> "PlainPixels | Blocks":
    """A reader of boxes. `absent` fills the blocks that a sparse file leaves out."""
    planes, _, height, width, samples = stored.shaped
    if stored.is_final and not stored.is_tiled and sum(stored.databytecounts) >= stored.nbytes:
        dtype = sample_type(stored).newbyteorder(stored.parent.byteorder)
        if all(stored.dataoffsets):
            return PlainPixels(stream, stored.dataoffsets[0], (planes, height, width, samples), dtype)
    return Blocks(stream, stored, absent or 0)


def is_lossy(stream: BinaryIO, stored: Any) -> bool:
    if stored.compression != tags.WEBP:
        return stored.compression in tags.JPEGS
    stream.seek(max(stored.dataoffsets))
    return b"VP8L" not in stream.read(64)


class Blocks:
    """Decodes the tiles or strips that a box meets."""

    def __init__(self, stream: BinaryIO, stored: Any, absent: float) -> None:
        self.stream, self.stored, self.dtype, self.absent = stream, stored, sample_type(stored), absent
        self.planes, _, self.height, width, self.samples = stored.shaped
        self.size = (stored.tilelength, stored.tilewidth) if stored.is_tiled else (stored.rowsperstrip, width)
        self.grid = (self.planes, -(-self.height // self.size[0]), -(-width // self.size[1]))
        self.block_bytes = self.size[0] * self.size[1] * self.samples * self.dtype.itemsize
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
                part = block[shared.within(cell)]
                if part.shape != (*shared.shape, self.samples):
                    raise CorruptError("a strip or tile is of the wrong size")
                pixels[:, :, plane][shared.within(box)] = part
        return pixels.reshape(*box.shape, -1)

    def _fetched(self, place: tuple[Box, int]) -> tuple[int, bytes]:
        cell, plane = place
        index = (plane * self.grid[1] + cell.top // self.size[0]) * self.grid[2] + cell.left // self.size[1]
        offset = self.stored.dataoffsets[index]
        self.stream.seek(offset)
        return index, self.stream.read(self.stored.databytecounts[index] if offset else 0)

    def _decoded(self, fetched: tuple[int, bytes]) -> Array:
        index, content = fetched
        stored = self.stored
        if not content:
            return np.broadcast_to(np.array(self.absent, self.dtype), (*self.size, self.samples))
        if stored.compression == tags.LERC:
            return self._lerc(content)
        if stored.compression == tags.JPEG and stored.photometric != tags.YCBCR:
            # Left to guess, the decoder takes any three components for YCbCr.
            space = _JPEG_SPACES.get(self.samples)
            block = imagecodecs.jpeg_decode(
                content,
                bitspersample=stored.bitspersample,
                tables=stored.jpegtables,
                header=stored.jpegheader,
                colorspace=space,
                outcolorspace=space,
            )
            return np.atleast_3d(block)
        return self.decode(content, index, jpegtables=stored.jpegtables, jpegheader=stored.jpegheader)[0][0]

    def _lerc(self, content: bytes) -> Array:
        """LERC keeps NaN, and an alpha that is only clear or opaque, in a mask beside the values."""
        values, valid = imagecodecs.lerc_decode(content, masks=True)
        by_band = values.ndim == 3 and values.shape[1:] != (self.size[1], self.samples) and self.samples > 1
        if by_band and values.shape[::2] == (self.samples, self.size[1]):
            values = np.moveaxis(values, 0, -1)
        values = np.atleast_3d(values)
        if values.dtype != self.dtype:
            raise CorruptError("a LERC block holds another type than the file declares")
        if self.stored.parent.byteorder == ">":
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
