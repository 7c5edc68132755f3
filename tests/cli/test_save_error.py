from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from helpers import disc, load, results, save, scattered, scene
from scipy import ndimage
from terrain import NODATA, PLACE, save_geotiff

import graphfill
from graphfill.pipeline import estimate

SHAPE = (120, 140)
ROWS, COLUMNS = np.indices(SHAPE)
VOIDS = (ROWS % 24 - 12) ** 2 + (COLUMNS % 28 - 14) ** 2 <= 25
SPECKS = (ROWS % 9 < 3) & (COLUMNS % 10 < 3)


def land(shape=SHAPE, seed=0):
    """Ten times rougher on the right than on the left."""
    noise = np.random.default_rng(seed).normal(size=shape)
    relief = 30 * ndimage.gaussian_filter(noise, 4) + 3 * ndimage.gaussian_filter(noise, 1)
    return (500 + relief * np.geomspace(1, 10, shape[-1])).astype(np.float32)


def coverage(filled, errors, truth, where):
    return np.mean(np.abs(filled[where] - truth[where].astype(float)) <= 1.96 * errors[where])


@pytest.fixture
def trial_fills(monkeypatch):
    made, fill = [], estimate.fill
    monkeypatch.setattr(estimate, "fill", lambda *given: made.append(1) or fill(*given))
    return made


def test_a_rasters_errors_are_placed_cover_the_truth_and_rank_it(cli):
    truth, sea = land(), COLUMNS < 4
    save_geotiff("a.tif", np.where(VOIDS | sea, NODATA, truth))
    cli("fill a.tif --enclosed -o plain.tif")
    cli("fill a.tif --enclosed -o b.tif --save-error e.tif")
    assert Path("plain.tif").read_bytes() == Path("b.tif").read_bytes()
    with rasterio.open("e.tif") as raster:
        errors, filled = raster.read(1), tifffile.imread("b.tif")
        assert (raster.crs, raster.transform) == (PLACE["crs"], PLACE["transform"]) and np.isnan(
            raster.nodata
        )
    assert errors.dtype == np.float32 and np.array_equal(np.isnan(errors), sea)
    assert np.array_equal(errors > 0, VOIDS) and not errors[~VOIDS & ~sea].any()
    assert 0.9 < coverage(filled, errors, truth, VOIDS) < 0.98
    best, *_, worst = np.array_split((filled - truth)[VOIDS][np.argsort(errors[VOIDS])], 5)
    assert worst.std() > 5 * best.std()


@pytest.mark.parametrize(
    "missing",
    [
        scattered(SHAPE, 0.9),
        ROWS < 10,
        ROWS % 2 == 0,
        (ROWS + COLUMNS) % 2 == 0,
        disc(SHAPE, 70, 60, 50),
        ROWS >= 60,
    ],
    ids=["scatter", "a margin", "every other row", "a chequer", "a huge disc", "a half"],
)
def test_it_answers_with_or_without_a_fair_trial(missing, trial_fills):
    filled, errors = graphfill.inpaint(land(), missing, method="laplace", return_error=True)
    assert 1 <= len(trial_fills) <= 2
    assert coverage(filled, errors, land(), missing) > 0.88
    assert np.mean(errors[missing] ** 2) < 9 * np.mean((filled - land())[missing] ** 2)


def test_values_under_the_mask_play_no_part():
    ignored, truth = (ROWS > 110) & ~VOIDS, land()
    truth[3, 3] = -9999
    found = [
        graphfill.inpaint(np.where(VOIDS | ignored, junk, truth), VOIDS, ignore=ignored, return_error=True)[1]
        for junk in (truth, np.float32(np.nan), np.float32(-3e38))
    ]
    assert all(np.array_equal(found[0], each, equal_nan=True) for each in found[1:])
    assert np.nanmax(found[0]) < 30


