import numpy as np
from helpers import disc, scene
from hypothesis import given
from hypothesis import strategies as st

from graphfill.imaging.filters import dilated
from graphfill.masks import sampling
from graphfill.masks.holes import chosen_holes
from graphfill.masks.selection import Level, Selection


@given(st.floats(0, 1), st.integers(0, 2**40))
def test_random_removes_exactly_the_fraction_and_masks_nest(fraction, seed):
    removed = sampling.at_random((13, 17), fraction, seed)
    assert removed.sum() == round(fraction * 13 * 17)
    assert not (sampling.at_random((13, 17), fraction / 2, seed) & ~removed).any()


def test_a_seeds_mask_never_changes():
    assert np.flatnonzero(sampling.at_random((4, 5), 0.25, 1)).tolist() == [4, 5, 8, 18, 19]


@given(st.integers(-20, 40), st.integers(-20, 40), st.floats(0, 30))
def test_a_circle_is_clipped_to_the_picture(x, y, radius):
    assert np.array_equal(sampling.circle((15, 22), x, y, radius), disc((15, 22), x, y, radius))


def test_the_gradient_measure_is_the_root_of_the_summed_differences():
    pixels = np.array([[0, 0, 0], [0, 8, 0], [0, 0, 2]])[..., None]
    measure = sampling.gradient_measure(pixels, np.ones((3, 3), bool))
    assert np.allclose(measure**2, [[0, 1, 0], [1, 4, 1.25], [0, 1.25, 0.5]])


def test_a_percentage_keeps_that_many_of_the_flattest_even_among_ties():
    pixels, valid = scene(channels=1) // 32, np.ones((40, 48), bool)
    removed = sampling.high_gradient(pixels, valid, Level(30, percent=True), False, 0)
    measure = sampling.gradient_measure(pixels, valid)
    assert (~removed).sum() == round(0.3 * valid.size)
    assert measure[~removed].max() <= measure[removed].min()
    assert (~removed[30:]).any()


def test_keep_thins_out_away_from_its_place():
    middle, rim = np.s_[45:55, 45:55], np.s_[:5]
    center, border = (sampling.away_from((100, 100), place, 0) for place in ("center", "border"))
    assert center[middle].mean() == 0 == border[rim].mean()
    assert center[rim].mean() > 0.95 and border[middle].mean() > 0.95


def test_noise_has_the_stated_ratio():
    clean = np.full((200, 200, 1), 10.0)
    noisy, sigma = sampling.with_noise(clean, np.ones(clean.shape, bool), 20, 0, None)
    assert np.isclose(sigma, 1) and abs((noisy - clean).std() - 1) < 0.02


@given(st.integers(1, 12))
def test_dilating_a_pixel_gives_a_disc(radius):
    assert np.array_equal(dilated(disc((31, 31), 3, 15, 0), radius), disc((31, 31), 3, 15, radius + 0.5))


def test_holes_are_eight_connected_and_may_cross_a_seam():
    region = np.zeros((6, 8), bool)
    region[[0, 1, 3, 3, 4], [3, 4, 0, 7, 3]] = True
    assert np.argwhere(chosen_holes(region, Selection(enclosed=True))).tolist() == [[4, 3]]
    assert chosen_holes(region, Selection(max_hole=1)).sum() == 3
    assert chosen_holes(region, Selection(max_hole=1), seams=(1,)).sum() == 1
