"""ENVI: raw bands, and a header beside them. GDAL reads both, and writes the header's map information."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from graphfill._util.boxes import Box
from graphfill.errors import InputError
from graphfill.io import gdal
from graphfill.io.catalogue import header_beside
from graphfill.io.images.vrt import read_page, require_local
from graphfill.io.physical import is_scaled
from graphfill.io.picture import Encoded, Page, Picture
from graphfill.io.reading import CorruptError, Reading, require_bytes
from graphfill.io.sidecars import header_for

_FIELD = re.compile(r"^[ \t]*([^=\n;]+?)[ \t]*=[ \t]*(\{[^}]*\}|[^\r\n]*)\r?\n?", re.MULTILINE)
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_WIDENED = {"i1": "i2", "f2": "f4"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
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
    beside = path and header_beside(path)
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
    reading.admit(width, height, bands)
    if kind not in _TYPES or fields.get("interleave", "bsq").lower() not in _AXES:
        raise CorruptError(f"{beside.name} declares complex numbers, or an unknown type or interleave")
    if fields.get("file compression", "0") == "0":
        # GDAL would put zeros in place of what is absent.
        require_bytes(stream, start + width * height * bands * np.dtype(_TYPES[kind]).itemsize)
        header = header._replace(preamble=stream.read(max(0, start)))
    require_local(path, reading)
    with (
        gdal.rasterio_for(f"Reading {reading.name}") as rasterio,
        rasterio.open(path.absolute(), driver="ENVI") as dataset,
    ):
        page = read_page(dataset, Box(0, 0, height, width))
    names = ("the header's wavelengths",) if "wavelength" in fields else ()
    metadata = replace(page.metadata, native=header, native_names=names)
    return reading.picture([replace(page, metadata=metadata)])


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
    if page.nodata is not None and declared is None:
        new["data ignore value"] = page.nodata
    endian = "<" if new["byte order"] == "0" else ">"
    stored = np.ascontiguousarray(bands.transpose(_AXES[interleave]), endian + kind)
    beside = {header_for(path, picture.path): header.with_fields(new).encode("latin-1")}
    return Encoded(b"".join([header.preamble, stored.reshape(-1).view(np.uint8).data]), beside=beside)


def _new_header(page: Page, count: int) -> _Header:
    place = page.georeference
    with gdal.rasterio_for("Writing ENVI") as rasterio, tempfile.TemporaryDirectory() as folder:
        placed = {"crs": gdal.crs_of(place), "transform": rasterio.Affine(*place.transform)} if place else {}
        path = Path(folder, "a.img")
        with rasterio.open(path, "w", "ENVI", 1, 1, count, dtype="uint8", **placed) as dataset:
            if len(page.metadata.band_names) == count:
                dataset.descriptions = [re.sub(r"[,{}\n]", " ", name) for name in page.metadata.band_names]
        header = _Header(Path(folder, "a.hdr").read_text("latin-1"))
    new: dict[str, object] = {"description": None}
    if is_scaled(page):
        scaling = {"data gain values": page.scale, "data offset values": page.offset}
        new |= {key: "{" + ", ".join([repr(value)] * count) + "}" for key, value in scaling.items()}
    return _Header(header.with_fields(new))
