"""What is filled in one go: a page, a variable, or a stack of pages as a volume."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box

_BAND_BYTES = 1 << 24


@dataclass(frozen=True)
class Layer:
    """Pixels with what their file says of them. See `io.picture.Page` for the fields that it shares.

    Attributes
    ----------
    pixels
        Rows, columns and channels, after a volume's slices. If the layer is streamed, they give only its
        shape and dtype.
    pages
        The numbers of the file's pages that it is made of.
    reader
        Set if the layer is streamed: its pixels stay on disk until a box of them is read.
    """

    pixels: Array
    alpha: bool = False
    peak: int | None = None
    nodata: float | None = None
    colour: str = "grey"
    measured: bool = False
    name: str = ""
    role: str = "data"
    scale: float = 1.0
    offset: float = 0.0
    pages: tuple[int, ...] = (0,)
    reader: Callable[[Box], Array] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[:-1]

    @property
    def whole(self) -> Box:
        return Box.of(self.shape[-2:])

    @property
    def colours(self) -> Array:
        return self.pixels[..., :-1] if self.alpha else self.pixels

    @property
    def streamed(self) -> bool:
        return self.reader is not None

    @property
    def pixel_bytes(self) -> int:
        return self.pixels.itemsize * self.pixels.shape[-1]

    def read(self, box: Box) -> "Layer":
        """The part of the layer in `box`, held. A volume is cut through every slice."""
        return self.holding(self.reader(box) if self.reader else box.cropped(self.pixels))

    def holding(self, pixels: Array) -> "Layer":
        return replace(self, pixels=pixels, reader=None)

    def drawn(self, draw: Callable[[Box], Array]) -> "Layer":
        """A layer like this one with other pixels: drawn now if it is held, and otherwise when read."""
        return replace(self, reader=draw) if self.streamed else self.holding(draw(self.whole))

    def bands(self, multiple: int = 1) -> list[Box]:
        """Full-width boxes from the top down, small enough to hold. A held layer is one."""
        if not self.streamed:
            return [self.whole]
        rows = _BAND_BYTES // (self.whole.right * self.pixel_bytes)
        return self.whole.cut(multiple * max(1, rows // multiple), self.whole.right)
