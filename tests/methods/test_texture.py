from dataclasses import replace

import imageio.v3 as iio
import numpy as np
import pytest
from helpers import disc, make_problem, scattered
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import graphfill
from graphfill.inpainting.methods import texture
from graphfill.inpainting.methods.texture import blend
from graphfill.inpainting.methods.texture.surroundings import crops_around
from graphfill.inpainting.options import FillOptions

SHAPE = (96, 120)
HOLE = disc(SHAPE, 60, 48, 16)


def tiling(shape=SHAPE, period=12, bands=()):
    tile = np.random.default_rng(1).uniform(0, 255, (period, period, *bands))
    return tile[np.ix_(*(np.arange(length) % period for length in shape))]


def noise(shape=SHAPE):
    return np.random.default_rng(2).integers(0, 256, shape).astype(np.uint8)


def filled(image, missing, ignore=None, **options):
    problem = make_problem(image, missing, ignore=ignore)
    return problem.completed(texture.fill(problem, FillOptions(**options)).values).reshape(image.shape)


@pytest.mark.parametrize("bands", [(), (2,), (3,), (7,)])
def test_a_repeating_pattern_is_continued_exactly(bands):
    image = tiling(bands=bands)
    np.testing.assert_allclose(filled(image, HOLE), image, atol=0.5)


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
def test_holes_on_a_border_and_in_a_corner(effort):
    image, missing = tiling(), disc(SHAPE, 0, 0, 18) | disc(SHAPE, 119, 60, 14)
    np.testing.assert_allclose(filled(image, missing, effort=effort), image, atol=0.5)


def test_a_boundary_between_two_textures_goes_on_straight():
    image = noise() / 8 + np.where(np.arange(SHAPE[0]) < 44, 0, 200)[:, None]
    assert np.mean((filled(image, HOLE) > 116) != (image > 116), where=HOLE) < 0.02


@pytest.mark.parametrize("name", ["grass", "brick"])
def test_real_texture_keeps_its_roughness(samples, name):
    image = iio.imread(samples / f"{name}.png").astype(float)
    missing = disc(image.shape, 130, 130, 36)
    result, truth = (np.hypot(*np.gradient(each))[missing].mean() for each in (filled(image, missing), image))
    assert 0.7 < result / truth < 1.3


def test_the_blend_hides_a_piece_copied_from_a_brighter_place():
    image = tiling() + 3.0 * np.arange(SHAPE[1]) + 2.0 * np.arange(SHAPE[0])[:, None]
    hole = disc(SHAPE, 43, 40, 12)
    origins = np.arange(image.size).reshape(SHAPE) + 36
    values = blend(image[..., None], ~hole, hole, origins, False, FillOptions())[:, 0]
    assert np.abs(image.flat[origins[hole]] - image[hole]).min() > 100
    assert np.median(np.abs(values - image[hole])) < 1e-6


def test_ignored_pixels_are_never_copied():
    image, ignore = noise(), disc(SHAPE, 85, 48, 14) & ~HOLE
    problem = make_problem(image.astype(float), HOLE, ignore=ignore)
    poisoned = problem.pixels.copy()
    poisoned[~problem.known] = 1e6
    clean, dirty = (
        texture.fill(each, FillOptions()) for each in (problem, replace(problem, pixels=poisoned))
    )
    np.testing.assert_array_equal(clean.values, dirty.values)


@pytest.mark.parametrize(("dtype", "scale", "offset"), [("u2", 256, 0), ("i4", 4, -9e6), ("f8", 2.0**-80, 0)])
def test_units_do_not_matter(dtype, scale, offset):
    converted = (noise().astype(float) * scale + offset).astype(dtype)
    np.testing.assert_allclose((filled(converted, HOLE) - offset) / scale, filled(noise(), HOLE), atol=1e-6)


def test_the_seed_decides_and_the_threads_do_not(monkeypatch):
    shape = (80, 400)
    image, missing = noise(shape), disc(shape, 40, 40, 10) | disc(shape, 350, 40, 10)
    assert len(crops_around(missing, wrap=False)) == 2
    results = []
    for threads, seed in (("1", 0), ("3", 0), ("1", 1)):
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        results.append(filled(image, missing, seed=seed))
    np.testing.assert_array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])


@pytest.mark.parametrize("whole_frame", [False, True])
def test_wrap_takes_the_pattern_from_the_far_side(whole_frame):
    """Ignored pixels wall the hole off on its own side, so only the far side can tell the phase."""
    image = tiling()
    missing, ignore = np.zeros((2, *SHAPE), dtype=bool)
    rows = slice(None) if whole_frame else slice(30, 60)
    ignore[:, :14] = True
    missing[rows, :6] = True
    ignore &= ~missing
    np.testing.assert_allclose(
        filled(image, missing, ignore, border="wrap")[missing], image[missing], atol=0.5
    )


def test_the_sphere_is_filled_across_the_date_line():
    image = tiling((96, 192))
    missing = np.roll(disc(image.shape, 96, 48, 12), 96, axis=1)
    np.testing.assert_allclose(filled(image, missing, graph="sphere"), image, atol=0.5)


