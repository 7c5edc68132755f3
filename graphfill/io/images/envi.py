"""ENVI: raw bands, and a header beside them. GDAL reads both, and writes the header's map information."""

import gzip
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io import gdal, systems
from graphfill.io.images.vrt import read_page, require_local_sidecars
from graphfill.io.picture import SENSOR_MODEL, Beside, Encoded, Page, Picture
from graphfill.io.reading import CorruptError, Reading, bytes_left
from graphfill.io.sidecars.names import header_file

_FIELD = re.compile(r"^[ \t]*([^=\n;]+?)[ \t]*=[ \t]*(\{[^}]*\}|[^\r\n]*)\r?\n?", re.MULTILINE)
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_WIDENED = {"i1": "i2", "f2": "f4"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
_NATIVE_FIELDS = {
    "wavelength": "the header's wavelengths",
    "class names": "the classes' names",
    "rpc info": SENSOR_MODEL,
}
_DROPPED_FIELDS = ("file compression", "major frame offsets", "minor frame offsets")


class _Header(NamedTuple):
    """`preamble` is what the data file holds before its pixels."""

    text: str
    preamble: bytes = b""

    @property
    def fields(self) -> dict[str, str]:
        return {_key(name): value.strip() for name, value in _FIELD.findall(self.text)}

    def with_fields(self, new: dict[str, object]) -> str:
        """The text with these values, where None removes a field."""
        old = self.fields

        def changed(field: re.Match[str]) -> str:
            value = new.get(key := _key(field[1]), old[key])
            return "" if value is None else field[0] if str(value) == old[key] else f"{field[1]} = {value}\n"

        more = [f"{key} = {value}\n" for key, value in new.items() if key not in old and value is not None]
        return _FIELD.sub(changed, self.text).removesuffix("\n") + "\n" + "".join(more)


def _key(name: str) -> str:
    return name.lower().replace("_", " ")


def read(stream: BinaryIO, reading: Reading) -> Picture:
    path = reading.path
    beside = path and header_file(path)
    if path is None or beside is None:
        raise CorruptError("it has no ENVI header beside it, in a file that ends in .hdr")
    if beside == path:
        raise InputError(f"{reading.name} is the header of an ENVI file. Name the data file beside it.")
    header = _Header(beside.read_text("latin-1"))
    fields = header.fields
    try:
        width, height, bands = (int(fields[key]) for key in ("samples", "lines", "bands"))
        start, kind = int(fields.get("header offset", 0)), int(fields.get("data type", 1))
    except (KeyError, ValueError) as error:
        raise CorruptError(f"{beside.name} lacks a number of samples, lines or bands") from error
    if kind not in _TYPES or fields.get("interleave", "bsq").lower() not in _AXES:
        raise CorruptError(f"{beside.name} declares complex numbers, or an unknown type or interleave")
    size = start + width * height * bands * np.dtype(_TYPES[kind]).itemsize
    is_zipped = fields.get("file compression", "0") != "0"
    # Only a header is wanted of a VRT's source, so it gets no further than `admit`.
    if reading.for_gdal:
        _require_size(stream, size, is_zipped)
    reading.admit(width, height, bands)
    _require_size(stream, size, is_zipped)
    header = header._replace(preamble=b"" if is_zipped else stream.read(max(0, start)))
    require_local_sidecars(path, reading)
    with (
        gdal.rasterio_for(f"Reading {reading.name}") as rasterio,
        rasterio.open(path.absolute(), driver="ENVI") as dataset,
    ):
        page = read_page(dataset, Box(0, 0, height, width))
    names = (*page.metadata.native_names, *(name for key, name in _NATIVE_FIELDS.items() if key in fields))
    metadata = replace(page.metadata, native=header, native_names=names)
    classes = page.classes or (bands == 1 and "class names" in fields)
    return reading.picture([replace(page, classes=classes, metadata=metadata)])


def _require_size(stream: BinaryIO, size: int, is_zipped: bool) -> None:
    """GDAL would put zeros in place of what is absent."""
    with suppress(EOFError):
        # A little more is unzipped, so that an intact file's checksum is reached.
        if (
            gzip.GzipFile(fileobj=stream).seek(max(0, size) + 1) if is_zipped else bytes_left(stream)
        ) >= size:
            return
    raise CorruptError("it is cut short")


def check(picture: Picture) -> None:
    with gdal.rasterio_for("Writing ENVI"):
        if picture.destination is None:
            raise InputError("ENVI is two files, so it cannot go down a pipe. Name a file that ends in .img.")


def write(picture: Picture, quality: int | None) -> Encoded:
    (page,), path = picture.pages, picture.destination or Path("a.img")
    bands = np.atleast_3d(page.pixels)
    header: _Header = page.metadata.native or _new_header(page, bands.shape[-1])
    fields, kind = header.fields, _WIDENED.get(bands.dtype.str[1:], bands.dtype.str[1:])
    extension = path.suffix[1:].lower()
    interleave = extension if extension in _AXES else fields.get("interleave", "bsq").lower()
    new: dict[str, object] = dict.fromkeys(_DROPPED_FIELDS)
    new |= {"samples": bands.shape[1], "lines": len(bands), "header offset": len(header.preamble)}
    new |= {"data type": next(code for code in _TYPES if _TYPES[code] == kind), "interleave": interleave}
    new["byte order"] = fields.get("byte order", "0")
    declared = gdal.parse_nodata(fields.get("data ignore value", ""), bands.dtype)
    is_retyped = str(new["data type"]) != fields.get("data type")
    if page.nodata is not None and (declared is None or is_retyped):
        new["data ignore value"] = page.nodata
    endian = "<" if new["byte order"] == "0" else ">"
    stored = np.ascontiguousarray(bands.transpose(_AXES[interleave]), endian + kind)
    beside: Beside = {path.with_suffix(".hdr"): header.with_fields(new).encode("latin-1")}
    return Encoded(b"".join([header.preamble, stored.reshape(-1).view(np.uint8).data]), beside=beside)


def _new_header(page: Page, count: int) -> _Header:
    place, names = page.georeference, page.metadata.band_names
    # GDAL would write another grid that is nearly like it.
    if place and systems.lost_in("ENVI", place, page.pixels.shape) == systems.SKEW:
        place = None
    names = tuple(re.sub(r"[,{}\n]", " ", name) for name in names) if len(names) == count else ("",) * count
    with systems.stub("ENVI", place, names) as path:
        header = _Header(path.with_suffix(".hdr").read_text("latin-1"))
    new: dict[str, object] = {"description": None}
    if page.is_scaled:
        scaling = {"data gain values": page.scale, "data offset values": page.offset}
        new |= {key: "{" + ", ".join([repr(value)] * count) + "}" for key, value in scaling.items()}
    return _Header(header.with_fields(new))
