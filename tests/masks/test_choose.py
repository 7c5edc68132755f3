"""The sources and filters of missing pixels, through `graphfill fill`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save, scene
from PIL import Image

SHAPE = (40, 48)
HOLE, OTHER = disc(SHAPE, 14, 20, 4), disc(SHAPE, 34, 12, 2)
SEA = ~disc(SHAPE, 24, 20, 19)


def save_terrain(path, heights, nodata):
    tags = [(42113, "s", 0, str(nodata), True)]
    tifffile.imwrite(path, heights, extratags=tags, photometric="minisblack", planarconfig="contig")


def island():
    return np.where(SEA | HOLE | OTHER, -9999, scene().astype(np.int16) - 100).astype(np.int16)


def test_nodata_is_the_default_and_a_notice_names_enclosed(cli):
    save_terrain("dem.tif", island(), -9999)
    assert "--enclosed" in cli("fill dem.tif").stderr
    assert tifffile.imread("dem_filled.tif").min() > -200


@pytest.mark.parametrize(("option", "filled"), [("--enclosed", HOLE | OTHER), ("--max-hole 13", OTHER)])
def test_filters_leave_the_other_voids_and_count_them(cli, option, filled):
    save_terrain("dem.tif", island(), -9999)
    said = cli(f"fill dem.tif {option} --report r.json").stderr
    assert np.array_equal(tifffile.imread("dem_filled.tif") != island(), filled)
    (result,) = results("r.json")
    assert (result["missing"], result["filled"]) == ((island() == -9999).sum(), filled.sum())
    assert f"left {result['missing'] - result['filled']:,}" in said


def test_with_a_mask_nodata_stays_unless_it_is_added(cli):
    save_terrain("dem.tif", island(), -9999)
    save("mask.png", HOLE)
    cli("fill dem.tif --mask mask.png --dilate 6 -o some.tif")
    assert np.array_equal(tifffile.imread("some.tif") == -9999, SEA | OTHER)
    assert tifffile.imread("some.tif")[~SEA & ~OTHER].min() > -200
    cli("fill dem.tif --mask mask.png --nodata -o all.tif")
    assert tifffile.imread("all.tif").min() > -200


def test_a_rule_removes_only_data(cli):
    save_terrain("dem.tif", island(), -9999)
    cli("fill dem.tif --random 0.7 --method laplace --report r.json")
    assert np.array_equal(tifffile.imread("dem_filled.tif") == -9999, island() == -9999)
    (result,) = results("r.json")
    assert result["peak"] == np.ptp(island()[island() != -9999]) and result["psnr"] > 15


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_filled_value_never_equals_nodata(cli, dtype):
    save_terrain("dem.tif", np.tile(np.arange(-4, 5, dtype=dtype), (5, 1)), 0)
    cli("fill dem.tif --method laplace")
    filled = tifffile.imread("dem_filled.tif")[:, 4]
    assert (filled != 0).all() and (np.abs(filled) <= 1).all()


def test_zero_in_a_depth_map_is_filled_and_never_returns(cli):
    depth = np.tile(np.maximum(400 - 40 * np.arange(24), 0), (9, 1)).astype(np.uint16)
    save("depth.png", depth)
    cli("fill depth.png --value 0 --method biharmonic --report r.json")
    assert load("depth_filled.png").min() > 0
    assert results("r.json")[0]["details"]["content"] == "data"


def test_each_band_keeps_its_own_valid_data(cli):
    bands = scene(channels=2).astype(np.float32)
    bands[HOLE, 0] = bands[OTHER, 1] = np.nan
    save("bands.npy", bands)
    cli("fill bands.npy")
    filled = load("bands_filled.npy")
    assert np.isfinite(filled).all()
    assert np.array_equal(filled[~np.isnan(bands)], bands[~np.isnan(bands)])


@pytest.mark.parametrize(
    "option", ["--value '#fc0204'", "--value 252,2,4", "--value 255,0,0 --value-tolerance 4"]
)
def test_a_painted_colour(cli, option):
    save("a.png", np.where(HOLE[..., None], (252, 2, 4), scene(channels=3)).astype(np.uint8))
    cli(f"mask a.png {option} -o mask.png")
    assert np.array_equal(load("mask.png") > 0, HOLE)


def test_sources_unite_and_ignore_subtracts(cli):
    save("a.png", scene())
    save("mask.png", HOLE)
    save("ignore.png", disc(SHAPE, 10, 20, 2))
    Path("dead.txt").write_text("# dead pixels\n47 3 0\n")
    cli("mask a.png --mask mask.png --pixels dead.txt --circle 34,12,2 --ignore ignore.png -o all.png")
    expected = (HOLE | OTHER | disc(SHAPE, 47, 3, 0)) & ~disc(SHAPE, 10, 20, 2)
    assert np.array_equal(load("all.png") > 0, expected)


def test_transparent_pixels_come_out_opaque(cli):
    alpha = np.where(HOLE, 0, np.where(OTHER, 128, 255)).astype(np.uint8)
    save("a.png", np.dstack([scene(channels=3) * ~HOLE[..., None], alpha]))
    cli("fill a.png --alpha")
    filled = load("a_filled.png")
    assert (filled[..., 3] == 255).all() and filled[HOLE].min() > 30


def test_colours_under_transparent_pixels_do_not_bleed(cli):
    clear = np.indices(SHAPE)[1] >= 16
    picture = np.dstack([scene(channels=3) // 8, ~clear * np.uint8(255)])
    picture[clear, :3] = 255
    save("a.png", picture)
    save("mask.png", HOLE | OTHER)
    cli("fill a.png --mask mask.png")
    filled = load("a_filled.png")
    assert filled[HOLE, :3].max() < 40
    assert (filled[OTHER, 3] == 0).all() and (filled[HOLE & (np.indices(SHAPE)[1] < 14), 3] == 255).all()
    assert np.array_equal(filled[~HOLE & ~OTHER], picture[~HOLE & ~OTHER])


def test_a_page_that_the_mask_does_not_fit_is_passed_through(cli):
    pages = [scene(), scene((20, 20)), scene(seed=2)]
    first, *rest = map(Image.fromarray, pages)
    first.save("book.tif", save_all=True, append_images=rest)
    save("mask.png", HOLE)
    assert "Page 2" in cli("fill book.tif --mask mask.png").stderr
    with tifffile.TiffFile("book_filled.tif") as book:
        changed = [(page.asarray() != before).any() for page, before in zip(book.pages, pages, strict=True)]
    assert changed == [True, False, True]


def test_a_stack_of_pages_is_a_volume(cli):
    z, y, x = np.indices((7, 12, 14))
    volume, hole = (900 * z + 20 * y + x).astype(np.uint16), (z == 3) & (y % 11 > 0) & (x % 13 > 0)
    tifffile.imwrite("stack.tif", volume * ~hole, photometric="minisblack")
    save("hole.npy", hole)
    cli("fill stack.tif --mask hole.npy --graph volume --save-mask saved.tif")
    assert np.array_equal(tifffile.imread("stack_filled.tif"), volume)
    assert np.array_equal(tifffile.imread("saved.tif") > 0, hole)


def test_an_array_with_its_channels_first(cli):
    save("last.npy", scene(channels=3))
    save("first.npy", np.moveaxis(scene(channels=3), -1, 0))
    save("mask.png", HOLE)
    assert "--channel-axis" in cli("fill first.npy --mask mask.png", exit_code=3).stderr
    cli("fill first.npy --mask mask.png --channel-axis 0 --reference first.npy")
    cli("fill last.npy --mask mask.png")
    assert np.array_equal(np.moveaxis(load("first_filled.npy"), 0, -1), load("last_filled.npy"))
