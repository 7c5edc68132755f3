"""What every method is given, and what it returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, cast, channel_range, put_pixels
from graphfill._util.progress import Progress, no_progress


@dataclass(frozen=True)
class Problem:
    """A picture with holes. Every missing pixel has a path to a known one.

    Attributes
    ----------
    pixels
        Contiguous, channels last (one for grey), in the picture's own dtype. Wherever a pixel is not
        known it holds a copy of some known pixel, so hidden values are gone and all is finite.
    known, missing
        Disjoint, of the spatial shape. A pixel in neither (ignored, transparent, nodata) is outside
        the graph: not filled, and never used.
    content
        "photo" or "data" for a method; `content.fill` also takes "document" and "classes".
    guide
        An aligned, finite picture with channels last, from which the graph may be built: the user's
        guide, or under the oracle the truth.
    progress
        Takes the share of the work done, from 0 to 1.
    share
        For a window of a larger picture, its share of all the missing pixels, and so of any budget.
    """

    pixels: Array
    known: BoolArray
    missing: BoolArray
    content: str = "photo"
    guide: Array | None = None
    progress: Progress = no_progress
    share: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.missing.shape

    @property
    def channels(self) -> int:
        return self.pixels.shape[-1]

    @property
    def flat_pixels(self) -> Array:
        """A row for each pixel."""
        return self.pixels.reshape(-1, self.channels)

    @cached_property
    def usable(self) -> BoolArray:
        return self.known | self.missing

    @cached_property
    def known_range(self) -> tuple[FloatArray, FloatArray]:
        """Each channel's least and greatest known value."""
        return channel_range(self.pixels)

    def values_at(self, flat_indices: IntArray) -> FloatArray:
        return self.flat_pixels.take(flat_indices, axis=0).astype(np.float64)

    def completed(self, values: FloatArray, dtype: DTypeLike = np.float64) -> FloatArray:
        """The picture in floating point, with `values` in the missing pixels."""
        picture = self.pixels.astype(dtype)
        put_pixels(picture, self.missing, values)
        return picture

    def with_known(self, filled: BoolArray, values: Array) -> "Problem":
        """The problem that is left once the `filled` pixels have these values, and count as known."""
        pixels = self.pixels.copy()
        put_pixels(pixels, filled, values if values.dtype == pixels.dtype else cast(values, pixels.dtype))
        return replace(self, pixels=pixels, known=self.known | filled, missing=self.missing & ~filled)

    def erased(self, pixels: Array, known: BoolArray, missing: BoolArray) -> "Problem":
        """A like problem on other `pixels`, which are overwritten wherever they are not known."""
        put_pixels(pixels, ~known, pixels[np.unravel_index(known.argmax(), known.shape)][None])
        return replace(self, pixels=pixels, known=known, missing=missing)

    def constant_fill(self, method: str) -> "Fill | None":
        """The answer if all known pixels are equal, or else None."""
        low, high = self.known_range
        return Fill(np.tile(low, (int(self.missing.sum()), 1)), method) if (low == high).all() else None


@dataclass(frozen=True)
class Fill:
    """A method's answer.

    Attributes
    ----------
    values
        Floating point, in the picture's units: a row for each missing pixel, in row-major order.
    method
        What ran. `auto` names what it chose, such as "patch" or "patch+texture".
    details
        Plain JSON values for the report: the solver, and whatever else the method decided.
    covers
        The pixels that `values` stands for, when a method also denoises known ones.
    drawing
        The picture that `--render` asked for, shaped like `Problem.pixels`.
    """

    values: FloatArray
    method: str
    iterations: int = 0
    details: Mapping[str, object] = field(default_factory=dict)
    covers: BoolArray | None = None
    drawing: FloatArray | None = None


def joined_methods(methods: Iterable[str]) -> str:
    """One name for several fills, such as "patch+texture", with each method once."""
    return "+".join(dict.fromkeys(name for method in methods for name in method.split("+")))
