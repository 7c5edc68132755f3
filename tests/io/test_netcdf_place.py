"""A NetCDF grid's place on the Earth, against GDAL."""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from rasterio import CRS, Affine, warp

from graphfill.io import gdal
from graphfill.io.formats import read_picture

CELLS = np.arange(48, dtype="f4").reshape(6, 8)
SPHEROID = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
LAMBERT = SPHEROID | {
    "grid_mapping_name": "lambert_conformal_conic",
    "longitude_of_central_meridian": -100.0,
    "latitude_of_projection_origin": 42.5,
    "standard_parallel": [25.0, 60.0],
}
POLAR = SPHEROID | {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
}
SATELLITE = SPHEROID | {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}
ROTATED_POLE = SPHEROID | {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -162.0,
    "grid_north_pole_latitude": 39.25,
}
UTM = CRS.from_epsg(32633).to_wkt()
ROTATED = Affine(30, 10, 500_000, 12, -30, 4_000_000)
FILL = "--box 3,2,1,1 --method laplace"


def make(path="in.nc", mapping=LAMBERT, units="m", steps=(-1000, 1000), dimensions="yx", **attributes):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, length, step in zip("yx", CELLS.shape, steps or (0, 0), strict=True):
            dataset.createDimension(name, length)
            if step:
                axis = dataset.createVariable(name, "f8", (name,))
                axis[:], axis.units, axis.axis = step * (np.arange(length) + 5), units, name.upper()
        dataset.createVariable("crs", "i4").setncatts(mapping)
        dataset.createVariable("other", "i4").setncatts(POLAR)
        variable = dataset.createVariable("v", "f4", tuple(dimensions))
        variable[:] = CELLS if dimensions == "yx" else CELLS.T
        variable.setncatts({"grid_mapping": "crs"} | attributes)


def make_tiff(path, crs, transform, cells=CELLS, **settings):
    settings |= {"crs": crs, "transform": transform, "dtype": cells.dtype}
    with rasterio.open(path, "w", "GTiff", *cells.shape[::-1], 1, **settings) as dataset:
        dataset.write(cells, 1)


def corners(path):
    """Where GDAL puts each corner's cell, in the order of their values: in degrees, if it has a system."""
    with rasterio.open(path) as dataset:
        cells = dataset.read(1)
        ends = sorted(
            ((row, column) for row in (0, len(cells) - 1) for column in (0, cells.shape[1] - 1)),
            key=cells.__getitem__,
        )
        x, y = np.transpose([dataset.xy(*end) for end in ends])
        return np.array(warp.transform(dataset.crs, "EPSG:4326", x, y) if dataset.crs else (x, y))


def require_same_place(path, other):
    assert corners(path) == pytest.approx(corners(other), abs=1e-6)


@pytest.fixture
def no_geo(monkeypatch):
    monkeypatch.setattr(gdal, "is_installed", lambda: False)
    monkeypatch.setitem(sys.modules, "rasterio", None)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"units": "km", "steps": (-1, 1)},
        {"units": "US_survey_foot"},
        {"steps": (1000, -1000)},
        {"mapping": POLAR},
        {"mapping": SATELLITE, "units": "rad", "steps": (-0.001, 0.001)},
        {"mapping": ROTATED_POLE, "units": "degrees", "steps": (0.5, 0.5)},
        {"grid_mapping": "other: lat lon crs: x y"},
        {"mapping": {"spatial_ref": UTM, "GeoTransform": "500000 30 10 4000000 12 -30"}, "steps": None},
        {"grid_mapping": "", "crs": "EPSG:32633"},
    ],
)
def test_a_grid_mapping_is_kept_as_gdal_reads_it(cli, settings):
    make(**settings)
    cli(f"fill in.nc {FILL} -o a.tif")
    require_same_place("a.tif", "in.nc")
    cli(f"fill a.tif {FILL} -o back.nc")
    require_same_place("back.nc", "in.nc")


def test_x_may_come_before_y(cli):
    make()
    make("turned.nc", dimensions="xy")
    cli(f"fill turned.nc {FILL} -o a.tif")
    require_same_place("a.tif", "in.nc")


