"""What every reader shares: the pixel limit, notices, and the handling of errors."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.boxes import Box
from graphfill.errors import GraphfillError, InputError
from graphfill.io.picture import Page, Picture

_LOGGING_LIBRARIES = ("tifffile", "imagecodecs", "PIL")
# Each four channels count as a further pixel against the limit, since they cost as much memory.
_CHANNELS_PER_PIXEL = 4


class CorruptError(Exception):
    """A file breaks its format's rules. The message finishes "NAME is not a readable PNG file: ..."."""


@dataclass
class Reading:
    """One file being read. `path` is None for a pipe or for bytes, which have no files beside them.

    `for_gdal` says that only its header is wanted, since GDAL will read it as a virtual raster's source.
    """

    name: str
    format: str
    max_pixels: int
    path: Path | None = None
    pixels: int = 0
    for_gdal: bool = False
    notices: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)

    def admit(self, width: int, height: int, bands: int = 1, pages: int = 1) -> None:
        """Count pages against the limit. Call this before decoding them."""
        if min(width, height, bands, pages) < 1:
            raise CorruptError("it has no pixels")
        self.pixels += pages * width * height * -(-bands // _CHANNELS_PER_PIXEL)
        if self.pixels > self.max_pixels:
            raise InputError(
                f"{self.name} declares {self.pixels:,} pixels, over the limit of {self.max_pixels:,}. "
                f"If you trust it and have the memory, raise the limit with --max-pixels {self.pixels}."
            )

    def picture(self, pages: Iterable[Page], *, lossy: bool = False, plays: int = 0) -> Picture:
        read = tuple(pages)
        notices, dropped = (tuple(dict.fromkeys(remarks)) for remarks in (self.notices, self.dropped))
        return Picture(self.name, self.format, read, lossy, notices, dropped, plays, self.path)


class HeaderReadError(GraphfillError):
    """Stops a codec once it has declared its first page's size."""

    def __init__(self, pixels: int, bands: int) -> None:
        self.pixels, self.bands = pixels, bands


class HeaderReading(Reading):
    def admit(self, width: int, height: int, bands: int = 1, pages: int = 1) -> None:
        raise HeaderReadError(width * height * pages, bands)


@dataclass(frozen=True)
class PlainPixels:
    """Uncompressed pixels: planes by rows by columns by samples, where one of the outer two is 1.

    They are read, not mapped: every page touched through a map counts as the process's memory.
    """

    stream: Any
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


def bytes_left(stream: BinaryIO) -> int:
    position = stream.tell()
    end = stream.seek(0, 2)
    stream.seek(position)
    return end - position


def require_bytes(stream: BinaryIO, count: int) -> None:
    if count > bytes_left(stream):
        raise CorruptError("it is cut short")


@contextmanager
def guarded(name: str, title: str) -> Iterator[None]:
    """Turn whatever a decoder raises into one clear error, and silence its logs and warnings."""
    for logger in map(logging.getLogger, _LOGGING_LIBRARIES):
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except GraphfillError:
        raise
    except MemoryError as error:
        raise InputError(f"{name} does not fit in memory. Crop it, or use a larger machine.") from error
    # Decoders raise anything from KeyError to RuntimeError on damaged data.
    except Exception as error:
        cause = error if isinstance(error, CorruptError) else f"its decoder failed ({error})"
        raise InputError(
            f"{name} is not a readable {title} file: {cause}. Copy or export it again."
        ) from error


@contextmanager
def no_pillow_limit() -> Iterator[None]:
    """Pillow's own limit is lower than ours, which has been checked by now."""
    from PIL import Image

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def decode_frames(content: bytes, count: int, alpha: bool) -> list[Array]:
    """The frames of a GIF or WebP, each composed as it shows."""
    import imageio.v3 as imageio

    with no_pillow_limit():
        decoded = imageio.imiter(content, plugin="pillow", mode="RGBA" if alpha else "RGB")
        frames = [np.asarray(frame) for frame, _ in zip(decoded, range(count), strict=False)]
    if len(frames) != count:
        raise CorruptError("some of its frames are absent")
    return frames
