"""`--graph series` on one file, and in Python."""

import shlex
import tracemalloc
from pathlib import Path

import numpy as np
import pandas
import pytest
import rasterio
import tifffile
import xarray
from helpers import disc, results, save
from seasons import clouds, fields, labelled, load_raster, load_series, rmse, save_raster, save_series, smooth

import graphfill
from graphfill import InputError, UsageError

TRUTH = fields()
GAPS = clouds(TRUTH.shape)
CLOUDY = np.where(GAPS, np.nan, TRUTH)
UNEVEN = np.array([0, 1, 2, 100, 101])


def test_a_time_axis_is_filled_together_and_far_better_than_date_by_date(cli):
    save_series("in.nc", TRUTH, GAPS)
    assert "18 dates are filled together" in cli("fill in.nc -o out.nc --report out.json").stderr
    assert results("out.json")[0]["method"] == "series" and results("out.json")[0]["filled"] == GAPS.sum()
    assert np.array_equal(load_series()[~GAPS], TRUTH[~GAPS])
    assert "together" not in cli("fill in.nc --graph lattice -o alone.nc").stderr
    assert rmse(load_series(), TRUTH, GAPS) < 0.06 < 0.5 < rmse(load_series("alone.nc"), TRUTH, GAPS)


@pytest.mark.parametrize(
    "words", ["--graph lattice", "--method biharmonic", "--solver direct", "--border wrap"]
)
def test_naming_a_way_fills_each_date_alone_and_the_reported_command_repeats_that(words, cli):
    save_series("in.nc", TRUTH[:3], GAPS[:3])
    save("one.npy", CLOUDY[1])
    cli(f"fill in.nc {words} -o out.nc --report out.json")
    cli(f"fill one.npy {words} -o one_filled.npy")
    Path("out.nc").unlink()
    cli(shlex.join(shlex.split(results("out.json")[0]["command"])[1:]))
    assert np.array_equal(load_series()[1], np.load("one_filled.npy"))


