"""What the page is shown, as square PNG tiles at every power of two, and where that has changed."""

from collections import deque
from dataclasses import replace
from itertools import count

import imagecodecs
import numpy as np
from PIL import Image

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.imaging.blocks import block_reduce
from graphfill.imaging.regions import labelled
from graphfill.io.images.png_chunks import Chunk, with_chunks
from graphfill.report.scene import DOUBTFUL_COLOUR, MARKED_COLOUR, Scene
from graphfill.review.marks import DECIDED, MISSING, SUSPECT

SIDE = 512
_UNDONE_COLOUR = (60, 210, 40)
# A reduced tile outlines only so many of the detectors' repairs, the largest, or they would hide the picture.
_MOST_OUTLINED = 300
_MOST_CHANGES = 64
# Shared by all pictures, so that one which is opened again cannot be taken for its earlier self.
_serials = count(1)


def _colour_of(flags: int) -> tuple[int, ...]:
    if flags & MISSING:
        return (*MARKED_COLOUR, 255)
    return (*(_UNDONE_COLOUR if flags & DECIDED else DOUBTFUL_COLOUR), 255) if flags & SUSPECT else (0,) * 4


_COLOURS = np.array([_colour_of(flags) for flags in range(2 * SUSPECT)], np.uint8)


class Tiles:
    """`cicp` is as in `Metadata`. The browser applies it."""

    def __init__(self, scene: Scene, cicp: tuple[int, int] | None) -> None:
        self._scene = scene
        self._planes = {"original": scene.rgba(scene.given)}
        self._planes["restored"] = self._planes["original"].copy()
        self._mode = "RGBX" if self._planes["original"][..., 3].min() == 255 else "RGBA"
        # Its last two codes say RGB, and the full range.
        self._chunks = [Chunk(b"cICP", bytes([*cicp, 0, 1]))] if cicp else []
        self._changes = deque([(next(_serials), scene.whole)], _MOST_CHANGES)

    @property
    def original(self) -> Image.Image:
        return self._image("original", "RGBX")

    def restore(self, places: tuple[Array, Array]) -> None:
        """Show the original at these rows and columns."""
        self._planes["restored"][places] = self._planes["original"][places]

    def repaint(self, places: tuple[Array, Array], pixels: Array) -> None:
        if places[0].size:
            row = replace(self._scene.given, pixels=pixels[places][None], hidden=None)
            self._planes["restored"][places] = self._scene.rgba(row)[0]

    def announce(self, box: Box) -> None:
        self._changes.append((next(_serials), box))

    def changed_since(self, serial: int) -> tuple[int, Box | None]:
        """The present serial number, and a box round all that has changed since an earlier one."""
        changes = list(self._changes)
        boxes = [box for own, box in changes if own > serial and box.area]
        boxes += [self._scene.whole] * (serial < changes[0][0])
        return changes[-1][0], Box.round(boxes) if boxes else None

    def box(self, level: int, column: int, row: int) -> Box:
        """The pixels that a tile shows, each `2**level` of them as one."""
        return Box(row, column, row + 1, column + 1).scaled(SIDE << level) & self._scene.whole

    def picture(self, plane: str, box: Box, level: int) -> bytes:
        part = self._image(plane, self._mode).crop(box.corners)
        shown = part.reduce(1 << level).convert(self._mode.removesuffix("X"))
        return _png(np.asarray(shown), self._chunks)

    def _image(self, plane: str, mode: str) -> Image.Image:
        """It shares the plane's memory."""
        return Image.frombuffer(mode, self._scene.whole.shape[::-1], self._planes[plane], "raw", mode, 0, 1)


def marks_tile(flags: Array, box: Box, level: int) -> bytes:
    """Each kind of mark in its colour, on nothing."""
    own, side = flags[box.slices], 1 << level
    cells = block_reduce(own, side, np.bitwise_or)
    if level:
        labels, count = labelled(cells == MISSING)
        if count > _MOST_OUTLINED:
            areas = np.bincount(labels.ravel(), block_reduce(own & MISSING, side, dtype=np.int32).ravel())
            areas[0] = np.inf
            cells[areas[labels] <= np.sort(areas)[-_MOST_OUTLINED - 2]] = 0
    return _png(_COLOURS.take(cells, axis=0), [])


def _png(pixels: Array, chunks: list[Chunk]) -> bytes:
    png = imagecodecs.png_encode(pixels, level=1, filter=imagecodecs.PNG.FILTER.SUB)
    return with_chunks(bytes(png), chunks)
