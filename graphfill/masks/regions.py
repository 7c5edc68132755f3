"""A region of a layer, and its 8-connected components, worked a tile at a time.

A streamed layer's regions would not fit in memory at a byte a pixel, so their tiles are compressed.
"""

import zlib
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray, any_channel, union
from graphfill._util.boxes import Box
from graphfill.imaging.regions import label_areas, label_boxes, labelled
from graphfill.layer import Layer

TILE = 1024


class Region:
    """Written a tile at a time, and read by any box. It has one channel, or as many as its layer.

    `count` is of the pixels that it holds in any channel. Unless it is `packed`, it is a single tile.
    """

    def __init__(self, shape: tuple[int, ...], packed: bool = False) -> None:
        self.shape, self.packed, self.whole = shape, packed, Box.of(shape[-2:])
        self.side = TILE
        self.tiles = self.whole.cut(TILE, TILE) if packed else [self.whole]
        self.count, self.channels = 0, 1
        self._stored: dict[Box, Any] = {}

    @classmethod
    def like(cls, layer: Layer) -> "Region":
        return cls(layer.shape, layer.streamed)

    @classmethod
    def of(cls, layer: Layer, marks: BoolArray | None) -> "Region":
        return cls.like(layer).drawn(lambda tile: None if marks is None else tile.cropped(marks))

    def emptied(self) -> "Region":
        return Region(self.shape, self.packed)

    def drawn(self, draw: Callable[[Box], BoolArray | None]) -> "Region":
        """A new region of this one's shape."""
        region = self.emptied()
        for tile in region.tiles:
            region.put(tile, draw(tile))
        return region

    def put(self, tile: Box, marks: BoolArray | None) -> None:
        if marks is not None and (count := np.count_nonzero(any_channel(marks))):
            self._stored[tile] = (
                (marks.shape[-1], zlib.compress(np.packbits(marks).data, 1)) if self.packed else marks
            )
            self.channels = max(self.channels, marks.shape[-1])
            self.count += int(count)

    def get(self, box: Box) -> BoolArray | None:
        """None if the tiles that `box` meets are empty. The array is not the caller's to change."""
        if not self.packed:
            return box.cropped(self._stored[self.whole]) if self._stored else None
        tiles = self._meeting(box)
        marks = np.zeros((*box.shape, self.channels), dtype=bool)
        for tile in tiles:
            bits = np.unpackbits(np.frombuffer(zlib.decompress(self._stored[tile][1]), np.uint8))
            own = bits[: tile.area * self._stored[tile][0]].view(bool).reshape(*tile.shape, -1)
            marks[(tile & box).within(box)] = own[(tile & box).within(tile)]
        return marks if tiles else None

    def read(self, box: Box) -> BoolArray:
        marks = self.get(box)
        return np.zeros((*self.shape[:-2], *box.shape, self.channels), dtype=bool) if marks is None else marks

    def near(self, box: Box) -> "Region":
        """A packed region's tiles that `box` meets, to be sent to another machine."""
        part = copy(self)
        part.tiles, part._stored = [], {tile: self._stored[tile] for tile in self._meeting(box)}
        return part

    def __or__(self, other: "Region") -> "Region":
        return self.drawn(lambda tile: union(self.get(tile), other.get(tile))) if other.count else self

    def __and__(self, other: "Region") -> "Region":
        return self.drawn(lambda tile: self.read(tile) & other.read(tile) if other.count else None)

    def __sub__(self, other: "Region") -> "Region":
        return self.drawn(lambda tile: self.read(tile) & ~other.read(tile)) if other.count else self

    def _meeting(self, box: Box) -> list[Box]:
        return [
            tile for cell in box.tiles(self.side, self.side) if (tile := cell & self.whole) in self._stored
        ]


@dataclass(frozen=True)
class Components:
    """The components that reach the rim of a tile. Any other lies within one tile.

    Attributes
    ----------
    boxes, areas
        For each of those components, the four numbers of its `Box`, and its count of pixels.
    rims
        For each tile that is not empty, the labels on its rim, and the component that each is part of.
    inner
        For each tile that has other components, the box round them.
    """

    boxes: IntArray
    areas: IntArray
    rims: dict[Box, tuple[IntArray, IntArray]]
    inner: dict[Box, Box]


def find_components(read: Callable[[Box], BoolArray], whole: Box, side: int) -> Components:
    boxes: list[Box] = []
    areas: list[int] = []
    links: list[IntArray] = [np.zeros((2, 0), np.int64)]
    rims, inner = {}, {}
    above = np.full(whole.right, -1)
    for strip in whole.cut(side, whole.right):
        top, bottom, before = np.full(whole.right, -1), np.full(whole.right, -1), np.full(strip.shape[0], -1)
        for tile in strip.cut(side, side):
            region = read(tile)
            if not region.any():
                before = np.full(strip.shape[0], -1)
                continue
            labels, count = labelled(region)
            rim = np.setdiff1d(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]), [0])
            parts = np.full(count + 1, -1)
            parts[rim] = len(boxes) + np.arange(len(rim))
            rims[tile] = rim, parts[rim]
            on_rim, others = _extents(labels, count, rim, tile)
            boxes += on_rim
            areas += label_areas(labels, region)[rim].tolist()
            if others is not None:
                inner[tile] = others
            links += _contacts(before, parts[labels[:, 0]])
            before = parts[labels[:, -1]]
            top[tile.slices[1]], bottom[tile.slices[1]] = parts[labels[0]], parts[labels[-1]]
        links += _contacts(above, top)
        above = bottom
    return _joined(Components(np.reshape(boxes, (-1, 4)), np.array(areas), rims, inner), np.hstack(links))


def _extents(labels: IntArray, count: int, rim: IntArray, tile: Box) -> tuple[list[Box], Box | None]:
    """The box of each label on the rim, and one box round all the others."""
    merged = np.full(count + 1, len(rim) + 1, np.int32)
    merged[0], merged[rim] = 0, np.arange(1, len(rim) + 1)
    boxes = [
        box.moved(tile.top, tile.left)
        for box in label_boxes(labels if count == 1 else np.take(merged, labels))
    ]
    return boxes[: len(rim)], boxes[-1] if count > len(rim) else None


def _contacts(one: IntArray, other: IntArray) -> list[IntArray]:
    """The pairs of parts that touch across a seam, given the line of pixels on each side."""
    facing = map(np.stack, ((one, other), (one[1:], other[:-1]), (one[:-1], other[1:])))
    touching = (pairs[:, (pairs >= 0).all(axis=0)] for pairs in facing)
    return [pairs[:, np.diff(pairs, prepend=-1).any(axis=0)] for pairs in touching]


def _joined(parts: Components, links: IntArray) -> Components:
    if not len(parts.areas):
        return parts
    from scipy.sparse import coo_array, csgraph

    seams = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(parts.areas),) * 2)
    count, components = csgraph.connected_components(seams, directed=False)
    starts, stops = np.full((count, 2), parts.boxes.max()), np.zeros((count, 2), np.int64)
    np.minimum.at(starts, components, parts.boxes[:, :2])
    np.maximum.at(stops, components, parts.boxes[:, 2:])
    areas = np.bincount(components, parts.areas).astype(np.int64)
    rims = {tile: (labels, components[own]) for tile, (labels, own) in parts.rims.items()}
    return Components(np.hstack([starts, stops]), areas, rims, parts.inner)
