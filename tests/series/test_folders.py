"""`--graph series` on a folder with one file a date."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import load, results, save
from seasons import START, clouds, fields, labelled, load_raster, load_series, rmse, save_raster, save_series

import graphfill

DAYS = np.array([0, 1, 2, 100, 101])
RAMP = np.where(DAYS == 2, np.nan, 10 + DAYS / 10).astype(np.float32)[:, None, None] * np.ones(
    (6, 8), np.float32
)
MOMENTS = (np.datetime64("2019-12-13T10:20:30") + DAYS.astype("m8[D]")).tolist()
LINE = "fill in --graph series --out-dir out"


@pytest.fixture(autouse=True)
def folder(cli):
    Path("in").mkdir()


def test_a_blank_date_that_is_filled_alone_names_the_series(cli):
    for day, values in zip(DAYS, RAMP, strict=True):
        save_raster(f"in/{START + day}.tif", values)
    said = cli("fill in --out-dir alone", exit_code=1).stderr
    assert said.count("No pixel is known") == said.count("--graph series") > 0


def test_each_file_is_written_and_reported_with_the_fill_of_the_whole_stack(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.timeline.WINDOW_VALUES", 1)
    days = np.cumsum(np.random.default_rng(0).integers(1, 9, 30))
    truth = (fields(days) * 1000).astype(np.int16)
    gaps = clouds(truth.shape)
    gaps[4], gaps[9] = False, True
    # The names' order is not the dates'.
    names = [f"S2{'AB'[at % 2]}_{START + day}.tif" for at, day in enumerate(days)]
    for name, values in zip(names, np.where(gaps, np.int16(-1), truth), strict=True):
        save_raster(f"in/{name}", values, nodata=-1)
    said = cli(f"{LINE} --save-error sigma --report out.json").stderr
    assert "30 files are one series" in said and "Warning" not in said
    filled = np.stack([load_raster(f"out/{name}") for name in names])
    assert np.array_equal(filled, graphfill.inpaint(truth, gaps, times=days, content="data"))
    assert rmse(filled, truth, gaps) < 70
    assert {Path(row["input"]).name: row["filled"] for row in results("out.json")} == dict(
        zip(names, gaps.sum(axis=(1, 2)), strict=True)
    )
    assert np.array_equal(load_raster(f"sigma/{Path(names[0]).stem}_error.tif") > 0, gaps[0])


@pytest.mark.parametrize(
    "form",
    [
        "ndvi_%Y-%m-%d",
        "%Y%m%d",
        "T33UUP_%Y%m%dT%H%M%S_B04_10m",
        "LC08_L2SP_190027_%Y%m%d_20231102_02_T1",
        "MOD13Q1.A%Y%j.h18v04.061.2021245123456",
        "v20230101_%Y_%m_%d",
        "scene %d.%m.%Y",
        "%m-%d-%Y",
        "3B-HHR.MS.%Y%m%d-S003000-E005959.0030.V07B",
        "OR_ABI-L2-LSTC_s%Y%j%H%M%S6",
        "%Y-%m-%d/ndvi",
        "%Y/%m/%d",
    ],
)
def test_dates_are_read_from_names(form, cli):
    for moment, values in zip(MOMENTS, RAMP, strict=True):
        Path(f"in/{moment:{form}}").parent.mkdir(parents=True, exist_ok=True)
        save_raster(f"in/{moment:{form}}.tif", values)
    cli(f"{LINE} --recursive")
    assert load_raster(f"out/{MOMENTS[2]:{form}}.tif") == pytest.approx(10.2, abs=0.02)


@pytest.mark.parametrize("kind", ["axis.nc", "scalar.nc", "tag.tif", "header.fits"])
def test_dates_are_read_from_the_files(kind, cli):
    for at, (letter, moment) in enumerate(zip("dbeac", MOMENTS, strict=True)):
        name = f"in/{letter}{kind}"
        if kind.endswith("nc"):
            labelled(RAMP, DAYS).isel(time=[at] if "axis" in kind else at).to_netcdf(name)
        elif kind.endswith("tif"):
            tifffile.imwrite(name, RAMP[at], datetime=moment)
        else:
            fits.writeto(name, RAMP[at], fits.Header({"DATE-OBS": moment.isoformat()}))
    cli(LINE)
    read = {"nc": load_series, "tif": tifffile.imread, "fits": fits.getdata}[kind.split(".")[1]]
    assert read(f"out/e{kind}") == pytest.approx(10.2, abs=0.02)


def test_files_that_are_packed_differently_meet_in_physical_units(cli):
    truth = fields(range(0, 40, 5))
    gaps = clouds(truth.shape)
    for at in range(len(truth)):
        packing = {"dtype": "i2", "scale_factor": 0.001 * (at + 1), "add_offset": at, "_FillValue": -32768}
        save_series(f"in/{at}.nc", truth[at : at + 1], gaps[at], [5 * at], **packing)
    cli(f"{LINE} --limits ,7")
    filled = np.concatenate([load_series(f"out/{at}.nc") for at in range(len(truth))])
    assert rmse(filled, np.minimum(truth, 7), gaps) < 0.1 and filled[gaps].max() < 7.01


@pytest.mark.parametrize(
    ("names", "days"),
    [
        ([f"chirps.2020.0{month}.{dekad}" for month in (1, 2) for dekad in (1, 2, 3)], 51),
        ([f"tmin_2020_{month}" for month in range(1, 13)], 335),
        ([f"rain_2020_1_{day}" for day in (1, 2, 3)], 2),
    ],
)
def test_parts_of_a_year_are_told_from_days(names, days, cli):
    for name in names:
        save_raster(f"in/{name}.tif", RAMP[0], nodata=0)
    assert f"series of {days} days" in cli(LINE).stderr


def test_a_fill_that_its_own_files_packing_cannot_hold_is_warned_of(cli):
    for at, day in enumerate(DAYS):
        scale = 1e-5 if day == 2 else 0.01
        save_series(
            f"in/{at}.nc", RAMP[at : at + 1], False, [day], dtype="i2", scale_factor=scale, _FillValue=-1
        )
    assert "in/2.nc: 48 filled values lie beyond" in cli(LINE).stderr
    assert "Warning" not in cli(f"{LINE} --dtype float32").stderr
    assert load_series("out/2.nc") == pytest.approx(10.2, abs=0.02)


def test_numbered_frames_with_their_own_masks_are_taken_in_order_with_a_warning(cli):
    for number in range(7, 13):
        save(f"in/frame{number}.png", np.full((8, 8, 3), 0 if number == 10 else 10 * number, np.uint8))
        save(f"masks/frame{number}.png", np.full((8, 8), number == 10))
    assert "at even steps" in cli(f"{LINE} --mask-dir masks").stderr
    assert (load("out/frame10.png") == 100).all()


def test_what_is_never_seen_is_left_in_the_fill_and_in_the_masks(cli):
    for moment, values in zip(MOMENTS, RAMP.copy(), strict=True):
        values[0] = np.nan
        save_raster(f"in/{moment:%Y%m%d}.tif", values)
    assert "8 cells that no date has seen" in cli(LINE).stderr
    cli(f"{LINE} --skip-never-seen")
    cli("mask in --graph series --skip-never-seen --out-dir masks")
    filled = np.isfinite(load_raster(f"out/{MOMENTS[2]:%Y%m%d}.tif"))
    assert filled.sum() == 40 and np.array_equal(load(f"masks/{MOMENTS[2]:%Y%m%d}_mask.png") > 0, filled)


def test_an_existing_output_is_kept_and_its_date_still_informs_the_others(cli):
    for moment, values in zip(MOMENTS, RAMP, strict=True):
        save_raster(f"in/{moment:%Y%m%d}.tif", values)
    cli(LINE)
    (blank := Path(f"out/{MOMENTS[2]:%Y%m%d}.tif")).unlink()
    assert "1 done, 4 skipped" in cli(f"{LINE} --skip-existing").stderr
    assert load_raster(blank) == pytest.approx(10.2, abs=0.02)


def test_files_with_time_axes_are_each_a_series(cli):
    for name in "ab":
        save_series(f"in/{name}.nc", RAMP, False, DAYS)
    cli(LINE)
    assert load_series("out/b.nc")[2] == pytest.approx(10.2, abs=0.02)


@pytest.mark.parametrize(
    ("name", "values", "west", "said"),
    [
        ("2020-06-01", RAMP[0, 1:], 500_000, "is 8x5, not 8x6"),
        ("2020-06-01", RAMP[:2], 500_000, "has 2 bands, not 1"),
        ("2020-06-01", RAMP[0], 500_100, "lies up to 10.0 cells away"),
        ("2019-12-13_B08", RAMP[0], 500_000, "have the same date"),
        ("mean", RAMP[0], 500_000, "mean has no date"),
    ],
)
def test_a_file_that_does_not_belong_is_named_and_nothing_is_written(name, values, west, said, cli):
    for moment, own in zip(MOMENTS, RAMP, strict=True):
        save_raster(f"in/{moment:%Y-%m-%d}.tif", own)
    save_raster(f"in/{name}.tif", values, west)
    error = cli(LINE, exit_code=3).stderr
    assert said in error and name in error and not list(Path("out").glob("*"))


def test_a_day_that_could_be_a_month_is_refused(cli):
    for name in ("01-02-2020", "02-01-2020", "03-04-2020"):
        save_raster(f"in/{name}.tif", RAMP[0])
    assert "cannot be told from the month" in cli(LINE, exit_code=3).stderr
