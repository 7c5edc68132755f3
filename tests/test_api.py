import math

import numpy as np
import pytest
from helpers import disc, scattered, scene
from hypothesis import given
from hypothesis import strategies as st

import graphfill
from graphfill import InputError, UsageError, inpaint, psnr, smooth
from graphfill.inpainting.methods import METHODS

SHAPE = (40, 48)
HOLES = disc(SHAPE, 20, 18, 5) | scattered(SHAPE, 0.1)
DTYPES = ["bool", "uint8", "int16", ">u2", "uint32", "int64", "uint64", "float16", "float32", "float64"]


@pytest.mark.parametrize("method", METHODS)
def test_hidden_values_cannot_affect_the_result(method):
    image = scene(channels=3)
    other = image.copy()
    other[HOLES] = 255 - other[HOLES]
    before = other.copy()
    first, second = (inpaint(each, HOLES, channel_axis=-1, method=method) for each in (image, other))
    assert np.array_equal(first, second)
    assert np.array_equal(first[~HOLES], image[~HOLES])
    assert np.array_equal(other, before)
    # A method for depth gives a hole on an edge wholly to one side.
    assert psnr(first, image) > (23 if METHODS[method].ranks else 28)


@pytest.mark.parametrize("method", METHODS)
def test_ignored_pixels_are_neither_filled_nor_used(method):
    image, ignore = scene(), disc(SHAPE, 27, 18, 4)
    hole = disc(SHAPE, 20, 18, 5)
    other = np.where(ignore, 255, image)
    first, second = (inpaint(each, hole, ignore=ignore, method=method) for each in (image, other))
    assert np.array_equal(first[~ignore], second[~ignore])
    assert (second[ignore] == 255).all()


