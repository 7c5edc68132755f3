"""BMP. Pillow decodes it, but writes neither alpha that other programs see nor an ICC profile."""

import struct
from io import BytesIO
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from graphfill._util.arrays import Array
from graphfill.errors import InputError
from graphfill.io.palette import TRUE_COLOUR_NOTICE, expand, packed_rows, palette_indices
from graphfill.io.picture import Encoded, Metadata, Page, Palette, Picture, peak_of, plain_page
from graphfill.io.reading import CorruptError, Reading, no_pillow_limit

_FILE_HEADER = struct.Struct("<2sI4xI")
_INFO_HEADER = struct.Struct("<IiiHHIIiiII")
# What version 5 adds: channel masks, the colour space, the intent, and the profile's place and length.
_VERSION_5 = struct.Struct("<4I4s48x3I4x")
_BGRA_MASKS = (0x00FF0000, 0x0000FF00, 0x000000FF, 0xFF000000)
_EMBEDDED_PROFILE, _SRGB = b"DEBM", b"BGRs"
_PLAIN, _BIT_FIELDS = 0, 3
_PERCEPTUAL = 4
_METRES_PER_INCH = 0.0254


class _Native(NamedTuple):
    """`undeclared_alpha` says that alpha sits in a fourth byte which the header does not declare."""

    bits: int
    undeclared_alpha: bool


def read(stream: BinaryIO, reading: Reading) -> Picture:
    image = BmpImageFile(stream)
    reading.admit(*image.size)
    stream.seek(0)
    content = stream.read()
    image = BmpImageFile(BytesIO(content))
    with no_pillow_limit():
        pixels = np.array(image)
    length = int.from_bytes(content[14:18], "little")
    if length < _INFO_HEADER.size:
        bits, compression, dpi = content[24], _PLAIN, None
    else:
        _, _, _, _, bits, compression, _, across, down, _, _ = _INFO_HEADER.unpack_from(content, 14)
        dpi = (across * _METRES_PER_INCH, down * _METRES_PER_INCH) if min(across, down) > 0 else None
    opacity = _fourth_bytes(content, *image.size) if (bits, compression) == (32, _PLAIN) else None
    if opacity is not None and pixels.shape[-1] == 3:
        pixels = np.dstack([pixels, opacity])
    palette = None
    if image.mode == "P":
        palette = Palette(np.array(image.getpalette(), np.uint8).reshape(-1, 3)[:256], pixels)
        pixels = expand(palette)
    icc = _profile(content) if length >= _INFO_HEADER.size + _VERSION_5.size else None
    metadata = Metadata(icc=icc, dpi=dpi, palette=palette, native=_Native(bits, opacity is not None))
    if image.mode == "1":
        return reading.picture([plain_page(pixels.view(np.uint8).clip(max=1), metadata, peak=1)])
    return reading.picture([plain_page(pixels, metadata)])


def _fourth_bytes(content: bytes, width: int, height: int) -> Array | None:
    """Each pixel's fourth byte, which many programs use for alpha. None if all are 0, or all are 255."""
    start = _FILE_HEADER.unpack_from(content)[2]
    rows = np.frombuffer(content, np.uint8, 4 * width * height, start).reshape(height, width, 4)[..., 3]
    top_down = _INFO_HEADER.unpack_from(content, 14)[2] < 0
    return None if rows.min() == rows.max() and rows.min() in (0, 255) else rows[:: 1 if top_down else -1]


def _profile(content: bytes) -> bytes | None:
    *_, space, _, start, length = _VERSION_5.unpack_from(content, 14 + _INFO_HEADER.size)
    if space != _EMBEDDED_PROFILE:
        return None
    if 14 + start + length > len(content):
        raise CorruptError("it is cut short")
    return content[14 + start : 14 + start + length]


def write(picture: Picture, quality: int | None) -> Encoded:
    page = picture.pages[0]
    metadata, native = page.metadata, page.metadata.native
    rows, bits, colours = _stored(page, native)
    rows = np.pad(rows[::-1], ((0, 0), (0, -rows.shape[1] % 4)))
    table = np.pad(colours[:, ::-1], ((0, 0), (0, 1))).tobytes()
    bit_fields = page.alpha and not (native and native.undeclared_alpha and page.pixels[..., -1].min() < 255)
    icc = metadata.icc or b""
    length = _INFO_HEADER.size + (_VERSION_5.size if bit_fields or icc else 0)
    start = _FILE_HEADER.size + length + len(table)
    if start + rows.size + len(icc) >= 2**32:
        raise InputError(f"{picture.name} is too large for BMP. Write it as .tif instead.")
    density = (min(round(dots / _METRES_PER_INCH), 2**31 - 1) for dots in metadata.dpi or (0, 0))
    layout = (page.pixels.shape[1], len(rows), 1, bits, _BIT_FIELDS if bit_fields else _PLAIN, rows.size)
    header = _FILE_HEADER.pack(b"BM", start + rows.size + len(icc), start)
    header += _INFO_HEADER.pack(length, *layout, *density, len(colours), 0)
    if bit_fields or icc:
        profile = (start + rows.size - _FILE_HEADER.size, len(icc)) if icc else (0, 0)
        masks = _BGRA_MASKS if bit_fields else (0, 0, 0, 0)
        header += _VERSION_5.pack(*masks, _EMBEDDED_PROFILE if icc else _SRGB, _PERCEPTUAL, *profile)
    notices = (TRUE_COLOUR_NOTICE,) if native and metadata.palette and bits > 8 else ()
    exact = page.colour == "rgb" or not page.alpha
    return Encoded(b"".join([header, table, rows.reshape(-1).data, icc]), notices, exact)


def _stored(page: Page, native: _Native | None) -> tuple[Array, int, Array]:
    """The rows of bytes, the bits a pixel, and the palette."""
    indices = palette_indices(page) if native else None
    if native and page.metadata.palette and indices is not None:
        return packed_rows(indices, native.bits), native.bits, page.metadata.palette.colours
    if page.pixels.ndim == 2:
        peak = peak_of(page)
        greys = np.linspace(0, 255, peak + 1).astype(np.uint8)
        return packed_rows(page.pixels, peak.bit_length()), peak.bit_length(), np.column_stack([greys] * 3)
    order = ([2, 1, 0] if page.colour == "rgb" else [0, 0, 0]) + [-1] * page.alpha
    return packed_rows(page.pixels[..., order], 8), 8 * len(order), np.empty((0, 3), np.uint8)
