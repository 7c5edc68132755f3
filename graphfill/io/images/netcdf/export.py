"""Write a page of another format as a NetCDF variable, with CF's coordinates if it is georeferenced."""

import re
from typing import Any

import numpy as np

from graphfill.georeference import Georeference
from graphfill.io import gdal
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


def add_variable(dataset: Any, page: Page, index: int) -> bool:
    """Returns whether it will be read back as it is."""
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
        name, pixels.dtype, names, zlib=True, fill_value=page.nodata if page.nodata is not None else False
    )
    variable.set_auto_maskandscale(False)
    variable[:] = pixels
    if place and not place.transform[1] and not place.transform[3]:
        _add_coordinates(dataset, variable, place, suffix)
    dataset.Conventions = "CF-1.8"
    return page.pixels.ndim == 2 and pixels.dtype == page.pixels.dtype


def _add_coordinates(dataset: Any, variable: Any, place: Georeference, suffix: str) -> None:
    rows, columns = (np.arange(length) + 0.5 for length in variable.shape[-2:])
    centres = place.position(rows, 0.5)[1], place.position(0.5, columns)[0]  # type: ignore[arg-type]
    for name, values, axis in zip(variable.dimensions[-2:], centres, "YX", strict=True):
        coordinate = dataset.createVariable(name, "f8", (name,))
        coordinate[:] = values
        projected = {"standard_name": f"projection_{axis.lower()}_coordinate"}
        coordinate.setncatts({"axis": axis} | (_GEOGRAPHIC[axis] if place.geographic else projected))
    crs = gdal.crs_of(place) if gdal.is_installed() else None
    if text := crs.to_wkt() if crs else _WGS84 if place.crs == "EPSG:4326" else place.crs:
        variable.grid_mapping = f"crs{suffix}"
        dataset.createVariable(f"crs{suffix}", "i4").setncatts({"crs_wkt": text, "spatial_ref": text})
