"""`interpolate --grid`: the surface, its errors, and its place on the Earth."""

import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray

from graphfill.io import gdal
from graphfill.io.tables import points

ESRI = "WKT1_ESRI"
SQUARE = "--extent 0,1,0,1"


def waves(x, y):
    return np.sin(7 * x) * np.cos(5 * y)


def scatter(count, seed=0):
    return np.random.default_rng(seed).random((2, count))


def noise(count, deviation):
    return np.random.default_rng(1).normal(0, deviation, count)


def table(*columns, header="x,y,value"):
    np.savetxt("s.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    return "interpolate --points s.csv"


def nodes(side):
    """The x and the y of each pixel of the unit square."""
    return np.meshgrid(np.linspace(0, 1, side), np.linspace(1, 0, side))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("count", "limit"), [(300, 0.13), (3000, 0.05), (60_000, 0.02)])
def test_noise_is_measured_and_smoothed_away(cli, count, limit):
    x, y = scatter(count)
    run = table(x, y, waves(x, y) + noise(count, 0.3))
    said = cli(f"{run} {SQUARE} --grid 101x101 -o a.npy --save-error e.npy").stderr
    deviation = noise(count, 0.3).std()
    assert float(re.search(r"smoothing for noise of ([\d.]*\d)", said)[1]) == pytest.approx(
        deviation, rel=0.12
    )
    misses = np.load("a.npy") - waves(*nodes(101))
    assert rms(misses) < limit
    assert 0.92 < np.mean(np.abs(misses + noise(misses.shape, 0.3)) < 1.96 * np.load("e.npy")) < 0.98


@pytest.mark.parametrize(
    ("count", "side", "limit"), [(200, 51, 0.004), (200, 700, 0.004), (3000, 200, 0.002)]
)
def test_smooth_samples_are_honoured(cli, count, side, limit):
    x, y = scatter(count)
    assert "no smoothing" in cli(f"{table(x, y, waves(x, y))} {SQUARE} --grid {side}x{side} -o a.npy").stderr
    inner = (slice(side // 10, -side // 10),) * 2
    assert rms((np.load("a.npy") - waves(*nodes(side)))[inner]) < limit


@pytest.mark.parametrize("count", [6, 100, 5000])
def test_a_plane_is_exact_from_samples_between_the_pixels(cli, count):
    x, y = scatter(count)
    assert "a plane" in cli(f"{table(x, y, 3 * x - 2 * y)} {SQUARE} --grid 90x90 -o a.npy").stderr
    x, y = nodes(90)
    assert np.load("a.npy") == pytest.approx(3 * x - 2 * y, abs=1e-9)


def test_ridges_are_followed_along_their_bearing(cli):
    x, y = scatter(200)
    said = cli(f"{table(x, y, np.sin(15 * (x - y)) + noise(200, 0.1))} {SQUARE} --grid 60x60 -o a.npy").stderr
    x, y = nodes(60)
    assert "along the bearing 45" in said and rms(np.load("a.npy") - np.sin(15 * (x - y))) < 0.1


@pytest.mark.parametrize(("count", "limit"), [(400, 0.05), (3000, 0.03)])
def test_the_globe_is_smoothed_across_the_date_line_and_the_poles(cli, count, limit):
    def field(lon, lat):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon + 40)) + np.sin(np.radians(lat)) ** 2

    east, north = scatter(count)
    lon, lat = 360 * east, np.degrees(np.arcsin(2 * north - 1))
    run = table(lon, lat, field(lon, lat) + noise(count, 0.1), header="lon,lat,value")
    cli(f"{run} --grid 120x60 -o a.nc --save-error e.nc")
    globe, errors = xarray.load_dataset("a.nc")["data"], xarray.load_dataset("e.nc")["standard_error"]
    assert (globe.lon[0], globe.lat[0]) == (-178.5, 88.5) and errors.lon.equals(globe.lon)
    misses = (globe - field(globe.lon, globe.lat)).values
    assert rms(misses) < limit and rms(misses[:, [0, -1]]) < 1.5 * limit and rms(misses[[0, -1]]) < 2 * limit
    assert np.median(errors) == pytest.approx(0.1, rel=0.15)


