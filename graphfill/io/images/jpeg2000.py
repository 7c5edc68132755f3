"""JPEG 2000, always written losslessly. A JP2 file's other boxes are carried as they were stored."""

import struct
from dataclasses import replace
from io import BytesIO
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from graphfill._util.threads import thread_count
from graphfill.errors import InputError
from graphfill.georeference import Georeference
from graphfill.io import gdal, systems
from graphfill.io.images.iso_boxes import make_box, split_boxes
from graphfill.io.images.tiff.geo import read_georeference
from graphfill.io.images.tiff.writer import one_pixel
from graphfill.io.metadata.ifd import read_directories
from graphfill.io.metadata.xmp import clean_xmp
from graphfill.io.picture import CONTROL_POINTS, Encoded, Metadata, Page, Picture, channel_count, peak_of
from graphfill.io.reading import CorruptError, Reading

_CODESTREAM, _END, _CODING_STYLE, _FIRST_TILE = b"\xff\x4f\xff\x51", b"\xff\xd9", 0xFF52, 0xFF90
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_STATISTICS = b'key="STATISTICS_'
_CMYK, _LAB, _SRGB, _GREY, _SYCC = 12, 14, 16, 17, 18
_STRAIGHT, _PREMULTIPLIED = 1, 2
_START = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jp2 \0\0\0\0jp2 ")]
# OpenJPEG's arithmetic overflows beyond this.
_MOST_BITS = 24
_Boxes = list[tuple[bytes, bytes]]


class _Native(NamedTuple):
    """`boxes` are the file's, with an empty codestream. A bare codestream has none."""

    boxes: _Boxes
    bits: int
    keeps_header: bool


def _boxes(content: bytes) -> _Boxes:
    return [(kind, bytes(body)) for kind, body in split_boxes(content, strict=True)]


def _is_reversible(stream: bytes) -> bool:
    start = 2
    while (marker := struct.unpack_from(">HH", stream, start))[0] not in (_CODING_STYLE, _FIRST_TILE):
        start += 2 + marker[1]
    return stream[start + 13] == 1


def read(stream: BinaryIO, reading: Reading) -> Picture:
    content = stream.read()
    boxes = [] if content.startswith(_CODESTREAM) else _boxes(content)
    coded = [body for kind, body in boxes if kind == b"jp2c"] if boxes else [content]
    if not coded or not coded[0].startswith(_CODESTREAM) or len(coded[0]) < 48:
        raise CorruptError("it has no codestream")
    right, bottom, left, top, count = struct.unpack_from(">4I16xH", coded[0], 8)
    reading.admit(right - left, bottom - top, count)
    if not coded[0].rstrip(b"\0").endswith(_END):
        raise CorruptError("it is cut short")
    depths = set(coded[0][42 : 42 + 3 * count : 3])
    bits = (max(depths) & 127) + 1
    if len(depths) > 1 or len(coded) > 1 or bits > _MOST_BITS:
        raise InputError(
            f"{reading.name} has several codestreams, bands of different depths, or over {_MOST_BITS} bits. "
            "Make a TIFF of it with gdal_translate."
        )
    header = dict(reversed(_boxes(dict(boxes).get(b"jp2h", b""))))
    colour = header.get(b"colr", b"\0")
    space = int.from_bytes(colour[3:7]) if colour[0] == 1 else 0
    georeference = _georeference(boxes, content, reading)
    # A map's palette only colours its classes, so the codes are what is read.
    classes = b"pclr" in header and georeference is not None
    # Newer decoders would turn Lab into RGB, which the header that is kept does not describe.
    pixels = imagecodecs.jpeg2k_decode(
        coded[0] if classes or space == _LAB else content, planar=False, numthreads=thread_count()
    )
    expanded, channels = b"pclr" in header and not classes, channel_count(pixels)
    bits = 8 * pixels.itemsize if expanded else bits
    meanings = list(struct.iter_unpack(">3H", header.get(b"cdef", b"")[2:]))
    kinds_of_last = (kind for channel, kind, _ in meanings if channel == channels - 1)
    opacity = next((kind for kind in kinds_of_last if kind in (_STRAIGHT, _PREMULTIPLIED)), 0)
    reordered = any(kind == 0 and 0 < colour != channel + 1 for channel, kind, colour in meanings)
    colours = channels - bool(opacity)
    is_rgb = colours == 3 and space != _GREY
    kept, xmp = _cleaned(boxes, reading)
    geographic = any(body.startswith(_GEOTIFF) or kind == b"asoc" for kind, body in boxes)
    others = {kind for kind, body in kept if body[:16] not in (_GEOTIFF, _XMP)} & {b"xml ", b"uuid"}
    page = Page(
        np.ascontiguousarray(pixels),
        channel_axis=None if channels == 1 else -1,
        colour="grey" if colours == 1 else "rgb" if is_rgb else "cmyk" if space == _CMYK else "bands",
        alpha=bool(opacity),
        peak=2**bits - 1 if pixels.dtype.kind == "u" else None,
        measured=geographic,
        classes=classes,
        georeference=georeference,
        metadata=Metadata(
            icc=colour[3:] if colour[0] in (2, 3) else None,
            xmp=xmp,
            premultiplied=opacity == _PREMULTIPLIED,
            native=_Native(kept, bits, not (expanded or reordered or space == _SYCC)),
            native_names=("JPEG 2000's other boxes",) * bool(others)
            + ("the colour table",) * classes
            + (CONTROL_POINTS,) * (geographic and not georeference),
        ),
    )
    return reading.picture([page], lossy=not _is_reversible(coded[0]))