@pytest.mark.parametrize("missing", [VOIDS, scattered(SHAPE, 0.6)], ids=["voids", "scatter"])
def test_it_shares_its_trials_with_the_estimate_and_neither_alters_the_other(cli, missing, trial_fills):
    save("a.npy", np.where(missing, np.nan, land()))
    counts = []
    for flags in (
        "--save-error alone.npy",
        "--estimate --report alone.json",
        "--estimate --report both.json",
    ):
        cli(f"fill a.npy --method laplace {flags}" + " --save-error both.npy" * ("both" in flags))
        counts.append(len(trial_fills) - sum(counts))
    assert counts[0] <= 2 and counts[2] == counts[1]
    assert np.array_equal(load("alone.npy"), load("both.npy"))
    assert results("alone.json")[0]["rmse_hole_estimate"] == results("both.json")[0]["rmse_hole_estimate"] > 0


def test_packed_values_have_their_errors_and_their_estimate_in_physical_units(cli):
    stored = np.rint(20 * land()).astype(np.int16)
    for name, scale in (("plain", 1), ("packed", 0.05)):
        save_geotiff(f"{name}.tif", np.where(VOIDS, -9999, stored))
        with rasterio.open(f"{name}.tif", "r+") as raster:
            raster.scales, raster.offsets = [scale], [7 * scale]
        said = cli(f"fill {name}.tif --save-error {name}_e.tif --estimate --report {name}.json").stderr
    np.testing.assert_allclose(tifffile.imread("packed_e.tif"), 0.05 * tifffile.imread("plain_e.tif"), 1e-6)
    with rasterio.open("packed_e.tif") as raster:
        assert (raster.scales, raster.offsets) == ((1,), (0,))
    low, middle, high = (
        results("packed.json")[0][f"rmse_hole_estimate{end}"] for end in ("_low", "", "_high")
    )
    assert f"estimated RMSE {middle:.3g} in the holes (likely {low:.3g} to {high:.3g})" in said
    assert low < 0.05 * np.std((tifffile.imread("packed_filled.tif") - stored)[VOIDS]) < high


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_it_scales_with_the_data_and_ignores_an_offset(factor):
    truth = land().astype(float)
    plain, moved = (
        graphfill.inpaint(each, VOIDS, method="nearest", return_error=True)[1]
        for each in (truth, factor * (truth + 1e9))
    )
    np.testing.assert_allclose(moved / factor, plain, rtol=1e-3)


@pytest.mark.parametrize(
    "holes", [(SPECKS, SPECKS), (SPECKS, np.roll(SPECKS, 5, 1)), (ROWS % 8 < 4, ROWS % 8 >= 4)]
)
def test_each_band_has_its_own(holes):
    truth, missing = np.dstack([land(), 100 * land(seed=1)]), np.dstack(holes)
    filled, errors = graphfill.inpaint(truth, missing, channel_axis=-1, method="laplace", return_error=True)
    assert np.array_equal(errors > 0, missing)
    for band in np.eye(2, dtype=bool):
        assert 0.88 < coverage(filled, errors, truth, missing & band) < 0.99


def test_volumes_signals_and_mosaics():
    volume, signal, mosaic = land((20, 30, 40)), land((1, 6000))[0], land() * (1 + 9 * (ROWS % 2))
    for truth, missing, graph in (
        (volume, scattered(volume.shape, 0.5), "volume"),
        (land((6, 8, 12, 14)), scattered((6, 8, 12, 14), 0.3), "volume"),
        (signal, np.arange(6000) % 50 < 5, "lattice"),
        (mosaic, scattered(SHAPE, 0.05), "bayer"),
    ):
        filled, errors = graphfill.inpaint(truth, missing, method="laplace", graph=graph, return_error=True)
        assert errors.shape == truth.shape and 0.9 < coverage(filled, errors, truth, missing) < 0.99
    assert errors[missing & (ROWS % 2 == 1)].mean() > 7 * errors[missing & (ROWS % 2 == 0)].mean()


def test_a_batch_keeps_a_format_that_holds_floats_and_otherwise_writes_tiff(cli):
    save("in/a.png", scene(SHAPE, 4))
    save("in/b.npy", land())
    save("m.png", VOIDS)
    cli("fill in --mask m.png --method laplace --out-dir out --save-error errors")
    assert sorted(path.name for path in Path("errors").iterdir()) == ["a_error.tif", "b_error.npy"]
    errors = tifffile.imread("errors/a_error.tif")
    assert errors.shape == (*SHAPE, 4) and 2 < np.median(errors[VOIDS]) < 5


