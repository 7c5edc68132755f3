"""NetCDF, against netCDF4, xarray and GDAL."""

import tracemalloc
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from helpers import disc, results, save

from graphfill.errors import InputError
from graphfill.io.formats import read_picture

SHAPE = (18, 36)
HOLE, LAND = disc(SHAPE, 20, 9, 2), disc(SHAPE, 8, 4, 3)
SLOPE = 280 + np.add(*np.indices(SHAPE)) / 4
SERIES = np.stack([SLOPE + day for day in range(3)])
MODELS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", "NETCDF4"]


def create(path="in.nc", model="NETCDF4", shape=SHAPE, step=1.0):
    dataset = netCDF4.Dataset(path, "w", format=model)
    dataset.createDimension("time", None)
    for name, length, units in zip(("lat", "lon"), shape, ("degrees_north", "degrees_east"), strict=True):
        dataset.createDimension(name, length)
        axis = dataset.createVariable(name, "f8", (name,))
        axis[:], axis.units = step * (np.arange(length) - (length - 1) / 2), units
    return dataset


def add(dataset, name, stored, dimensions=("time", "lat", "lon"), settings=None, **attributes):
    variable = dataset.createVariable(
        name,
        stored.dtype,
        dimensions[-stored.ndim :],
        fill_value=attributes.pop("_FillValue", None),
        **settings or {},
    )
    variable.set_auto_maskandscale(False)
    variable[:] = stored
    variable.setncatts(attributes)


def values(name, path="out.nc", scaled=True):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(scaled)
        return dataset[name][:]


def described(group):
    """All but the values of variables with several axes."""
    variables = {
        name: (
            each.dtype,
            each.dimensions,
            each.filters(),
            each.chunking(),
            str(each.__dict__),
            each.ndim < 2 and str(each[:]),
        )
        for name, each in group.variables.items()
    }
    sizes = {name: (len(each), each.isunlimited()) for name, each in group.dimensions.items()}
    said = {key: value for key, value in group.__dict__.items() if key != "history"}
    return (
        group.data_model,
        variables,
        sizes,
        said,
        {name: described(each) for name, each in group.groups.items()},
    )


@pytest.mark.parametrize("model", MODELS)
def test_the_chosen_variable_is_filled_and_all_else_is_kept(model, cli):
    packed = np.where(HOLE, -999, (SERIES - 280) * 100).astype("i2")
    with create(model=model) as dataset:
        dataset.setncatts({"title": "Sea", "history": "measured"})
        settings = {"zlib": True, "complevel": 3, "chunksizes": (2, 9, 12)}
        add(dataset, "sst", packed, settings=settings, _FillValue=-999, scale_factor=0.01, add_offset=280.0)
        add(dataset, "wind", packed, _FillValue=-999)
        if model == "NETCDF4":
            dataset.createGroup("notes").createVariable("who", str, ("time",))[0] = "a buoy"
    cli("fill in.nc --layer sst --method laplace -o out.nc")
    with netCDF4.Dataset("in.nc") as before, netCDF4.Dataset("out.nc") as after:
        assert described(before) == described(after)
        assert after.history.startswith("measured\ngraphfill") and f"{3 * HOLE.sum()} cells" in after.history
    assert np.array_equal(values("wind", scaled=False), packed)
    with xarray.open_dataset("out.nc") as dataset:
        assert np.allclose(dataset["sst"], SERIES, atol=0.006)
    if model != "NETCDF3_64BIT_DATA":
        with rasterio.open('NETCDF:"out.nc":sst') as dataset:
            assert dataset.read_masks().all()


@pytest.mark.parametrize(
    ("dtype", "gap", "attributes"),
    [
        ("f4", np.nan, {}),
        ("f4", 9.969209968386869e36, {}),
        ("f4", 1e20, {"missing_value": 1e20}),
        ("i2", -8, {"_FillValue": -9, "missing_value": np.int16([-7, -8])}),
        ("i2", 5000, {"valid_range": np.int16([0, 4000])}),
        ("i2", -50, {"valid_min": np.float32(100), "scale_factor": 0.5, "add_offset": 100.0}),
        ("i1", 255, {"_FillValue": -1, "_Unsigned": "true"}),
        ("i1", 251, {"valid_range": np.int8([0, -6]), "_Unsigned": "true"}),
    ],
)
def test_every_way_of_saying_no_data_is_filled_or_else_left_as_it_was(dtype, gap, attributes, cli):
    truth = 100 + np.add(*np.indices(SHAPE))
    with create(model="NETCDF3_CLASSIC") as dataset:
        add(dataset, "rain", np.where(HOLE | LAND, gap, truth).astype(dtype), **attributes)
    save("land.png", LAND)
    cli("fill in.nc --ignore land.png --method laplace -o out.nc")
    assert np.allclose(values("rain", scaled=False), np.where(LAND, gap, truth).astype(dtype), equal_nan=True)


