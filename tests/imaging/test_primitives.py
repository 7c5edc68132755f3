"""The array primitives agree with SciPy and scikit-image, on seeded random shapes."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import measure

from graphfill.imaging.blocks import block_any, block_means, block_reduce, expanded, interpolated
from graphfill.imaging.colour import luma, principal_axes
from graphfill.imaging.filters import box_filter, box_mean, normalised_convolution, push_pull
from graphfill.imaging.regions import maxima, nearest_indices, tight_slices, unconnected


@pytest.fixture(params=range(12))
def values(request):
    random = np.random.default_rng(request.param)
    return random.random(random.integers(1, 24, 2 + request.param % 2))


@pytest.mark.parametrize("side", [1, 3, 11])
@pytest.mark.parametrize("wrap", [False, True])
def test_box_filters(values, side, wrap):
    mode, flags = "wrap" if wrap else "reflect", values > 0.5
    sums = ndimage.uniform_filter(flags.astype(float), side, mode=mode) * side**values.ndim
    assert np.array_equal(box_filter(flags, side, wrap=wrap), sums.round())
    assert np.array_equal(
        box_filter(values, side, np.maximum, wrap), ndimage.maximum_filter(values, side, mode=mode)
    )


def test_a_box_may_have_a_side_for_each_axis(values):
    sides = (3, 1, 7)[: values.ndim]
    assert np.array_equal(box_filter(values, sides, np.minimum), ndimage.minimum_filter(values, sides))


def test_the_least_box_round_a_region_or_a_part_of_it():
    region = np.zeros((9, 12), bool)
    region[1, 2] = region[4, 6] = region[6, 7] = True
    assert tight_slices(region) == np.s_[1:7, 2:8]
    assert tight_slices(region, margin=2) == np.s_[0:9, 0:10]
    assert tight_slices(region, within=np.s_[3:9, 4:12]) == np.s_[4:7, 6:8]
    assert not region[tight_slices(region, within=np.s_[0:9, 8:12])].size


@pytest.mark.parametrize("side", [2, 3, 8])
def test_cells(values, side):
    flags, cell = values > 0.9, (side, side, 1)[: values.ndim]
    assert np.allclose(block_reduce(values, side), measure.block_reduce(values, cell))
    assert np.array_equal(block_any(flags, side), measure.block_reduce(flags, side, np.any))
    assert np.array_equal(block_any(expanded(flags, side, np.multiply(flags.shape, side) - 1), side), flags)


def test_a_smaller_last_cell_has_its_own_mean_and_a_ramp_comes_back():
    ramp = np.tile(np.arange(10, dtype=np.uint8) * 25, (5, 1))
    assert block_means(ramp, 4).tolist() == [[37.5, 137.5, 212.5]] * 2
    assert np.allclose(interpolated(block_means(ramp[:, :8], 4), 4, (5, 8))[:, 2:6], ramp[:, 2:6])


def test_the_nearest_known_pixel_is_taken_and_nothing_under_the_others(values):
    known = values > 0.8
    known.flat[0] = True
    nearest = nearest_indices(known)
    assert np.isfinite(np.where(known, values, np.nan)[*nearest]).all()
    distances = np.linalg.norm(nearest - np.indices(known.shape), axis=0)
    assert np.allclose(distances, ndimage.distance_transform_edt(~known))


def test_with_nothing_known_each_pixel_stays(values):
    assert np.array_equal(values[*nearest_indices(values > 1)], values)


def test_means_of_known_pixels_ignore_the_others():
    known = np.random.default_rng(0).random((20, 30)) < 0.5
    picture = np.where(known, 7.0, 1000.0)
    assert np.allclose(normalised_convolution(picture, known * 1.0, lambda each: box_filter(each, 5)), 7)
    assert np.allclose(box_mean(picture, known, 5), 7)
    assert np.allclose(push_pull(picture[..., None], known), 7)


def test_components():
    region, seeds = np.eye(3, dtype=bool), np.zeros((3, 3), bool)
    seeds[0, 0] = True
    assert unconnected(region, seeds) is None
    assert np.array_equal(unconnected(region, seeds, diagonals=False), region & ~seeds)
    assert maxima(np.array([0, 2, 0]), 3, np.array([-5, 4, -3])).tolist() == [-3, -np.inf, 4]


def test_the_first_principal_axis_of_grey_is_grey():
    greys = np.linspace(0, 1, 9)[:, None] * np.ones(3) + [5, 0, 0]
    axes, squares = principal_axes(greys, 2, centre=True)
    assert np.allclose(abs(axes[:, 0]), 3**-0.5) and np.allclose(squares, [27 * greys[:, 0].var(), 0])
    assert np.allclose(luma(np.full((3, 2), 0.5)), 0.5)
