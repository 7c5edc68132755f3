"""Cut a picture's holes into windows that are filled apart.

The cut depends on the holes alone. So a raster that is streamed from disk, or spread over a cluster,
poses the methods the very same problems as one that is held in memory.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.inpainting.damaged import Damaged
from graphfill.inpainting.options import FillOptions
from graphfill.masks import packed
from graphfill.masks.census import labelled, take_census
from graphfill.masks.values import any_layer, union

# The surroundings that a method may learn from.
MARGIN = 64
# Up to these counts of pixels, a method that learns from the picture sees all of it.
LARGEST_UNCUT = {"data": 1 << 22, "photo": 1 << 28}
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


@dataclass(frozen=True)
class Repair:
    """A window's new pixels: a row of `values` for each place in `where`, which spans `core`."""

    core: Box
    where: BoolArray
    values: Array

    def apply(self, pixels: Array, rows: Box) -> None:
        """Write into `pixels`, which hold some of the picture's full rows."""
        shared = self.core & rows
        if shared.area:
            first = np.count_nonzero(self.where[: shared.top - self.core.top])
            where = self.where[shared.within(self.core)]
            pixels[shared.within(rows)][where] = self.values[first : first + np.count_nonzero(where)]


def ties_holes_together(options: FillOptions) -> str | None:
    """The option, if any, under which a hole's fill depends on the whole picture."""
    ties = {
        f"--graph {options.graph}": options.graph != "lattice",
        "--border wrap": options.wraps,
        "--method wgl": options.method == "wgl",
        "--noise": options.noise is not None,
        "--oracle": options.oracle,
        "--weights anisotropic": options.paper_weights,
    }
    return next((name for name, given in ties.items() if given), None)


def is_local(options: FillOptions, alpha: bool) -> bool:
    """Whether a fill depends on a hole's rim alone, so that cutting cannot change it."""
    return options.method in ("laplace", "biharmonic") and not alpha


def is_large(whole: Box, content: str) -> bool:
    return whole.area > LARGEST_UNCUT[content]


def is_cut_in_memory(damaged: Damaged, options: FillOptions) -> bool:
    if damaged.guide is not None or ties_holes_together(options) or is_local(options, damaged.alpha):
        return False
    return is_large(Box.of(damaged.pixels.shape), damaged.content)


def cut(missing: Callable[[Box], BoolArray], whole: Box, all_missing: int) -> list[Window]:
    """Windows from the top down. Where two fill the same group, the later one's result stands."""

    def cells(box: Box) -> BoolArray:
        return _cells(any_layer(missing(_in_pixels(box) & whole)))

    grid = Box(0, 0, *(-(-length // _CELL) for length in whole.shape))
    census = take_census(cells, grid, packed.TILE // _CELL)
    neighbours = defaultdict(list)
    for group in [*map(Box._make, census.boxes.tolist()), *census.inner.values()]:
        box = _in_pixels(group) & whole
        neighbours[_place(box.top, box.bottom), _place(box.left, box.right)].append(box)
    cores = _outermost([Box.round(boxes) for boxes in neighbours.values()])
    return [Window(core, core.grown(MARGIN) & whole, whole, all_missing) for core in cores]


def cut_held(damaged: Damaged) -> list[Window]:
    count = int(np.count_nonzero(any_layer(damaged.missing)))
    return cut(lambda box: damaged.missing[box.slices], Box.of(damaged.pixels.shape), count)


def cropped(damaged: Damaged, box: Box) -> Damaged:
    unusable = None if damaged.unusable is None else damaged.unusable[box.slices]
    return replace(
        damaged, pixels=damaged.pixels[box.slices], missing=damaged.missing[box.slices], unusable=unusable
    )


def posed(damaged: Damaged, window: Window) -> tuple[Damaged, BoolArray]:
    """The problem of a window whose box `damaged` holds, and the pixels of its core that it settles.

    Other groups are filled too, since they are part of the surroundings, unless the box cuts them.
    """
    box, core = window.box, window.core.within(window.box)
    holes = any_layer(damaged.missing)
    in_core = int(np.count_nonzero(holes[core]))
    corner = None if box == window.whole else (box.top, box.left)
    damaged = replace(damaged, corner=corner, share=in_core / window.all_missing)
    if in_core == np.count_nonzero(holes):
        return damaged, holes[core].copy()
    labels, count = labelled(_cells(holes))
    outside = np.ones(holes.shape, dtype=bool)
    outside[core] = False
    foreign, severed = np.zeros((2, count + 1), dtype=bool)
    foreign[labels[_cells(outside)]] = True
    edges = labels[0], labels[:, 0], labels[-1], labels[:, -1]
    for edge, own, border in zip(edges, box, window.whole, strict=True):
        severed[edge] |= own != border
    left = damaged.missing & _pixels(np.take(severed, labels), holes.shape)[..., None]
    settled = holes & ~_pixels(np.take(foreign, labels), holes.shape)
    unusable = union(damaged.unusable, left if left.any() else None)
    return replace(damaged, missing=damaged.missing & ~left, unusable=unusable), settled[core].copy()


def _place(start: int, stop: int) -> tuple[int, int]:
    """Along one axis, a size class and a stretch of that size. Groups that share both share a window.

    One window a group would repeat the margins' work, and a slanting stripe's box is the whole picture.
    """
    size = packed.TILE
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


def _in_pixels(cells: Box) -> Box:
    return Box._make(_CELL * side for side in cells)


def _cells(region: BoolArray) -> BoolArray:
    even = np.pad(region, [(0, length % _CELL) for length in region.shape])
    # Reading two neighbours as one number is several times faster than striding along the row.
    return np.ascontiguousarray(even[::2] | even[1::2]).view(np.uint16) != 0


def _pixels(cells: BoolArray, shape: tuple[int, ...]) -> BoolArray:
    return cells.repeat(_CELL, axis=1).repeat(_CELL, axis=0)[: shape[0], : shape[1]]
