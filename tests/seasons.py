"""Cloudy series that the tests make."""

import numpy as np
import rasterio
import xarray
from scipy import ndimage

START = np.datetime64("2021-03-01")


def smooth(shape, width, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return noise / noise.std()


def fields(days=range(0, 90, 5), shape=(32, 40)):
    """Two crops in a fine patchwork, which ripen at different times."""
    days = np.asarray(days, float)[:, None, None]
    one, other = smooth(shape, 1, 1), smooth(shape, 1, 2)
    truth = 5 + one * (1 + np.sin(days / 25) / 2) + other * np.cos(days / 18) / 2 + days / 100
    return (truth + np.random.default_rng(3).normal(0, 0.02, truth.shape)).astype(np.float32)


def clouds(shape, seed=4):
    return smooth(shape, (0, 3, 3), seed) > 0.6


def labelled(values, days=None, name="v"):
    days = 5 * np.arange(len(values)) if days is None else np.asarray(days)
    rows, columns = (100.0 * np.arange(length) for length in values.shape[1:])
    time = (START + days.astype("m8[D]")).astype("M8[ns]")
    return xarray.DataArray(values, {"time": time, "y": -rows, "x": columns}, name=name)


def save_series(path, values, gaps, days=None, **encoding):
    labelled(np.where(gaps, np.nan, values), days).to_netcdf(path, encoding={"v": encoding})


def load_series(path="out.nc", name="v"):
    with xarray.open_dataset(path) as dataset:
        return dataset[name].values


def save_raster(path, bands, west=500_000, **profile):
    bands = bands.reshape(-1, *bands.shape[-2:])
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, west, 0, -10, 5_000_000)}
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, **place, **profile
    ) as file:
        file.write(bands)


def load_raster(path):
    with rasterio.open(path) as file:
        return file.read().squeeze()


def rmse(result, truth, where):
    return float(np.sqrt(np.mean((result[where].astype(float) - truth[where]) ** 2)))
