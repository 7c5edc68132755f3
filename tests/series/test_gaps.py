"""Saying what is a gap: by what other dates have seen, by a layer, and by width."""

import numpy as np
import pytest
import xarray
from helpers import disc, load, results, save
from hypothesis import given
from hypothesis import strategies as st
from seasons import clouds, fields, labelled, load_raster, load_series, save_raster, save_series

import graphfill

TRUTH = fields(range(0, 60, 5))
LAND = disc(TRUTH.shape[1:], 8, 8, 6)
GAPS = clouds(TRUTH.shape) & ~LAND


@pytest.fixture
def in_parts(monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 3000)


@pytest.mark.parametrize("words", ["", "--method laplace", "--graph volume", "--no-windows"])
def test_what_no_date_has_seen_is_warned_of_or_left(words, cli, in_parts):
    save_series("in.nc", TRUTH, GAPS | LAND)
    assert f"{LAND.sum()} cells that no date has seen" in cli(f"fill in.nc {words} -o out.nc").stderr
    assert np.isfinite(load_series()).all()
    assert "Warning" not in cli(f"fill in.nc {words} --skip-never-seen -o out.nc --report out.json").stderr
    assert (np.isnan(load_series()) == LAND).all() and results("out.json")[0]["filled"] == GAPS.sum()


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (LAND.astype("u1"), "--ignore-layer land"),
        (LAND.astype("i4") * 2, "--ignore-layer LAND"),
        (1.0 - LAND, "--ignore-layer land --invert-ignore"),
        (np.where(LAND, np.nan, 1), "--ignore-layer land --invert-ignore"),
        (LAND.astype("u1"), "--ignore in.nc --ignore-layer land"),
        (np.zeros(LAND.shape), "--layer v --ignore sea.png --invert-ignore"),
    ],
)
def test_ignored_cells_come_from_a_layer(layer, words, cli, in_parts):
    save("sea.png", ~LAND)
    xarray.Dataset(
        {"v": labelled(np.where(GAPS | LAND, np.nan, TRUTH)), "land": (("y", "x"), layer)}
    ).to_netcdf("in.nc")
    assert "Warning" not in cli(f"fill in.nc {words} -o out.nc").stderr
    assert (np.isnan(load_series()) == LAND).all()
    assert np.array_equal(load_series(name="land"), layer, equal_nan=True)


def test_the_warning_names_the_files_own_mask(cli):
    cloudy = labelled(np.where(GAPS | LAND, np.nan, TRUTH))
    xarray.Dataset({"v": cloudy, "mask": (("y", "x"), 1.0 - LAND)}).to_netcdf("in.nc")
    assert "--ignore-layer with the layer that marks them (mask)" in cli("fill in.nc -o out.nc").stderr


def test_a_lake_that_no_date_has_seen_is_refused_or_left(cli):
    lake = disc(LAND.shape, 8, 8, 2)
    save("land.png", LAND & ~lake)
    save_series("in.nc", TRUTH, GAPS | LAND)
    assert "--skip-unreachable" in cli("fill in.nc --ignore land.png -o out.nc", exit_code=3).stderr
    cli("fill in.nc --ignore land.png --skip-unreachable -o out.nc")
    assert (np.isnan(load_series()) == LAND).all()


@pytest.mark.parametrize(
    "words", ["--max-gap 2", "--max-gap 10d", "--max-gap 240h --graph volume", "--max-gap 2 --graph lattice"]
)
def test_only_short_gaps_in_time_are_filled(words, cli, in_parts):
    short, long = np.zeros((2, *TRUTH.shape), bool)
    short[3:5, :4], short[-2:, 10], long[2:5, 6:9], long[:3, 12], long[:, 20] = True, True, True, True, True
    save_series("in.nc", TRUTH, short | long)
    cli(f"fill in.nc {words} -o out.nc")
    assert np.array_equal(np.isnan(load_series()), long)


def test_a_duration_counts_the_real_steps(cli):
    gaps = np.isin(np.arange(6), [1, 3])[:, None, None] & disc(LAND.shape, 8, 8, 2)
    save_series("in.nc", TRUTH[:6], gaps, [0, 1, 2, 3, 100, 101])
    cli("fill in.nc --max-gap 1w -o out.nc")
    assert np.isnan(load_series()).any(axis=(1, 2)).tolist() == [False, False, False, True, False, False]


@given(st.integers(0, 1000), st.integers(1, 4))
def test_a_gap_is_filled_exactly_if_its_run_is_short_enough(seed, most):
    gaps = np.random.default_rng(seed).random((9, 3, 4)) < 0.55
    left = np.isnan(graphfill.inpaint(np.where(gaps, np.nan, 1.0), graph="series", max_gap=most))
    for date, row, column in np.argwhere(gaps):
        seen = np.r_[-1, np.flatnonzero(~gaps[:, row, column]), 9]
        assert left[date, row, column] == (seen[seen > date].min() - seen[seen < date].max() - 1 > most)


@pytest.mark.parametrize(
    ("words", "exit_code", "said"),
    [
        ("one.npy --skip-never-seen", 2, "needs dates"),
        ("one.npy --invert-ignore", 2, "--ignore-layer"),
        ("in.nc --ignore-layer sea", 3, "no layer sea. --ignore-layer"),
        ("in.nc --max-gap 3m", 2, "such as 10d"),
        ("in.nc --max-gap 1.5", 2, "such as 10d"),
        ("in.nc --max-gap 0", 2, "such as 10d"),
        ("stack.npy --graph series --max-gap 3d", 3, "Give a count of steps"),
    ],
)
def test_what_cannot_be_honoured_is_refused(words, exit_code, said, cli):
    save("stack.npy", np.where(GAPS, np.nan, TRUTH))
    save("one.npy", np.where(LAND, np.nan, TRUTH[0]))
    save_series("in.nc", TRUTH, GAPS)
    assert said in cli(f"fill {words}", exit_code=exit_code).stderr


@pytest.mark.parametrize("way", ["--windows", "--no-windows"])
def test_stripes_are_filled_where_they_open_into_a_collar(way, cli, monkeypatch):
    monkeypatch.setattr("graphfill.masks.regions.TILE", 64)
    rows, columns = np.indices((150, 170))
    collar = (columns < 40 - rows / 4) | (rows < (columns - 60) / 6)
    stripes = ((rows + columns // 7) % 25 < 5) & (rows > 30) & (rows < 140) & ~collar
    save_raster("in.tif", np.where(collar | stripes, 0, 50 + rows).astype(np.uint8), nodata=0)
    cli(f"fill in.tif --max-width 6 --method laplace {way} -o out.tif")
    filled = load_raster("out.tif") > 0
    assert not filled[collar].any() and filled[stripes].mean() > 0.99


@pytest.mark.parametrize("width", [1, 2, 5, 6])
def test_a_gap_of_the_width_is_filled_and_one_a_pixel_wider_is_not(width, cli):
    marks = np.zeros((30, 40), bool)
    marks[:, 5 : 5 + width] = marks[5:25, 20 : 21 + width] = True
    save("in.png", marks)
    cli(f"mask in.png --value 255 --max-width {width} -o out.png")
    assert np.array_equal(load("out.png") > 0, marks & (np.arange(40) < 20))
