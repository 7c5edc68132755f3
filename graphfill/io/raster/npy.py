"""Stream NumPy's .npy arrays."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.io.images.npy import page_of, read_header
from graphfill.io.raster import Raster
from graphfill.io.reading import PlainPixels, Reading, require_bytes


@contextmanager
def opened(stream: BufferedReader, reading: Reading, channel_axis: int | None) -> Iterator[Raster | None]:
    shape, transposed, dtype = read_header(stream)
    axes = {2: (None,), 3: (None, -1, 2, 0, -3)}.get(len(shape), ())
    if dtype.kind not in "buif" or channel_axis not in axes:
        yield None
        return
    first = channel_axis in (0, -3)
    height, width, channels = (*shape[1:], shape[0]) if first else (*shape, 1)[:3]
    reading.admit(width, height, channels)
    require_bytes(stream, math.prod(shape) * dtype.itemsize)
    arranged = (channels, height, width, 1) if first else (1, height, width, channels)
    planes, rows, columns, samples = arranged[::-1] if transposed else arranged
    pixels = PlainPixels(stream, stream.tell(), (planes, rows, columns, samples), dtype)

    def read_transposed(box: Box) -> Array:
        return np.ascontiguousarray(pixels.read(Box(box.left, box.top, box.right, box.bottom)).swapaxes(0, 1))

    stand_in = reading.picture([page_of(np.zeros((1, 1, channels)[: len(shape)], dtype))])
    yield Raster(stand_in, Box(0, 0, height, width), read_transposed if transposed else pixels.read, first)


class Writer:
    rows = 1
    notices: tuple[str, ...] = ()

    def __init__(self, stream: BinaryIO, like: Raster) -> None:
        self.stream, self.like = stream, like
        self.dtype = like.page.pixels.dtype.newbyteorder(like.page.metadata.native or "=")
        size, channels = like.whole.shape, like.page.pixels.shape[2:]
        shape = (*channels, *size) if like.channels_first else (*size, *channels)
        header = {"descr": npy.dtype_to_descr(self.dtype), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(stream, header)
        self.start = stream.tell()

    def write(self, strip: Box, pixels: Array, hidden: BoolArray | None = None) -> None:
        planes = np.moveaxis(pixels, -1, 0) if self.like.channels_first else pixels[None]
        for index, plane in enumerate(planes):
            self.stream.seek(self.start + (index * self.like.whole.bottom + strip.top) * plane[0].nbytes)
            self.stream.write(np.ascontiguousarray(plane, self.dtype).reshape(-1).view(np.uint8).data)

    def finish(self) -> None:
        pass
