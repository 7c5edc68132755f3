"""Sources that unite, rectangles, masks of another size, and the filters that leave some pixels."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save, scene
from scipy import ndimage

from graphfill.masks import regions

SHAPE = (40, 48)
HOLE, OTHER = disc(SHAPE, 14, 20, 4), disc(SHAPE, 34, 12, 2)


@pytest.fixture
def marked(cli):
    save("hole.png", HOLE)
    save("other.png", OTHER)

    def read(options, picture=None):
        save("a.png", scene() if picture is None else picture)
        cli(f"mask a.png {options} -o m.png")
        return load("m.png") > 0

    return read


@pytest.fixture(params=["--windows", "--no-windows"])
def filled(request, cli, monkeypatch):
    monkeypatch.setattr(regions, "TILE", 16)

    def fill(grid, options):
        np.save("grid.npy", grid)
        cli(f"fill grid.npy {options} {request.param} -o filled.npy --report r.json")
        return np.load("filled.npy")

    return fill


def rectangle(top, left, bottom, right):
    inside = np.zeros(SHAPE, bool)
    inside[top:bottom, left:right] = True
    return inside


def test_repeated_options_unite(marked, cli):
    assert np.array_equal(marked("--mask hole.png --mask other.png"), HOLE | OTHER)
    assert np.array_equal(marked("--value 1 --value 2", np.uint8(100 - 99 * HOLE - 98 * OTHER)), HOLE | OTHER)
    assert np.array_equal(
        marked("--box 0,0,40,30 --ignore hole.png --ignore other.png"),
        rectangle(0, 0, 30, 40) & ~HOLE & ~OTHER,
    )
    Path("one.txt").write_text("1 2\n")
    Path("two.txt").write_text("3 4\n")
    assert np.argwhere(marked("--pixels one.txt --pixels two.txt")).tolist() == [[2, 1], [4, 3]]
    assert "only the last counts" in cli("mask a.png --random 0.1 --random 0.2 -o m.png").stderr


def test_the_recorded_command_repeats_them_all(marked, cli):
    options = "--box=-25%,-10,5,8% --box 1,1,2,2 --mask hole.png --mask other.png --value 3"
    marked(options)
    cli(f"fill a.png {options} --bounds 70, --report r.json")
    first = load("a_filled.png")
    Path("a_filled.png").unlink()
    cli(shlex.join(shlex.split(results("r.json")[0]["command"])[1:]))
    assert np.array_equal(load("a_filled.png"), first)


@pytest.mark.parametrize(
    ("box", "wanted"),
    [("3,4,10,5", (4, 3, 9, 13)), ("-10,-5,10,5", (35, 38, 40, 48)), ("-25%,-10%,24%,8%", (36, 36, 40, 48))],
)
def test_a_box(marked, box, wanted):
    assert np.array_equal(marked(f"--box={box}"), rectangle(*wanted))


@pytest.mark.parametrize(
    ("box", "code"), [("48,0,5,5", 3), ("-90,0,5,5", 3), ("1,1,0,5", 2), ("1,2,3", 2), ("nan,1,1,1", 2)]
)
def test_a_box_that_marks_nothing_is_an_error(cli, box, code):
    save("a.png", scene())
    assert "--box" in cli(f"fill a.png --box={box}", exit_code=code).stderr


def test_within_keeps_what_other_sources_mark_there(marked):
    assert np.array_equal(marked("--mask hole.png --mask other.png --within 50%,0,50%,100%"), OTHER)


def test_at_border_takes_the_black_corners_and_spares_a_shadow(marked):
    corners = ~disc(SHAPE, 24, 20, 26)
    picture = np.where((corners | HOLE)[..., None], 0, scene(channels=3))
    assert np.array_equal(marked("--value 0,0,0 --at-border", picture), corners)


@pytest.mark.parametrize("corner", ["top-left", "top-right", "bottom-left", "bottom-right"])
def test_a_mask_of_another_size_keeps_its_distance_from_a_corner(marked, corner):
    turn = (
        slice(None, None, -1 if "bottom" in corner else 1),
        slice(None, None, -1 if "right" in corner else 1),
    )
    save("wide.png", np.pad(HOLE[:30], [(0, 0), (0, 20)])[turn])
    assert np.array_equal(marked(f"--mask wide.png --mask-fit {corner}"), HOLE[turn])


def test_a_scaled_mask_loses_no_thin_line(marked):
    large = np.zeros((120, 144), bool)
    large[31] = True
    save("large.png", large)
    save("small.png", HOLE[::2, ::2])
    assert np.array_equal(marked("--mask large.png --mask-fit scale"), rectangle(10, 0, 11, 48))
    assert np.array_equal(
        marked("--mask small.png --mask-fit scale"), HOLE[::2, ::2].repeat(2, 0).repeat(2, 1)
    )


def test_max_distance_is_euclidean(filled):
    voids = ~disc(SHAPE, 24, 20, 9) | disc(SHAPE, 24, 20, 2)
    result = filled(np.where(voids, np.nan, scene()), "--max-distance 5 --method laplace")
    assert np.array_equal(np.isnan(result), ndimage.distance_transform_edt(voids) > 5)


def test_unreachable_cells_are_left_and_counted(filled):
    lake, land = disc(SHAPE, 16, 16, 5), disc(SHAPE, 16, 16, 8)
    save("land.png", land & ~lake)
    result = filled(
        np.where(land | OTHER, np.nan, scene()), "--ignore land.png --skip-unreachable --method laplace"
    )
    assert np.array_equal(np.isnan(result), land)
    (row,) = results("r.json")
    assert (row["missing"], row["filled"]) == (lake.sum() + OTHER.sum(), OTHER.sum())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bounds_hold_for_filled_cells_alone(filled, dtype):
    bowl = (np.hypot(*(np.indices(SHAPE) - 20.0)) ** 2 / 9 - 2).astype(dtype)
    bowl[0, 0], void = -5, disc(SHAPE, 20, 20, 6)
    result = filled(np.where(void, np.nan, bowl), "--bounds 0.1, --method biharmonic")
    assert 0.1 <= float(result[void].min()) < 0.1001 and result[0, 0] == -5


def test_a_bound_that_is_nodata_is_not_taken(cli):
    void = disc(SHAPE, 20, 20, 6)
    bowl = np.int16(np.hypot(*(np.indices(SHAPE) - 20.0)) ** 2 - 30)
    bowl[0, 0] = -5
    tifffile.imwrite("a.tif", np.where(void, 0, bowl), extratags=[(42113, "s", 0, "0", True)])
    cli("fill a.tif --bounds 0, --method biharmonic")
    assert tifffile.imread("a_filled.tif")[void].min() == 1


def test_the_sphere_has_no_border(cli):
    np.save("globe.npy", np.where(rectangle(5, 0, 9, 3) | rectangle(0, 20, 2, 24), np.nan, scene()))
    assert "no border" in cli("fill globe.npy --graph sphere --enclosed --method laplace").stderr
    assert np.isfinite(np.load("globe_filled.npy")).all()


def test_mask_takes_a_folder_and_its_masks_can_be_passed_back(cli):
    for name, shape in (("a", SHAPE), ("b", SHAPE[::-1])):
        save(f"in/{name}.png", scene(shape, 3))
    cli("mask in --box=-12,-12,4,4 --out-dir masks --preview looks")
    cli("fill in --mask-dir masks --method nearest --out-dir out --report r.json")
    assert [row["filled"] for row in results("r.json")] == [16, 16]
    drawn = (load("looks/a_preview.png") != scene(SHAPE, 3)).any(axis=-1)
    assert np.array_equal(
        ndimage.binary_fill_holes(drawn) & ~drawn & rectangle(28, 36, 32, 40), rectangle(28, 36, 32, 40)
    )
