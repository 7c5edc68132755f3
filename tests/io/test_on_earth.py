"""From any raster format to any other, the place on the Earth is kept, or its loss is named."""

import re
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from helpers import save
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from rasterio import Affine, warp
from rasterio.control import GroundControlPoint
from terrain import gdal_view, hills, save_with

from graphfill.io import gdal, systems
from graphfill.io.catalogue import FORMATS

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:Use `@` matmul:PendingDeprecationWarning"
)
SHAPE = (20, 24)
PIXELS = (np.arange(480).reshape(SHAPE) % 200 + 20).astype(np.uint8)
# Each with a corner and a cell's size.
SYSTEMS = {
    "utm": ("EPSG:32632", 500_000, 5_200_000, 30),
    "degrees": ("EPSG:4326", 9, 47, 0.01),
    "new degrees": ("EPSG:7844", 140, -30, 0.01),
    "northing first": ("EPSG:3035", 4_300_000, 2_700_000, 100),
    "feet": ("EPSG:2263", 1_000_000, 200_000, 50),
    "with heights": ("EPSG:7415", 150_000, 450_000, 25),
    "own": ("+proj=laea +lat_0=47 +lon_0=9 +ellps=GRS80", 1000, 2000, 30),
    "no datum": ("+proj=utm +zone=32 +ellps=intl", 500_000, 5_200_000, 30),
    "own datum": ("+proj=utm +zone=32 +ellps=intl +towgs84=200,-300,100", 500_000, 5_200_000, 30),
    "satellite": ("+proj=geos +sweep=x +lon_0=-75 +h=35786023 +ellps=GRS80", 2e6, 3e6, 2000),
    "rotated pole": ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371229", -5, 3, 0.1),
    "oblique": ("EPSG:2056", 2_600_000, 1_200_000, 30),
    "kilometres": ("+proj=utm +zone=32 +datum=WGS84 +units=km", 500, 5200, 0.03),
    "none": (None, 700, 900, 5),
}
GRIDS = {
    "north up": Affine.scale(1, -1),
    "oblong": Affine.scale(1, -1.5),
    "south up": Affine.identity(),
    "mirrored": Affine.scale(-1, -1),
    "turned": Affine(0.8, 0.6, 0, 0.6, -0.8, 0),
    "turned oblong": Affine(0.8, 1.2, 0, 0.6, -1.6, 0),
    "skewed": Affine(1, 0.2, 0, 0, -1, 0),
}
DRIVERS = {
    "tif": "GTiff",
    "asc": "AAIGrid",
    "img": "ENVI",
    "jp2": "JP2OpenJPEG",
    "nc": "netCDF",
    "png": "PNG",
    "vrt": "VRT",
}
# SRTM's tiles have one size, and a test of their own.
OUTPUTS = [row.extensions[0] for name, row in FORMATS.items() if not row.written_as and name != "hgt"]
NAMED = re.compile("georeferencing|its place|coordinate system")


def on_earth(path):
    """Three cells' longitudes and latitudes, or their coordinates if there is no system."""
    with rasterio.open(path) as file:
        values = file.read(1)
        # GDAL turns some grids over, so a cell is known by its value where the format keeps that.
        rows, columns = np.array([2, 2, 15]), np.array([3, 20, 5])
        if np.array_equal(values[::-1][rows, columns], PIXELS[rows, columns]):
            rows = SHAPE[0] - 1 - rows
        x, y = file.transform * (columns + 0.5, rows + 0.5)
        is_on_earth = file.crs and (file.crs.is_geographic or file.crs.is_projected)
        return np.array(warp.transform(file.crs, "EPSG:4326", x, y) if is_on_earth else (x, y))


def placed(name, system, grid):
    crs, x, y, cell = SYSTEMS[system]
    transform = Affine.translation(x, y) * Affine.scale(cell) * GRIDS[grid]
    save_with("GTiff", name.with_name("first.tif"), PIXELS, crs=crs, transform=transform)
    options = {"reversible": "yes", "quality": 100} if name.suffix == ".jp2" else {}
    rasterio.shutil.copy(name.with_name("first.tif"), name, driver=DRIVERS[name.suffix[1:]], **options)
    if name.suffix == ".asc":
        # GDAL writes a system there that it does not read back, and graphfill does.
        Path(f"{name}.aux.xml").unlink(missing_ok=True)


