"""Cut a picture's holes into windows that are filled apart.

The cut depends on the holes alone. So a raster that is streamed from disk, or spread over a cluster,
poses the methods the very same problems as one that is held in memory.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import BoolArray, any_channel, union
from graphfill._util.boxes import Box
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.regions import labelled
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks import regions
from graphfill.masks.regions import Region, find_components

# The surroundings that a method may learn from.
MARGIN = 64
# Up to these counts of pixels, a method that learns from the picture sees all of it.
LARGEST_UNCUT = {"data": 1 << 22, "classes": 1 << 22, "photo": 1 << 28, "document": 1 << 28}
# Holes form a group when their cells touch. That covers the widest stencil, biharmonic's two pixels.
_CELL = 2


@dataclass(frozen=True)
class Window:
    """The groups of holes that lie wholly in `core` are filled, from the pixels in `box`.

    `whole` is the picture, and `all_missing` the count of its missing pixels.
    """

    core: Box
    box: Box
    whole: Box
    all_missing: int


def global_option(options: FillOptions) -> str | None:
    """The option, if any, under which a hole's fill depends on the whole picture."""
    ties = {
        f"--graph {options.graph}": not options.topology.plain,
        "--border wrap": options.wraps,
        f"--method {options.method}": METHODS[options.method].whole,
        "--noise": options.noise is not None,
        "--oracle": options.oracle,
        "--weights anisotropic": options.paper_weights,
    }
    return next((name for name, given in ties.items() if given), None)


def is_large(layer: Layer, content: str) -> bool:
    return layer.whole.area > LARGEST_UNCUT[content]


def is_cut(layer: Layer, options: FillOptions, content: str, has_second_source: bool = False) -> bool:
    """Whether to fill by windows. A local method gives the same either way, so is cut only if streamed."""
    if global_option(options):
        return False
    if has_second_source:
        # The regression on a second source is best fitted nearby.
        return is_large(layer, "data")
    return layer.streamed if METHODS[options.method].local and not layer.alpha else is_large(layer, content)


def uncut(missing: Region) -> list[Window]:
    """The whole picture as one window, if anything is missing."""
    whole = missing.whole
    return [Window(whole, whole, whole, missing.count)] if missing.count else []


def cut(missing: Region) -> list[Window]:
    """Windows from the top down. Where two fill the same group, the later one's result stands."""

    whole = missing.whole

    def cells(box: Box) -> BoolArray:
        return block_any(any_channel(missing.read(box.scaled(_CELL) & whole)), _CELL)

    grid = Box(0, 0, *(-(-length // _CELL) for length in whole.shape))
    components = find_components(cells, grid, missing.side // _CELL)
    neighbours = defaultdict(list)
    for group in [*map(Box._make, components.boxes.tolist()), *components.inner.values()]:
        box = group.scaled(_CELL) & whole
        neighbours[_place(box.top, box.bottom), _place(box.left, box.right)].append(box)
    cores = _outermost([Box.round(boxes) for boxes in neighbours.values()])
    return [Window(core, core.grown(MARGIN) & whole, whole, missing.count) for core in cores]


def isolated(damaged: Damaged, window: Window) -> tuple[Damaged, BoolArray]:
    """The problem of a window whose box `damaged` holds, and the pixels of its core that it settles.

    Other groups are filled too, since they are part of the surroundings, unless the box cuts them.
    """
    box, core = window.box, window.core.within(window.box)
    holes = any_channel(damaged.missing)
    in_core = int(np.count_nonzero(holes[core]))
    corner = None if box == window.whole else (box.top, box.left)
    damaged = replace(damaged, corner=corner, share=in_core / window.all_missing)
    if in_core == np.count_nonzero(holes):
        return damaged, holes[core].copy()
    labels, count = labelled(block_any(holes, _CELL))
    outside = np.ones(holes.shape, dtype=bool)
    outside[core] = False
    beyond_core, cut_by_box = np.zeros((2, count + 1), dtype=bool)
    beyond_core[labels[block_any(outside, _CELL)]] = True
    edges = labels[0], labels[:, 0], labels[-1], labels[:, -1]
    for edge, own, border in zip(edges, box, window.whole, strict=True):
        cut_by_box[edge] |= own != border
    left = damaged.missing & expanded(np.take(cut_by_box, labels), _CELL, holes.shape)[..., None]
    settled = holes & ~expanded(np.take(beyond_core, labels), _CELL, holes.shape)
    unusable = union(damaged.unusable, left if left.any() else None)
    return replace(damaged, missing=damaged.missing & ~left, unusable=unusable), settled[core].copy()


def _place(start: int, stop: int) -> tuple[int, int]:
    """Along one axis, a size class and a stretch of that size. Groups that share both share a window.

    One window a group would repeat the margins' work, and a slanting stripe's box is the whole picture.
    """
    size = regions.TILE
    while size < stop - start:
        size *= 2
    return size, (start + stop) // 2 // size


def _outermost(cores: list[Box]) -> list[Box]:
    """Those that no other holds, in order."""
    distinct = sorted(set(cores))
    sides = np.reshape(distinct, (-1, 4)) * [-1, -1, 1, 1]
    return [
        core
        for core, own in zip(distinct, sides, strict=True)
        if np.count_nonzero((sides >= own).all(axis=1)) == 1
    ]
