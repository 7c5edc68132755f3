import numpy as np
import pytest
import rasterio
from helpers import disc, results
from terrain import gdal_view, hills, save_with

from graphfill.georeference import located

SHAPE = (40, 80)
ELSEWHERE = [
    {"transform": rasterio.Affine(30, 0, 500_090, 0, -30, 5_200_000)},
    {"transform": rasterio.Affine(33, 0, 500_000, 0, -33, 5_200_000)},
    {"crs": "EPSG:32755"},
]


def degrees(step, west, north):
    return {"crs": "EPSG:4326", "transform": rasterio.Affine(step, 0, west, 0, -step, north)}


@pytest.mark.parametrize("place", [{}, *ELSEWHERE], ids=str)
def test_a_partner_that_lies_elsewhere_is_named(cli, place):
    save_with("GTiff", "in.tif", hills(SHAPE))
    save_with("GTiff", "other.tif", hills(SHAPE, 1), **place)
    save_with("GTiff", "mask.tif", disc(SHAPE, 20, 20, 3).astype(np.uint8), **place)
    said = cli("fill in.tif --mask mask.tif --guide other.tif --reference other.tif --method laplace").stderr
    for role in ("mask", "guide", "reference"):
        assert (f"The {role}'s georeferencing disagrees" in said) == bool(place)
    assert ("disagrees" in cli("score in.tif other.tif").stderr) == bool(place)


@pytest.mark.parametrize(
    ("place", "whole"), [(degrees(4.5, -180, 90), True), (degrees(0.01, 6, 50), False), ({}, False)]
)
def test_the_sphere_expects_the_whole_globe(cli, place, whole):
    save_with("GTiff", "in.tif", hills(SHAPE), **place)
    assert ("disagrees" in cli("fill in.tif --circle 9,9,3 --graph sphere --method laplace").stderr) != whole


def test_longitudes_a_turn_apart_agree():
    east, west = (located((1, 0, start, 0, -1, 9), "EPSG:4326") for start in (200, -160))
    assert east.disagreement(west, SHAPE) is None


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_cells_that_are_not_square_set_the_spacing(cli, route):
    save_with("GTiff", "north.tif", hills(SHAPE), **degrees(0.01, 6, 60.2))
    save_with("GTiff", "square.tif", hills(SHAPE))
    assert "--spacing 2,1" in cli(f"fill north.tif --circle 30,20,9 -o a.tif {route}").stderr
    assert "--spacing" not in cli(f"fill square.tif --circle 30,20,9 -o b.tif {route}").stderr
    assert "--spacing" not in cli(f"fill north.tif --circle 30,20,9 --method laplace {route}").stderr
    assert not np.allclose(gdal_view("a.tif").pixels, gdal_view("b.tif").pixels)


def test_a_palette_geotiff_is_a_map_of_classes(cli):
    classes = np.where(hills(SHAPE) > 800, 10, 80).astype(np.uint8)
    classes[disc(SHAPE, 40, 20, 12)] = 0
    legend = {10: (0, 90, 0, 255), 80: (0, 0, 200, 255)}
    save_with(
        "GTiff",
        "in.tif",
        classes,
        lambda raster: raster.write_colormap(1, legend),
        nodata=0,
        photometric="palette",
    )
    cli("fill in.tif -o out.tif --report r.json")
    assert set(np.unique(gdal_view("out.tif").pixels)) == {10, 80}
    assert results("r.json")[0]["details"]["content"] == "classes"


@pytest.mark.parametrize("method", ["laplace", "biharmonic", "tv", "nearest", "kernel", "auto"])
def test_spacing_makes_the_nearer_neighbours_count(cli, method):
    """A hole with high ground above and below it, and low ground on its left and right."""
    rows, columns = np.abs(np.indices((41, 41)) - 20)
    np.save(
        "in.npy", np.where(np.maximum(rows, columns) < 12, np.nan, np.sin(np.arctan2(rows, columns)) ** 2)
    )
    for spacing, wanted in (("1,4", 1), ("4,1", 0)):
        cli(f"fill in.npy --spacing {spacing} --method {method} -o out.npy")
        assert (np.load("out.npy")[20, 20] > 0.5) == wanted


def test_spacing_is_refused_where_it_would_be_ignored(cli):
    np.save("in.npy", hills(SHAPE))
    for more in ("1,2,3", "1,2 --graph volume", "1,2 --graph sphere", "1,2 --method texture", "1"):
        assert "--spacing" in cli(f"fill in.npy --circle 9,9,3 --spacing {more}", exit_code=2).stderr