def test_added_noise_is_never_read_as_no_data(cli):
    levels = (np.indices(SHAPE).sum(axis=0) % 5 * 2).astype("i2")
    with create() as dataset:
        add(dataset, "rain", levels, missing_value=np.int16([-9, 3]), valid_range=np.int16([0, 8]))
    cli("fill in.nc --random 0.1 --add-noise 3 --method laplace -o out.nc")
    noisy = values("rain", scaled=False)
    assert set(np.unique(noisy)) == set(range(9)) - {3} and np.mean(noisy != levels) > 0.3


def test_a_fill_stays_valid_and_the_actual_range_is_renewed(cli):
    rows, columns = np.indices(SHAPE)
    bowl = ((rows - 9) ** 2 + (columns - 20) ** 2 - 4).astype("f4")
    with create() as dataset:
        add(dataset, "rain", np.where(HOLE, np.nan, bowl), valid_min=np.float32(0), actual_range=[1.0, 9.0])
    cli("fill in.nc --method biharmonic -o out.nc")
    with netCDF4.Dataset("out.nc") as dataset:
        assert dataset["rain"][:].count() == bowl.size
        assert dataset["rain"].actual_range.tolist() == [0, bowl.max()]


@pytest.mark.parametrize(
    "rounding", [{"least_significant_digit": 0}, {"_QuantizeBitGroomNumberOfSignificantDigits": 1}]
)
@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_known_cells_are_not_rounded_again(rounding, model, cli):
    field = (SLOPE + 0.123).astype("f4")
    with create(model=model) as dataset:
        add(dataset, "sst", np.where(HOLE, np.nan, field), **rounding)
    cli("fill in.nc --method laplace -o out.nc")
    assert np.array_equal(values("sst")[~HOLE], field[~HOLE])
    with netCDF4.Dataset("out.nc") as dataset:
        assert dataset["sst"].__dict__ == rounding


def test_only_measurements_are_filled_and_flags_can_be_the_mask(cli):
    flags = np.broadcast_to(4 * HOLE + LAND, SERIES.shape).astype("i1")
    with create() as dataset:
        add(dataset, "sst", np.where(HOLE, 0, SERIES), coordinates="height")
        add(dataset, "cloudy", flags, flag_masks=np.int8([1, 4]))
        add(dataset, "analysis_error", np.where(HOLE, np.nan, SERIES))
        add(dataset, "height", np.where(HOLE, np.nan, SLOPE))
    cli("fill in.nc --mask-layer cloudy --mask-bits 4 --method laplace -o out.nc")
    assert np.allclose(values("sst"), SERIES) and np.array_equal(values("cloudy"), flags)
    assert np.isnan(values("analysis_error")[:, HOLE]).all() and np.isnan(values("height")[HOLE]).all()


def test_a_volume_takes_from_the_days_before_and_after_whatever_the_order_of_axes(cli):
    cube = np.moveaxis(SERIES, 0, -1).copy()
    cube[..., 1] = np.nan
    with create() as dataset:
        add(dataset, "sst", np.full((2, 3, *SHAPE), 5.0)[0], _FillValue=-1.0)
        add(dataset.createGroup("deep"), "salt", cube, ("lat", "lon", "time"))
    cli("fill in.nc --layer deep/salt --graph volume --method laplace -o out.nc")
    assert np.allclose(values("deep/salt")[..., 1], SERIES[1], atol=0.2)


