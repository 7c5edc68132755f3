"""A picture before and after its repair, as the entrance to the numerical code sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from graphfill._util.arrays import Array, BoolArray


@dataclass(frozen=True)
class Damaged:
    """A picture and what to fill in it.

    Attributes
    ----------
    pixels
        Channels last, one for grey. They may hold anything where they are missing or unusable.
    missing, unusable
        What to fill, and what neither to fill nor to use; `missing` wins where both are set. Each has
        a last axis of one layer for all channels, or of one layer a channel.
    alpha
        Whether the last channel is opacity.
    peak
        The largest value that the file can hold, where that is less than the dtype's.
    reserved
        Values that mean "missing", which a filled pixel must never take.
    guide
        An aligned picture with channels last: the user's guide, or under the oracle the truth.
    corner, share
        For a window of a larger picture, its first row and column there, and its share of the holes.
    """

    pixels: Array
    missing: BoolArray
    unusable: BoolArray | None = None
    content: str = "photo"
    alpha: bool = False
    peak: int | None = None
    reserved: tuple[float, ...] = ()
    guide: Array | None = None
    corner: tuple[int, int] | None = None
    share: float = 1.0

    def within(self, part: tuple[slice, ...]) -> "Damaged":
        """The same problem on a part of the picture."""
        arrays = {name: getattr(self, name) for name in ("pixels", "missing", "unusable", "guide")}
        return replace(self, **{name: array[part] for name, array in arrays.items() if array is not None})


@dataclass(frozen=True)
class Restored:
    """`pixels` and `drawing` have the shape and dtype of `Damaged.pixels`. See `Fill` for the rest."""

    pixels: Array
    method: str
    iterations: int = 0
    details: Mapping[str, object] = field(default_factory=dict)
    drawing: Array | None = None