def test_a_source_in_degrees_lends_to_a_projected_grid(cli):
    make()
    with rasterio.open("in.nc") as dataset:
        degrees, cells = Affine(0.002, 0, -100, 0, -0.002, 42.5), np.full((80, 120), np.nan, "f4")
        place = {"dst_transform": degrees, "dst_crs": "EPSG:4326", "dst_nodata": np.nan}
        warp.reproject(rasterio.band(dataset, 1), cells, **place)
    make_tiff("source.tif", "EPSG:4326", degrees, cells)
    cli(f"fill in.nc {FILL} --from source.tif -o a.nc")


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"mapping": {"crs_wkt": UTM}, "units": "km"}, "the georeferencing, since its system is in metres"),
        ({"units": "furlong"}, "its axes in furlong"),
        ({"mapping": {"grid_mapping_name": "unheard_of"}}, "the coordinate system"),
    ],
)
def test_a_place_that_gdal_misreads_is_named_as_lost(cli, settings, said):
    make(**settings)
    assert said in cli(f"fill in.nc {FILL} -o a.tif").stderr
    assert said not in cli(f"fill in.nc {FILL} -o a.nc").stderr


def test_uneven_coordinates_are_named_as_lost(cli):
    make()
    with netCDF4.Dataset("in.nc", "r+") as dataset:
        dataset["x"][:] = np.arange(8) ** 2
    assert (
        "cannot carry the NetCDF attributes and coordinates, the georeferencing"
        in cli(f"fill in.nc {FILL} -o a.tif").stderr
    )


def test_gdal_is_shown_nothing_that_could_name_a_file(cli, monkeypatch):
    shown, memory_file = [], rasterio.MemoryFile
    monkeypatch.setattr(
        rasterio, "MemoryFile", lambda content, **more: shown.append(content) or memory_file(content, **more)
    )
    named = {"srid": "secret", "proj4": "+init=secret:1", "false_easting": 12.0, "note": "/secret"}
    make(mapping=LAMBERT | named, crs="+proj=utm +nadgrids=secret")
    assert "Lambert" in read_picture(Path("in.nc"), "in.nc").pages[0].georeference.crs
    assert shown and not any(b"secret" in content for content in shown)


def test_without_gdal_the_loss_is_named_and_no_source_is_taken_to_share_the_system(cli, request):
    make()
    make("like.nc", steps=(-900, 900))
    make("unlike.nc", mapping=POLAR, steps=(-900, 900))
    make_tiff("utm.tif", UTM, Affine(1000, 0, 4000, 0, -1000, -4000))
    request.getfixturevalue("no_geo")
    assert "the coordinate system, which only the geo extra" in cli(f"fill in.nc {FILL} -o a.tif").stderr
    cli(f"fill in.nc {FILL} --from like.nc -o a.nc")
    for line in ("in.nc --from utm.tif", "utm.tif --from in.nc", "in.nc --from unlike.nc"):
        assert '"geo" extra' in cli(f"fill {line} {FILL} -o a.nc", exit_code=3).stderr


@pytest.mark.parametrize("has_gdal", [True, False])
@pytest.mark.parametrize(
    ("crs", "transform", "rows"),
    [
        (UTM, ROTATED, 6),
        (None, ROTATED, 6),
        (UTM, Affine(30, 0, 500_000, 0, 30, 4_000_000), 6),
        ("EPSG:4269", Affine(0.1, 0, -100, 0, -0.1, 40), 1),
    ],
)
def test_any_affine_grid_goes_to_netcdf_and_back(cli, monkeypatch, crs, transform, rows, has_gdal):
    make_tiff("in.tif", crs, transform, CELLS[:rows])
    monkeypatch.setattr(gdal, "is_installed", lambda: has_gdal)
    cli("fill in.tif --box 3,0,1,1 --method laplace -o a.nc")
    cli("fill a.nc --box 3,0,1,1 --method laplace -o a.tif --save-mask m.nc")
    require_same_place("a.nc", "in.tif")
    require_same_place("a.tif", "in.tif")
    with rasterio.open("m.nc") as mask, rasterio.open("a.nc") as filled:
        assert (mask.transform, mask.crs) == (filled.transform, filled.crs)


def test_units_scale_and_nodata_reach_gdal_and_xarray(cli):
    stored = np.where(CELLS == 5, -99, CELLS).astype("i2")
    make_tiff("in.tif", "EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5), stored, nodata=-99)
    with rasterio.open("in.tif", "r+") as dataset:
        dataset.scales, dataset.offsets = [0.5], [100]
    np.save("sea.npy", stored == -99)
    cli(f"fill in.tif {FILL} --ignore sea.npy -o a.nc")
    expected = np.where(stored == -99, np.nan, CELLS / 2 + 100)
    found = xarray.load_dataset("a.nc")
    assert (found.x.units, found.crs.grid_mapping_name) == ("US_survey_foot", "lambert_conformal_conic")
    assert np.array_equal(found["data"], expected, equal_nan=True)
    with rasterio.open("a.nc") as dataset:
        assert np.array_equal(dataset.read(1, masked=True).filled(np.nan), expected, equal_nan=True)
        assert dataset.crs.to_epsg() == 2263
