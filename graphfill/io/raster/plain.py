"""Uncompressed pixels at a known place in a file.

They are read, not mapped: every page touched through a map counts as the process's memory.
"""

from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.io.reading import CorruptError


@dataclass(frozen=True)
class PlainPixels:
    """`shape` is planes by rows by columns by samples, where one of the outer two is 1."""

    stream: BufferedIOBase
    start: int
    shape: tuple[int, int, int, int]
    dtype: np.dtype

    def read(self, box: Box) -> Array:
        planes, height, width, samples = self.shape
        stored = np.empty((planes, *box.shape, samples), self.dtype)
        for index, plane in enumerate(stored):
            # Full rows follow each other in the file.
            for row, run in enumerate([plane] if box.shape[1] == width else plane, index * height + box.top):
                self.stream.seek(self.start + (row * width + box.left) * samples * self.dtype.itemsize)
                if self.stream.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:
                    raise CorruptError("it is cut short")
        pixels = np.moveaxis(stored[..., 0], 0, -1) if planes > 1 else stored[0]
        return np.ascontiguousarray(pixels, self.dtype.newbyteorder("="))
