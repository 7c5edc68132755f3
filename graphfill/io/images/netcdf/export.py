"""Write a page of another format as a NetCDF variable, with CF's coordinates if it is georeferenced."""

import re
from typing import Any

import numpy as np

from graphfill._util.arrays import Array
from graphfill.georeference import Georeference
from graphfill.io import gdal, systems
from graphfill.io.images.netcdf.files import netCDF4
from graphfill.io.images.netcdf.mappings import attributes_for
from graphfill.io.images.netcdf.objects import set_attributes
from graphfill.io.picture import Page

_GEOGRAPHIC = {
    "Y": {"standard_name": "latitude", "units": "degrees_north"},
    "X": {"standard_name": "longitude", "units": "degrees_east"},
}
# The attributes must hold WKT, which for any other code only GDAL can supply.
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)


def add_variable(dataset: Any, page: Page, index: int) -> tuple[bool, list[str]]:
    """Returns whether it will be read back as it is, and what it could not keep."""
    pixels = page.pixels if page.channel_axis is None else np.moveaxis(page.pixels, page.channel_axis, 0)
    pixels = np.atleast_2d(pixels).astype({"b1": "u1", "f2": "f4"}.get(pixels.dtype.str[1:], pixels.dtype))
    place, suffix = page.georeference, str(index or "")
    axes = ("lat", "lon") if place and place.geographic else ("y", "x")
    names = [name + suffix for name in (*(f"band{'_' * axis}" for axis in range(pixels.ndim - 2)), *axes)]
    for name, length in zip(names, pixels.shape, strict=True):
        dataset.createDimension(name, length)
    name = re.sub(r"\W", "_", page.name, flags=re.ASCII).lstrip("_") or "data"
    name += f"_{index}" * (name in (*dataset.variables, *dataset.dimensions, "crs"))
    variable = dataset.createVariable(
        name, pixels.dtype, names, zlib=True, fill_value=_fill_value(page, pixels)
    )
    variable.set_auto_maskandscale(False)
    variable[:] = pixels
    dataset.Conventions = "CF-1.8"
    notices = _add_place(dataset, variable, place, f"crs{suffix}") if place else []
    return page.pixels.ndim == 2 and pixels.dtype == page.pixels.dtype, notices


def _fill_value(page: Page, pixels: Array) -> Any:
    """With none, readers take the type's default for no data. If a pixel has it, another is chosen."""
    if page.nodata is not None:
        return page.nodata
    default = netCDF4.default_fillvals[pixels.dtype.str[1:]]
    if pixels.dtype.kind == "f" or pixels.itemsize == 1 or not (pixels == default).any():
        return False
    used = np.unique(pixels)
    # One past the largest wraps round to the least.
    spare = np.setdiff1d(used + 1, used)
    return spare[-1] if spare.size else False


def _add_place(dataset: Any, variable: Any, place: Georeference, name: str) -> list[str]:
    crs = systems.crs_of(place) if gdal.is_installed() else None
    said = attributes_for(crs) if crs else {}
    text = crs.to_wkt() if crs else _WGS84 if place.crs == "EPSG:4326" else place.crs
    wkt, (a, b, c, d, e, f) = text if "[" in text else "", place.transform
    mapping = said.get("mapping", {}) | ({"crs_wkt": wkt, "spatial_ref": wkt} if wkt else {})
    mapping.pop("GeoTransform", None)
    if not (b or d):
        _add_coordinates(dataset, variable, place, said)
    if b or d or 1 in variable.shape[-2:]:
        # No axes can place such a grid. GDAL heeds this attribute only beside a system, even an empty one.
        mapping |= {"spatial_ref": wkt, "GeoTransform": " ".join(map(repr, (c, a, b, f, d, e)))}
    if mapping:
        variable.grid_mapping = name
        set_attributes(dataset.createVariable(name, "i4"), mapping)
    if not wkt and place.epsg:
        variable.crs = f"EPSG:{place.epsg}"
    elif not wkt and place.has_system and not gdal.is_installed():
        return [systems.NO_SYSTEM]
    return []


def _add_coordinates(
    dataset: Any, variable: Any, place: Georeference, said: dict[str, dict[str, Any]]
) -> None:
    rows, columns = (np.arange(length) + 0.5 for length in variable.shape[-2:])
    centres = place.position(rows, 0.5)[1], place.position(0.5, columns)[0]  # type: ignore[arg-type]
    for name, values, axis in zip(variable.dimensions[-2:], centres, "YX", strict=True):
        coordinate = dataset.createVariable(name, "f8", (name,))
        coordinate[:] = values
        projected = {"standard_name": f"projection_{axis.lower()}_coordinate"}
        attrs = said.get(axis, _GEOGRAPHIC[axis] if place.geographic else projected)
        # GDAL takes any X axis that is not in metres for a longitude, and may move it by 360.
        is_named = place.geographic or attrs.get("units") == "m"
        set_attributes(coordinate, ({"axis": axis} if is_named else {}) | attrs)