def test_an_outlier_digs_a_moat_of_under_a_twentieth_of_its_height(cli):
    x, y = scatter(100)
    values = 10 + waves(x, y) + 100 * (np.arange(100) == 50)
    cli(f"{table(x, y, values)} {SQUARE} --grid 60x60 -o a.npy")
    assert np.load("a.npy").min() > 9 - 5
    values[50] = -1.7e308
    assert "marks a gap" in cli(f"{table(x, y, values)} --grid 60x60 -o a.npy", exit_code=3).stderr


def test_a_large_table_is_gridded_like_a_small_one(cli, monkeypatch):
    monkeypatch.setattr(points, "_LARGE_FILE", 500)
    x, y = scatter(100)
    cli(f"{table(x - y, y, x, header='value,lat,lon')} {SQUARE} --grid 9x9 -o a.npy")
    assert np.load("a.npy") == pytest.approx(np.subtract(*nodes(9)))
    y[90] = 95
    assert "line 92" in cli(f"{table(x, y, x, header='lon,lat,value')} --grid 9x9", exit_code=3).stderr


def test_rain_stops_at_zero_unless_the_limits_say_otherwise(cli):
    x, y = scatter(80)
    run = f"{table(x, y, np.maximum(waves(x, y), 0))} --grid 40x40 -o a.npy"
    assert "stop at 0" in cli(run).stderr and np.load("a.npy").min() == 0
    assert "beyond --limits" in cli(f"{run} --limits ,0.5").stderr
    assert (np.load("a.npy").min(), np.load("a.npy").max()) == (0, 0.5)
    cli(f"{run} --limits=-inf,")
    assert np.load("a.npy").min() < -0.01


@pytest.mark.parametrize("count", [250, 2500])
def test_errors_grow_in_a_void_and_where_the_ground_is_rough(cli, count):
    random = np.random.default_rng(0)
    frequencies = np.hypot(*np.meshgrid(*[np.fft.fftfreq(256)] * 2)) + 0.01
    ground = np.fft.ifft2(np.fft.fft2(random.normal(size=(256, 256))) / frequencies**1.7).real[:128, :128]
    ground *= np.linspace(0.2, 1, 128)
    rows, columns = np.indices(ground.shape)
    void = np.hypot(rows - 64, columns - 64) < 25
    chosen = random.choice(np.flatnonzero(~void), count, replace=False)
    run = table(columns.flat[chosen], 127 - rows.flat[chosen], ground.flat[chosen])
    cli(f"{run} --extent 0,127,0,127 --grid 128x128 -o a.npy --save-error e.npy")
    errors = np.load("e.npy")
    assert 0.9 < np.mean(np.delete(np.abs(np.load("a.npy") - ground) < 1.96 * errors, chosen)) < 0.98
    assert errors[64, 64] > 1.5 * np.median(errors) > 2 * np.median(errors.flat[chosen])
    assert errors[:, -20:].mean() > 1.4 * errors[:, :20].mean()


@pytest.mark.parametrize(
    "rows",
    [
        "0,0,1\n1,0,2\n0,1,4\n",
        "0,0,1\n1,1,2\n",
        "".join(f"{at / 9},{at / 9},{at % 3}\n" for at in range(10)),
        "".join(f"{at % 3 / 2},{at // 3 % 3 / 2},{at % 2}\n" for at in range(18)),
    ],
    ids=["three", "two", "in a line", "repeated"],
)
def test_few_or_awkward_samples_give_a_surface_and_errors(cli, rows):
    Path("s.csv").write_text(rows)
    assert "rough guess" in cli("interpolate --points s.csv --grid 9x9 -o a.npy --save-error e.npy").stderr
    image, errors = np.load("a.npy"), np.load("e.npy")
    assert 0 <= image.min() <= image.max() < 5.01 and 0.1 < errors.max() < 5


