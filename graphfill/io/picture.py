"""A file's pixels and metadata, as codecs read and write them."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from graphfill._util.arrays import Array, BoolArray
from graphfill.layer import Description

# Milliseconds, for pages that become frames.
_DEFAULT_DURATION = 100
INFRARED_NAME = re.compile(r"ir|infra-?red( .*)?", re.IGNORECASE)
# What places a picture that has no grid on the map, as `Metadata.native_names` calls it.
CONTROL_POINTS, SENSOR_MODEL = "georeferencing", "the sensor model"
# An output's sidecars, each with its content or with a file to copy.
Beside = dict[Path, bytes | Path]


@dataclass(frozen=True)
class Palette:
    """A page as it was stored: one row of `colours` for each value of `indices`."""

    colours: Array
    indices: Array


@dataclass(frozen=True)
class Metadata:
    """What a page carries beside its pixels, already cleared of thumbnails.

    Attributes
    ----------
    cicp
        In place of a profile, the codes in ITU-T H.273 of wide primaries or an HDR curve.
    dpi
        Across and down the page as it is stored.
    text
        Pairs of a keyword and its text.
    duration
        How long a frame shows, in milliseconds.
    orientation
        The EXIF code of the turn from stored to displayed pixels.
    premultiplied
        Whether the colours have been multiplied by alpha.
    day
        If it is of one date, and its format says which: the days since 1970.
    native
        What only the source's own format can use, in a form private to its codec.
    native_names
        The parts of `native` that a user would miss in another format.
    """

    icc: bytes | None = None
    cicp: tuple[int, int] | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    dpi: tuple[float, float] | None = None
    text: tuple[tuple[str, str], ...] = ()
    duration: float | None = None
    orientation: int = 1
    premultiplied: bool = False
    palette: Palette | None = None
    day: float | None = None
    native: Any = None
    native_names: tuple[str, ...] = ()
    band_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Page(Description):
    """One page or frame.

    Attributes
    ----------
    pixels
        As displayed: upright, palette expanded, larger is brighter, in native byte order. Rows by
        columns, then channels if there are several. An array format keeps its own shape.
    channel_axis
        The axis of `pixels` that the file declares as channels, if any.
    stack
        Pages with the same `stack` are the slices of one volume. Channels and times differ in it.
    number
        Its place in the file, from 0, if thumbnails or the like make that differ from its place in `pages`.
    spare_channels
        How many of the last channels are no part of the picture, as a scanner's infrared is not.
        `alpha` then says only what the file calls the last of them.
    hidden
        Where the file's own mask says that there is no data: rows by columns by one or every channel.
    gain_maps
        Pages of any size over the same scene, which say how much brighter an HDR screen shows it.
    metadata
        For the writers alone.
    """

    pixels: Array
    channel_axis: int | None = None
    stack: tuple[int, ...] = ()
    number: int | None = None
    spare_channels: int = 0
    hidden: BoolArray | None = None
    gain_maps: tuple["Page", ...] = ()
    metadata: Metadata = Metadata()


@dataclass(frozen=True)
class Picture:
    """A whole file.

    Attributes
    ----------
    name
        How messages refer to it.
    notices
        Its reader's messages about the pixels.
    dropped
        What its reader discarded, such as a thumbnail. Writing the picture announces these.
    plays
        How often an animation runs, or 0 for ever.
    path, destination
        The files that it was read from and is being written to. A pipe is None.
    sealed
        Whether a PNG of it is to get the seal by which `graphfill.io.edits` knows an unedited mask.
    """

    name: str
    format: str
    pages: tuple[Page, ...]
    lossy: bool = False
    notices: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    plays: int = 0
    path: Path | None = None
    destination: Path | None = None
    sealed: bool = False


@dataclass(frozen=True)
class Encoded:
    """A file's bytes. `exact` says that decoding them gives back exactly the pages' pixels.

    `beside` holds the other files that belong to it, such as a header or a world file.
    """

    content: bytes
    notices: tuple[str, ...] = ()
    exact: bool = True
    beside: Beside = field(default_factory=dict)


def peak_of(page: Page) -> int:
    """The value of white, and of full opacity: the depth's largest for integers, otherwise 1."""
    dtype = page.pixels.dtype
    if dtype.kind not in "ui":
        return 1
    return page.peak or 2 ** (8 * dtype.itemsize - (dtype.kind == "i")) - 1


def channel_count(pixels: Array) -> int:
    return 1 if pixels.ndim == 2 else pixels.shape[-1]


def plain_page(pixels: Array, metadata: Metadata, peak: int | None = None) -> Page:
    """A page whose channel count tells its kind: grey, grey and alpha, RGB, or RGBA."""
    channels = channel_count(pixels)
    if pixels.dtype.kind == "u":
        peak = peak or 256**pixels.itemsize - 1
    return Page(
        pixels.reshape(pixels.shape[:2]) if channels == 1 else pixels,
        channel_axis=None if channels == 1 else -1,
        colour="grey" if channels < 3 else "rgb",
        alpha=channels in (2, 4),
        peak=peak,
        metadata=metadata,
    )


def durations(picture: Picture, title: str, notices: list[str]) -> list[float]:
    """Each frame's milliseconds, with a notice if the pages had no timing of their own."""
    own = [page.metadata.duration for page in picture.pages]
    if len(own) > 1 and own[-1] is None:
        notices.append(f"The {len(own)} pages became the frames of an animated {title}.")
    return [_DEFAULT_DURATION if duration is None else duration for duration in own]


def stale_notice(*names: str) -> str:
    return f"Left out, as no longer true to the picture: {', '.join(dict.fromkeys(names))}."


def lossy_notice(title: str, quality: int) -> str:
    return (
        f"This {title} is lossy: unmasked pixels change too, at quality {quality}. Write .png to keep them."
    )
