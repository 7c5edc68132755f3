"""A file's pixels and metadata, which travel together from reading to writing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from graphfill.arrays import Array


@dataclass(frozen=True)
class Page:
    """One page or frame.

    Attributes
    ----------
    pixels
        As displayed: upright, palette expanded, larger is brighter, in native byte order. Rows by
        columns, then channels if there are several. An array format keeps its own shape.
    channel_axis
        The axis of `pixels` that the file declares as channels, if any.
    colour
        "grey", "rgb", "cmyk", or "bands" for channels with no such meaning.
    alpha
        Whether the last channel is opacity.
    peak
        For unsigned integers, the largest value of the file's bit depth, such as 15 or 4095.
    nodata
        The declared nodata value, exactly as `pixels` holds it.
    measured
        Whether the file marks itself as measurements: georeferenced, FITS, or a bare array.
    metadata
        For the writers alone.
    """

    pixels: Array
    channel_axis: int | None = None
    colour: str = "grey"
    alpha: bool = False
    peak: int | None = None
    nodata: float | None = None
    measured: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Picture:
    """A whole file. `name` is how messages refer to it, and `notices` is what its reader had to say."""

    name: str
    format: str
    pages: tuple[Page, ...]
    lossy: bool = False
    notices: tuple[str, ...] = ()
    metadata: Mapping[str, Any] = field(default_factory=dict)