@pytest.mark.parametrize("extension", ["fits", "nc", "asc", "img", "exr", "pfm"])
def test_other_formats_hold_it_with_its_nan(cli, extension):
    save_geotiff("a.tif", np.where(VOIDS | (COLUMNS < 4), NODATA, land()))
    for name in ("e.npy", f"e.{extension}"):
        cli(f"fill a.tif --enclosed --method laplace --save-error {name}")
    save("none.png", np.zeros(SHAPE, bool))
    cli(f"fill e.{extension} --mask none.png -o back.npy")
    np.testing.assert_array_equal(load("back.npy").squeeze(), load("e.npy"))


def test_a_raster_is_not_streamed(cli):
    save_geotiff("a.tif", np.where(VOIDS, NODATA, land()))
    said = cli("fill a.tif --windows --method laplace --save-error e.tif").stderr
    assert "With --save-error it is filled as a whole" in said
    assert np.array_equal(tifffile.imread("e.tif") > 0, VOIDS)


@pytest.mark.parametrize(
    ("arguments", "exit_code", "message"),
    [
        ("a.npy --save-error e.png", 2, "PNG cannot hold floating point"),
        ("a.npy --save-error e.jp2", 2, "JPEG 2000 cannot hold floating point"),
        ("a.npy --save-error b.npy", 2, "named for two outputs"),
        ("a.npy --save-error a.npy", 3, "would replace the input"),
        ("a.npy --content classes --save-error e.npy", 3, "classes, which have no standard error"),
        ("lone.npy --save-error e.npy", 3, "Only one pixel is known"),
        ("bands.npy --save-error e.asc", 3, "an ASCII grid"),
    ],
)
def test_refusals_write_nothing(cli, arguments, exit_code, message):
    save("a.npy", np.where(VOIDS, np.nan, land()))
    save("bands.npy", np.dstack([load("a.npy")] * 2))
    save("lone.npy", np.where(ROWS + COLUMNS, np.nan, 1))
    assert message in cli(f"fill {arguments} -o b.npy", exit_code=exit_code).stderr
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "bands.npy", "lone.npy"]


def test_flat_whole_and_tiny_pictures(caplog):
    assert not graphfill.inpaint(np.full(SHAPE, 7.0), VOIDS, return_error=True)[1].any()
    assert not graphfill.inpaint(land(), VOIDS & False, return_error=True)[1].any()
    _, errors = graphfill.inpaint(np.array([1, np.nan, 3]), return_error=True)
    assert errors[0] == errors[2] == 0 < errors[1] <= 2
    assert "its standard errors are rough" in caplog.text


def test_python_returns_the_callers_kind_without_the_values_packing():
    holed, ignored = np.where(VOIDS, np.nan, land()), ROWS < 2
    _, plain = graphfill.inpaint(holed, ignore=ignored, return_error=True)
    _, masked = graphfill.inpaint(np.ma.masked_invalid(holed), ignore=ignored, return_error=True)
    assert np.array_equal(masked.mask, ignored) and np.array_equal(masked.data, plain, equal_nan=True)
    given = xarray.DataArray(holed, {"y": -ROWS[:, 0]}, ("y", "x"), attrs={"units": "m", "valid_min": 400})
    given.encoding = {"dtype": "i2", "add_offset": 500}
    _, labelled = graphfill.inpaint(given, ignore=ignored, return_error=True)
    xarray.testing.assert_equal(labelled, given.copy(data=plain))
    assert (labelled.attrs, labelled.encoding) == ({"units": "m"}, {}) and "valid_min" in given.attrs


def test_the_page_draws_it_with_its_scale(cli):
    save("a.npy", np.where(VOIDS, np.nan, land()))
    cli("fill a.npy --method laplace --report plain.html")
    cli("fill a.npy --method laplace --estimate --save-error e.npy --report r.html")
    page, top = Path("r.html").read_text(), np.percentile(load("e.npy")[VOIDS], 98)
    assert 'alt="Standard error"' in page and f"{float(f'{top:.1g}'):g} or more" in page
    assert "Estimated RMSE in the holes" in page and "Standard error" not in Path("plain.html").read_text()