def _cleaned(boxes: _Boxes, reading: Reading) -> tuple[_Boxes, bytes | None]:
    kept, xmp = [], None
    for kind, body in boxes:
        if kind == b"uuid" and body.startswith(_XMP):
            xmp = clean_xmp(body[16:], reading.dropped)
            body = _XMP + xmp
        if kind in (b"jumb", b"cidx", b"fidx", b"iptr"):
            reading.dropped.append("content credentials" if kind == b"jumb" else "the codestream's index")
        elif kind == b"xml " and _STATISTICS in body:
            reading.dropped.append("statistics")
            body = b"\n".join(line for line in body.split(b"\n") if _STATISTICS not in line)
            kept.append((kind, body))
        else:
            kept.append((kind, b"" if kind == b"jp2c" else body))
    return kept, xmp


def _georeference(boxes: _Boxes, content: bytes, reading: Reading) -> Georeference | None:
    for kind, body in boxes:
        if kind == b"uuid" and body.startswith(_GEOTIFF):
            return read_georeference(read_directories(BytesIO(body[16:]))[1][0])
    has_gml = any(kind == b"asoc" and b"gml.data" in body[:64] for kind, body in boxes)
    if not has_gml or not gdal.is_installed():
        return None
    # The order of GML's axes depends on the coordinate system, which GDAL looks up.
    with (
        gdal.rasterio_for(f"Reading {reading.name}") as rasterio,
        rasterio.MemoryFile(content) as file,
        file.open(driver="JP2OpenJPEG") as dataset,
    ):
        return systems.place_of(dataset)


def check(picture: Picture) -> None:
    _narrowed(picture)


def _narrowed(picture: Picture) -> Page:
    """The page in 16 bits, if its type is wider than its values, as an ASCII grid's is."""
    page = picture.pages[0]
    pixels = page.pixels
    if page.is_scaled and not isinstance(page.metadata.native, _Native):
        raise InputError(
            f"{picture.name} has a scale, which JPEG 2000 cannot hold. Write it as .tif instead."
        )
    if pixels.dtype.kind != "f" and (pixels.itemsize <= 2 or isinstance(page.metadata.native, _Native)):
        return page
    for limits in (np.iinfo(np.int16), np.iinfo(np.uint16)) if pixels.dtype.kind != "f" else ():
        if all(limits.min <= value <= limits.max for value in (pixels.min(), pixels.max(), page.nodata or 0)):
            return replace(page, pixels=pixels.astype(limits.dtype), peak=None)
    raise InputError(
        f"{picture.name} has {pixels.dtype} pixels, which JPEG 2000 cannot hold. Write it as .tif instead."
    )


def write(picture: Picture, quality: int | None) -> Encoded:
    page = _narrowed(picture)
    bits = peak_of(page).bit_length() + (page.pixels.dtype.kind == "i")
    # The decoder gives the narrowest type that holds the bits.
    native: _Native = page.metadata.native or _default_native(page, max(bits, 8 * page.pixels.itemsize - 7))
    coded = imagecodecs.jpeg2k_encode(
        page.pixels,
        codecformat="j2k",
        planar=False,
        bitspersample=native.bits,
        reversible=True,
        mct=page.colour == "rgb",
        numthreads=thread_count(),
    )
    notices = ("It is written losslessly, so that no other pixel changes, and is larger.",) * picture.lossy
    suffix = picture.destination.suffix.lower() if picture.destination else ""
    if suffix in (".j2k", ".j2c") or not (native.boxes or suffix == ".jp2"):
        needs_boxes = page.georeference or page.metadata.icc or page.metadata.xmp or page.alpha
        advice = "A bare codestream holds only pixels. Write .jp2 to keep their meaning and their place."
        return Encoded(bytes(coded), notices + (advice,) * bool(needs_boxes and native.boxes))
    native = native if native.boxes else _default_native(page, native.bits)
    new = {b"jp2c": bytes(coded)}
    if not native.keeps_header:
        resolution = [box for box in _boxes(dict(native.boxes)[b"jp2h"]) if box[0] == b"res "]
        new[b"jp2h"] = b"".join(make_box(*box) for box in _header(page, native.bits) + resolution)
    return Encoded(b"".join(make_box(kind, new.get(kind, body)) for kind, body in native.boxes), notices)


def _default_native(page: Page, bits: int) -> _Native:
    boxes = [*_START, (b"jp2h", b"")]
    if page.georeference:
        boxes.append((b"uuid", _GEOTIFF + one_pixel(page.georeference)))
    if page.metadata.xmp:
        boxes.append((b"uuid", _XMP + page.metadata.xmp))
    return _Native([*boxes, (b"jp2c", b"")], bits, False)


def _header(page: Page, bits: int) -> _Boxes:
    channels, icc = channel_count(page.pixels), page.metadata.icc
    depth = bits - 1 + 128 * (page.pixels.dtype.kind == "i")
    space = {"rgb": _SRGB, "cmyk": _CMYK}.get(page.colour, _GREY)
    boxes = [
        (b"ihdr", struct.pack(">IIH4B", *page.pixels.shape[:2], channels, depth, 7, 0, 0)),
        (b"colr", b"\2\0\0" + icc if icc else b"\1\0\0" + space.to_bytes(4)),
    ]
    if page.alpha:
        opacity = (channels - 1, _PREMULTIPLIED if page.metadata.premultiplied else _STRAIGHT, 0)
        meanings = [*((channel, 0, channel + 1) for channel in range(channels - 1)), opacity]
        boxes.append((b"cdef", channels.to_bytes(2) + np.array(meanings, ">u2").tobytes()))
    return boxes
