"""No filled cell is nodata to the user's own reader, or outside the bounds, unless the run is refused."""

from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from astropy.io import fits
from helpers import disc, load, save
from seasons import save_raster

import graphfill

SEEDS = 40
SHAPE = (14, 18)
HOLE = disc(SHAPE, 8, 7, 3)
TYPES = ("u1", "i1", "u2", "i2", "i4", "u4", "f4", "f8")
METHODS = ("laplace", "biharmonic", "biharmonic", "nearest", "auto", "farthest")
# In floating point or text, GDAL takes even the known values beside so large a nodata for it.
HUGE = 1e6
PACKINGS = ((1.0, 0.0), (1.0, 0.0), (0.01, 273.15), (-0.3, 7.0))


class Case(NamedTuple):
    """Stored values whose fill wants to be `centre`, and the flags to fill them with."""

    values: np.ndarray
    nodata: float
    centre: float
    step: float
    scale: float
    offset: float
    bounds: tuple[float, float]
    flags: str


def pick(random, choices):
    return choices[random.integers(len(choices))]


def draw(random, types=TYPES, packings=PACKINGS):
    dtype = np.dtype(pick(random, types))
    if dtype.kind == "f":
        nodata = float(dtype.type(pick(random, (0, 0, -9999, 100.1, np.finfo("f4").min))))
        centre = nodata if nodata > -1e30 else 0.0
        step, ends = max(abs(centre), 1) * pick(random, (1e-5, 1e-2)), (-np.inf, np.inf)
    else:
        ends = np.iinfo(dtype).min, np.iinfo(dtype).max
        nodata = centre = pick(random, (*ends, 0, 100))
        step = 1
    rows, columns = np.indices(SHAPE)
    inward = -1 if centre == ends[1] else 1 if centre == ends[0] else pick(random, (-1, 1))
    surface = pick(
        random,
        (
            np.where(columns == 8, 2 * (rows % 2) - 1, columns - 8),
            inward * np.maximum(((rows - 7) ** 2 + (columns - 8) ** 2) // 2 - 4, 1),
            np.full(SHAPE, 5 * inward),
        ),
    )
    values = np.clip(centre + step * surface.astype(float), *ends).astype(dtype)
    values[values == nodata] = centre + inward * step
    values[HOLE] = nodata
    scale, offset = pick(random, packings)
    spans = ((None, None), (None, None), (0, None), (None, 0), (0, 0), (-1, 0), (0, 1.5), (-2.5, 2.5))
    low, high = (
        side * np.inf if end is None else (centre + end * step) * scale + offset
        for side, end in zip((-np.sign(scale), np.sign(scale)), pick(random, spans), strict=True)
    )
    bounds = min(low, high), max(low, high)
    flags = pick(random, ("", "", "--dtype float32", "--dtype float64")) * (abs(centre) < HUGE)
    if np.isfinite(bounds).any():
        text = ",".join(repr(float(end)) if np.isfinite(end) else "" for end in bounds)
        flags += f" {pick(random, ('--bounds', '--limits'))}={text}"
    return Case(values, nodata, centre, step, scale, offset, bounds, flags)


def write_tiff(path, case, **profile):
    save_raster(path, case.values, **{"nodata": case.nodata, **profile})
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [case.scale], [case.offset]


def write_netcdf(path, case, values, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        names = ("time", "y", "x")[-values.ndim :]
        for name, length in zip(names, values.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable(
            "v", values.dtype, names, fill_value=attributes.pop("_FillValue", None)
        )
        variable[:] = values
        if (case.scale, case.offset) != (1, 0):
            variable.setncatts({"scale_factor": case.scale, "add_offset": case.offset})
        variable.setncatts({key: np.array(each, values.dtype) for key, each in attributes.items()})


def read(path):
    """Physical values, masked where the format's usual reader finds no data."""
    if path.endswith(".nc"):
        with netCDF4.Dataset(path) as file:
            (variable,) = (each for each in file.variables.values() if each.ndim > 1)
            return np.ma.masked_invalid(variable[:])
    if path.endswith(".fits"):
        with fits.open(path, do_not_scale_image_data=True) as (unit,):
            values, header = np.ma.masked_equal(unit.data, unit.header.get("BLANK", np.nan)), unit.header
            return np.ma.masked_invalid(values * float(header.get("BSCALE", 1)) + header.get("BZERO", 0))
    with rasterio.open(path) as file:
        values = np.ma.masked_invalid(file.read(1, masked=True))
        return values if file.scales == (1,) else values.astype(float) * file.scales[0] + file.offsets[0]


def check(cli, line, case, output, may_refuse=False, where=HOLE):
    """A refusal is right only where the bounds leave no room."""
    low, high = case.bounds
    is_tight = may_refuse or high - low < 1.1 * abs(case.scale) * case.step
    if case.values.dtype.kind != "f":
        ends = np.array([np.iinfo(case.values.dtype).min, np.iinfo(case.values.dtype).max])
        least, most = sorted(ends * case.scale + case.offset)
        is_tight |= min(high, most) - max(low, least) < 1.1 * abs(case.scale)
    result = cli(f"{line} {case.flags}", exit_code=None)
    if result.exit_code:
        assert is_tight and "--bounds" in result.stderr, result.output
        assert not Path(output).exists()
        return
    filled = read(output)[where]
    assert not np.ma.is_masked(filled)
    # Unpacking, and reading text, round to the reader's own type.
    is_rounded = (case.scale, case.offset) != (1, 0) or output.endswith(".asc")
    slack = is_rounded * (2e-7 * float(np.abs(filled.astype(float)).max()) + 1e-12)
    assert low - slack <= float(filled.min()) and float(filled.max()) <= high + slack


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_raster(cli, seed):
    random = np.random.default_rng([1, seed])
    case = draw(random)
    write_tiff("in.tif", case)
    save_raster("other.tif", np.float32(np.indices(SHAPE)[1] + random.normal(0, 0.1, SHAPE)))
    way = pick(random, (f"--method {pick(random, METHODS)}",) * 3 + ("--method laplace --from other.tif",))
    output = "out." + pick(random, ("tif", "tif", "tif", "asc", "nc", "fits", "img"))
    output = "out.tif" if output == "out.asc" and abs(case.centre) > HUGE else output
    route = pick(random, ("--windows", "--no-windows")) if output == "out.tif" else ""
    check(cli, f"fill in.tif {way} {route} -o {output}", case, output)


@pytest.mark.parametrize("seed", range(40, 40 + SEEDS // 2))
def test_a_netcdf_variable(cli, seed):
    random = np.random.default_rng([2, seed])
    case = draw(random)
    values, attributes = case.values, {pick(random, ("_FillValue", "missing_value")): case.nodata}
    is_series, is_narrowed = random.random(2) < (0.3, 0.6)
    if is_narrowed := is_narrowed and np.ptp(known := values[~HOLE]) > 0:
        attributes["valid_range"] = known.min(), known.max()
        if values.dtype.kind != "f" and abs(case.nodata) <= 100:
            # A second marker lies where a fill would step to, so the known values leave it.
            values = np.where(values == case.nodata + 1, case.nodata + 2, values).astype(values.dtype)
            attributes["missing_value"] = case.nodata, case.nodata + 1
            attributes["valid_range"] = known.min(), max(known.max(), case.nodata + 2)
    if is_series:
        values = np.stack([values, np.roll(values, 7, 1), values, np.roll(values, 6, 0)])
    write_netcdf("in.nc", case, values, **attributes)
    way = "" if is_series else f"--method {pick(random, METHODS)}"
    check(
        cli,
        f"fill in.nc {way} -o out.nc",
        case,
        "out.nc",
        is_narrowed,
        where=(0, HOLE) if is_series else HOLE,
    )


@pytest.mark.parametrize("seed", range(SEEDS // 4))
def test_a_fits_image(cli, seed):
    random = np.random.default_rng([3, seed])
    case = draw(random, ("u1", "i2", "i4"))
    unit = fits.PrimaryHDU(case.values, do_not_scale_image_data=True)
    unit.header.update(BLANK=case.nodata, BSCALE=case.scale, BZERO=case.offset)
    unit.writeto("in.fits")
    check(cli, f"fill in.fits --method {pick(random, METHODS)} -o out.fits", case, "out.fits")


@pytest.mark.parametrize("seed", range(SEEDS // 4))
def test_dates_that_are_packed_differently(cli, seed):
    random = np.random.default_rng([4, seed])
    case = draw(random)
    Path("in").mkdir()
    write_tiff("in/2020-01-02.tif", case)
    physical = np.where(HOLE, case.centre, case.values).astype(float) * case.scale + case.offset
    for day in (1, 3, 4):
        save_raster(f"in/2020-01-0{day}.tif", physical, nodata=np.nan)
    check(cli, "fill in --graph series --out-dir out", case, "out/2020-01-02.tif")


def bowl(dtype, middle=0, depth=1):
    """Its slopes lead below `middle` inside the hole."""
    rows, columns = np.indices(SHAPE)
    return (middle + depth * ((rows - 7) ** 2 + (columns - 8) ** 2 - 9)).astype(dtype)


@pytest.mark.parametrize(
    ("profile", "flags", "said"),
    [({}, "--bounds=,0", "means nodata"), ({"nbits": 12}, "--bounds 5000,", "No value of 12 bits")],
)
def test_bounds_that_leave_no_value_are_refused(cli, profile, flags, said):
    save_raster("in.tif", np.where(HOLE, 0, bowl("u2")), nodata=0, **profile)
    assert said in cli(f"fill in.tif {flags}", exit_code=3).stderr


def test_a_fill_steps_over_neighbouring_markers(cli):
    save("in.png", np.where(HOLE, 0, bowl("u1", 1)))
    cli("fill in.png --value 0 --value 1 --method biharmonic -o out.png")
    assert load("out.png").min() == 2


def test_half_precision_and_whole_metres(cli):
    np.save("in.npy", np.where(HOLE, 0, bowl("f2")))
    cli("fill in.npy --value 0 --bounds 0, --method biharmonic -o out.npy")
    assert 0 < load("out.npy").min() < 1e-6
    tile = np.pad(np.where(HOLE, -32768, bowl("i2", -32767)), ((0, 1187), (0, 1183)), mode="edge")
    tile.astype(">i2").tofile("N10E010.hgt")
    cli("fill N10E010.hgt --method biharmonic --out-dir out")
    assert not np.ma.is_masked(read("out/N10E010.hgt"))


def test_a_bound_holds_once_it_is_unpacked(cli):
    values = np.where(HOLE, -32768, bowl("i2", -200))
    write_tiff("in.tif", Case(values, -32768, 0, 1, scale=0.3, offset=0.7, bounds=(0, np.inf), flags=""))
    cli("fill in.tif --bounds 0, --dtype float64 --method laplace -o out.tif")
    assert 0 <= read("out.tif")[HOLE].min() < 1e-9


def test_every_marker_of_a_data_array_is_avoided():
    given = xarray.DataArray(np.where(HOLE, 255, bowl("u1")), attrs={"_FillValue": 255, "missing_value": 0})
    assert graphfill.inpaint(given, method="biharmonic").min() == 1


@pytest.mark.parametrize(("nodata", "depth"), [(0, 50), (65535, -50)])
def test_fewer_bits_make_no_more_nodata(cli, nodata, depth):
    save_raster("in.tif", np.where(HOLE, nodata, bowl("u2", nodata, depth)), nodata=nodata)
    cli("fill in.tif --method biharmonic -o out.bmp")
    assert not np.ma.is_masked(read("out.bmp"))
    assert "into nodata" in cli("fill in.tif --method laplace -o out.jpg").stderr