def assert_kept_or_named(cli, source, output, system, grid):
    # GDAL would abort while it made that input.
    assume((source, system) != ("nc", "oblique"))
    folder = Path(tempfile.mkdtemp(dir="."))
    placed(source := folder / f"in.{source}", system, grid)
    output = folder / f"out{output}"
    result = cli(f"fill {source} --box 9,9,2,2 --method laplace -o {output}", exit_code=None)
    if result.exit_code:
        # An ASCII grid is read as 32-bit integers, and has north up.
        assert ".asc" in (source.suffix, output.suffix) and re.search("int32|north up", result.stderr)
        assert result.exit_code == 3 and not output.exists()
    elif output.suffix in (".tif", ".jp2", ".png", ".jpg") or not NAMED.search(result.stderr):
        # GDAL misreads its own NetCDF: before 3.12 if it is turned, and in 3.12 if south is up.
        is_misread = grid not in ("north up", "oblong") and source.suffix == ".nc" != output.suffix
        truth = folder / "first.tif" if is_misread and system != "none" else source
        assert on_earth(output) == pytest.approx(on_earth(truth), abs=2e-5), result.stderr


@settings(max_examples=60)
@given(*map(st.sampled_from, (list(DRIVERS), OUTPUTS, list(SYSTEMS), list(GRIDS))))
@example("tif", ".img", "utm", "skewed")
@example("tif", ".nc", "utm", "turned")
@example("tif", ".nc", "oblique", "north up")
@example("tif", ".nc", "kilometres", "north up")
@example("nc", ".tif", "utm", "turned")
@example("nc", ".tif", "utm", "south up")
@example("img", ".tif", "no datum", "north up")
@example("vrt", ".tif", "rotated pole", "north up")
def test_any_place_is_kept_or_its_loss_is_named(cli, source, output, system, grid):
    assert_kept_or_named(cli, source, output, system, grid)


# An ASCII grid is read as 32-bit integers, and GDAL writes NetCDF with south up.
REFUSED = {("asc", "png"), ("nc", "asc")}


@pytest.mark.parametrize(
    ("source", "output"), sorted(set(product(DRIVERS, DRIVERS.keys() - {"vrt"})) - REFUSED)
)
def test_an_ordinary_place_is_kept_between_every_pair(cli, source, output):
    placed(Path(f"in.{source}"), "northing first", "north up")
    output = f"out.{output}"
    cli(f"fill in.{source} --box 9,9,2,2 --method laplace -o {output}")
    assert on_earth(output) == pytest.approx(on_earth(f"in.{source}"), abs=1e-7)


def with_keys(name, keys, cell=30.0, corner=(500_000, 4_700_000), pixels=PIXELS):
    entries = [number for key, value in sorted(keys.items()) for number in (key, 0, 1, value)]
    tags = [(34735, "H", 4 + len(entries), (1, 1, 0, len(keys), *entries))]
    tags += [(33550, "d", 3, (cell, cell, 0)), (33922, "d", 6, (0, 0, 0, *corner, 0))]
    tifffile.imwrite(name, pixels, extratags=tags)


UTM_IN_FEET = {1024: 1, 1025: 1, 3072: 26914, 3076: 9003}


@pytest.mark.parametrize("output", ["a.asc", "a.nc", "a.png", "a.jp2"])
@pytest.mark.parametrize("keys", [UTM_IN_FEET, {1024: 1, 1025: 2, 3072: 2263, 3076: 9001}])
def test_a_key_that_amends_a_code_counts(cli, keys, output):
    with_keys("in.tif", keys)
    cli(f"fill in.tif --box 9,9,2,2 --method laplace -o {output}")
    assert on_earth(output) == pytest.approx(on_earth("in.tif"), abs=1e-7)


def test_without_gdal_an_amended_code_is_not_passed_on(cli, monkeypatch):
    monkeypatch.setattr(gdal, "is_installed", lambda: False)
    with_keys("in.tif", UTM_IN_FEET)
    for output in ("a.png", "a.asc"):
        assert '"geo" extra' in cli(f"fill in.tif --box 9,9,2,2 --method laplace -o {output}").stderr
        assert gdal_view(output).crs is None


@pytest.mark.parametrize("name", ["in.asc", "in.img", "in.jp2", "in.tif"])
def test_an_aux_xml_overrules_only_the_formats_that_gdal_lets_it(cli, name):
    placed(Path(name), "utm", "north up")
    other = "<SRS>EPSG:32633</SRS><GeoTransform>400000,10,0,5000000,0,-10</GeoTransform>"
    Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{other}</PAMDataset>")
    cli(f"fill {name} --box 9,9,2,2 --method laplace -o out.tif")
    assert on_earth("out.tif") == pytest.approx(on_earth(name), abs=1e-7)


