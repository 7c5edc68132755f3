"""No filter, and no --dilate, puts a hole out of reach."""

import numpy as np
import pytest
import tifffile
from helpers import disc, load, save, scene
from scipy import ndimage

import graphfill

SHAPE = (40, 48)
SPECK = disc(SHAPE, 20, 20, 1)
MOAT = disc(SHAPE, 20, 20, 12) & ~disc(SHAPE, 20, 20, 4)


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
def test_dilate_spares_an_island_in_a_hole_that_is_left(cli, route):
    far = disc(SHAPE, 42, 5, 0)
    save("a.npy", picture := np.where(SPECK | MOAT | far, 0, scene()).astype(np.float32))
    line = f"fill a.npy --value 0 --max-hole 9 --dilate 4 --method laplace {route} --save-mask m.npy"
    assert "--dilate spares 44 pixels" in cli(line).stderr
    filled = load("a_filled.npy")
    assert filled[SPECK].min() > 30 and np.array_equal(filled[MOAT], picture[MOAT])
    assert np.array_equal(load("m.npy") > 0, SPECK | disc(SHAPE, 42, 5, 4.5))


def test_python_spares_it_too():
    filled = graphfill.inpaint(np.where(SPECK, 0, scene()), SPECK | MOAT, max_hole=9, dilate=4)
    assert filled[SPECK].min() > 30


@pytest.mark.parametrize(
    ("seed", "filters"), [(17, "--max-width 2"), (10, "--max-width 4 --max-distance 1.5")]
)
def test_a_sliver_that_a_filter_cuts_off_is_left(cli, seed, filters):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 1)
    save("a.npy", field)
    save("m.png", field > np.quantile(field, 0.4))
    assert "no known pixel can reach" in cli(f"fill a.npy --mask m.png {filters} --method nearest").stderr


def test_what_nodata_cuts_off_is_still_an_error(cli):
    save("a.npy", np.where(MOAT, np.nan, scene()))
    save("m.png", disc(SHAPE, 20, 20, 4) | disc(SHAPE, 42, 5, 4))
    assert "cut off" in cli("fill a.npy --mask m.png --max-distance 20 --dilate 1", exit_code=3).stderr


FILTERS = [
    "--max-hole 20",
    "--enclosed",
    "--within 5,5,12,12",
    "--max-distance 1.5",
    "--max-width 2",
    "--dilate 2",
]
GRAPHS = ["", "--windows", "--graph bayer", "--border wrap", "--graph volume", "--graph series"]


@pytest.mark.parametrize("graph", GRAPHS)
def test_with_nothing_ignored_any_filters_fill(cli, graph):
    random = np.random.default_rng(GRAPHS.index(graph))
    field = ndimage.gaussian_filter(random.normal(size=SHAPE), 1)
    picture = np.where(field > np.quantile(field, 0.4), 0, scene()).astype(np.uint8)
    picture[:, -6:], picture[disc(SHAPE, 20, 20, 4)] = 99, 77
    picture[SPECK | MOAT] = 0
    stack = np.stack([picture] * 3) if graph.endswith(("volume", "series")) else picture
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    some = (" ".join(each for each in FILTERS if random.random() < 0.5) for _ in range(3))
    for chosen in ("--max-hole 60 --dilate 4", "--max-width 2", *some):
        cli(f"fill a.tif --value 0 {chosen} {graph} --method {'auto' if 'series' in graph else 'laplace'}")
