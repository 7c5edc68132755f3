"""A NetCDF input's mask and errors have its own axes."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from helpers import disc, results
from scipy import ndimage

from graphfill.pipeline import series

SHAPE = (4, 30, 36)
CLOUDS = np.stack([disc(SHAPE[1:], 8 + 6 * date, 15, 5) for date in range(SHAPE[0])])
SST = 285 + 9 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), (0, 2, 2))
ALONE = "--graph lattice --method laplace"


@pytest.fixture(autouse=True, params=["held", "in parts"])
def sea(request, cli, monkeypatch):
    if request.param == "in parts":
        monkeypatch.setattr(series, "PART_VALUES", 3000)
    axes, days = ("time", "y", "x"), np.array([0, 1, 5, 6])
    placed = {"grid_mapping": "crs", "units": "K", "standard_name": "sea_surface_temperature"}
    dataset = xarray.Dataset(
        {
            "sst": (axes, np.where(CLOUDS, np.nan, SST), placed),
            "wind": (("y", "x", "time"), np.moveaxis(np.where(CLOUDS[::-1], np.nan, SST), 0, -1)),
            "depth": (axes[1:], np.where(CLOUDS[0], np.nan, SST[1])),
            "crs": ((), 0, {"grid_mapping_name": "transverse_mercator"}),
            "time_bnds": (("time", "end"), np.column_stack([days, days + 1])),
        },
        {
            "time": ("time", days, {"units": "days since 2020-01-01", "bounds": "time_bnds"}),
            "y": 30.0 * np.arange(SHAPE[1]),
            "x": 30.0 * np.arange(SHAPE[2]),
            "lat": (axes[1:], 40 + np.add(*np.indices(SHAPE[1:])) / 100),
        },
    )
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 285, "_FillValue": -32768}
    dataset.to_netcdf("sea.nc", encoding={"sst": packing}, unlimited_dims=["time"])
    return xarray.load_dataset("sea.nc")


def require_axes_of(sea, path):
    found = xarray.load_dataset(path)
    assert set(found.variables) == set(sea.variables) and found.sst.grid_mapping == "crs"
    for name in ("time", "y", "x", "lat", "time_bnds", "crs"):
        xarray.testing.assert_identical(found[name], sea[name])
    assert all(found[name].dims == sea[name].dims for name in sea.data_vars)
    assert (found.sst.encoding["chunksizes"], found.wind.encoding["chunksizes"]) == ((1, 30, 36), (30, 36, 1))
    return found


def test_the_errors(cli, sea):
    cli(f"fill sea.nc {ALONE} -o filled.nc --save-error e.nc")
    errors, filled = require_axes_of(sea, "e.nc"), xarray.load_dataset("filled.nc")
    assert (errors.sst.units, errors.sst.standard_name) == ("K", "sea_surface_temperature standard_error")
    assert all(np.array_equal(errors[name] != 0, sea[name].isnull()) for name in ("sst", "wind", "depth"))
    ratios = np.abs(filled.sst.values - SST)[CLOUDS] / errors.sst.values[CLOUDS]
    assert 0.5 < np.sqrt(np.mean(ratios**2)) < 1.5


@pytest.mark.parametrize("command", [f"fill sea.nc {ALONE} --save-mask m.nc", "mask sea.nc -o m.nc"])
def test_the_mask_marks_the_same_cells_when_given_back(cli, sea, command):
    cli(command)
    mask = require_axes_of(sea, "m.nc")
    assert all(np.array_equal(mask[name], 255 * sea[name].isnull()) for name in ("sst", "wind", "depth"))
    sea[["sst", "wind", "depth"]].fillna(280).to_netcdf("whole.nc")
    cli(f"fill whole.nc --mask m.nc {ALONE} --save-mask again.nc")
    again = xarray.load_dataset("again.nc")
    assert all(again[name].equals(mask[name]) for name in ("sst", "wind", "depth"))


def test_the_estimate_is_pooled_over_slices_and_parts(cli):
    cli(f"fill sea.nc --layer sst {ALONE} -o filled.nc --estimate --report r.json")
    true = np.sqrt(np.mean((xarray.load_dataset("filled.nc").sst.values - SST)[CLOUDS] ** 2))
    (result,) = results("r.json")
    assert result["rmse_hole_estimate_low"] < true < result["rmse_hole_estimate_high"]
    assert result["rmse_hole_estimate"] == pytest.approx(true, rel=0.4)
    assert result["peak"] == pytest.approx(np.ptp(SST[~CLOUDS]), abs=0.002)


def test_a_variable_in_a_group_takes_the_roots_axes_along(cli):
    with netCDF4.Dataset("sea.nc", "r+") as dataset:
        inner = dataset.createGroup("inner").createVariable("v", "f4", ("time", "y", "x"))
        inner[:] = np.where(CLOUDS, np.nan, SST)
    cli(f"fill sea.nc --layer inner/v {ALONE} --save-error e.nc")
    with netCDF4.Dataset("e.nc") as dataset:
        assert np.array_equal(dataset["inner/v"][:] > 0, CLOUDS) and list(dataset["time"]) == [0, 1, 5, 6]


def test_a_failure_leaves_no_file(cli):
    cli(f"fill sea.nc {ALONE} --content classes --save-mask m.nc --save-error e.nc", exit_code=3)
    assert [path.name for path in Path().iterdir()] == ["sea.nc"]
