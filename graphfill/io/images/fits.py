"""FITS, through astropy. Stored values are filled, so BSCALE and BZERO never round a known pixel.

A page's `native` is the whole file. A header and data unit whose pixels did not change is copied from it.
"""

import gzip
import math
import re
import warnings
from dataclasses import replace
from io import BytesIO
from typing import Any, BinaryIO, cast

import numpy as np

from graphfill._util.arrays import Array
from graphfill.errors import InputError, import_extra
from graphfill.io.dates import day_in_text
from graphfill.io.images.fits_headers import CARD, Cards, read_units
from graphfill.io.images.fits_sensor import sensor_of
from graphfill.io.images.fits_sky import sky_of
from graphfill.io.physical import changes, physical
from graphfill.io.picture import Encoded, Metadata, Page, Picture, stale_notice
from graphfill.io.reading import Reading

fits = import_extra("astropy.io.fits", "fits", "FITS")

# Words in an extension's name or class that tell it from the measurements.
_ROLES = {
    "flags": r"\w*DQ|\w*MASK|MSK|\w*FLAGS?|FLG|QUAL(ITY)?|BPM|BADPIX\w*|CTX|CON|CONTEXT|SEG(MAP|MENTATION)?",
    "preview": r"PREVIEW|THUMB(NAIL)?",
    "ancillary": r"ERR(ORS?|S)?|(I|INV)?VAR(IANCE)?|STAT|SIGMA|STDDEV|RMS|NOISE|UNC(ERT\w*)?|WHT|WGT|WEIGHTS?"
    r"|SAMP|TIME|EXPMAP|COVERAGE|AREA|WAVE(LENGTH)?|PSF|WCSDVARR|D2IMARR",
}
_LOSSLESS = "GZIP_2"
_TABLE_CARDS = re.compile(r"XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|THEAP|T(FIELDS|TYPE\d+|FORM\d+)")
_TILING_CARDS = re.compile(
    r"Z(IMAGE|SIMPLE|TENSION|BITPIX|[PG]COUNT|(NAXIS|TILE|NAME|VAL)\d*)"
    r"|Z(CMPTYPE|QUANTIZ|DITHER0|SCALE|ZERO|BLANK)"
)


def _open(content: bytes, **settings: bool) -> Any:
    return fits.open(
        BytesIO(content), do_not_scale_image_data=True, uint=False, ignore_blank=True, **settings
    )


def _is_image(unit: Any) -> bool:
    is_array = unit.is_image and not isinstance(unit, fits.GroupsHDU)
    return bool(is_array and unit.shape and math.prod(unit.shape))


def _header_bytes(unit: Any, content: bytes) -> bytes:
    place = unit.fileinfo()
    return content[place["hdrLoc"] : place["datLoc"]]


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = read_units(stream, reading)
    with _open(content) as units:
        names = ("the FITS header", *["FITS tables"] * any(not unit.is_image for unit in units))
        day = day_in_text(str(units[0].header.get("DATE-OBS")))
        metadata = Metadata(day=day, native=content, native_names=names)
        pages = [
            replace(
                _page(unit, index, metadata),
                sensor=sensor_of([unit.header, units[0].header]),
                sky=sky_of(_header_bytes(unit, content), unit.shape),
            )
            for index, unit in enumerate(units)
            if _is_image(unit)
        ]
        all_compressed = all(isinstance(units[page.number], fits.CompImageHDU) for page in pages)
        if reading.format == "fits" and all_compressed:
            reading.format = "fits.fz"
    if not pages:
        raise InputError(f"{reading.name} holds no image, only headers or tables. Give a FITS image.")
    if all(page.role != "data" for page in pages):
        # If the file holds nothing else, an ancillary image such as a weight map is filled.
        pages = [replace(page, role="data") if page.role == "ancillary" else page for page in pages]
    return reading.picture(pages)


