"""NumPy's .npy arrays, of plain numbers only: nothing is ever unpickled."""

import math
from io import BytesIO
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from graphfill._util.arrays import Array
from graphfill.errors import InputError
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import Reading, require_bytes


def read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    return npy.read_array_header_1_0(stream) if is_first_version else npy.read_array_header_2_0(stream)


def read(stream: BinaryIO, reading: Reading) -> Picture:
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "buif" or not shape:
        found = f"values of type {dtype}" if shape else "a single value"
        raise InputError(f"{reading.name} holds {found}. Save an array of real numbers instead.")
    has_channels = len(shape) == 3
    channels = shape[-1] if has_channels else 1
    reading.admit(math.prod(shape[:-1] if has_channels else shape), 1, channels)
    require_bytes(stream, math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return reading.picture([page_of(npy.read_array(stream, allow_pickle=False))])


def page_of(array: Array) -> Page:
    dtype, has_channels = array.dtype, array.ndim == 3
    return Page(
        np.ascontiguousarray(array, dtype.newbyteorder("=")),
        channel_axis=-1 if has_channels else None,
        colour="bands" if has_channels else "grey",
        measured=True,
        metadata=Metadata(native=dtype.byteorder),
    )


def write(picture: Picture, quality: int | None) -> Encoded:
    pages = picture.pages
    array = pages[0].pixels if len(pages) == 1 else np.stack([page.pixels for page in pages])
    array = np.ascontiguousarray(array, array.dtype.newbyteorder(pages[0].metadata.native or "="))
    header = BytesIO()
    npy.write_array_header_1_0(header, npy.header_data_from_array_1_0(array))
    content = b"".join([header.getvalue(), array.reshape(-1).view(np.uint8).data])
    return Encoded(content, exact=len(pages) == 1)
