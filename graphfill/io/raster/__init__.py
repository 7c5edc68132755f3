"""Read TIFF and .npy files a box at a time, and write them a strip at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.io.catalogue import FORMATS
from graphfill.io.conversion import convert
from graphfill.io.formats import check_conversion, encode_picture, sniff_file, with_destination
from graphfill.io.gdal import equal_by_band
from graphfill.io.physical import physical
from graphfill.io.picture import Beside, Page, Picture
from graphfill.io.reading import Reading, guarded
from graphfill.io.saving import Taken, destination, put_in_place
from graphfill.io.sidecars import reading as sidecars
from graphfill.io.sidecars.carrying import carried
from graphfill.io.sidecars.names import MASK, existing


@dataclass(frozen=True)
class Raster:
    """A file of one page, whose pixels stay on disk.

    Attributes
    ----------
    picture
        The file with its page cut down to one pixel, channels last, to stand for its type and metadata.
    read
        Gives a new array of a box's pixels as `Page.pixels` would hold them, but always with channels.
    channels_first
        Whether the file is an array whose first axis is its channels.
    hidden
        Gives a box of `Page.hidden`, if the file has a mask.
    """

    picture: Picture
    whole: Box
    read: Callable[[Box], Array]
    channels_first: bool = False
    hidden: Callable[[Box], BoolArray] | None = None

    @property
    def page(self) -> Page:
        return self.picture.pages[0]

    @property
    def channels(self) -> int:
        return self.page.pixels.size

    @property
    def pixel_bytes(self) -> int:
        return self.page.pixels.nbytes

    @property
    def outline(self) -> Picture:
        """The picture at its true size, with pixels that take no memory."""
        pixels = np.broadcast_to(np.atleast_3d(self.page.pixels), (*self.whole.shape, self.channels))
        return replace(self.picture, pages=(self.page_with(pixels),))

    def page_with(self, pixels: Array) -> Page:
        return replace(self.page, pixels=pixels[..., 0] if self.page.pixels.ndim == 2 else pixels)


class Writer(Protocol):
    """Takes strips from the top down, each but the last a multiple of `rows` high."""

    rows: int
    notices: tuple[str, ...]

    def write(self, strip: Box, pixels: Array, hidden: BoolArray | None = None) -> None: ...

    def finish(self) -> None: ...


@contextmanager
def open_raster(path: Path, max_pixels: int, channel_axis: int | None = None) -> Iterator[Raster | None]:
    """Yield the raster, or None for a file that can only be read whole, if at all."""
    name, format = str(path), sniff_file(path)
    if not format or not FORMATS[format].streamed:
        yield None
        return
    with path.open("rb") as stream, ExitStack() as stack:
        title, opened = FORMATS[format].title, import_module(f"graphfill.io.raster.{format}").opened
        reading = Reading(name, format, max_pixels, path)
        with guarded(name, title):
            raster = stack.enter_context(opened(stream, reading, channel_axis))
            raster = raster and _with_sidecars(raster, reading, stack)
        if raster:
            guard = guarded(name, title)
            raster = replace(raster, read=guard(raster.read), hidden=raster.hidden and guard(raster.hidden))
        yield raster


def _with_sidecars(raster: Raster, reading: Reading, stack: ExitStack) -> Raster | None:
    page, hidden = sidecars.applied(raster.page, reading), raster.hidden
    if hidden is None and (path := existing(reading.path, MASK)):
        mask = stack.enter_context(open_raster(path, reading.max_pixels))
        if mask is None:
            return None
        sidecars.require_fit(path, (*mask.whole.shape, mask.channels), (*raster.whole.shape, raster.channels))
        page = replace(page, hidden=np.zeros((1, 1, mask.channels), bool))

        def hidden(box: Box) -> BoolArray:
            return mask.read(box) == 0

    elif hidden is None and (each := sidecars.per_band_nodata(reading.path, page)):

        def hidden(box: Box) -> BoolArray:
            return equal_by_band(raster.read(box), each)

    return replace(raster, picture=replace(raster.picture, pages=(page,)), hidden=hidden)


@contextmanager
def write_raster(path: Path, like: Raster, format: str, taken: Taken = ()) -> Iterator[Writer]:
    """Yield a writer for pixels like the raster's. The file appears only if the block succeeds."""
    check_conversion(like.outline, format, destination=path)
    like = replace(like, picture=with_destination(like.picture, path))
    beside: Beside = {}
    with ExitStack() as unsaved:
        new_writer = _streaming_writer if FORMATS[format].streamed else _BufferedWriter
        writer: Writer = new_writer(unsaved.enter_context(destination(path)), like, format, beside)
        yield writer
        writer.finish()
        writer.notices += put_in_place(path, unsaved.close, beside, taken)


def _streaming_writer(stream: BinaryIO, like: Raster, format: str, beside: Beside) -> Writer:
    picture, notices, _ = convert(like.picture, format)
    beside |= carried(like.picture, picture.pages[0], format, notices)
    writer = import_module(f"graphfill.io.raster.{format}").Writer(stream, replace(like, picture=picture))
    writer.notices = (*notices, *writer.notices)
    if like.page.is_scaled and not picture.pages[0].is_scaled:
        write = writer.write
        writer.write = lambda strip, pixels, hidden=None: write(
            strip, physical(replace(like.page, pixels=pixels)).pixels, hidden
        )
    return writer


class _BufferedWriter:
    """Holds the whole picture, for a format that is encoded in one go."""

    rows = 1
    notices: tuple[str, ...] = ()

    def __init__(self, stream: BinaryIO, like: Raster, format: str, beside: Beside) -> None:
        self.stream, self.format, self.beside = stream, format, beside
        self.pixels = np.zeros((*like.whole.shape, like.channels), like.page.pixels.dtype)
        hidden = like.page.hidden
        self.hidden = None if hidden is None else np.zeros((*like.whole.shape, hidden.shape[-1]), bool)
        page = replace(like.page_with(self.pixels), hidden=self.hidden)
        self.picture = replace(like.picture, pages=(page,))

    def write(self, strip: Box, pixels: Array, hidden: BoolArray | None = None) -> None:
        self.pixels[strip.slices] = pixels
        if self.hidden is not None and hidden is not None:
            self.hidden[strip.slices] = hidden

    def finish(self) -> None:
        encoded = encode_picture(self.picture, self.format, destination=self.picture.destination)
        self.notices = encoded.notices
        self.beside |= encoded.beside
        self.stream.write(encoded.content)
