"""Rectangles of pixels."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

Pixels = TypeVar("Pixels", bound=Any)


class Box(NamedTuple):
    """`bottom` and `right` lie just outside, as a slice's stop does."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Box":
        return cls(0, 0, shape[0], shape[1])

    @classmethod
    def round(cls, boxes: Iterable["Box"]) -> "Box":
        """The smallest box that holds them all."""
        tops, lefts, bottoms, rights = zip(*boxes, strict=True)
        return cls(min(tops), min(lefts), max(bottoms), max(rights))

    @property
    def shape(self) -> tuple[int, int]:
        return max(0, self.bottom - self.top), max(0, self.right - self.left)

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def corners(self) -> tuple[int, int, int, int]:
        """As Pillow takes a box: x first."""
        return self.left, self.top, self.right, self.bottom

    def scaled(self, factor: int) -> "Box":
        """A box of cells, each `factor` pixels wide, in pixels."""
        return Box._make(factor * side for side in self)

    def cropped(self, pixels: Pixels) -> Pixels:
        """This box of a channels-last array, through every slice of a volume."""
        return pixels[..., *self.slices, :]

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """This box's place in an array that holds `outer`."""
        return self.moved(-outer.top, -outer.left).slices

    def moved(self, down: int, across: int) -> "Box":
        return Box(self.top + down, self.left + across, self.bottom + down, self.right + across)

    def grown(self, margin: int) -> "Box":
        return Box(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def __and__(self, other: "Box") -> "Box":
        return Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def tiles(self, height: int, width: int) -> list["Box"]:
        """The cells that this box meets, row by row, in a grid that starts at the picture's corner."""
        return [
            Box(top, left, top + height, left + width)
            for top in range(self.top - self.top % height, self.bottom, height)
            for left in range(self.left - self.left % width, self.right, width)
        ]

    def cut(self, height: int, width: int) -> list["Box"]:
        """This box in pieces, along the lines of that grid."""
        return [tile & self for tile in self.tiles(height, width)]