@pytest.mark.parametrize("shape", [(1, 9), (4, 4), (40, 40)])
def test_with_no_whole_patch_it_falls_back_and_says_so(shape):
    fill = texture.fill(make_problem(noise(shape), scattered(shape, 0.6)), FillOptions())
    assert "texture" not in fill.method
    assert "whole known patches" in fill.details["fallback"]
    assert np.isfinite(fill.values).all()


def test_only_the_holes_with_nothing_to_copy_fall_back():
    shape = (64, 480)
    image, wide = tiling(shape), disc(shape, 50, 32, 10)
    ignore = scattered(shape, 0.3) & (np.arange(shape[1]) > 240)
    missing = wide | disc(shape, 420, 32, 5)
    problem = make_problem(image, missing, ignore=ignore & ~missing)
    fill = texture.fill(problem, FillOptions())
    assert fill.method.startswith("texture+")
    np.testing.assert_allclose(fill.values[wide[missing], 0], image[wide], atol=0.5)


def test_a_crop_covers_only_the_surroundings_of_its_hole():
    (crop,) = crops_around(disc((2000, 3000), 700, 900, 30), wrap=False)
    assert crop.holes.size < 400**2


@given(st.integers(1, 70), st.integers(1, 200), st.integers(0, 99), st.booleans())
def test_any_holes_are_filled_within_the_known_range(rows, columns, seed, wrap):
    random, shape = np.random.default_rng(seed), (rows, columns)
    missing = scattered(shape, 0.002, seed)
    for _ in range(2):
        missing |= disc(shape, random.integers(columns), random.integers(rows), random.uniform(0, 25))
    missing.flat[random.integers(missing.size)] = False
    shares = [crop.hole_indices(shape) for crop in crops_around(missing, wrap)]
    assert sorted(index for share in shares for index in share) == list(np.flatnonzero(missing))
    if missing.any():
        image = 100 + noise(shape) / 8
        result = filled(image, missing, effort="fast", border="wrap" if wrap else "reflect")
        assert 99 < result.min() <= result.max() < 133


@pytest.mark.parametrize("grain", [0, 3])
def test_print_does_not_reappear_in_blank_paper(grain):
    paper = 230 + np.random.default_rng(0).uniform(-grain, grain, (160, 160))
    rows = np.indices(paper.shape)[0]
    erased = np.zeros(paper.shape, dtype=bool)
    erased[56:96, 10:150] = True
    page = np.where((noise(paper.shape) < 90) & (rows % 20 < 12), 20, paper)
    page[53:99] = paper[53:99]
    assert np.abs(filled(page, erased)[erased] - 230).max() <= 3 * grain


def clouds(shape, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    return field / field.std()


@pytest.mark.parametrize("slope", [-0.15, 0.3])
def test_a_long_edge_goes_on_straight_to_the_border(slope):
    rows, columns = np.indices((200, 280))
    below = rows - 100 > slope * (columns - 60)
    image = 90 + 60 * below + 6 * clouds(rows.shape)
    missing = (columns < 90) & (np.abs(rows - 100) < 50)
    wrong = (ndimage.gaussian_filter(filled(image, missing), 1) > 120) != below
    assert wrong[:, :20].sum(axis=0).mean() < 2.5


@pytest.mark.parametrize("seed", range(3))
def test_a_unique_object_is_not_doubled(seed):
    """The rim's two ends hint at the object's colour, so only its rarity keeps it out."""
    rows, columns = np.indices((140, 220))
    image = 100 + 30 * np.sin(columns * np.pi / 5) + 4 * clouds(rows.shape, seed)
    image[60:80, 82:96] = 200 + 40 * (rows[60:80, 82:96] % 4 < 2)
    image[:38] = 240
    missing = (np.abs(columns - 125) < 26) & (np.abs(rows - 75) < 36)
    assert filled(image, missing, seed=seed)[50:110, 100:150].max() < 170


def test_the_blend_does_not_bleed_an_object_that_the_hole_cuts():
    image = 100 + 3 * clouds(SHAPE)
    image[44:52, 76:90] = 250
    origins = np.arange(image.size).reshape(SHAPE) - 40
    values = blend(image[..., None], ~HOLE, HOLE, origins, False, FillOptions())[:, 0]
    assert np.mean(values > 125) < 0.005


@pytest.mark.parametrize("outlier", [1e6, -3e38, 1e300])
def test_an_outlier_beyond_the_rim_spoils_nothing(outlier):
    image = tiling()
    spoilt = image.copy()
    spoilt[0, 0] = spoilt[48, 100] = outlier
    np.testing.assert_allclose(filled(spoilt, HOLE)[HOLE], image[HOLE], atol=0.5)


def test_a_thin_picture_does_not_overshoot():
    image, along = np.random.default_rng(0).uniform(10, 190, (1, 7000)), np.arange(7000)[None]
    result = graphfill.inpaint(
        image, (along < 40) | (np.abs(along - 2800) < 850), method="texture", border="wrap"
    )
    assert -10 < result.min() <= result.max() < 210
