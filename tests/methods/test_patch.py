import numpy as np
import pytest
from helpers import disc, make_problem, scattered
from hypothesis import given
from hypothesis import strategies as st
from imageio.v3 import imread

import graphfill
from graphfill.inpainting.canvas import Guess, blocks
from graphfill.inpainting.methods import patch
from graphfill.inpainting.methods.patch.rounds import schedules_within_budget
from graphfill.inpainting.methods.patch.settings import (
    BLOTS,
    HALF_MISSING,
    MOSTLY_MISSING,
    STROKES,
    Block,
    measure_block,
)
from graphfill.inpainting.options import FillOptions


@pytest.fixture(scope="module")
def photo(samples):
    return imread(samples / "astronaut.png")[40:136, 120:216]


def fill(image, missing, method="patch", **options):
    axis = -1 if image.ndim > missing.ndim else None
    return graphfill.inpaint(image, missing, channel_axis=axis, method=method, **options)


def error(result, truth, missing):
    return np.sqrt(np.mean((result[missing].astype(float) - truth[missing]) ** 2))


def waves(shape, periods=(8, 12)):
    rows, columns = np.indices(shape)
    return np.sin(2 * np.pi * (rows / periods[0] + columns / periods[1])) + np.cos(2 * np.pi * columns / 6)


def stroke(shape):
    rows, columns = np.indices(shape)
    return np.abs(rows - 0.6 * columns - 20) < 2


MASKS = {
    "half": lambda shape: scattered(shape, 0.5),
    "most": lambda shape: scattered(shape, 0.85),
    "stroke": stroke,
    "blot": lambda shape: disc(shape, 40, 44, 7),
}


@pytest.mark.parametrize("kind", MASKS)
def test_a_pattern_that_laplace_erases_is_recovered(kind):
    truth = waves((80, 80))
    missing = MASKS[kind](truth.shape)
    assert error(fill(truth, missing), truth, missing) < 0.25 * error(
        fill(truth, missing, "laplace"), truth, missing
    )


@pytest.mark.parametrize("kind", ["half", "most", "stroke"])
def test_a_photograph_gains_over_the_smooth_fills(photo, kind):
    missing = MASKS[kind](photo.shape[:2])
    smooth = error(fill(photo, missing, "biharmonic"), photo, missing)
    assert error(fill(photo, missing), photo, missing) < 0.95 * smooth


def test_more_effort_gives_less_error(samples):
    photo = imread(samples / "camera.png")[40:232, 100:292]
    missing = scattered(photo.shape[:2], 0.6)
    fast, normal, best = (
        error(fill(photo, missing, effort=effort), photo, missing) for effort in ("fast", "normal", "best")
    )
    assert best < normal < fast


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e25, 0), (-3, 1e9)])
def test_scale_and_offset_carry_through(photo, scale, offset):
    image, missing = photo.astype(float), stroke(photo.shape[:2])
    moved = (fill(image * scale + offset, missing) - offset) / scale
    assert error(moved, fill(image, missing), missing) < 0.2


def test_bands_in_different_units_are_each_filled_well():
    truth = np.stack([waves((64, 64)) * 1e6, waves((64, 64), (9, -7)) * 1e-6], axis=-1)
    missing = scattered((64, 64), 0.5)
    result = fill(truth, missing)
    assert error(result[..., 0], truth[..., 0], missing) < 0.05e6
    assert error(result[..., 1], truth[..., 1], missing) < 0.05e-6


def test_every_one_of_many_bands_gains():
    truth = np.stack([waves((48, 48), (5 + band, 12)) for band in range(8)], axis=-1)
    missing = scattered((48, 48), 0.4)
    result, smooth = fill(truth, missing), fill(truth, missing, "laplace")
    for band in np.moveaxis(np.stack([result, smooth, truth]), -1, 0):
        assert error(band[0], band[2], missing) < 0.5 * error(band[1], band[2], missing)


def test_a_distant_outlier_spoils_nothing():
    truth = waves((80, 80))
    truth[2, 2] = 1e30
    missing = disc(truth.shape, 50, 50, 5)
    assert error(fill(truth, missing), truth, missing) < 0.1


@pytest.mark.parametrize("side", [24, 640])
def test_the_thread_count_changes_no_bit(photo, monkeypatch, side):
    monkeypatch.setitem(patch._BLOCK_SIDE, 2, side)
    problem, results = make_problem(photo, scattered(photo.shape[:2], 0.5)), []
    for threads in ("1", "3"):
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        results.append(patch.fill(problem, FillOptions(effort="fast")).values)
    assert np.array_equal(*results)


def test_cutting_into_blocks_costs_no_accuracy(photo, monkeypatch):
    missing = scattered(photo.shape[:2], 0.5)
    whole = error(fill(photo, missing), photo, missing)
    monkeypatch.setitem(patch._BLOCK_SIDE, 2, 48)
    assert error(fill(photo, missing), photo, missing) < 1.02 * whole


