"""Pixels with what their file says of them."""

from dataclasses import dataclass

from graphfill._util.arrays import Array


@dataclass(frozen=True)
class Surface:
    """A page, or a stack of them, with its channels last. See `Page` for the fields."""

    pixels: Array
    alpha: bool = False
    peak: int | None = None
    nodata: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape[:-1]

    @property
    def colours(self) -> Array:
        return self.pixels[..., :-1] if self.alpha else self.pixels