def read_zipped(stream: BinaryIO, reading: Reading) -> Picture:
    with gzip.open(stream) as unzipped:
        if unzipped.read(9) != b"SIMPLE  =":
            raise InputError(f"{reading.name} is zipped, and holds no FITS file. Unpack it with gunzip.")
        unzipped.seek(0)
        return read(cast(BinaryIO, unzipped), reading)


read_packed = read


def _role(header: Any) -> str:
    title = f"{header.get('EXTNAME', '')} {header.get('HDUCLAS2', '')}"
    words = re.findall("[A-Z]+(?:2IMARR)?", title.upper())
    roles = (role for role, pattern in _ROLES.items() if any(re.fullmatch(pattern, word) for word in words))
    return next(roles, "data")


def _sign_offset(dtype: np.dtype) -> int | None:
    """FITS stores the other signedness of this type by shifting it this far, in BZERO."""
    half = 2 ** (8 * dtype.itemsize - 1)
    return {"i": half, "u": -half}.get(dtype.kind)


def _other_sign(values: Array) -> Array:
    size = values.itemsize
    flipped = values.view(f"u{size}") ^ 2 ** (8 * size - 1)
    return flipped.view(f"{'u' if values.dtype.kind == 'i' else 'i'}{size}")


def _is_unsigned_plio(unit: Any) -> bool:
    """PLIO has no negative numbers, so CFITSIO packs unsigned ones unshifted. Astropy shifts them anyway."""
    is_plio = isinstance(unit, fits.CompImageHDU) and unit.compression_type == "PLIO_1"
    return is_plio and (unit.header["BITPIX"], unit.header.get("BZERO")) == (16, 32768)


def _page(unit: Any, number: int, metadata: Metadata) -> Page:
    header = unit.header
    pixels = unit.data.astype(unit.data.dtype.newbyteorder("="))
    if _is_unsigned_plio(unit):
        pixels = _other_sign(pixels.view(np.uint16))
    # Radio maps carry frequency and polarisation axes of length 1.
    pixels = pixels.reshape([length for length in pixels.shape[:-2] if length > 1] + list(pixels.shape[-2:]))
    blank, scale, offset = header.get("BLANK"), header.get("BSCALE", 1), header.get("BZERO", 0)
    limits = np.iinfo(pixels.dtype) if pixels.dtype.kind != "f" else None
    nodata = blank if limits and isinstance(blank, int) and limits.min <= blank <= limits.max else None
    if scale == 1 and offset == _sign_offset(pixels.dtype):
        pixels, nodata, offset = _other_sign(pixels), None if nodata is None else nodata + int(offset), 0
    is_cube = pixels.ndim == 3
    return Page(
        pixels,
        channel_axis=0 if is_cube else None,
        colour="bands" if is_cube else "grey",
        nodata=nodata,
        measured=True,
        name=str(header.get("EXTNAME", "" if number else "PRIMARY")),
        number=number,
        role=_role(header),
        scale=float(scale),
        offset=float(offset),
        metadata=metadata,
    )


def write(picture: Picture, quality: int | None) -> Encoded:
    content: bytes | None = picture.pages[0].metadata.native
    if content is None:
        return _new_file(picture)
    notices: list[str] = []
    pages = {page.number or 0: page for page in picture.pages}
    parts, position, exact = [], 0, True
    # Real headers often break the standard, and astropy would warn of each case.
    with warnings.catch_warnings(action="ignore"), _open(content) as units:
        for index, page in sorted(pages.items()):
            unit = units[index]
            before = _page(unit, index, page.metadata)
            if is_retyped := page.pixels.dtype != before.pixels.dtype:
                page, exact = physical(page, page.pixels.dtype), False
                before = physical(before, page.pixels.dtype)
            changed = int(changes(before.pixels, page.pixels).sum())
            if not (changed or is_retyped):
                continue
            place = unit.fileinfo()
            cards = Cards(_header_bytes(unit, content))
            refilled = _refilled(unit, cards, page, changed, notices)
            parts += [content[position : place["hdrLoc"]], refilled]
            position = place["datLoc"] + place["datSpan"]
        if parts and parts[0] and "DATAMD5" in units[0].header:
            parts[0] = _without_digest(parts[0], units[0].fileinfo(), notices)
    return Encoded(b"".join([*parts, content[position:]]), tuple(dict.fromkeys(notices)), exact)


