import numpy as np
import pytest
import tifffile
from helpers import disc, results, scattered
from scipy import ndimage
from scipy.spatial import KDTree

import graphfill
from graphfill.errors import UsageError
from graphfill.pipeline import windows

SHAPE = (150, 150)
DISCS = np.tile(disc((30, 30), 15, 15, 9), (5, 5))


def cover(count=4, shape=SHAPE):
    fields = np.random.default_rng(0).normal(size=(count, *shape))
    return (10 + 10 * ndimage.gaussian_filter(fields, (0, *[6] * len(shape))).argmax(axis=0)).astype(np.uint8)


def parcels(count=120):
    tree = KDTree(np.random.default_rng(0).uniform(0, 150, (count, 2)))
    return tree.query(np.indices(SHAPE).reshape(2, -1).T)[1].reshape(SHAPE)


def test_each_pixel_takes_the_class_with_the_greatest_harmonic_indicator():
    truth, missing = cover(), scattered(SHAPE, 0.9)
    codes = np.unique(truth)
    chances = graphfill.inpaint(1.0 * (truth[..., None] == codes), missing, channel_axis=-1, method="laplace")
    clear = np.diff(np.sort(chances)[..., -2:])[..., 0] > 1e-3
    result = graphfill.inpaint(truth, missing, content="classes")
    np.testing.assert_array_equal(result[clear], codes[chances.argmax(axis=-1)][clear])


@pytest.mark.parametrize("missing", [DISCS, scattered(SHAPE, 0.9)], ids=["discs", "scattered"])
@pytest.mark.parametrize("truth", [cover(), parcels()], ids=["few", "many"])
def test_it_beats_nearest_with_known_values_only(truth, missing):
    walker, peer = (
        graphfill.inpaint(truth, missing, content="classes", method=each) for each in ("auto", "nearest")
    )
    assert np.isin(walker, truth[~missing]).all()
    assert np.mean(walker != truth) < np.mean(peer != truth)


def test_labels_of_64_bits_stay_apart():
    small = cover().astype(np.uint64)
    large, expected = (
        graphfill.inpaint(small + np.uint64(each), DISCS, content="classes") for each in (2**62, 0)
    )
    np.testing.assert_array_equal(large - np.uint64(2**62), expected)


def test_pixel_art_keeps_its_colours_and_its_pattern():
    rows, columns = np.indices((64, 96))
    bricks = np.where((rows % 6 == 0) | ((columns + 6 * (rows // 6)) % 12 == 0), 1, 2) * (rows > 20)
    art = np.array([(90, 150, 250, 255), (0, 0, 0, 255), (200, 80, 10, 255)], np.uint8)[bricks]
    missing = disc(bricks.shape, 48, 30, 14)
    np.testing.assert_array_equal(graphfill.inpaint(art, missing, channel_axis=-1, content="classes"), art)


@pytest.mark.parametrize(
    "options", [{"method": "biharmonic"}, {"border": "wrap"}, {"graph": "sphere"}, {"connectivity": 8}]
)
def test_other_methods_and_graphs_make_no_new_class(options):
    truth = 7 * parcels()[:60, :120]
    result = graphfill.inpaint(truth, DISCS[:60, :120], content="classes", **options)
    assert np.isin(result, truth).all() and np.mean((result == truth)[DISCS[:60, :120]]) > 0.6


def test_a_volume_of_labels():
    truth = cover(shape=(20, 30, 30))
    result = graphfill.inpaint(truth, scattered(truth.shape, 0.8), content="classes")
    assert np.isin(result, truth).all() and np.mean(result == truth) > 0.9


def test_grain_is_refused():
    with pytest.raises(UsageError, match="classes"):
        graphfill.inpaint(cover(), DISCS, content="classes", grain=True)


def test_a_palette_geotiff_is_classes_held_or_streamed(cli, monkeypatch):
    monkeypatch.setitem(windows.LARGEST_UNCUT, "classes", 0)
    palette = np.random.default_rng(0).integers(0, 65536, (3, 256)).astype(np.uint16)
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 5e5, 5e6, 0)), (42113, "s", 0, "0")]
    tifffile.imwrite("in.tif", cover() * ~DISCS, photometric="palette", colormap=palette, extratags=tags)
    for route in ("windows", "no-windows"):
        cli(f"fill in.tif --{route} -o {route}.tif --report r.json")
        assert results("r.json")[0]["method"] == "random-walker"
        np.testing.assert_array_equal(
            tifffile.imread(f"{route}.tif"), graphfill.inpaint(cover(), DISCS, content="classes")
        )


def test_a_pattern_does_not_spread_into_what_lies_beside_it():
    rows, columns = np.indices((64, 96))
    art = np.where(rows >= 40, 2 + (columns % 8 > 0), columns < 48).astype(np.uint8)
    missing = (np.abs(rows - 36) < 14) & (np.abs(columns - 48) < 12)
    assert graphfill.inpaint(art, missing, content="classes")[:40].max() == 1
