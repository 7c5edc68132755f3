"""Read TIFF and .npy files a box at a time, and write them a band of rows at a time."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io.atomic import STREAM, deliver, is_stream, replacing
from graphfill.io.catalogue import FORMATS
from graphfill.io.conversion import convert
from graphfill.io.formats import MAGIC_LENGTH, check_conversion, encode_picture, sniff
from graphfill.io.picture import Page, Picture
from graphfill.io.reading import CorruptError, Reading, guarded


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
    """

    picture: Picture
    whole: Box
    read: Callable[[Box], Array]
    channels_first: bool = False

    @property
    def page(self) -> Page:
        return self.picture.pages[0]

    @property
    def channels(self) -> int:
        return self.page.pixels.size

    @property
    def pixel_bytes(self) -> int:
        return self.page.pixels.nbytes

    def page_with(self, pixels: Array) -> Page:
        return replace(self.page, pixels=pixels[..., 0] if self.page.pixels.ndim == 2 else pixels)


@dataclass(frozen=True)
class PlainPixels:
    """Uncompressed pixels: planes by rows by columns by samples, where one of the outer two is 1.

    They are read, not mapped: every page touched through a map counts as the process's memory.
    """

    stream: BufferedIOBase
    start: int
    shape: tuple[int, int, int, int]
    dtype: np.dtype

    def read(self, box: Box) -> Array:
        planes, height, width, samples = self.shape
        stored = np.empty((planes, *box.shape, samples), self.dtype)
        for index, plane in enumerate(stored):
            # Full rows follow each other in the file.
            for row, run in enumerate([plane] if box.shape[1] == width else plane, index * height + box.top):
                self.stream.seek(self.start + (row * width + box.left) * samples * self.dtype.itemsize)
                if self.stream.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:
                    raise CorruptError("it is cut short")
        pixels = np.moveaxis(stored[..., 0], 0, -1) if planes > 1 else stored[0]
        return np.ascontiguousarray(pixels, self.dtype.newbyteorder("="))


class Writer(Protocol):
    """Takes full-width bands from the top down, each but the last a multiple of `rows` high."""

    rows: int
    notices: tuple[str, ...]

    def write(self, band: Box, pixels: Array) -> None: ...

    def finish(self) -> None: ...


@contextmanager
def open_raster(path: Path, max_pixels: int, channel_axis: int | None = None) -> Iterator[Raster | None]:
    """Yield the raster, or None for a file that can only be read whole, if at all."""
    name = str(path)
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb")) if path != STREAM and path.is_file() else None
            format = stream and sniff(stream.read(MAGIC_LENGTH), name)
        except (OSError, InputError):
            stream = format = None
        if stream is None or not format or not FORMATS[format].streamed:
            yield None
            return
        stream.seek(0)
        title, opened = FORMATS[format].title, import_module(f"graphfill.io.raster.{format}").opened
        with guarded(name, title):
            raster = stack.enter_context(
                opened(stream, Reading(name, format, max_pixels, path), channel_axis)
            )

        def read(box: Box) -> Array:
            with guarded(name, title):
                return raster.read(box)

        yield raster and replace(raster, read=read)


@contextmanager
def write_raster(path: Path, like: Raster, format: str) -> Iterator[Writer]:
    """Yield a writer for pixels like the raster's. The file appears only if the block succeeds."""
    check_conversion(like.picture, format)
    with _destination(path) as stream:
        writer: Writer = (_streamer if FORMATS[format].streamed else _Gatherer)(stream, like, format)
        yield writer
        writer.finish()


def copy_file(source: Path, path: Path) -> None:
    with _destination(path) as stream, source.open("rb") as original:
        shutil.copyfileobj(original, stream)


def _streamer(stream: BinaryIO, like: Raster, format: str) -> Writer:
    picture, notices, _ = convert(like.picture, format)
    writer = import_module(f"graphfill.io.raster.{format}").Writer(stream, replace(like, picture=picture))
    writer.notices = (*notices, *writer.notices)
    return writer


class _Gatherer:
    """Holds the whole picture, for a format that is encoded in one go."""

    rows = 1
    notices: tuple[str, ...] = ()

    def __init__(self, stream: BinaryIO, like: Raster, format: str) -> None:
        self.stream, self.format = stream, format
        self.pixels = np.zeros((*like.whole.shape, like.channels), like.page.pixels.dtype)
        self.picture = replace(like.picture, pages=(like.page_with(self.pixels),))
        check_conversion(self.picture, format)

    def write(self, band: Box, pixels: Array) -> None:
        self.pixels[band.slices] = pixels

    def finish(self) -> None:
        encoded = encode_picture(self.picture, self.format)
        self.notices = encoded.notices
        self.stream.write(encoded.content)


@contextmanager
def _destination(path: Path) -> Iterator[BinaryIO]:
    if path != STREAM and not is_stream(path):
        with replacing(path) as partial, partial.open("wb") as stream:
            yield stream
        return
    # A pipe cannot seek back to a header.
    try:
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            if path == STREAM:
                while part := spool.read(1 << 24):
                    deliver(path, part)
            else:
                with path.open("wb") as device:
                    shutil.copyfileobj(spool, device)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name a file instead.") from error
