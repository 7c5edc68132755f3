"""A camera's shadow lies on the surface behind it, and a hole within one surface continues that."""

import numpy as np
import pytest
import rasterio
import tifffile
from helpers import disc, load, save, scattered
from scipy import ndimage
from seasons import load_raster, save_raster

from graphfill import UsageError, inpaint

SHAPE = (120, 160)
ROWS, COLUMNS = np.indices(SHAPE)
NOISE = np.random.default_rng(0).normal(0, 5, SHAPE)
FIGURE = (np.abs(COLUMNS - 90) < 20 + 4 * np.sin(ROWS / 7)) & (ROWS > 10) & (ROWS < 112)
SHADOW = np.roll(FIGURE, -10, axis=1) & ~FIGURE
# A wall, a floor that runs towards the camera, and a box that stands between the wall and the figure.
ROOM = np.where((ROWS > 35) & (ROWS < 65) & (COLUMNS < 100), 2000, 3000 - 25 * np.maximum(ROWS - 80, 0))
DEPTH = (np.where(FIGURE, 900, ROOM) + NOISE).astype(np.uint16)


def farthest(depth, holes, **options):
    return inpaint(depth, holes, method="farthest", **options)


def share_on(surface, filled, where=SHADOW):
    return np.mean(np.abs(filled - surface)[where] < 150)


def test_a_long_shadow_continues_wall_box_and_floor_held_or_streamed(cli):
    save("depth.png", DEPTH * ~SHADOW)
    assert "Warning" not in cli("fill depth.png --value 0 --method farthest -o out.png").stderr
    for rows in (slice(0, 28), slice(42, 58), slice(85, None)):
        assert share_on(ROOM[rows], load("out.png")[rows], SHADOW[rows]) > 0.95
    tifffile.imwrite("depth.tif", np.pad(DEPTH * ~SHADOW, (0, 200), mode="edge"))
    cli("fill depth.tif --value 0 --method farthest --windows -o out.tif")
    np.testing.assert_allclose(tifffile.imread("out.tif")[:120, :160], load("out.png"), atol=1)


@pytest.mark.parametrize("turn", [np.transpose, np.fliplr])
def test_a_ragged_shadow_on_any_side(turn):
    holes = SHADOW | (ndimage.binary_dilation(SHADOW, iterations=2) & scattered(SHAPE, 0.4))
    assert share_on(ROOM, turn(farthest(turn(DEPTH), turn(holes)))) > 0.85


@pytest.mark.parametrize(
    "surface",
    [1000 + 20.0 * COLUMNS + 9 * ROWS, 1000 + 3 * COLUMNS + 5 * NOISE, np.round(60 + 0.06 * COLUMNS)],
    ids=["steep", "noisy", "terraced"],
)
@pytest.mark.parametrize("holes", [disc(SHAPE, 80, 60, 25), scattered(SHAPE, 0.3)], ids=["disc", "scatter"])
def test_a_hole_within_one_surface_is_filled_smoothly(surface, holes):
    errors = (
        np.abs(inpaint(surface, holes, method=each) - surface).mean() for each in ("farthest", "laplace")
    )
    assert next(errors) < 1.05 * next(errors) + 1e-3


def test_each_channel_is_a_map_of_its_own():
    filled = farthest(np.dstack([DEPTH, 4000 - DEPTH]), SHADOW, channel_axis=-1)
    assert share_on(ROOM, filled[..., 0]) > 0.9 and share_on(3100.0, filled[..., 1]) > 0.9


def test_under_a_guide_a_figure_of_the_wall_s_colour_stays_out_of_its_shadow():
    guide = np.where((ROOM == 2000) & ~FIGURE, 200, 50)
    ranked, plain = (inpaint(DEPTH, SHADOW, method=each, guide=guide) for each in ("farthest", "auto"))
    assert share_on(ROOM, ranked) > 0.85 and share_on(ROOM, plain) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_guide_strands_no_hole_in_clutter(seed):
    depth = np.kron(2.0 ** np.random.default_rng(seed).integers(0, 6, (30, 40)), np.ones((4, 4)))
    filled = farthest(depth, scattered(SHAPE, 0.2, seed), guide=NOISE)
    assert 1 <= filled.min() <= filled.max() <= 32


def test_a_shadow_across_the_seam():
    filled = farthest(np.roll(DEPTH, -65, 1), np.roll(SHADOW, -65, 1), border="wrap")
    np.testing.assert_allclose(np.roll(filled, 65, 1), farthest(DEPTH, SHADOW), atol=1)


def test_it_is_the_physical_values_that_are_ranked(cli):
    save_raster("in.tif", (5000 - DEPTH) * ~SHADOW, nodata=0)
    with rasterio.open("in.tif", "r+") as file:
        file.scales, file.offsets = [-1], [5000]
    cli("fill in.tif --method farthest -o out.tif")
    assert share_on(ROOM, 5000 - load_raster("out.tif")) > 0.85


@pytest.mark.parametrize(
    "options",
    [{"source": ROOM}, {"content": "classes"}, {"content": "document"}, {"graph": "sphere"}],
    ids=lambda options: next(iter(options)),
)
def test_what_it_cannot_honour_is_refused(options):
    with pytest.raises(UsageError, match="--method farthest"):
        farthest(DEPTH, SHADOW, **options)
