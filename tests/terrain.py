"""Terrain with voids, as arrays and as GeoTIFFs written by GDAL."""

from types import SimpleNamespace

import numpy as np
import rasterio
from helpers import disc
from scipy import ndimage

SHAPE = (301, 333)
NODATA = -9999.0
PLACE = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 5_200_000)}


def hills(shape=SHAPE, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    return (800 + 3000 * ndimage.gaussian_filter(noise, 6) + noise).astype(np.float32)


def voids(shape=SHAPE, seed=0):
    """Discs, specks, a corner, a long slanting line, and two holes a pixel apart across row 128."""
    random = np.random.default_rng(seed)
    region = random.random(shape) < 0.002
    for y, x, radius in random.integers(0, (*shape, 9), (14, 3)):
        region |= disc(shape, x, y, radius)
    region[-4:, -5:] = region[125:127, 30:40] = region[128:131, 30:40] = True
    region[np.arange(20, 200), np.arange(100, 280)] = True
    return region


def island(shape=SHAPE):
    """NaN in the voids, and in a sea that covers whole tiles."""
    sea = ~disc(shape, 200, 170, 125)
    return np.where(sea | voids(shape), np.nan, hills(shape))


def save_geotiff(path, array, nodata=NODATA, **profile):
    bands = np.moveaxis(np.atleast_3d(array), -1, 0)
    profile = {"tiled": True, "blockxsize": 48, "blockysize": 32, "compress": "deflate", **profile}
    transform = rasterio.Affine(30, 0, 500_000, 0, -30, 5_200_000)
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32632", transform, array.dtype, nodata, **profile
    ) as file:
        file.write(np.where(np.isnan(bands), nodata, bands) if array.dtype.kind == "f" else bands)
        file.update_tags(survey="2019")


def load_raster(path):
    if str(path).endswith(".npy"):
        return np.load(path)
    with rasterio.open(path) as file:
        return np.moveaxis(file.read(), 0, -1).squeeze()


def save_with(driver, path, pixels, prepare=lambda raster: None, **profile):
    """Write rows by columns by bands with one of GDAL's drivers."""
    bands = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    count, height, width = bands.shape
    with rasterio.open(path, "w", driver, width, height, count, dtype=bands.dtype, **PLACE | profile) as file:
        file.write(bands)
        prepare(file)


def gdal_view(path, **options):
    """What GDAL sees in a file, with bands last."""
    with rasterio.open(path, **options) as file:
        pixels, valid = (np.moveaxis(bands, 0, -1) for bands in (file.read(), file.read_masks() > 0))
        return SimpleNamespace(
            pixels=pixels, valid=valid, crs=file.crs, transform=file.transform, nodata=file.nodata
        )
