"""GDAL's conventions for nodata and scaling, and GDAL itself, through rasterio, kept offline."""

import logging
import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal, InvalidOperation
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from graphfill._util.arrays import Array
from graphfill.errors import import_extra
from graphfill.georeference import Georeference
from graphfill.io.metadata import ifd

# Matches the attributes of a metadata item that holds statistics of the pixels.
STATISTICS = r'(name|key)="(STATISTICS_\w*|[^"]*actual_range)"'
_OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GDAL_CACHEMAX": 64 << 20,
}
# The least that GDAL opens as a TIFF: width, height, bits, photometric, strip offset and strip length.
_ONE_PIXEL_TAGS = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}


def is_installed() -> bool:
    return find_spec("rasterio") is not None


@contextmanager
def rasterio_for(purpose: str) -> Iterator[Any]:
    """Yield rasterio, kept quiet and off the network, or say that `purpose` needs the extra."""
    rasterio = import_extra("rasterio", "geo", purpose)
    logging.getLogger("rasterio").propagate = False
    with warnings.catch_warnings(action="ignore"), rasterio.Env(**_OFFLINE):
        yield rasterio


def crs_of(georeference: Georeference) -> Any:
    """The coordinate system as rasterio's `CRS`, or None if it is unknown."""
    with rasterio_for("Working with coordinate systems") as rasterio, suppress(ValueError, OSError):
        text = georeference.crs
        if text.startswith("EPSG:"):
            return rasterio.CRS.from_epsg(georeference.epsg)
        if not text:
            return georeference.keys and _crs_from_tags(rasterio, georeference.keys)
        # Not `from_user_input`, which would open a file or an address that the text named.
        crs = rasterio.CRS.from_wkt(text) if "[" in text else _old_esri_crs(rasterio, text)
        code = crs and crs.to_epsg()
        return rasterio.CRS.from_epsg(code) if code else crs
    return None


def crs_text(georeference: Georeference, esri: bool = False) -> str:
    """What names the coordinate system in an `.aux.xml`, or with `esri` in a `.prj`. Empty if nothing can."""
    text = georeference.crs
    is_ogc = text.startswith("EPSG:") or ("AUTHORITY" in text and is_installed())
    if text and not (esri and is_ogc):
        return text
    crs = crs_of(georeference) if is_installed() else None
    with suppress(ValueError):
        return crs.to_wkt(version="WKT1_ESRI" if esri else None) if crs else ""
    return ""


def crs_tags(georeference: Georeference) -> dict[int, ifd.Tag]:
    """The tags of a GeoTIFF that GDAL writes in this coordinate system. Empty if it cannot."""
    crs = crs_of(georeference) if is_installed() else None
    if not crs:
        return {}
    with rasterio_for("Writing a coordinate system") as rasterio, rasterio.MemoryFile() as file:
        file.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", crs=crs).close()
        return ifd.read_directories(BytesIO(file.read()))[1][0].tags


def _crs_from_tags(rasterio: Any, geo_tags: dict[int, ifd.Tag]) -> Any:
    """GDAL interprets GeoKeys only in a file, so they are put in one whose pixel is never read."""
    tags = {code: ifd.make_tag(ifd.SHORT, value) for code, value in _ONE_PIXEL_TAGS.items()}
    tiff = ifd.standalone([ifd.Directory(tags | geo_tags)], "<")
    with rasterio.MemoryFile(tiff) as file, file.open(driver="GTiff") as dataset:
        return dataset.crs


def _old_esri_crs(rasterio: Any, text: str) -> Any:
    """Arc/Info's lines of keywords, which GDAL reads only from beside a grid."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.prj").write_text(text)
        Path(folder, "a.asc").write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        with rasterio.open(Path(folder, "a.asc"), driver="AAIGrid") as dataset:
            return dataset.crs


def parse_nodata(text: str, dtype: np.dtype) -> float | None:
    """A nodata value as `dtype` holds it, or None if no pixel could equal it."""
    try:
        value = Decimal(text.replace(",", "."))
        nearest = float(value)
    except (InvalidOperation, ValueError):
        return None
    if dtype.kind == "f":
        # Written with few digits, the largest float32 can land just outside the type's range.
        largest = float(np.finfo(dtype).max)
        return float(dtype.type(np.clip(nearest, -largest, largest))) if np.isfinite(nearest) else nearest
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return int(value) if value.is_finite() and low <= value <= high and value == int(value) else None


def shared_nodata(texts: Sequence[str], dtype: np.dtype) -> tuple[float | None, list[float | None]]:
    """The nodata value that all bands share; or None, and each band's own if some have one."""
    values = [parse_nodata(text, dtype) for text in texts]
    return (values[0], []) if len(set(map(str, values))) == 1 else (None, values)


def equal_by_band(pixels: Array, values: Sequence[float | None]) -> Array:
    bands = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    pairs = zip(bands, values, strict=True)
    return np.dstack(
        [np.zeros(band.shape, bool) if value is None else band == value for band, value in pairs]
    )


def shared_scaling(scales: Sequence[Any], offsets: Sequence[Any], bands: int) -> tuple[float, float]:
    """The scale and the offset that all bands share, or else 1 and 0."""
    with suppress(ValueError):
        (scale,) = {*map(float, scales), *[1.0] * (len(scales) < bands)}
        (offset,) = {*map(float, offsets), *[0.0] * (len(offsets) < bands)}
        if scale and math.isfinite(scale) and math.isfinite(offset):
            return scale, offset
    return 1.0, 0.0
