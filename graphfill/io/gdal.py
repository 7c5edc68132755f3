"""GDAL's conventions for nodata and scaling, and GDAL itself, through rasterio, kept offline."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal, InvalidOperation
from importlib.util import find_spec
from typing import Any

import numpy as np

from graphfill._util.arrays import Array
from graphfill.errors import import_extra

# Matches the attributes of a metadata item that holds statistics of the pixels.
STATISTICS = r'(name|key)="(STATISTICS_\w*|[^"]*actual_range)"'
_OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "PROJ_NETWORK": "OFF",
    "GDAL_CACHEMAX": 64 << 20,
}


def is_installed() -> bool:
    return find_spec("rasterio") is not None


@contextmanager
def rasterio_for(purpose: str) -> Iterator[Any]:
    """Yield rasterio, kept quiet and off the network, or say that `purpose` needs the extra."""
    rasterio = import_extra("rasterio", "geo", purpose)
    logging.getLogger("rasterio").propagate = False
    with warnings.catch_warnings(action="ignore"), rasterio.Env(**_OFFLINE):
        yield rasterio


def parse_nodata(text: str, dtype: np.dtype) -> float | None:
    """A nodata value as `dtype` holds it, or None if no pixel could equal it."""
    try:
        value = Decimal(text.replace(",", "."))
        nearest = float(value)
    except (InvalidOperation, ValueError):
        return None
    if dtype.kind == "f":
        # Written with few digits, the largest float can land just outside the type's range.
        largest = float(np.finfo(dtype).max)
        return float(dtype.type(np.clip(nearest, -largest, largest))) if value.is_finite() else nearest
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