def _without_digest(content: bytes, primary: dict[str, int], notices: list[str]) -> bytes:
    """In ESO's files, the primary header has a checksum of every unit's data."""
    start, end = primary["datLoc"], primary["datLoc"] + primary["datSpan"]
    cards = Cards(content[:start])
    cards.remove("DATAMD5")
    notices.append(stale_notice("DATAMD5"))
    return cards.with_data(content[start:end]) + content[end:]


def _stored(pixels: Array) -> tuple[Array, int]:
    """The pixels in a type that FITS has, and the BZERO that undoes the change."""
    if pixels.dtype.kind == "f" or (pixels.dtype.kind == "u") == (pixels.itemsize == 1):
        return pixels, 0
    values = _other_sign(pixels)
    return values, _sign_offset(values.dtype) or 0


def _refilled(unit: Any, cards: Cards, page: Page, changed: int, notices: list[str]) -> bytes:
    """A unit with new values, and its header changed only where it must be."""
    values = _stored(page.pixels)[0].reshape(unit.shape)
    if values.dtype != unit.data.dtype.newbyteorder("="):
        cards.remove("BSCALE", "BZERO", "BLANK")
        cards.set("BITPIX", -8 * values.itemsize)
    stale = cards.record_fill(physical(page, np.float64).pixels, changed)
    if stale:
        notices.append(stale_notice(*stale))
    if not isinstance(unit, fits.CompImageHDU):
        return cards.with_data(values.astype(values.dtype.newbyteorder(">")).tobytes())
    # funpack does not know Astropy's name for tiles that are not compressed.
    method = "GZIP_1" if unit.compression_type == "NOCOMPRESS" else unit.compression_type
    too_wide = method == "PLIO_1" and (values.min() < 0 or values.max() >= 1 << 24 or _is_unsigned_plio(unit))
    if values.dtype.kind == "f" or too_wide or (method == "HCOMPRESS_1" and _is_lossy(cards)):
        if method not in ("GZIP_1", _LOSSLESS) or b"ZSCALE" in bytes(cards):
            notices.append(
                f"The tiles' {method} would change known pixels, so they are packed without loss, "
                f"by {_LOSSLESS}. The file grows."
            )
        method = "GZIP_1" if method == "GZIP_1" else _LOSSLESS
    return _tiled(cards, values, method, unit.tile_shape)


def _is_lossy(cards: Cards) -> bool:
    """Whether HCOMPRESS's first parameter, its scale, makes it lossy."""
    return bool(fits.Header.fromstring(bytes(cards)).get("ZVAL1"))


def _tiled(cards: Cards, values: Array, method: str, tile: tuple[int, ...] | None = None) -> bytes:
    """A tile-compressed unit that holds exactly `values`, with the descriptive keywords of `cards`."""
    packed = fits.CompImageHDU(values, compression_type=method, tile_shape=tile, quantize_level=0)
    file = BytesIO()
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(file)
    with _open(file.getvalue(), disable_image_compression=True) as units:
        place, header = units[1].fileinfo(), units[1].header
    data = bytearray(file.getvalue()[place["datLoc"] :])
    if method.startswith("GZIP"):
        # Each tile is stamped with the time, and the output would differ at each run.
        rows = np.frombuffer(bytes(data), f">i{header['NAXIS1'] // 2}", 2 * header["NAXIS2"])
        for start in (rows[1::2] + rows.nbytes).tolist():
            data[start + 4 : start + 8] = bytes(4)
    table = Cards(file.getvalue()[place["hdrLoc"] : place["datLoc"]])
    layout = {key for key in (*table, *cards) if _TABLE_CARDS.fullmatch(key) or _TILING_CARDS.fullmatch(key)}
    table.remove(*set(table) - layout)
    # funpack rebuilds the image's header from these cards in their order, which the standard fixes.
    if {"SIMPLE", "ZSIMPLE"} & set(cards):
        table.cards[list(table).index("ZTENSION")] = (b"ZSIMPLE =" + b"T".rjust(21)).ljust(CARD)
        table.remove("ZPCOUNT", "ZGCOUNT")
    cards.remove("SIMPLE", "EXTEND")
    cards.remove(*layout)
    table.cards += cards.cards
    if "BLANK" in table:
        table.set("ZBLANK", fits.Header.fromstring(bytes(table))["BLANK"])
    return table.with_data(bytes(data))