def test_values_under_the_mask_play_no_part(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.timeline.WINDOW_VALUES", 1)
    save("mask.npy", GAPS)
    for name, hidden in (("a", TRUTH), ("b", -TRUTH * 1e4)):
        save_series(f"{name}.nc", np.where(GAPS, hidden, TRUTH), False)
        cli(f"fill {name}.nc --mask mask.npy")
    assert np.array_equal(load_series("a_filled.nc"), load_series("b_filled.nc"))


@pytest.mark.parametrize("words", ["", "--graph volume", "--graph volume --method laplace"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_blank_date_lies_where_its_time_puts_it(words, order, cli):
    truth = np.broadcast_to(10 + UNEVEN[:, None, None] / 10, (5, 12, 12))
    save_series("in.nc", truth[::order], (UNEVEN == 2)[:, None, None], UNEVEN[::order])
    cli(f"fill in.nc {words} -o out.nc")
    assert load_series()[2] == pytest.approx(10.2, abs=0.02)


def test_a_method_that_cannot_heed_uneven_steps_says_so(cli):
    save_series("in.nc", TRUTH[:5], GAPS[:5], UNEVEN)
    assert "uneven" in cli("fill in.nc --graph volume --method nearest -o out.nc").stderr


def test_blank_dates_keep_the_detail_of_the_others():
    blank = np.isin(np.arange(len(TRUTH)), [0, 6, 7, 12])[:, None, None]
    filled = graphfill.inpaint(np.where(blank, np.nan, CLOUDY), graph="series")
    assert rmse(filled, TRUTH, blank[:, 0, 0]) < 0.12 * TRUTH.std()


def test_a_blank_month_follows_the_yearly_cycle():
    days = np.arange(72) * 365.25 / 12
    truth = np.cos(days * 2 * np.pi / 365.25)[:, None, None] * (3 + smooth((8, 8), 2, 0))
    truth += np.random.default_rng(0).normal(0, 0.1, truth.shape)
    blank = np.isin(np.arange(72), range(28, 33))
    filled = graphfill.inpaint(np.where(blank[:, None, None], np.nan, truth), times=days)
    assert rmse(filled, truth, blank) < 0.3


@pytest.mark.parametrize(
    "packing", [{}, {"dtype": "i2", "scale_factor": 0.005, "add_offset": 150, "_FillValue": 32767}]
)
def test_positive_data_stays_positive(packing, cli):
    truth = np.exp(smooth(GAPS.shape, (2, 2, 2), 5)) + 0.01
    save_series("in.nc", truth, GAPS, **packing)
    cli("fill in.nc -o out.nc --report out.json")
    assert load_series().min() > 0 and rmse(load_series(), truth, GAPS) < 0.3 * truth.std()
    assert any("logarithms" in blend for blend in results("out.json")[0]["details"]["blends"])


def test_rain_is_never_negative_and_limits_hold(cli):
    save_series("in.nc", np.maximum(smooth(GAPS.shape, (1, 3, 3), 6), 0), GAPS)
    cli("fill in.nc --limits ,1.5 -o out.nc")
    assert load_series().min() == 0 and load_series()[GAPS].max() == 1.5


@pytest.mark.parametrize("kind", ["unrelated dates", "moving stripes", "the same hole on each"])
def test_it_is_not_much_worse_than_the_other_graphs(kind):
    dates, rows, columns = np.indices(GAPS.shape)
    truth = (
        np.sin(columns / 1.3 + rows / 3 + dates)
        if kind == "moving stripes"
        else smooth(GAPS.shape, (0, 5, 5), 7)
    )
    gaps = np.broadcast_to(disc(GAPS.shape[1:], 15, 15, 5), GAPS.shape) if "hole" in kind else GAPS
    cloudy = np.where(gaps, np.nan, truth)
    others = graphfill.inpaint(cloudy, graph="volume"), [graphfill.inpaint(date) for date in cloudy]
    best = min(rmse(np.array(each), truth, gaps) for each in others)
    assert rmse(graphfill.inpaint(cloudy, graph="series"), truth, gaps) < 1.2 * best


@pytest.mark.parametrize("shape", [(2, 9, 7), (3, 1, 40), (40, 1, 1), (17, 2, 3), (5, 33, 2)])
@pytest.mark.parametrize("level", [0, 1e-30, 1e200])
def test_any_small_series_of_any_size_is_filled(shape, level):
    random = np.random.default_rng(0)
    truth = (random.random(shape) + 1) * (level or 1) - (not level)
    gaps = random.random(shape) < 0.4
    filled = graphfill.inpaint(truth, gaps, graph="series")
    assert 0.8 * truth.min() - (not level) <= filled.min() and filled.max() <= 1.2 * truth.max()


def test_one_known_date_serves_all():
    filled = graphfill.inpaint(np.where(np.arange(3)[:, None, None] == 1, CLOUDY[1], np.nan), graph="series")
    assert np.isfinite(filled).all() and np.allclose(filled[:, ~GAPS[1]], TRUTH[1][~GAPS[1]])


def test_a_long_series_gets_the_same_fill_in_parts_whatever_its_chunks(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.timeline.WINDOW_VALUES", 1)
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 5000)
    truth = fields(range(0, 100, 2))
    gaps, lake = clouds(truth.shape), disc(truth.shape[1:], 30, 20, 3)
    land = disc(truth.shape[1:], 30, 20, 5) & ~lake
    # No date of the middle windows sees the lake.
    gaps[10:40] |= lake
    save("land.png", land)
    fills = []
    for way, chunks in (("no-windows", (50, 8, 10)), ("windows", (50, 8, 10)), ("windows", (1, 32, 40))):
        save_series("in.nc", truth, gaps | land, chunksizes=chunks, zlib=True)
        save_series("truth.nc", truth, land, chunksizes=chunks, zlib=True)
        cli(f"fill in.nc --{way} --ignore land.png --reference truth.nc -o out.nc --report out.json")
        fills.append(filled := load_series())
        assert np.array_equal(filled, fills[0], equal_nan=True)
        assert results("out.json")[0]["rmse_hole"] == pytest.approx(rmse(filled, truth, gaps & ~land))
    assert rmse(filled, truth, gaps & ~land & ~lake) < 0.06 and rmse(filled, truth, gaps & lake) < 0.7


def test_a_long_series_is_not_held_whole_even_if_its_time_runs_backwards(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.timeline.WINDOW_VALUES", 1)
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 1)
    # A constant takes no time to fill.
    level = np.ones((400, 60, 60))
    save_series("in.nc", level, np.random.default_rng(0).random(level.shape) < 0.1, np.arange(400)[::-1])
    cli("fill in.nc -o out.nc")
    tracemalloc.start()
    cli("fill in.nc -o out.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < level.nbytes / 2 and (load_series() == 1).all()


def test_a_series_too_large_to_join_is_filled_date_by_date_with_a_warning(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.timeline._BYTES", 10**6)
    save_series("in.nc", TRUTH[:3], GAPS[:3])
    assert "each is filled alone" in cli("fill in.nc --max-memory 1G -o out.nc").stderr
    assert np.isfinite(load_series()).all()


def test_each_variable_and_depth_is_a_series_wherever_time_lies(cli):
    surface = labelled(CLOUDY)
    deep = xarray.concat([surface, 100 - surface], "depth")
    dataset = xarray.Dataset(
        {"a": deep, "b": surface.transpose("y", "x", "time"), "floor": surface[0].drop_vars("time")}
    )
    dataset.to_netcdf("in.nc")
    cli("fill in.nc -o out.nc")
    assert rmse(100 - load_series(name="a")[1], TRUTH, GAPS) < 0.06
    assert rmse(np.moveaxis(load_series(name="b"), -1, 0), TRUTH, GAPS) < 0.06
    assert np.isfinite(load_series(name="floor")).all()


def test_a_cloud_on_the_date_line_is_filled_across_it(cli):
    turn = np.radians(np.arange(0, 360, 5))
    truth = np.sin(turn + np.random.default_rng(0).uniform(-1, 1, (6, 1, 1))) * np.ones((20, 1))
    gaps = np.zeros(truth.shape, bool)
    gaps[2, :, :4] = True
    grid = labelled(np.where(gaps, np.nan, truth)).rename(x="lon", y="lat")
    grid.assign_coords(lon=np.degrees(turn), lat=np.arange(20.0) * 5 - 50).to_netcdf("in.nc")
    cli("fill in.nc -o out.nc")
    assert rmse(load_series(), truth, gaps) < 0.01


@pytest.mark.parametrize("stack", ["array", "pages", "bands", "masked bands"])
def test_a_stack_is_a_series_on_request(stack, cli):
    name, words = "in.npy" if stack == "array" else "in.tif", ""
    if stack == "array":
        save(name, CLOUDY)
    elif stack == "pages":
        tifffile.imwrite(name, CLOUDY, photometric="minisblack")
    else:
        save_raster(name, np.where(GAPS, np.float32(-9999 if stack == "bands" else 0), TRUTH), nodata=-9999)
        save_raster("mask.tif", GAPS.astype(np.uint8))
        words = "--mask mask.tif" * (stack != "bands")
    cli(f"fill {name} --graph series {words} -o out{name[2:]}")
    read = {"array": np.load, "pages": tifffile.imread}.get(stack, load_raster)
    assert rmse(read(f"out{name[2:]}"), TRUTH, GAPS) < 0.06


def test_bands_take_their_dates_from_their_names(cli):
    save_raster("in.tif", np.where(UNEVEN == 2, np.nan, 10 + UNEVEN / 10)[:, None, None] * np.ones((6, 6)))
    with rasterio.open("in.tif", "r+") as file:
        file.descriptions = [f"NDVI_{np.datetime64('2020-01-01') + day}" for day in UNEVEN]
    cli("fill in.tif --graph series -o out.tif")
    assert load_raster("out.tif")[2] == pytest.approx(10.2, abs=0.02)


@pytest.mark.parametrize(
    ("words", "exit_code", "said"),
    [
        ("one.npy --graph series --channel-axis -1", 3, "needs several dates"),
        ("rgb.png --box 1,1,2,2 --graph series", 3, "needs several dates"),
        ("in.nc --graph series --method laplace", 2, "does not run on --graph series"),
        ("in.nc --graph series --beta 3", 2, "--beta"),
        ("in.nc --graph series --from in.nc", 2, "its own dates"),
    ],
)
def test_what_is_no_series_is_refused(words, exit_code, said, cli):
    save("one.npy", CLOUDY[0, ..., None])
    save("rgb.png", np.zeros((8, 8, 3), np.uint8))
    save_series("in.nc", TRUTH[:2], GAPS[:2])
    assert said in cli(f"fill {words}", exit_code=exit_code).stderr


def test_compare_sets_the_series_beside_the_methods_that_take_each_date_alone(cli):
    save_series("in.nc", TRUTH, GAPS)
    save_series("truth.nc", TRUTH, False)
    cli("compare in.nc --method laplace,auto --reference truth.nc --estimate --report out.json")
    best, other = results("out.json")
    assert (best["method"], other["method"]) == ("series", "laplace")
    assert (
        best["psnr_hole"] > other["psnr_hole"] + 10
        and abs(best["psnr_hole_estimate"] - best["psnr_hole"]) < 6
    )


def test_a_data_array_with_a_time_axis_gets_the_fill_of_its_file(cli):
    save_series("in.nc", TRUTH, GAPS)
    cli("fill in.nc -o out.nc")
    for order in (("time", "y", "x"), ("y", "x", "time")):
        filled = graphfill.inpaint(labelled(CLOUDY).transpose(*order))
        assert filled.dims == order and np.allclose(filled.transpose("time", ...), load_series(), atol=1e-4)
        alone = graphfill.inpaint(labelled(CLOUDY[:3]).transpose(*order), channel_axis="time")
        assert np.array_equal(alone.isel(time=1), graphfill.inpaint(CLOUDY[1]))


@pytest.mark.parametrize("kind", [None, "M8[D]", object, str])
def test_times_may_be_numbers_or_dates(kind):
    times = UNEVEN if kind is None else (np.datetime64("2020-01-01") + UNEVEN).astype(kind)
    values = np.where(UNEVEN == 2, np.nan, 10 + UNEVEN / 10)[:, None, None, None] * np.ones((4, 4, 2))
    assert graphfill.inpaint(values, times=times, channel_axis=-1)[2] == pytest.approx(10.2, abs=0.02)


def test_a_data_array_may_have_a_depth_and_a_mask_with_fewer_axes():
    land = labelled(TRUTH)[0].drop_vars("time") > 7
    cloudy = labelled(CLOUDY).where(~land)
    deep = graphfill.inpaint(cloudy.expand_dims("zlev", 1), skip_never_seen=True)[:, 0]
    turned = graphfill.inpaint(cloudy.transpose("y", "x", "time"), ignore=land).transpose("time", ...)
    for filled in (deep, turned):
        assert (filled.isnull() == land).all() and rmse(filled.values, TRUTH, GAPS & ~land.values) < 0.06


def test_times_and_spans_may_be_those_of_pandas():
    values = np.where(np.isin(np.arange(7), (1, 3, 4, 5)), np.nan, np.arange(7.0))[:, None, None] * np.ones(
        (2, 2)
    )
    for times in (
        pandas.date_range("2020", periods=7, tz="UTC"),
        pandas.period_range("2020", periods=7, freq="D"),
    ):
        filled = graphfill.inpaint(values, times=times, max_gap=pandas.Timedelta("2D"))
        assert np.allclose(filled[:, 0, 0], [0, 1, 2, np.nan, np.nan, np.nan, 6], atol=0.01, equal_nan=True)


def test_a_variable_that_is_never_known_is_named(cli):
    xarray.Dataset({"v": labelled(TRUTH), "ice": labelled(TRUTH * np.nan)}).to_netcdf("in.nc")
    assert "of a series in ice" in cli("fill in.nc", exit_code=3).stderr
    cli("fill in.nc --skip-never-seen")


def test_wrong_times_are_refused():
    for image, times in (
        (CLOUDY, [1, 2]),
        (CLOUDY[0], range(32)),
        (CLOUDY[:2], ["a", "b"]),
        (CLOUDY[:2], [1, np.nan]),
    ):
        with pytest.raises(InputError, match="times"):
            graphfill.inpaint(image, times=times)
    with pytest.raises(UsageError, match="own dates"):
        graphfill.inpaint(CLOUDY, graph="series", source=TRUTH)
