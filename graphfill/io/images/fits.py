"""FITS, through astropy. Stored values are filled, so BSCALE and BZERO never round a known pixel."""

import math
import warnings
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill._util.arrays import Array
from graphfill.errors import InputError, import_extra
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading

fits = import_extra("astropy.io.fits", "fits", "FITS")

_CARD, _BLOCK = 80, 2880
_MOST_AXES = 999
# Astropy would otherwise stamp a checksum with the time, and the output would differ at each run.
_CHECKSUM_COMMENT = "checksum"


class _Source(NamedTuple):
    """The whole file, which is written back with new values in the unit at `position`."""

    content: bytes
    position: int


def _open(content: bytes) -> Any:
    return fits.open(BytesIO(content), do_not_scale_image_data=True, uint=False, ignore_blank=True)


def _is_image(unit: Any) -> bool:
    return bool(
        unit.is_image and not isinstance(unit, fits.GroupsHDU) and unit.shape and math.prod(unit.shape)
    )


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    _check_lengths(content)
    with _open(content) as units:
        images = [(index, unit) for index, unit in enumerate(units) if _is_image(unit)]
        if not images:
            raise InputError(f"{reading.name} holds no image, only headers or tables. Give a FITS image.")
        for _, unit in images:
            reading.admit(math.prod(unit.shape), 1)
        names = ("the FITS header", *["FITS tables"] * any(hasattr(unit, "columns") for unit in units))
        pages = [
            _page(unit, Metadata(native=_Source(content, index), native_names=names))
            for index, unit in images
        ]
        # A header that astropy reads but cannot write should stop the job before its long work.
        for unit in units:
            unit.header.tostring()
    return reading.picture(pages)


def _check_lengths(content: bytes) -> None:
    """Walk the units, since astropy passes over one that is cut short, and trusts absurd sizes."""
    position = 0
    while content.startswith((b"SIMPLE  ", b"XTENSION"), position):
        numbers = {}
        while (card := content[position : position + _CARD]).rstrip() != b"END":
            if len(card) < _CARD:
                raise CorruptError("it is cut short")
            if card.startswith((b"BITPIX", b"NAXIS", b"PCOUNT", b"GCOUNT")):
                numbers[card[:8].strip()] = int(card[9:].partition(b"/")[0])
            position += _CARD
        if not 0 <= numbers.get(b"NAXIS", -1) <= _MOST_AXES:
            raise CorruptError("its header is damaged")
        axes = [numbers[b"NAXIS%d" % axis] for axis in range(1, numbers[b"NAXIS"] + 1)]
        values = (math.prod(axes) * bool(axes) + numbers.get(b"PCOUNT", 0)) * numbers.get(b"GCOUNT", 1)
        if min([values, *axes]) < 0:
            raise CorruptError("its header is damaged")
        position += _BLOCK - position % _BLOCK + values * abs(numbers[b"BITPIX"]) // 8
        if position > len(content):
            raise CorruptError("it is cut short")
        position += -position % _BLOCK


def _sign_bit(unit: Any, dtype: np.dtype) -> int:
    """FITS has no unsigned 16 bits, and stores them as signed with half their range in BZERO. Else 0."""
    half = 2 ** (8 * dtype.itemsize - 1)
    offset = {"i": half, "u": -half}.get(dtype.kind)
    return half if unit.header.get("BSCALE", 1) == 1 and unit.header.get("BZERO", 0) == offset else 0


def _other_sign(values: Array, sign_bit: int) -> Array:
    size = values.itemsize
    return (values.view(f"u{size}") ^ sign_bit).view(f"{'u' if values.dtype.kind == 'i' else 'i'}{size}")


