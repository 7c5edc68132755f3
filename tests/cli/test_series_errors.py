"""--save-error and --estimate, where the dates are filled together."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
from helpers import disc, results
from scipy import ndimage
from terrain import save_geotiff

import graphfill
from graphfill.pipeline import estimate, series

SHAPE = (24, 36, 40)
DAYS = 5 * np.arange(SHAPE[0])
LAND = disc(SHAPE[1:], 0, 0, 10)
# The sea on the right changes five times as much as that on the left.
LIVELINESS = np.geomspace(1, 5, SHAPE[2])


def field(seed, blur):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), blur, mode="wrap")
    return noise / noise.std()


SEA = (290 + field(0, (99, 3, 3)) + LIVELINESS * (0.2 * field(1, (1, 2, 2)) + 0.02 * field(2, 0))).astype(
    "f4"
)
CLOUDS = (field(3, (0, 3, 3)) > 0.7) & ~LAND
BLANK = np.isin(np.arange(SHAPE[0]), [3, 9, 10, 18])[:, None, None] & ~LAND
NEVER = np.broadcast_to((np.indices(SHAPE[1:]) % 12 // 4 == 1).all(axis=0) & ~LAND, SHAPE)


def ratios(truth, missing):
    """Each true error over its standard error, and the standard errors."""
    given = np.where(missing | LAND, np.nan, truth)
    filled, errors = graphfill.inpaint(given, ignore=LAND, graph="series", effort="fast", return_error=True)
    assert np.array_equal(errors > 0, missing) and (np.isnan(errors) == LAND).all()
    return np.abs(filled - truth) / np.where(missing, errors, np.nan), errors


def write_sea(missing):
    time = ("time", DAYS, {"units": "days since 2020-01-01"})
    sea = xarray.Dataset({"sst": (("time", "y", "x"), np.where(missing, np.nan, SEA))}, {"time": time})
    packing = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 290, "_FillValue": -32768}
    sea.to_netcdf("sea.nc", encoding={"sst": packing})


def test_clouds_blank_dates_and_cells_never_seen_are_each_covered():
    found, errors = ratios(SEA, CLOUDS | BLANK | NEVER)
    for kind in (CLOUDS & ~BLANK & ~NEVER, BLANK & ~NEVER, NEVER & ~BLANK):
        assert 0.88 < np.mean(found[kind] <= 1.96) < 0.99
    assert errors[BLANK].mean() > 1.5 * errors[CLOUDS & ~BLANK & ~NEVER].mean()
    assert errors[..., 30:][BLANK[..., 30:]].mean() > 2 * errors[..., :10][BLANK[..., :10]].mean()


@pytest.mark.parametrize(
    "missing", [BLANK, NEVER, NEVER & (DAYS > 20)[:, None, None]], ids=["blank", "fixed", "lasting"]
)
def test_holes_that_no_other_date_can_lend(missing):
    assert 0.85 < np.mean(ratios(SEA, missing)[0][missing] <= 1.96) < 0.995


def test_errors_of_concentrations_grow_with_them():
    truth = np.exp(1.5 * field(0, (99, 3, 3)) + 0.3 * field(1, (1, 2, 2)))
    found, _ = ratios(truth, CLOUDS)
    for half in (truth < 1, truth > 1):
        assert 0.88 < np.mean(found[CLOUDS & half] <= 1.96) < 0.99


@pytest.mark.parametrize("dates", [2, 3])
def test_a_very_short_series_has_them_too(dates):
    found, _ = ratios(SEA[:dates], CLOUDS[:dates] | BLANK[2 : 2 + dates])
    assert np.mean(found[~np.isnan(found)] <= 1.96) > 0.7


def test_values_under_the_clouds_and_on_land_play_no_part():
    one, other = (
        graphfill.inpaint(each[:6], CLOUDS[:6], ignore=LAND, graph="series", return_error=True)[1]
        for each in (SEA, np.where(CLOUDS | LAND, np.float32(-1e30), SEA))
    )
    assert np.array_equal(one, other, equal_nan=True)


def test_a_file_gets_both_from_two_trials_whether_held_or_in_parts(cli, monkeypatch):
    missing, made, fill = CLOUDS | BLANK, [], estimate.fill
    write_sea(missing)
    monkeypatch.setattr(estimate, "fill", lambda *given: made.append(1) or fill(*given))
    said = cli("fill sea.nc --effort fast -o filled.nc --save-error e.nc --estimate --report r.json").stderr
    assert len(made) == 2 and "estimated RMSE" in said
    filled, errors = (xarray.load_dataset(name).sst.values for name in ("filled.nc", "e.nc"))
    assert np.array_equal(errors != 0, missing)
    assert 0.9 < np.mean(np.abs(filled - SEA)[missing] <= 1.96 * errors[missing]) < 0.98
    true, (result,) = np.sqrt(np.mean((filled - SEA)[missing] ** 2)), results("r.json")
    assert result["rmse_hole_estimate"] == pytest.approx(true, rel=0.3)
    monkeypatch.setattr(series, "PART_VALUES", 5000)
    cli("fill sea.nc --effort fast -o parts.nc --save-error parts_e.nc --save-mask m.nc")
    assert np.array_equal(xarray.load_dataset("parts_e.nc").sst, errors)
    write_sea(missing & False)
    cli("fill sea.nc --effort fast --mask m.nc -o again.nc")
    assert np.array_equal(xarray.load_dataset("again.nc").sst, filled)


def test_bands_as_dates_have_their_errors_as_bands_and_their_peak_from_all_dates(cli):
    given = np.moveaxis(np.where(CLOUDS | BLANK, np.nan, SEA)[:5], 0, -1)
    save_geotiff("a.tif", given, nodata=np.nan)
    cli("fill a.tif --graph series --save-error e.tif --estimate --report r.json")
    assert np.array_equal(tifffile.imread("e.tif") > 0, np.isnan(given))
    assert results("r.json")[0]["peak"] == pytest.approx(np.nanmax(given) - np.nanmin(given))


def test_a_date_with_no_hole_has_no_estimate_for_that_reason(cli):
    Path("dates").mkdir()
    for day, (values, cloud) in enumerate(zip(SEA[:8], CLOUDS, strict=False), 1):
        tifffile.imwrite(f"dates/2024-03-0{day}.tif", np.where(cloud & (day != 4), np.nan, values))
    said = cli("fill dates --graph series --effort fast --estimate --out-dir out").stderr
    assert "03-04.tif: No estimate of the PSNR: nothing is filled" in said and "exactly" not in said
