"""Have GDAL translate between CF's grid mappings and WKT.

It is shown only a stand-in of four cells, since a user's own file could name other files and addresses.
"""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from graphfill.io import gdal
from graphfill.io.images.netcdf.files import dataset_at, netCDF4, scratch
from graphfill.io.images.netcdf.objects import attributes, variables

Parameters = tuple[tuple[str, str | tuple[float, ...]], ...]

# Attributes that hold a whole system or a transform, and those that only describe.
_NO_PARAMETER = re.compile(r"_.*|crs_wkt|spatial_ref|srid|GeoTransform|\w+most_\w+|long_name|comment")
_PLAIN_WORDS = re.compile(r"[\w .,+-]+", re.ASCII)
# The projections that CF has. Asked to write some of the others, GDAL aborts the process.
_IN_CF = re.compile(
    r'PROJECTION\["(Albers_Conic_Equal_Area|Azimuthal_Equidistant|Geostationary_Satellite|Orthographic'
    r"|(Lambert_Conformal_Conic|Mercator)_[12]SP|(Cylindrical|Lambert_Azimuthal)_Equal_Area"
    r'|(Polar_)?Stereographic|Transverse_Mercator)"'
)


def parameters_in(attrs: dict[str, Any]) -> Parameters:
    """The numbers and the plain words among a grid mapping's attributes."""
    found: dict[str, str | tuple[float, ...]] = {}
    for key, value in attrs.items():
        if not re.fullmatch(r"\w+", key, re.ASCII) or _NO_PARAMETER.fullmatch(key):
            continue
        if isinstance(value, str) and _PLAIN_WORDS.fullmatch(value):
            found[key] = value
        elif np.asarray(value).dtype.kind in "iuf" and np.size(value):
            # By their digits, so that 0.9996 in single precision stays 0.9996.
            found[key] = tuple(float(str(each)) for each in np.ravel(value))
    return tuple(sorted(found.items()))


@lru_cache(maxsize=16)
def system_of(parameters: Parameters, units: str) -> tuple[str, float] | None:
    """The WKT, and the length in it of one of the axes' `units`. None if GDAL finds no system."""
    dataset = netCDF4.Dataset("stand-in", "w", format="NETCDF3_CLASSIC", memory=1)
    dataset.createVariable("crs", "i4").setncatts(dict(parameters))
    for name in "yx":
        dataset.createDimension(name, 2)
        axis = dataset.createVariable(name, "f8", (name,))
        axis[:], axis.axis = (0, 1), name.upper()
        axis.setncatts({"units": units} if units else {})
    dataset.createVariable("cells", "i4", ("y", "x")).grid_mapping = "crs"
    with (
        gdal.rasterio_for("Reading a grid mapping") as rasterio,
        suppress(rasterio.errors.RasterioError, ValueError),
        rasterio.MemoryFile(bytes(dataset.close()), ext=".nc") as file,
        file.open(driver="netCDF") as read,
    ):
        return (read.crs.to_wkt(), read.transform.a) if read.crs else None
    return None


def attributes_for(crs: Any) -> dict[str, dict[str, Any]]:
    """What GDAL writes for a `crs` on the axes "X" and "Y", and on the "mapping", if it can."""
    if not (crs.is_geographic or _IN_CF.search(crs.to_wkt())):
        return {}
    with scratch() as path, gdal.rasterio_for("Writing a grid mapping") as rasterio:
        from rasterio._err import CPLE_BaseError
        from rasterio.shutil import copy

        place = {"crs": crs, "transform": rasterio.Affine.scale(2, -2)}
        with (
            suppress(rasterio.errors.RasterioError, CPLE_BaseError, OSError),
            rasterio.open("", "w+", "MEM", 2, 2, 1, dtype="int16", **place) as model,
        ):
            copy(model, path, driver="netCDF")
            with dataset_at(path) as dataset:
                cells = next(each for each in variables(dataset) if each.ndim == 2)
                names = (*cells.dimensions, attributes(cells).get("grid_mapping"))
                if all(names):
                    roles = zip(("Y", "X", "mapping"), names, strict=True)
                    return {role: attributes(dataset[name]) for role, name in roles}
    return {}