def _page(unit: Any, metadata: Metadata) -> Page:
    pixels = unit.data.astype(unit.data.dtype.newbyteorder("="))
    # Radio maps carry frequency and polarisation axes of length 1.
    pixels = pixels.reshape([length for length in pixels.shape[:-2] if length > 1] + list(pixels.shape[-2:]))
    blank = unit.header.get("BLANK")
    nodata = blank if pixels.dtype.kind != "f" and isinstance(blank, int) else None
    if sign_bit := _sign_bit(unit, pixels.dtype):
        pixels = _other_sign(pixels, sign_bit)
        nodata = None if nodata is None else nodata + int(unit.header["BZERO"])
    is_cube = pixels.ndim == 3
    return Page(
        pixels,
        channel_axis=0 if is_cube else None,
        colour="bands" if is_cube else "grey",
        peak=int(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else None,
        nodata=nodata,
        measured=True,
        metadata=metadata,
    )


def write(picture: Picture, quality: int | None) -> Encoded:
    source: _Source | None = picture.pages[0].metadata.native
    if source is None:
        return _fresh(picture)
    notices: list[str] = []
    parts, position = [], 0
    # Real headers often bend the standard, which astropy would remark on at length.
    with warnings.catch_warnings(action="ignore"), _open(source.content) as units:
        for page in picture.pages:
            unit = units[page.metadata.native.position]
            place = unit.fileinfo()
            header = source.content[place["hdrLoc"] : place["datLoc"]]
            parts += [
                source.content[position : place["hdrLoc"]],
                _refilled(unit, header, page.pixels, notices),
            ]
            position = place["datLoc"] + place["datSpan"]
    return Encoded(b"".join([*parts, source.content[position:]]), tuple(dict.fromkeys(notices)))


def _refilled(unit: Any, stored_header: bytes, pixels: Array, notices: list[str]) -> bytes:
    """A unit's header, changed only where it must be, and its new values."""
    sign_bit = _sign_bit(unit, unit.data.dtype)
    values = _other_sign(pixels, sign_bit) if sign_bit else pixels
    data = values.astype(values.dtype.newbyteorder(">")).tobytes()
    data += bytes(-len(data) % _BLOCK)
    header = unit.header.copy()
    if isinstance(unit, fits.CompImageHDU):
        notices.append(
            "The FITS image was tile-compressed, and is written uncompressed, which alters no pixel."
        )
        header = fits.ImageHDU(header=header, data=unit.data, do_not_scale_image_data=True).header
        header.update({key: unit.header[key] for key in ("BSCALE", "BZERO") if key in unit.header})
        stored_header = header.tostring().encode("ascii")
    if "CHECKSUM" in header or "DATASUM" in header:
        stored_header = _with_checksums(header, data).tostring().encode("ascii")
    return stored_header + data


def _with_checksums(header: Any, data: bytes) -> Any:
    for keyword in ("CHECKSUM", "DATASUM"):
        header.remove(keyword, ignore_missing=True, remove_all=True)
    kind = fits.PrimaryHDU if "SIMPLE" in header else fits.ImageHDU
    unit = kind.fromstring(header.tostring().encode("ascii") + data, do_not_scale_image_data=True)
    unit.add_checksum(when=_CHECKSUM_COMMENT)
    return unit.header


def _fresh(picture: Picture) -> Encoded:
    units = fits.HDUList()
    exact = True
    for page in picture.pages:
        # FITS keeps colours as planes, and has neither booleans nor half floats.
        pixels = page.pixels if page.channel_axis is None else np.moveaxis(page.pixels, page.channel_axis, 0)
        dtype = {"b1": np.uint8, "f2": np.float32}.get(pixels.dtype.str[1:], pixels.dtype)
        exact = exact and page.channel_axis in (None, 0) and dtype == pixels.dtype
        unit = (fits.ImageHDU if units else fits.PrimaryHDU)(np.array(pixels, dtype, order="C"))
        if page.nodata is not None and pixels.dtype.kind == "f":
            exact = exact and bool(np.isnan(page.nodata))
            unit.data[unit.data == page.nodata] = np.nan
        elif page.nodata is not None:
            unit.header["BLANK"] = int(page.nodata) - int(unit.header.get("BZERO", 0))
        units.append(unit)
    content = BytesIO()
    units.writeto(content)
    return Encoded(content.getvalue(), exact=exact)
