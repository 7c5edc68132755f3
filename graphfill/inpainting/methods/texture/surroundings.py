"""What a hole may copy: a crop round its group, less the values far outside its rim's range."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, IntArray
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.filters import dilated_by_box
from graphfill.imaging.regions import labelled, maxima, tight_slices

# Holes are grouped on a grid of cells of this many pixels, so a large picture is read only once.
_CELL = 8
# Margins and depths are in cells.
_LEAST_MARGIN = 6
_MARGIN_PER_DEPTH = 4.0
# No margin exceeds its hole's depth by more: there is then plenty to copy, and more costs memory.
_GREATEST_EXCESS = 16
_MOST_APART = 8
_RIM_WIDTH = 3
# How far beyond the rim's range, as a share of it, a copied value may lie.
_SLACK = 0.5


@dataclass(frozen=True)
class Crop:
    """The picture's `rows` and `columns` that the crop shows, and which of its pixels to fill."""

    rows: IntArray
    columns: IntArray
    holes: BoolArray
    wraps: bool = False

    def cut(self, array: Array) -> Array:
        return array[np.ix_(self.rows, self.columns)]

    def hole_indices(self, shape: tuple[int, ...]) -> IntArray:
        """The holes' flat indices in the picture, in the crop's row-major order."""
        rows, columns = np.nonzero(self.holes)
        return self.rows[rows] * shape[1] + self.columns[columns]


def crops_around(missing: BoolArray, wrap: bool) -> list[Crop]:
    """Crops that share out the missing pixels.

    A few holes get one each, to have their own best drafts. Of many, those whose margins meet share one.
    """
    rows, columns = (np.arange(length) for length in missing.shape)
    if wrap:
        top, left = _clear_line(missing), _clear_line(missing.T)
        if top is None or left is None:
            return [Crop(rows, columns, missing, wraps=True)]
        rows, columns = np.roll(rows, -top), np.roll(columns, -left)
        missing = np.roll(missing, (-top, -left), axis=(0, 1))
    cells = block_any(missing, _CELL)
    groups, count = ndimage.label(ndimage.maximum_filter(cells, 3))
    if count <= _MOST_APART:
        regions = [(groups == number) & cells for number in range(1, count + 1)]
        boxes = [tight_slices(_with_margins(each)) for each in regions]
        owned = [each[box] for each, box in zip(regions, boxes, strict=True)]
    else:
        groups, _ = ndimage.label(_with_margins(cells))
        boxes = ndimage.find_objects(groups)
        owned = [groups[box] == number for number, box in enumerate(boxes, 1)]
    crops = []
    for box, own in zip(boxes, owned, strict=True):
        down, across = (slice(side.start * _CELL, side.stop * _CELL) for side in box)
        holes = missing[down, across]
        crops.append(Crop(rows[down], columns[across], holes & expanded(own, _CELL, holes.shape)))
    return crops


def _clear_line(missing: BoolArray) -> int | None:
    """The row at which to cut a tile open: the middle of the widest gap between holes, if that is wide."""
    lines = np.flatnonzero(missing.any(axis=1))
    gaps = np.diff(lines, append=lines[0] + len(missing))
    widest = gaps.argmax()
    return int(lines[widest] + gaps[widest] // 2) if gaps[widest] > 2 * _CELL else None


def _with_margins(cells: BoolArray) -> BoolArray:
    """Each hole's cells, and those within a distance that grows with the hole's depth."""
    if cells.all():
        return cells
    holes, count = labelled(cells)
    depths = maxima(holes[cells], count + 1, ndimage.distance_transform_edt(cells)[cells], least=0)
    margins = np.minimum(_MARGIN_PER_DEPTH * depths, depths + _GREATEST_EXCESS).astype(int)
    margins = np.maximum(margins, _LEAST_MARGIN)
    reached = np.zeros_like(cells)
    for margin in np.unique(margins[1:]):
        reached |= ndimage.maximum_filter(cells & (margins == margin)[holes], 2 * margin + 1)
    return reached


def plain_holes(pixels: Array, known: BoolArray, holes: BoolArray) -> tuple[BoolArray, Array]:
    """The holes whose whole rim has one colour, as on a screenshot, and each of their pixels' colour."""
    labels, count = labelled(dilated_by_box(holes, _RIM_WIDTH))
    rims = known & (labels > 0)
    owners, colours = labels[rims], pixels[rims]
    chosen, plain = np.zeros((count + 1, pixels.shape[-1]), pixels.dtype), np.zeros(count + 1, dtype=bool)
    chosen[owners], plain[owners] = colours, True
    plain[owners[(colours != chosen[owners]).any(axis=1)]] = False
    found = holes & plain[labels]
    return found, chosen[labels[found]]


def copyable_pixels(pixels: Array, known: BoolArray, holes: BoolArray) -> BoolArray:
    """The known pixels that may be copied. This keeps print out of a hole in blank paper."""
    rim = pixels[known & dilated_by_box(holes, _RIM_WIDTH)].astype(np.float64)
    if not len(rim):
        return known
    low, high = rim.min(axis=0), rim.max(axis=0)
    alike = known.copy()
    for channel, (least, most, slack) in enumerate(zip(low, high, _SLACK * (high - low), strict=True)):
        alike &= (pixels[..., channel] >= least - slack) & (pixels[..., channel] <= most + slack)
    return alike