@pytest.mark.parametrize("output", ["a.tif", "a.nc", "a.jpg"])
def test_a_deprecated_system_is_not_swapped_for_its_successor(cli, output):
    with rasterio.Env(OSR_USE_NON_DEPRECATED="NO"):
        old = rasterio.CRS.from_epsg(2163).to_wkt()
    place = f"<SRS>{old}</SRS><GeoTransform>1e6,30,0,1e6,0,-30</GeoTransform>"
    save("in.png", PIXELS)
    Path("in.png.aux.xml").write_text(f"<PAMDataset>{place}</PAMDataset>")
    cli(f"fill in.png --box 9,9,2,2 --method laplace -o {output}")
    assert on_earth(output) == pytest.approx(on_earth("in.png"), abs=1e-7)


def test_a_place_that_is_not_carried_is_named(cli):
    tifffile.imwrite("in.tif", PIXELS)
    Path("in.TAB").write_text("!table")
    assert "in.TAB may place it" in cli("fill in.tif --box 9,9,2,2 --method laplace").stderr
    placed(Path("utm.tif"), "utm", "north up")
    piped = cli("fill utm.tif --box 9,9,2,2 --method laplace --format asc -o -")
    assert "its coordinate system in another file" in piped.stderr


def test_a_mask_or_an_error_that_loses_control_points_says_so(cli):
    points = [GroundControlPoint(*each) for each in ((0, 0, 9, 47), (0, 24, 9.1, 47), (20, 0, 9, 46.9))]
    save_with("GTiff", "in.tif", hills(SHAPE), crs="EPSG:4326", transform=None, gcps=points)
    said = cli("fill in.tif --box 9,9,2,2 --method laplace --save-mask m.tif --save-error e.tif").stderr
    assert "m.tif: It has no place on the map" in said and "holds for e.tif too" in said


def relief(lon, lat):
    """Ground with detail that only a second source can give back."""
    return (100 * np.sin(np.radians(lon) * 23) * np.cos(np.radians(lat) * 31) + lat).astype(np.float32)


def map_of_relief(name, crs, transform, shape, hole=None):
    rows, columns = np.indices(shape)
    x, y = transform * (columns + 0.5, rows + 0.5)
    truth = relief(*systems.projected(x, y, *map(rasterio.CRS.from_user_input, (crs, "EPSG:4326"))))
    pixels = truth.copy()
    if hole:
        pixels[hole] = np.nan
    save_with("GTiff", name, pixels, crs=crs, transform=transform)
    return truth


def test_a_satellites_disc_lends_to_the_globe(cli):
    hole = np.s_[80:100, 95:115]
    truth = map_of_relief("globe.tif", "EPSG:4326", Affine(1, 0, -180, 0, -1, 90), (180, 360), hole)
    map_of_relief(
        "disc.tif", SYSTEMS["satellite"][0], Affine(54_300, 0, -5.43e6, 0, -54_300, 5.43e6), (200, 200)
    )
    assert "all 400 pixels" in cli("fill globe.tif --from disc.tif --method laplace -o out.tif").stderr
    assert np.abs(gdal_view("out.tif").pixels[..., 0] - truth).max() < 5


def test_a_region_lends_nothing_to_the_far_side_of_the_earth(cli):
    """There the longitudes wrap round, and anything between their two ends would pass through the region."""
    hole = np.s_[60:140, 10:40]
    map_of_relief("map.tif", "EPSG:4087", Affine(1e5, 0, -2e7, 0, -1e5, 1e7), (200, 400), hole)
    map_of_relief("region.tif", "EPSG:4326", Affine(0.5, 0, -40, 0, -0.5, 60), (240, 240))
    assert "lent nothing" in cli("fill map.tif --from region.tif --method laplace -o out.tif").stderr


def test_a_source_on_the_same_numbers_in_another_system_is_elsewhere(cli):
    pixels = hills(SHAPE)
    for name, centre in (("in.tif", 9), ("other.tif", 90)):
        save_with("GTiff", name, pixels, crs=f"+proj=tmerc +lon_0={centre} +ellps=GRS80")
    assert "do not overlap" in cli("fill in.tif --box 9,9,2,2 --from other.tif", exit_code=3).stderr
    save_with("GTiff", "other.tif", pixels, crs='LOCAL_CS["site",UNIT["metre",1]]')
    Path("other.tif.aux.xml").write_text('<PAMDataset><SRS>LOCAL_CS["site"]</SRS></PAMDataset>')
    assert "cannot put on the Earth" in cli("fill in.tif --box 9,9,2,2 --from other.tif", exit_code=3).stderr
