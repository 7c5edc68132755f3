"""What is filled in one go: a page, a variable, or a stack of pages as a volume."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray, as_floats
from graphfill._util.boxes import Box
from graphfill.georeference import Georeference

_STRIP_BYTES = 1 << 24
COLOUR_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4}
ANY_VALUE = (-np.inf, np.inf)


class Sensor(NamedTuple):
    """A telescope's electrons a count, its noise in electrons, and the count at which it saturates."""

    gain: float | None = None
    read_noise: float | None = None
    saturation: float | None = None


UNKNOWN_SENSOR = Sensor()


class Sky(NamedTuple):
    """The FITS cards that place an array on the sky, and the shape that they take it to have."""

    cards: tuple[bytes, ...]
    shape: tuple[int, ...]


class Dates(NamedTuple):
    """The place of a page or a layer in time.

    Attributes
    ----------
    series, first
        What it shares with the other dates of its series, and the index there of its own first date.
    days
        The time of each date that it holds, or None where that is not known.
    axis
        If it holds several, their axis among a layer's pixels, or -1 if they are its channels.
    """

    series: tuple[int, ...]
    first: int
    days: tuple[float | None, ...]
    axis: int | None = None


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a file says of some pixels. A page and the layer that is made of it share this.

    Attributes
    ----------
    colour
        "grey", "rgb", "cmyk", or "bands" for channels with no such meaning.
    alpha
        Whether the last channel is opacity.
    peak
        For unsigned integers, the largest value of the file's bit depth, such as 15 or 4095.
        A page may leave it out if that is its dtype's.
    nodata
        The declared nodata value, exactly as `pixels` holds it.
    reserved, valid
        Further values that a reader takes for nodata, and the range outside which it takes any for that.
    measured
        Whether the file marks itself as measurements: georeferenced, FITS, or a bare array.
    name
        The page's, extension's or variable's name in its file, if it has one.
    role
        "data" for measurements. "flags", "preview" and "ancillary" (errors, weights and the like) are never
        filled, unless the user names them.
    scale, offset
        A physical value is `scale` times the stored one, plus `offset`.
    classes
        Whether the values are the codes of a map's classes.
    period
        If its longitudes go round the Earth: their axis, -1 or -2, and how many cells make one turn.
    sensor
        What the file says of the instrument, in physical values.
    dates
        Set if it is part of a series.
    levels
        The coordinate of each of its slices along a volume's first axis, if the file gives one.
    """

    colour: str = "grey"
    alpha: bool = False
    peak: int | None = None
    nodata: float | None = None
    reserved: tuple[float, ...] = ()
    valid: tuple[float, float] = ANY_VALUE
    measured: bool = False
    name: str = ""
    role: str = "data"
    scale: float = 1.0
    offset: float = 0.0
    classes: bool = False
    georeference: Georeference | None = None
    sky: Sky | None = None
    period: tuple[int, int] | None = None
    sensor: Sensor = UNKNOWN_SENSOR
    dates: Dates | None = None
    levels: tuple[float, ...] = ()

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def physical(self, stored: Array) -> Array:
        """In double precision, with the scale and offset applied."""
        with np.errstate(over="ignore", invalid="ignore"):
            return stored.astype(np.float64) * self.scale + self.offset

    def nodata_as(self, dtype: np.dtype) -> float | None:
        return None if self.nodata is None else as_floats(np.array(self.nodata), dtype).item()


@dataclass(frozen=True)
class Layer(Description):
    """A page, or a stack of pages, as it is filled.

    Attributes
    ----------
    pixels
        Rows, columns and channels, after a volume's slices. If the layer is streamed, they give only its
        shape and dtype.
    pages
        The numbers of the file's pages that it is made of.
    hidden, hidden_reader
        Where the file's own mask says that there is no data: held, or streamed like the pixels.
    band_names
        The channels' names, if the file gives any.
    premultiplied
        Whether the colours have been multiplied by alpha.
    reader
        Set if the layer is streamed: its pixels stay on disk until a box of them is read.
    infrared
        For a search, a film scanner's infrared picture of the whole layer. It has no axis of channels.
    """

    pixels: Array
    pages: tuple[int, ...] = (0,)
    reader: Callable[[Box], Array] | None = None
    hidden: BoolArray | None = None
    hidden_reader: Callable[[Box], BoolArray] | None = None
    band_names: tuple[str, ...] = ()
    premultiplied: bool = False
    infrared: Array | None = None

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
    def clear(self) -> Array | None:
        """Where nothing shows. A premultiplied colour is light, which shows even with no opacity."""
        if not self.alpha:
            return None
        return (self.pixels[..., 0 if self.premultiplied else -1 :] == 0).all(axis=-1, keepdims=True)

    @property
    def streamed(self) -> bool:
        return self.reader is not None

    @property
    def pixel_bytes(self) -> int:
        return self.pixels.itemsize * self.pixels.shape[-1]

    @property
    def is_codes(self) -> bool:
        """Flags that the user names are codes too, such as a land cover with `flag_values`."""
        return self.classes or (self.role == "flags" and self.measured and self.pixels.dtype.kind in "iu")

    def by_date(self, array: Array) -> Array:
        """A view of its pixels, or of a region of it, with a first axis that counts its dates."""
        if self.dates is None or self.dates.axis is None:
            return array[None]
        if self.dates.axis >= 0:
            return np.moveaxis(array, self.dates.axis, 0)
        whole = array if array.shape == self.pixels.shape else np.broadcast_to(array, self.pixels.shape)
        return np.moveaxis(whole, -1, 0)[..., None]

    def channel_named(self, name: str) -> int | None:
        """The channel of this name, in any letter case."""
        names = [each.casefold() for each in self.band_names]
        return names.index(name.casefold()) if name and name.casefold() in names else None

    def channels_named(self, names: Iterable[str]) -> list[int]:
        """The channels of those names that it has."""
        return [channel for channel in map(self.channel_named, names) if channel is not None]

    def read(self, box: Box) -> "Layer":
        """The part of the layer in `box`, held. A volume is cut through every slice."""
        part = self.holding(self.reader(box) if self.reader else box.cropped(self.pixels))
        return replace(part, hidden=self.hidden_in(box))

    def hidden_in(self, box: Box) -> BoolArray | None:
        if self.hidden_reader:
            return self.hidden_reader(box)
        return None if self.hidden is None else box.cropped(self.hidden)

    def uncovered(self, filled: Callable[[Box], BoolArray]) -> "Layer":
        """The layer with its file's mask opened where it has been filled."""

        def left(box: Box) -> Array:
            hidden, opened = np.asarray(self.hidden_in(box)), filled(box)
            return hidden & ~(opened if hidden.shape[-1] > 1 else opened.all(axis=-1, keepdims=True))

        if self.hidden_reader:
            return replace(self, hidden_reader=left)
        return self if self.hidden is None else replace(self, hidden=left(self.whole))

    def misplaced(self, role: str, other: "Layer | None", stretched: bool = False) -> str | None:
        """A warning if a mask, guide or reference that covers this layer lies elsewhere on the Earth."""
        if not (self.georeference and other and other.georeference):
            return None
        if other.whole != self.whole and not stretched:
            return None
        laid = other.georeference.resized(other.whole.shape, self.whole.shape)
        apart = self.georeference.disagreement(laid, self.whole.shape)
        return apart and (
            f"The {role}'s georeferencing disagrees: it {apart}. It is used cell for cell all the same. "
            "gdalwarp puts it on this grid."
        )

    def as_type(self, dtype: np.dtype) -> "Layer":
        """The same values in a floating-point type. `peak` stays, since it is still what white is."""
        if dtype == self.pixels.dtype:
            return self
        nodata = self.nodata_as(dtype)
        if self.reader is None:
            return replace(self, pixels=as_floats(self.pixels, dtype), nodata=nodata)
        outline, read = np.broadcast_to(np.zeros((), dtype), self.pixels.shape), self.reader
        return replace(self, pixels=outline, nodata=nodata, reader=lambda box: as_floats(read(box), dtype))

    def at(self, index: tuple[Any, ...]) -> "Layer":
        """The part of a held layer that NumPy's `index` picks."""
        return replace(
            self, pixels=self.pixels[index], hidden=None if self.hidden is None else self.hidden[index]
        )

    def upside_down(self) -> "Layer":
        """The rows in reverse order, held or streamed."""
        turned, rows = self.at(np.s_[..., ::-1, :, :]), self.whole.bottom

        def from_below(read: Callable[[Box], Array]) -> Callable[[Box], Array]:
            return lambda box: read(box.moved(rows - box.bottom - box.top, 0))[::-1]

        return replace(
            turned,
            reader=self.reader and from_below(self.reader),
            hidden_reader=self.hidden_reader and from_below(self.hidden_reader),
        )

    def holding(self, pixels: Array) -> "Layer":
        return replace(self, pixels=pixels, reader=None, hidden_reader=None)

    def drawn(self, draw: Callable[[Box], Array]) -> "Layer":
        """A layer like this one with other pixels: drawn now if it is held, and otherwise when read."""
        return replace(self, reader=draw) if self.streamed else self.holding(draw(self.whole))

    def strips(self, multiple: int = 1) -> list[Box]:
        """Full-width boxes from the top down, small enough to hold. A held layer is one."""
        if not self.streamed:
            return [self.whole]
        rows = _STRIP_BYTES // (self.whole.right * self.pixel_bytes)
        return self.whole.cut(multiple * max(1, rows // multiple), self.whole.right)