@pytest.mark.parametrize("repeated", [0, 1])
@pytest.mark.parametrize("graph", ["lattice", "volume"])
def test_global_longitude_wraps_and_latitude_does_not(graph, repeated, cli):
    shape = (12, 36 + repeated)
    rows, columns = np.indices(shape)
    field = np.stack([rows + 10 * np.sin(np.radians(10 * columns))] * 2)
    gap = ((columns < 3) | (columns > 33)) & (rows < 9)
    with create(shape=shape, step=10) as dataset:
        add(dataset, "sst", np.where(gap, np.nan, field))
    cli(f"fill in.nc --method laplace --graph {graph} -o out.nc")
    np.save("turned.npy", np.roll(np.where(gap, np.nan, field[0])[:, :36], 18, axis=1))
    cli("fill turned.npy --method laplace -o turned.npy")
    expected = np.roll(np.load("turned.npy"), 18, axis=1)[:, np.arange(shape[1]) % 36]
    assert np.allclose(values("sst"), expected, atol=1e-3)


def test_a_hole_on_the_seam_is_enclosed_and_reached_from_either_side(cli):
    columns = np.indices(SHAPE)[1]
    gap = disc(SHAPE, 0, 9, 2)
    with create(step=10) as dataset:
        add(dataset, "sst", np.where(gap, np.nan, 5.0))
    save("land.png", ~gap & (columns < 9))
    cli("fill in.nc --ignore land.png --enclosed --skip-unreachable --method laplace -o out.nc")
    assert (values("sst") == 5).all()


def test_a_missing_day_is_named_and_each_day_may_have_its_own_mask(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 1)
    masks = np.stack([HOLE, LAND, HOLE])
    with create() as dataset:
        add(dataset, "sst", np.where(masks, 0, SERIES))
        add(dataset, "wind", np.where(np.arange(3)[:, None, None] == 2, np.nan, SERIES))
    save("masks.npy", masks)
    for way in ("--windows", "--no-windows"):
        assert "Slice 2 of wind" in cli(f"fill in.nc --graph lattice {way} -o out.nc", exit_code=3).stderr
        cli(f"fill in.nc --layer sst --mask masks.npy --method laplace {way} -o out.nc --report out.json")
        assert np.allclose(values("sst"), SERIES) and results("out.json")[0]["filled"] == masks.sum()


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_dtype_unpacks_the_filled_variable_alone(model, cli):
    packed = np.where(HOLE, -999, (SERIES - 280) * 2).astype("i2")
    packing = {"_FillValue": -999, "scale_factor": 0.5, "add_offset": 280.0, "units": "K"}
    with create(model=model) as dataset:
        add(dataset, "sst", packed, settings={"zlib": True}, valid_max=np.int16(99), **packing)
        add(dataset, "wind", packed, **packing)
        if model == "NETCDF4":
            dataset.createGroup("notes").createVariable("who", str, ("time",))[0] = "a buoy"
    cli("fill in.nc --layer sst --dtype float32 --method laplace -o out.nc")
    with netCDF4.Dataset("in.nc") as before, netCDF4.Dataset("out.nc") as after:
        old, new = described(before), described(after)
        assert old[1].pop("sst")[2] == new[1].pop("sst")[2] and old == new
        assert (after["sst"].dtype, after["sst"].valid_max, after["sst"].units) == ("f4", 329.5, "K")
    filled = values("sst")
    assert np.array_equal(filled[:, ~HOLE], packed[:, ~HOLE] / 2 + 280)
    assert np.allclose(filled, SERIES, atol=0.3) and (filled[:, HOLE] % 0.5).any()


def test_a_long_series_is_not_held_whole(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 60_000)
    shape, days = (150, 200), 40
    field = np.add(*np.indices(shape)).astype("f8") + np.arange(days)[:, None, None]
    gaps = np.stack([disc(shape, 20 + day, 50, 2) for day in range(days)])
    with create(shape=shape, step=0.1) as dataset, create("truth.nc", shape=shape, step=0.1) as truth:
        add(dataset, "sst", np.where(gaps, np.nan, field))
        add(dataset, "depth", np.where(gaps[0], np.nan, field[0]))
        add(truth, "sst", field + 1)
        add(truth, "depth", field[0] + 1)
    line = "fill in.nc --method laplace --reference truth.nc"
    cli(f"{line} --no-windows -o held.nc --report held.json")
    tracemalloc.start()
    cli(f"{line} -o out.nc --report out.json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < field.nbytes
    assert np.allclose(values("sst"), field) and np.allclose(values("depth"), field[0])
    for key in ("filled", "missing", "psnr", "psnr_hole"):
        assert results("out.json")[0][key] == pytest.approx(results("held.json")[0][key])


def test_a_mask_picture_lies_in_stored_order_and_one_upside_down_is_noticed(cli):
    with create() as dataset:
        add(dataset, "sst", np.where(LAND | HOLE, np.nan, SERIES))
    save("land.png", LAND)
    save("north_up.png", LAND[::-1])
    said = cli("fill in.nc --ignore land.png --method laplace -o out.nc").stderr
    assert "south" in said and "upside down" not in said
    assert np.array_equal(np.isnan(values("sst")), [LAND] * 3)
    assert "upside down" in cli("fill in.nc --ignore north_up.png --method laplace -o out.nc").stderr
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, -18, 0, -1, 9)}
    with rasterio.open("land.tif", "w", "GTiff", 36, 18, 1, dtype="uint8", **place) as mask:
        mask.write(LAND[::-1].astype("u1"), 1)
    cli("fill in.nc --ignore land.tif --method laplace -o out.nc")
    assert np.array_equal(np.isnan(values("sst")), [LAND] * 3)