@pytest.mark.parametrize("method", METHODS)
def test_holes_on_every_edge_and_corner_are_filled(method):
    image = (100 + scene() // 8).astype(np.uint8)
    frame = np.ones(SHAPE, bool)
    frame[2:-2, 2:-2] = False
    assert np.abs(inpaint(np.where(frame, 0, image), frame, method=method) - image.astype(int)).max() < 20


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_constant_comes_back_exactly(dtype):
    kind = np.dtype(dtype).kind
    image = np.full(SHAPE, {"b": True, "f": 0.1}.get(kind) or np.iinfo(dtype).max - 1, dtype)
    damaged = image.copy()
    damaged[HOLES] = np.nan if kind == "f" else 0
    restored = inpaint(damaged, HOLES)
    assert restored.dtype == image.dtype
    assert np.array_equal(restored, image)


@pytest.mark.parametrize("dtype", DTYPES[1:])
def test_every_dtype_is_filled_alike(dtype):
    image = scene()
    restored = inpaint(image.astype(dtype), HOLES, method="laplace")
    assert restored.dtype == np.dtype(dtype)
    assert np.abs(restored - inpaint(image.astype(float), HOLES, method="laplace")).max() < 0.51


def test_overshoot_is_clipped_and_not_wrapped():
    ramp = np.tile(np.clip(np.arange(24) * 25, 0, 255).astype(np.uint8), (8, 1))
    hole = np.zeros(ramp.shape, bool)
    hole[:, 10:] = True
    assert inpaint(ramp, hole, method="biharmonic", tension=0)[:, 12:].min() == 255


@given(st.integers(0, 1000), st.sampled_from([4, 8]), st.sampled_from(["reflect", "wrap"]))
def test_the_lattice_fill_follows_flips_scale_and_offset(seed, connectivity, border):
    image, hole = scene((12, 15), seed=seed).astype(float), scattered((12, 15), 0.6, seed)

    def fill(picture, mask):
        return inpaint(picture, mask, connectivity=connectivity, border=border)

    plain = fill(image, hole)
    assert np.allclose(fill(image.T[::-1], hole.T[::-1]), plain.T[::-1], atol=1e-8)
    assert np.allclose((fill(1e-6 * image + 1000, hole) - 1000) * 1e6, plain, atol=1e-4)
    assert image[~hole].min() <= plain.min() and plain.max() <= image[~hole].max()


def test_channels_may_be_on_any_axis():
    image = scene(channels=3)
    last = inpaint(image, HOLES, channel_axis=-1, method="laplace")
    first = inpaint(np.moveaxis(image, -1, 0), HOLES, channel_axis=0, method="laplace")
    assert np.array_equal(np.moveaxis(first, 0, -1), last)


def test_a_signal_is_joined_by_straight_lines():
    signal = np.array([0.0, np.nan, np.nan, 3, np.nan, 1])
    assert np.allclose(inpaint(signal, np.isnan(signal), method="laplace"), [0, 1, 2, 3, 2, 1])


def test_voxel_spacing_weakens_the_long_edges():
    volume, hole = np.zeros((3, 3, 3)), np.zeros((3, 3, 3), bool)
    volume[[0, 2]], hole[1, 1, 1] = 9, True
    assert inpaint(volume, hole, method="laplace")[1, 1, 1] == pytest.approx(3)
    assert inpaint(volume, hole, method="laplace", spacing=(2, 1, 1))[1, 1, 1] == pytest.approx(1)
    assert inpaint(volume, hole, connectivity=26)[1, 1, 1] == pytest.approx(9 * 18 / 26)


def test_a_bayer_cluster_is_filled_within_each_colour():
    mosaic = (np.tile([[1000, 5000], [5200, 9000]], (20, 24)) + scene()).astype(np.uint16)
    hole = disc(SHAPE, 10, 30, 3)
    assert np.abs(inpaint(mosaic, hole, graph="bayer") - mosaic.astype(int)).max() < 20


def test_nan_outside_the_mask_is_kept_and_each_band_keeps_its_own_data():
    image = scene(channels=2).astype(float)
    image[17:20, 26, 0], image[18, 14, 1] = np.nan, np.inf
    hole = disc(SHAPE, 20, 18, 5)
    restored = inpaint(image, hole, channel_axis=-1, method="laplace")
    assert np.array_equal(restored[~hole], image[~hole], equal_nan=True)
    for band in (0, 1):
        assert np.allclose(restored[hole, band], inpaint(image[..., band], hole, method="laplace")[hole])


def test_a_region_cut_off_from_the_known_pixels_is_refused():
    hole = disc(SHAPE, 20, 18, 3)
    with pytest.raises(InputError, match="cut off"):
        inpaint(scene(), hole, ignore=disc(SHAPE, 20, 18, 6) & ~hole)


def test_wrapping_can_reach_a_region_that_is_otherwise_cut_off():
    image = np.array([[np.nan, np.nan, 1, 7]] * 3)
    hole = np.array([[True, False, False, False]] * 3)
    assert np.allclose(inpaint(image, hole, method="laplace", border="wrap")[:, 0], 7)
    with pytest.raises(InputError, match="cut off"):
        inpaint(image, hole, method="laplace")


@pytest.mark.parametrize(
    ("image", "mask", "options", "error", "words"),
    [
        (scene(channels=3), HOLES, {}, InputError, "channel_axis=-1"),
        (scene(), np.ones(SHAPE), {}, InputError, "No pixel is known"),
        (scene().astype(complex), HOLES, {}, InputError, "complex"),
        (scene(), HOLES, {"guide": np.zeros((3, 3))}, InputError, "guide"),
        (scene(), HOLES, {"channel_axis": 2}, UsageError, "axis"),
        (scene(), HOLES, {"method": "magic"}, UsageError, "laplace"),
        (scene(), HOLES, {"betta": 3}, UsageError, "betta"),
        (scene(), HOLES, {"beta": -1}, UsageError, "beta"),
        (scene(), HOLES, {"method": "patch", "beta": 3}, UsageError, "cannot honour"),
    ],
)
def test_bad_arguments_are_named(image, mask, options, error, words):
    with pytest.raises(error, match=words) as caught:
        inpaint(image, mask, **options)
    assert isinstance(caught.value, graphfill.GraphfillError)


def test_smoothing_removes_grain_and_keeps_the_edge():
    clean = np.where(np.indices(SHAPE)[1] < 24, 60.0, 180.0)
    grainy = clean + np.random.default_rng(0).normal(0, 4, SHAPE)
    smoothed = smooth(grainy, low_gradient="10%")
    assert np.abs(smoothed - clean).max() < 20
    assert np.abs(np.diff(smoothed, axis=0)).mean() < 0.7 * np.abs(np.diff(grainy, axis=0)).mean()


def test_psnr_is_computed_in_floating_point_with_the_right_peak():
    black = np.zeros((4, 4), np.uint8)
    assert psnr(black, black + 200) == pytest.approx(20 * math.log10(255 / 200))
    assert psnr(black.astype(np.uint16), black.astype(np.uint16) + 1) == pytest.approx(20 * math.log10(65535))
    assert psnr([1.0, 11.0], [0.0, 10.0]) == pytest.approx(20)
    assert psnr([1.0, 10.0], [0.0, 10.0], peak=100, mask=[True, False]) == pytest.approx(40)
    assert psnr(black, black) == math.inf