@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.asc", "a.img", "a.png"])
@pytest.mark.parametrize(
    ("header", "flags", "epsg"),
    [
        ("lon,lat,value", "", 4326),
        ("e,n,value", "--crs EPSG:32632", 32632),
        ("x,y,value", "--crs 4258", 4258),
    ],
)
def test_gdal_finds_each_sample_in_its_place(cli, name, header, flags, epsg):
    run = table([6, 10, 6, 8], [46, 46, 48, 47], [10, 50, 90, 200], header=header)
    cli(f"{run} {flags} --extent 6,10,46,48 --grid 9x5 -o {name} --save-error e.tif")
    with rasterio.open(name) as grid, rasterio.open("e.tif") as errors:
        # A .prj file has no code, so the definitions are compared.
        assert errors.crs.to_epsg() == epsg and grid.crs.to_wkt(version=ESRI) == errors.crs.to_wkt(
            version=ESRI
        )
        assert grid.bounds == errors.bounds == pytest.approx((5.75, 45.75, 10.25, 48.25))
        assert np.ravel(list(grid.sample([(10, 46), (6, 48), (8, 47)]))).tolist() == [50, 90, 200]


def test_longitudes_need_no_gdal(cli, monkeypatch):
    run = table([6, 10, 6], [46, 46, 48], [1, 2, 3], header="lon,lat,value")
    with monkeypatch.context() as patch:
        patch.setattr(gdal, "is_installed", lambda: False)
        for name in ("a.tif", "a.nc"):
            cli(f"{run} --grid 36x18 -o {name}")
    for name in ("a.tif", "a.nc"):
        with rasterio.open(name) as grid:
            assert grid.crs.to_epsg() == 4326 and grid.bounds == (-180, -90, 180, 90)


def test_columns_are_chosen_by_name_or_number(cli):
    columns = [9, 8, 7], [0, 0, 1], [0, 1, 0], [5, 6, 8]
    run = f"{table(*columns, header='depth,B,A,Rain (mm)')} --grid 2x2 -o a.npy"
    assert "--columns X,Y,VALUE" in cli(run, exit_code=3).stderr
    np.save("s.npy", np.transpose(columns))
    for line in (f"{run} --columns a,b,rain", f"{run.replace('s.csv', 's.npy')} --columns 3,2,4"):
        cli(line)
        assert np.load("a.npy") == pytest.approx(np.array([[8, 9], [5, 6]]))


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--columns lat,lon", 2, "Give lon,lat"),
        ("--columns lon,lat,snow", 3, "has the columns lon, lat, value"),
        ("--columns lon", 2, "X,Y"),
        ("--columns lon,lon", 2, "different columns"),
        ("--crs EPSG:32632", 2, "does not convert"),
        ("--crs EPSG:99999999", 2, "names no coordinate system"),
        ("--crs s.csv", 2, "names no coordinate system"),
        ("--columns lon,value,lat --crs 4326", 3, "not a longitude and a latitude"),
        ("--limits 3,1", 2, "LO must be below HI"),
        ("--limits nan,", 2, "LO must be below HI"),
        ("--save-error e.png", 2, "data's units"),
        ("--save-error a.tif", 2, "its own file"),
        ("--save-error e.tif --method laplace", 2, "--method auto"),
        ("--save-error e.tif --extent 5,7,45,47", 3, "only one pixel"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(cli, flags, code, words):
    run = table([6, 10, 6], [46, 46, 48], [100, 200, 300], header="lon,lat,value")
    assert words in cli(f"{run} --grid 8x8 -o a.tif {flags}", exit_code=code).stderr
    assert [path.name for path in Path().iterdir()] == ["s.csv"]


def test_an_undeclared_marker_among_the_samples_gets_a_warning(cli):
    x, y = scatter(60)
    said = cli(table(x, y, np.where(np.arange(60) < 2, -9999, waves(x, y))), "--grid", "20x20", "-o", "a.npy")
    assert "2 values are -9999" in said.stderr and "blank those cells" in said.stderr
