"""Find the 8-connected pieces of a region a tile at a time, so that no label image of the whole is held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray
from graphfill._util.boxes import Box


@dataclass(frozen=True)
class Census:
    """The pieces that reach the rim of a tile. Any other can be judged from its own tile alone.

    Attributes
    ----------
    boxes, areas
        For each of those pieces, the four numbers of its `Box`, and its count of pixels.
    rims
        For each tile that is not empty, the labels on its rim, and the piece that each is part of.
    inner
        For each tile that has other pieces, the box round them.
    """

    boxes: IntArray
    areas: IntArray
    rims: dict[Box, tuple[IntArray, IntArray]]
    inner: dict[Box, Box]


def labelled(region: BoolArray) -> tuple[IntArray, int]:
    from scipy import ndimage

    if region.all():
        return np.ones(region.shape, np.int32), 1
    return ndimage.label(region, np.ones((3, 3)))


def take_census(read: Callable[[Box], BoolArray], whole: Box, side: int) -> Census:
    boxes: list[Box] = []
    areas: list[int] = []
    links: list[IntArray] = [np.zeros((2, 0), np.int64)]
    rims, inner = {}, {}
    above = np.full(whole.right, -1)
    for band in whole.cut(side, whole.right):
        top, bottom, before = np.full(whole.right, -1), np.full(whole.right, -1), np.full(band.shape[0], -1)
        for tile in band.cut(side, side):
            region = read(tile)
            if not region.any():
                before = np.full(band.shape[0], -1)
                continue
            labels, count = labelled(region)
            rim = np.setdiff1d(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]), [0])
            parts = np.full(count + 1, -1)
            parts[rim] = len(boxes) + np.arange(len(rim))
            rims[tile] = rim, parts[rim]
            on_rim, others = _extents(labels, count, rim, tile)
            boxes += on_rim
            areas += sizes(labels, region)[rim].tolist()
            if others is not None:
                inner[tile] = others
            links += _contacts(before, parts[labels[:, 0]])
            before = parts[labels[:, -1]]
            top[tile.slices[1]], bottom[tile.slices[1]] = parts[labels[0]], parts[labels[-1]]
        links += _contacts(above, top)
        above = bottom
    return _joined(Census(np.reshape(boxes, (-1, 4)), np.array(areas), rims, inner), np.hstack(links))


def sizes(labels: IntArray, region: BoolArray) -> IntArray:
    """The count of pixels under each label."""
    return np.array([0, region.size]) if region.all() else np.bincount(labels[region])


def _extents(labels: IntArray, count: int, rim: IntArray, tile: Box) -> tuple[list[Box], Box | None]:
    """The box of each label on the rim, and one box round all the others."""
    from scipy import ndimage

    merged = np.full(count + 1, len(rim) + 1, np.int32)
    merged[0], merged[rim] = 0, np.arange(1, len(rim) + 1)
    boxes = [
        Box(rows.start, columns.start, rows.stop, columns.stop).moved(tile.top, tile.left)
        for rows, columns in ndimage.find_objects(labels if count == 1 else np.take(merged, labels))
    ]
    return boxes[: len(rim)], boxes[-1] if count > len(rim) else None


def _contacts(one: IntArray, other: IntArray) -> list[IntArray]:
    """The pairs of parts that touch across a seam, given the line of pixels on each side."""
    facing = map(np.stack, ((one, other), (one[1:], other[:-1]), (one[:-1], other[1:])))
    touching = (pairs[:, (pairs >= 0).all(axis=0)] for pairs in facing)
    return [pairs[:, np.diff(pairs, prepend=-1).any(axis=0)] for pairs in touching]


def _joined(parts: Census, links: IntArray) -> Census:
    if not len(parts.areas):
        return parts
    from scipy.sparse import coo_array, csgraph

    seams = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(parts.areas),) * 2)
    count, pieces = csgraph.connected_components(seams, directed=False)
    starts, stops = np.full((count, 2), parts.boxes.max()), np.zeros((count, 2), np.int64)
    np.minimum.at(starts, pieces, parts.boxes[:, :2])
    np.maximum.at(stops, pieces, parts.boxes[:, 2:])
    areas = np.bincount(pieces, parts.areas).astype(np.int64)
    rims = {tile: (labels, pieces[own]) for tile, (labels, own) in parts.rims.items()}
    return Census(np.hstack([starts, stops]), areas, rims, parts.inner)
