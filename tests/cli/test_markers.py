"""What `--value` and `--nodata` say when they do not mark what their user meant."""

import numpy as np
import pytest
import tifffile
from helpers import disc, load, results, save
from scipy import ndimage

RED = np.array([255, 0, 0])


@pytest.fixture
def photo(samples):
    return load(samples / "chelsea.png")[80:176, 130:242]


def brushed(photo, softness, colour=RED):
    stroke = np.abs(np.subtract(*np.indices(photo.shape[:2]))) < 6
    cover = np.minimum(1.3 * ndimage.gaussian_filter(stroke * 1.0, softness), 1)[..., None]
    return np.rint(cover * colour + (1 - cover) * photo).astype(np.uint8)


@pytest.mark.parametrize(("softness", "dilate", "warned"), [(1, 0, True), (1, 2, False), (0, 0, False)])
def test_a_soft_brush_is_noticed(cli, photo, softness, dilate, warned):
    save("a.png", brushed(photo, softness))
    said = cli(f"fill a.png --value '#ff0000' --dilate {dilate} --method laplace -o b.png").stderr
    assert ("Give --dilate 2" in said) == warned


def test_a_colour_that_matches_nothing_names_the_nearest(cli, photo):
    save("a.png", brushed(photo, 0, np.array([237, 28, 36])))
    assert "The nearest is 237,28,36." in cli("fill a.png --value '#ff0000' -o b.png").stderr


def test_an_8_bit_colour_on_a_deeper_picture_names_the_scale(cli, photo):
    tifffile.imwrite("a.tif", brushed(photo, 0).astype(np.uint16) * 257)
    assert "Values run to 65535" in cli("fill a.tif --value 255,0,0 -o b.tif").stderr


def test_the_nearest_number_can_be_given_back(cli):
    np.save("a.npy", np.float32([[1, 1, np.nan], [1, np.finfo(np.float32).min, 1]]))
    assert "The nearest is -3.4028235e+38." in cli("fill a.npy --value -3.4e38 -o b.npy").stderr
    cli("fill a.npy --value -3.4028235e+38 --method laplace -o b.npy")
    assert np.load("b.npy")[1, 1] == 1


@pytest.mark.parametrize("windows", ["--windows", "--no-windows"])
def test_a_references_own_gaps_are_not_scored(cli, windows):
    truth = np.where(disc((40, 40), 10, 10, 4), 0, 5000).astype(np.uint16)
    np.save("truth.npy", truth)
    np.save("a.npy", truth * ~disc((40, 40), 28, 28, 4))
    cli(f"fill a.npy --value 0 --reference truth.npy --method laplace {windows} -o b.npy --report r.json")
    assert results("r.json")[0]["mse"] == 0


@pytest.mark.parametrize("flag", ["--nodata -9999", "--nodata=-9999"])
def test_a_number_after_nodata_points_to_value(cli, flag):
    assert "give --value -9999" in cli(f"fill a.tif {flag} -o b.tif", exit_code=2).stderr


@pytest.mark.parametrize(
    ("graph", "hinted"), [("", True), ("--graph sphere", False), ("--border wrap", False)]
)
def test_only_a_graph_with_a_border_suggests_enclosed(cli, graph, hinted):
    np.save("a.npy", np.where(disc((20, 40), 0, 10, 4), np.nan, 1.0))
    assert ("--enclosed" in cli(f"fill a.npy {graph} --method laplace -o b.npy").stderr) == hinted