def test_ignored_pixels_are_never_used(photo):
    ignore = disc(photo.shape[:2], 48, 48, 15)
    missing = stroke(ignore.shape) & ~ignore
    problem, other = (make_problem(photo, missing, ignore=ignore) for _ in range(2))
    other.pixels[ignore] = photo[0, -1]
    assert np.array_equal(patch.fill(problem, FillOptions()).values, patch.fill(other, FillOptions()).values)


def test_a_wrapped_corner_is_filled_as_well_as_the_middle():
    truth = waves((72, 72))
    corner = np.roll(disc(truth.shape, 36, 36, 8), (36, 36), axis=(0, 1))
    wrapped = error(fill(truth, corner, border="wrap"), truth, corner)
    assert wrapped < 0.05
    assert wrapped < 0.5 * error(fill(truth, corner), truth, corner)


def test_the_sphere_is_filled_across_the_date_line():
    truth = waves((48, 96))
    missing = np.roll(disc(truth.shape, 48, 24, 6), 48, axis=1)
    assert error(fill(truth, missing, graph="sphere"), truth, missing) < 0.05


def test_a_hole_deeper_than_any_patch_has_no_step_inside():
    rows, columns = np.indices((160, 160))
    truth = np.sin(rows / 17) * np.cos(columns / 23)
    result = fill(truth, disc(truth.shape, 80, 80, 40), content="photo")
    assert np.abs(np.diff(result, axis=0)).max() < 1.5 * np.abs(np.diff(truth, axis=0)).max()


@given(
    st.sampled_from([(1, 2), (1, 40), (40, 1), (2, 2), (3, 50), (17, 19)]),
    st.integers(1, 5),
    st.floats(0.05, 0.99),
    st.sampled_from(["reflect", "wrap"]),
)
def test_tiny_and_thin_pictures_stay_finite_and_in_range(shape, bands, fraction, border):
    image = np.random.default_rng(1).random((*shape, bands))
    missing = scattered(shape, fraction)
    missing.flat[0], missing.flat[-1] = False, True
    values = patch.fill(make_problem(image, missing), FillOptions(border=border)).values
    assert (values >= image[~missing].min(axis=0)).all()
    assert (values <= image[~missing].max(axis=0)).all()


@pytest.mark.parametrize(
    ("kind", "damage"),
    [("half", HALF_MISSING), ("most", MOSTLY_MISSING), ("stroke", STROKES), ("blot", BLOTS)],
)
def test_kinds_of_damage_are_told_apart(kind, damage):
    missing = MASKS[kind]((90, 90))
    guess = Guess(make_problem(np.zeros((90, 90)), missing), np.empty(0), np.empty(0, int), missing, False)
    assert measure_block(guess, *blocks(missing, 640)).damage == pytest.approx(damage, abs=0.25)


def test_blocks_hold_each_hole_once_and_little_else():
    missing = disc((900, 900), 300, 300, 5) | disc((900, 900), 800, 100, 3)
    held = np.zeros(missing.shape, int)
    for block in blocks(missing, 300):
        held[block] += 1
    assert (held[missing] == 1).all()
    assert held.sum() <= 11**2 + 7**2


def test_the_budget_slows_down_only_large_jobs():
    def patches_in_a_cell(pixels):
        ((rounds,),) = schedules_within_budget([Block((), HALF_MISSING, 0, pixels // 16)], 3, 2, "normal")
        return sum(1 / settings.stride**2 for settings in rounds)

    assert patches_in_a_cell(10**4) == patches_in_a_cell(10**6) > 1.5 * patches_in_a_cell(16 * 10**6)


def test_a_photograph_at_the_fast_pace_keeps_the_smooth_fill_only_where_it_is_calm(photo, monkeypatch):
    calm = np.random.default_rng(0).normal(128, 1, photo.shape).astype(np.uint8)
    picture, missing = np.hstack([photo, calm]), np.tile(stroke(photo.shape[:2]), 2)
    careful, smooth = fill(picture, missing), fill(picture, missing, "laplace")
    monkeypatch.setattr(patch, "_MANY_CELLS", 10)
    fast_schedule = fill(picture, missing)
    assert np.array_equal(fast_schedule[:, 112:], smooth[:, 112:])
    assert not np.array_equal(careful[:, 112:], smooth[:, 112:])
    assert error(fast_schedule, picture, missing) < 1.1 * error(careful, picture, missing)
    assert error(fast_schedule, picture, missing) < 0.9 * error(smooth, picture, missing)
    # Faint detail may be just what was measured.
    assert not np.array_equal(fill(picture, missing, content="data")[:, 112:], smooth[:, 112:])


@pytest.mark.parametrize("border", ["reflect", "wrap"])
@pytest.mark.parametrize("shape", [(1, 3000), (3000, 1), (4, 1200)])
def test_a_long_gap_in_a_noisy_strip_stays_near_the_known_values(shape, border):
    noise = np.random.default_rng(0).uniform(10, 190, shape)
    along = np.indices(shape)[np.argmax(shape)]
    missing = (along < 40) | ((along >= max(shape) // 4) & (along < max(shape) // 2))
    filled = fill(noise, missing, border=border)[missing]
    assert -10 < filled.min() <= filled.max() < 210
    assert 20 < np.median(filled) < 180
