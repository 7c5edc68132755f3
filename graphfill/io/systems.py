"""Coordinate systems, all of which GDAL interprets: their names, their points, and what a format keeps."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.georeference import Georeference, Transform, located
from graphfill.io import gdal
from graphfill.io.metadata import ifd

SKEW, SYSTEM = "a grid that is turned or skewed in this way", "its coordinate system"
NO_SYSTEM = 'Its coordinate system is left out. Only GDAL can write it, so install the "geo" extra.'
# A place is kept if it moves by less than this share of a cell, and by less than a metre, here in degrees.
_SLIGHT, _METRE = 1e-3, 1e-5
# The least that GDAL opens as a TIFF: width, height, bits, photometric, strip offset and strip length.
_ONE_PIXEL_TAGS = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}


def parse_crs(text: str) -> Any:
    """A code, WKT, a PROJ string or Arc/Info's keywords, as rasterio's `CRS`. None if it is none of them."""
    with (
        gdal.rasterio_for("Working with coordinate systems") as rasterio,
        suppress(ValueError, OverflowError, OSError),
    ):
        # Not `from_user_input`, which would open a file or an address that the text named.
        if code := re.fullmatch(r"(?:([A-Za-z]\w*):)?(\w+)", text):
            # GDAL would swap a deprecated code for its successor, which may lie kilometres away.
            with rasterio.Env(OSR_USE_NON_DEPRECATED="NO"):
                return rasterio.CRS.from_authority((code[1] or "EPSG").upper(), code[2])
        if text.startswith("+"):
            return rasterio.CRS.from_proj4(text)
        return rasterio.CRS.from_wkt(text) if "[" in text else _old_esri_crs(rasterio, text)
    return None


def name_of(crs: Any) -> str:
    """For `Georeference.crs`. A looser match would lend the system a datum that it does not have."""
    with gdal.rasterio_for("Working with coordinate systems"):
        code = crs and crs.to_epsg(confidence_threshold=90)
        return f"EPSG:{code}" if code else crs.to_wkt() if crs else ""


def crs_of(georeference: Georeference) -> Any:
    """The coordinate system as rasterio's `CRS`, or None if it is unknown."""
    if georeference.keys:
        with gdal.rasterio_for("Working with coordinate systems") as rasterio, suppress(ValueError, OSError):
            return _crs_from_tags(rasterio, georeference.keys)
    # Esri's WKT has no code, which other programs rely on.
    name = georeference.crs and name_of(parse_crs(georeference.crs))
    return parse_crs(name) if name else None


def place_of(dataset: Any) -> Georeference | None:
    """Where GDAL puts a dataset."""
    place = located(dataset.transform[:6], name_of(dataset.crs))
    return place and replace(place, geographic=bool(dataset.crs and dataset.crs.is_geographic))


def declared(transform: Transform, text: str) -> Georeference | None:
    """A place whose system is given as text. Only GDAL knows whether a bare code is in degrees."""
    place = located(transform, text)
    if place and "[" not in text and gdal.is_installed() and (crs := crs_of(place)):
        return replace(place, geographic=crs.is_geographic)
    return place


def same_system(one: Georeference, other: Georeference) -> bool:
    """GDAL is needed only if their definitions are not the same words."""
    if one.crs and (one.crs == other.crs or (one.epsg and one.epsg == other.epsg)):
        return True
    if one.keys and other.keys and _words(one.keys) == _words(other.keys):
        return True
    return bool(crs_of(one) == crs_of(other))


def _words(tags: dict[int, ifd.Tag]) -> dict[int, list[float]]:
    return {code: tag.values.tolist() for code, tag in tags.items()}


def projected(x: FloatArray, y: FloatArray, start: Any, end: Any) -> FloatArray:
    """Points in another system, and NaN where that does not reach."""
    with gdal.rasterio_for("A source in another coordinate system"):
        from rasterio import warp
        from rasterio._err import CPLE_AppDefinedError, CPLE_BaseError

        def moved(points: FloatArray) -> FloatArray:
            try:
                return np.array(warp.transform(start, end, *points))
            except CPLE_BaseError as error:
                # One point that fails takes all with it, until GDAL stops reporting them after twenty.
                if points.shape[1] == 1 or not isinstance(error, CPLE_AppDefinedError):
                    return np.full_like(points, np.nan)
                return np.hstack([moved(half) for half in np.array_split(points, 2, axis=1)])

        points = moved(np.array([x.ravel(), y.ravel()], float))
    return np.where(np.isfinite(points), points, np.nan).reshape(2, *x.shape)


def lost_in(driver: str, place: Georeference, shape: tuple[int, ...]) -> str | None:
    """What of a place GDAL would not read back from a format, as a phrase."""
    if not gdal.is_installed() or (place.tags and driver == "GTiff"):
        return None
    with (
        stub(driver, place) as path,
        gdal.rasterio_for("Writing") as rasterio,
        rasterio.open(path) as dataset,
    ):
        crs, transform = dataset.crs, dataset.transform[:6]
    if place.cells_from(place.moved(transform), shape) > _SLIGHT:
        return SKEW
    x, y = np.transpose([place.position(share * shape[0], share * shape[1]) for share in (0.25, 0.5, 0.75)])
    nowhere, earth = np.full((2, 3), np.nan), parse_crs("EPSG:4326")
    before, after = (projected(x, y, each, earth) if each else nowhere for each in (crs_of(place), crs))
    return None if np.allclose(before, after, 0, _METRE, equal_nan=True) else SYSTEM


@contextmanager
def stub(driver: str, place: Georeference | None, band_names: Sequence[str] = ("",)) -> Iterator[Path]:
    """A file of one pixel in this place, as GDAL writes it when it may not use an `.aux.xml`."""
    with gdal.rasterio_for(f"Writing {driver}") as rasterio, tempfile.TemporaryDirectory() as folder:
        placed = {"crs": crs_of(place), "transform": rasterio.Affine(*place.transform)} if place else {}
        path, count = Path(folder, "a.img"), len(band_names)
        with (
            rasterio.Env(GDAL_PAM_ENABLED="NO"),
            rasterio.open(path, "w", driver, 1, 1, count, dtype="uint8", **placed) as dataset,
        ):
            dataset.descriptions = band_names
        yield path


def crs_text(georeference: Georeference, esri: bool = False) -> str:
    """What names the coordinate system in an `.aux.xml`, or with `esri` in a `.prj`. Empty if nothing can."""
    text = georeference.crs
    if not gdal.is_installed():
        return "" if esri and text.startswith("EPSG:") else text
    if crs := crs_of(georeference):
        with gdal.rasterio_for("Writing a coordinate system"), suppress(ValueError):
            return crs.to_wkt(version="WKT1_ESRI" if esri else None)
        return ""
    return text


def crs_tags(georeference: Georeference) -> dict[int, ifd.Tag]:
    """The tags of a GeoTIFF that GDAL writes in this coordinate system. Empty if it cannot."""
    if not (gdal.is_installed() and crs_of(georeference)):
        return {}
    with stub("GTiff", georeference) as path, path.open("rb") as stream:
        return ifd.read_directories(stream)[1][0].tags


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