def write_zipped(picture: Picture, quality: int | None) -> Encoded:
    plain = write(picture, quality)
    return replace(plain, content=gzip.compress(plain.content, 6, mtime=0))


def write_packed(picture: Picture, quality: int | None) -> Encoded:
    """As fpack does, but without loss. A table cannot come first, so an image there moves to second place."""
    plain = write(picture, quality)
    parts, notices = [], list(plain.notices)
    with warnings.catch_warnings(action="ignore"), _open(plain.content) as units:
        for unit in units:
            place = unit.fileinfo()
            is_plain_image = _is_image(unit) and not isinstance(unit, fits.CompImageHDU)
            if too_wide := is_plain_image and unit.header["BITPIX"] == 64:
                notices.append("funpack cannot unpack 64-bit integers, so they are left uncompressed.")
            if too_wide or not is_plain_image:
                parts.append(plain.content[place["hdrLoc"] : place["datLoc"] + place["datSpan"]])
                continue
            cards = Cards(_header_bytes(unit, plain.content))
            if "SIMPLE" in cards:
                parts.append(fits.PrimaryHDU().header.tostring().encode())
            values = unit.data.astype(unit.data.dtype.newbyteorder("="))
            parts.append(_tiled(cards, values, _LOSSLESS if values.dtype.kind == "f" else "RICE_1"))
    return replace(plain, content=b"".join(parts), notices=tuple(dict.fromkeys(notices)))


def _new_file(picture: Picture) -> Encoded:
    units = fits.HDUList()
    exact = True
    for page in picture.pages:
        # FITS keeps colours as planes, and has neither booleans nor half floats.
        pixels = page.pixels if page.channel_axis is None else np.moveaxis(page.pixels, page.channel_axis, 0)
        dtype = {"b1": np.uint8, "f2": np.float32}.get(pixels.dtype.str[1:], pixels.dtype)
        exact = exact and page.channel_axis in (None, 0) and dtype == pixels.dtype
        values, zero = _stored(np.array(pixels, dtype, order="C"))
        if page.sky and values.squeeze().shape == tuple(length for length in page.sky.shape if length > 1):
            values = values.reshape(page.sky.shape)
        unit = (fits.ImageHDU if units else fits.PrimaryHDU)(values, do_not_scale_image_data=True)
        if zero:
            unit.header.update(BSCALE=1, BZERO=zero)
        if page.nodata is not None and pixels.dtype.kind == "f":
            exact = exact and bool(np.isnan(page.nodata))
            unit.data[unit.data == page.nodata] = np.nan
        elif page.nodata is not None:
            unit.header["BLANK"] = int(page.nodata) - zero
        if page.name not in ("", "PRIMARY"):
            unit.header["EXTNAME"] = re.sub(r"[^ -~]", "_", page.name)[:68]
        for card in page.sky.cards if page.sky else ():
            unit.header.append(fits.Card.fromstring(re.sub(rb"[^ -~]", b"_", card)))
        units.append(unit)
    content = BytesIO()
    # The source's cards may break the standard.
    units.writeto(content, output_verify="ignore")
    return Encoded(content.getvalue(), exact=exact)