def test_georeferencing_crosses_to_tiff_and_back(cli):
    with create() as dataset:
        add(
            dataset,
            "sst",
            np.where(HOLE, -999, 4 * (SLOPE - 280)).astype("i2"),
            _FillValue=-999,
            scale_factor=0.25,
        )
    cli("fill in.nc --method laplace -o out.tif")
    cli("fill out.tif -o out.nc")
    for path in ("out.tif", "out.nc"):
        with rasterio.open(path) as dataset:
            assert dataset.crs.to_epsg() == 4326
            assert next(dataset.sample([(-17.5 + 20, -8.5 + 4)]))[0] == 6


@pytest.mark.parametrize("model", MODELS)
def test_a_file_cut_short_or_over_the_limit_is_refused(model, cli, capfd):
    with create(model=model) as dataset:
        dataset.title = "Sea"
        add(dataset, "sst", SERIES, units="K")
        add(dataset, "ice", SERIES.astype("i2"), scale_factor=2.0)
    content = Path("in.nc").read_bytes()
    for length in np.linspace(8, len(content) - 4, 9).astype(int):
        with pytest.raises(InputError, match=r"^cut "):
            read_picture(content[:length], "cut")
    with pytest.raises(InputError, match=f"--max-pixels {2 * SERIES.size}"):
        read_picture(content, "a", max_pixels=2 * SERIES.size - 1)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_a_file_that_refers_elsewhere_is_refused(kind, cli):
    address = "http://127.0.0.1:9/sea.nc"
    with h5py.File("in.nc", "w") as file:
        if kind == "link":
            file["sst"] = h5py.ExternalLink(address, "sst")
        else:
            file.create_dataset("sst", SHAPE, "f4", external=[(address, 0, 4 * HOLE.size)])
    assert address in cli("fill in.nc -o out.nc", exit_code=3).stderr


def test_a_real_packed_unsigned_file(cli, data):
    source = data / "formats/grids/tmmx_20190121.nc"
    cli("fill --method laplace --circle 700,300,4 -o out.nc", source)
    with xarray.open_dataset(source) as before, xarray.open_dataset("out.nc") as after:
        moved = np.abs(after["air_temperature"] - before["air_temperature"]).values
    assert 0 < np.nanmax(moved) < 2 and not np.nan_to_num(moved)[~disc(moved.shape, 700, 300, 4)].any()


@pytest.mark.parametrize("line", ["smooth in.nc", "fill in.nc --random 0.4", "fill in.nc --box 3,3,4,4"])
def test_a_series_in_parts_gives_what_it_gives_whole(cli, monkeypatch, line):
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 1)
    with create() as dataset:
        add(dataset, "sst", SERIES + np.random.default_rng(0).random(SERIES.shape))
    cli(f"{line} --no-windows -o out.nc --report whole.json")
    whole = values("sst")
    cli(f"{line} -o out.nc --report parts.json")
    assert np.array_equal(values("sst"), whole)
    for key in ("filled", "method", "peak", "psnr", "ssim"):
        assert results("parts.json")[0][key] == pytest.approx(results("whole.json")[0][key])


def test_a_series_with_no_gaps_in_any_part_is_copied_with_one_warning(cli, monkeypatch):
    monkeypatch.setattr("graphfill.pipeline.series.PART_VALUES", 1)
    with create() as dataset:
        add(dataset, "sst", SERIES)
    assert cli("fill in.nc -o out.nc").stderr.count("No pixel is to be filled") == 1
    assert np.array_equal(values("sst"), SERIES)
