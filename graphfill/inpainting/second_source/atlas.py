"""Pack the surroundings of a few scattered holes into one small picture, so that the cost follows them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, IntArray
from graphfill._util.boxes import Box
from graphfill.imaging.blocks import block_any
from graphfill.imaging.regions import label_boxes, labelled
from graphfill.inpainting.canvas import folded
from graphfill.inpainting.problem import Problem

# The picture is kept this far round the holes. The second source goes further by as much as its filters
# reach, so that they do not meet a seam.
_MARGIN, _APRON = 48, 24
_CELL = 8
# A picture below this area is cheap as it is, and one that would keep over this share of it gains little.
_SMALL, _MOST_KEPT = 400**2, 0.7


@dataclass(frozen=True)
class Atlas:
    """Each of its pixels shows the picture's at the flat index `origins`. None is `kept` twice."""

    origins: IntArray
    kept: BoolArray

    @classmethod
    def round(cls, missing: BoolArray) -> "Atlas | None":
        """None if it would save too little."""
        if missing.ndim != 2 or missing.size <= _SMALL:
            return None
        near = ndimage.maximum_filter(block_any(missing, _CELL), 2 * _MARGIN // _CELL + 1)
        labels, whole = labelled(near)[0], Box.of(missing.shape)
        boxes = [(cells.scaled(_CELL) & whole).grown(_APRON) for cells in label_boxes(labels)]
        if not 0 < sum(box.area for box in boxes) <= _MOST_KEPT * missing.size:
            return None
        places = _shelved(boxes)
        shape = Box.round(places).shape
        if shape[0] * shape[1] > _MOST_KEPT * missing.size:
            return None
        # Unused space holds a sample of the picture, so that the second source's statistics are unbiased.
        origins = np.resize(np.arange(0, missing.size, 7), shape)
        kept = np.zeros(shape, dtype=bool)
        for label, (box, place) in enumerate(zip(boxes, places, strict=True), 1):
            rows, columns = (folded(np.r_[box.slices[axis]], missing.shape[axis], False) for axis in (0, 1))
            origins[place.slices] = rows[:, None] * missing.shape[1] + columns
            own = labels[np.ix_(rows // _CELL, columns // _CELL)] == label
            kept[place.grown(-_APRON).slices] = own[box.grown(-_APRON).within(box)]
        return cls(origins, kept)

    def packed(self, array: Array) -> Array:
        return array.reshape(-1, *array.shape[2:]).take(self.origins, axis=0)

    def posed(self, problem: Problem) -> Problem:
        return replace(
            problem,
            pixels=self.packed(problem.pixels),
            known=self.packed(problem.known) & self.kept,
            missing=self.packed(problem.missing) & self.kept,
            guide=None if problem.guide is None else self.packed(problem.guide),
        )

    def unpacked(self, region: BoolArray, values: Array, shape: tuple[int, ...]) -> tuple[BoolArray, Array]:
        """A region of kept pixels, and its rows of `values`, as they lie in a picture of this `shape`."""
        pixels, found = self.origins[region], np.zeros(shape, dtype=bool)
        found.flat[pixels] = True
        return found, values[np.argsort(pixels)]


def _shelved(boxes: list[Box]) -> list[Box]:
    """Places for the boxes, in rows from the tallest down, at the width that wastes least."""
    order = sorted(range(len(boxes)), key=lambda index: -boxes[index].shape[0])

    def laid(width: float) -> list[Box]:
        places, top, left, bottom = list(boxes), 0, 0, 0
        for index in order:
            rows, columns = boxes[index].shape
            if left + columns > width:
                top, left = bottom, 0
            places[index] = Box(top, left, top + rows, left + columns)
            left, bottom = left + columns, max(bottom, top + rows)
        return places

    side = np.sqrt(sum(box.area for box in boxes))
    return min(map(laid, side * np.linspace(0.7, 2, 8)), key=lambda places: Box.round(places).area)
