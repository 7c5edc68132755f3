"""A region of a raster that is too large to hold at a byte a pixel."""

import zlib
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import BoolArray
from graphfill._util.boxes import Box
from graphfill.masks.values import any_layer

TILE = 1024


class Bits(NamedTuple):
    """A boolean array, compressed."""

    shape: tuple[int, ...]
    packed: bytes

    @classmethod
    def of(cls, region: BoolArray) -> "Bits":
        return cls(region.shape, zlib.compress(np.packbits(region).data, 1))

    def unpacked(self) -> BoolArray:
        octets = np.frombuffer(zlib.decompress(self.packed), np.uint8)
        return np.unpackbits(octets, count=int(np.prod(self.shape))).view(bool).reshape(self.shape)


class PackedRegion:
    """Written a tile at a time, and read by any box. It has layers, as `Damaged.missing` does."""

    def __init__(self, whole: Box) -> None:
        self.whole = whole
        self.tiles = whole.cut(TILE, TILE)
        self.count = 0
        self.layers = 1
        self._bits: dict[Box, Bits] = {}

    def put(self, tile: Box, region: BoolArray | None) -> None:
        if region is not None and (count := np.count_nonzero(any_layer(region))):
            self._bits[tile] = Bits.of(region)
            self.layers = max(self.layers, region.shape[-1])
            self.count += int(count)

    def read(self, box: Box) -> BoolArray:
        region = np.zeros((*box.shape, self.layers), dtype=bool)
        for cell in box.tiles(TILE, TILE):
            if (tile := cell & self.whole) in self._bits:
                shared = tile & box
                region[shared.within(box)] = self._bits[tile].unpacked()[shared.within(tile)]
        return region
