"""Portable float maps, as used for disparity and high dynamic range."""

import math
from typing import BinaryIO

import numpy as np

from graphfill._util.arrays import cast
from graphfill.io.images.pnm import read_number, read_samples, read_word
from graphfill.io.picture import Encoded, Metadata, Picture, plain_page
from graphfill.io.reading import CorruptError, Reading


def _dtype(scale: bytes) -> str:
    """The scale's sign gives the byte order."""
    return "<f4" if float(scale) < 0 else ">f4"


def read(stream: BinaryIO, reading: Reading) -> Picture:
    channels = 3 if stream.read(2) == b"PF" else 1
    width, height, scale = read_number(stream, []), read_number(stream, []), read_word(stream, [])
    if not 0 < abs(float(scale)) < math.inf:
        raise CorruptError("its scale is wrong")
    reading.admit(width, height)
    # Rows run from the bottom up.
    pixels = np.ascontiguousarray(read_samples(stream, (height, width, channels), _dtype(scale))[::-1])
    return reading.picture([plain_page(pixels, Metadata(native=scale))])


def write(picture: Picture, quality: int | None) -> Encoded:
    page = picture.pages[0]
    scale = page.metadata.native or b"-1.0"
    singles = page.pixels
    if singles.dtype != np.float32:
        singles = np.where(np.isinf(singles), singles, cast(singles.astype(np.float64), np.float32))
    singles = singles[::-1].astype(_dtype(scale))
    kept = page.pixels.dtype == np.float32 or np.array_equal(singles[::-1], page.pixels, equal_nan=True)
    notices = (
        () if kept else ("PFM holds 32-bit floats, so all pixels were rounded. Write .tif to keep them.",)
    )
    header = b"%b\n%d %d\n%b\n" % (
        b"PF" if singles.ndim == 3 else b"Pf",
        singles.shape[1],
        len(singles),
        scale,
    )
    return Encoded(header + singles.tobytes(), notices, exact=page.pixels.dtype == np.float32)
