"""The multigrid against a sparse factorisation of the same problem."""

import numpy as np
import pytest
from helpers import disc, make_problem, scattered
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from graphfill.errors import ConvergenceError, UsageError
from graphfill.inpainting.isotropic import smoothest
from graphfill.inpainting.options import FillOptions
from graphfill.solvers.multigrid import chebyshev, segments, solve
from graphfill.solvers.multigrid.levels import Energy, PixelLevel

SHAPE = (90, 121)
TENSIONS = [None, 0.0, 0.3]


def picture(shape, channels=2):
    """Noise, and in the first channel a step across the whole range, which is the hardest to converge."""
    image = np.random.default_rng(1).random((*shape, channels))
    image[..., 0] = np.arange(shape[-1]) >= shape[-1] / 3
    return image


def error(problem, tension=None, *, used="multigrid", tol=None, **options):
    """The largest difference from a direct solve, as a share of the known range."""
    found = smoothest(problem, FillOptions(solver="multigrid", tol=tol, **options), tension)
    exact = smoothest(problem, FillOptions(solver="direct", **options), tension)
    assert found.solver == used
    low, high = problem.known_range
    return (np.abs(found.values - exact.values) / np.where(high > low, high - low, 1)).max()


def only_known(*pixels):
    missing = np.ones(SHAPE, bool)
    missing[tuple(np.transpose(pixels))] = False
    return missing


def serpentine(shape):
    """One long corridor between walls a pixel thick, known only in the first and last rows."""
    walls = np.zeros(shape, bool)
    walls[3:-1:8, :-3] = walls[7:-1:8, 3:] = True
    missing = ~walls
    missing[[0, -1]] = False
    return missing, walls


ROWS, COLUMNS = np.indices(SHAPE)
MASKS = {
    "half": scattered(SHAPE, 0.5),
    "nine tenths": scattered(SHAPE, 0.9),
    "nearly all": scattered(SHAPE, 0.999),
    "scratches": (abs(ROWS - COLUMNS) < 4) | (abs(2 * ROWS + COLUMNS - 150) < 3),
    "disc": disc(SHAPE, 60, 45, 40),
    "corner": disc(SHAPE, 3, 3, 60),
    "separate holes": (ROWS % 3 > 0) & (COLUMNS % 3 > 0),
    "two known": only_known((7, 9), (80, 100)),
}


@pytest.mark.parametrize("tension", TENSIONS)
@pytest.mark.parametrize("options", [{}, {"connectivity": 8, "border": "wrap"}], ids=["plain", "8-wrap"])
@pytest.mark.parametrize("mask", MASKS)
def test_agrees_with_a_direct_solve(mask, options, tension):
    assert error(make_problem(picture(SHAPE), MASKS[mask]), tension, **options) < 1e-5


@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 50), st.integers(2, 70)),
    turned=st.booleans(),
    share=st.sampled_from([0.1, 0.6, 0.97, 1.0]),
    tension=st.sampled_from(TENSIONS),
    connectivity=st.sampled_from([4, 8]),
    border=st.sampled_from(["reflect", "wrap"]),
)
def test_any_shape(shape, turned, share, tension, connectivity, border):
    shape = shape[::-1] if turned else shape
    missing = scattered(shape, share)
    missing.flat[[0, missing.size // 3, -1]] = False, False, True
    problem = make_problem(picture(shape), missing)
    assert error(problem, tension, connectivity=connectivity, border=border) < 1e-5


@pytest.mark.parametrize("tension", [None, 0.3])
@pytest.mark.parametrize(
    "options",
    [{}, {"connectivity": 26, "border": "wrap"}, {"spacing": (4.0, 1.0, 1.0)}, {"spacing": (1.0, 2.0, 1.5)}],
    ids=str,
)
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_volumes(share, options, tension):
    shape = (9, 14, 19)
    problem = make_problem(picture(shape), scattered(shape, share))
    assert error(problem, tension, graph="volume", **options) < 1e-5


@pytest.mark.parametrize("tension", TENSIONS)
@pytest.mark.parametrize("connectivity", [4, 8])
def test_ignored_pixels_are_outside_the_graph(connectivity, tension):
    lake = disc(SHAPE, 30, 40, 20) | ((COLUMNS == 70) & (ROWS < 60))
    for missing in MASKS["disc"], MASKS["scratches"]:
        problem = make_problem(picture(SHAPE), missing & ~lake, ignore=lake)
        assert error(problem, tension, connectivity=connectivity) < 1e-5


def test_a_faint_difference_through_a_narrow_door_is_not_missed():
    room = (abs(ROWS - 45) < 40) & (abs(COLUMNS - 50) < 40)
    walls = ndimage.binary_dilation(room) & ~room
    walls[45, 90] = False
    image = np.full(SHAPE, 0.5)
    image[0, :2], image[45, 90] = (0, 1), 0.5001
    values = smoothest(make_problem(image, room, ignore=walls), FillOptions(solver="multigrid")).values
    np.testing.assert_allclose(values, 0.5001, atol=1e-5, rtol=0)


def test_a_maze_goes_to_a_solver_that_follows_the_graph():
    missing, walls = serpentine((150, 200))
    assert error(make_problem(picture(missing.shape), missing, ignore=walls), used="cholesky") < 1e-5


def test_non_convergence_raises(monkeypatch):
    monkeypatch.setitem(solve._MAX_ITERATIONS, "membrane", 2)
    problem = make_problem(picture(SHAPE), MASKS["disc"])
    with pytest.raises(ConvergenceError, match="after 2 iterations"):
        solve.minimise(
            Energy(), problem.pixels, problem.known_range, problem.known, problem.missing, 1e-5, id
        )


@pytest.mark.parametrize("tension", TENSIONS)
def test_one_known_pixel_spreads_everywhere(tension):
    problem = make_problem(picture(SHAPE), only_known((5, 50)))
    limits = np.zeros(2), np.ones(2)
    found = solve.minimise(
        Energy(tension=tension), problem.pixels, limits, problem.known, problem.missing, 1e-5, id
    )
    assert np.abs(found.values - problem.pixels[5, 50]).max() < 1e-5


@pytest.mark.parametrize("mask", ["half", "disc"])
@pytest.mark.parametrize("tol", [1e-2, 1e-10])
def test_tolerance_is_honoured(mask, tol):
    assert error(make_problem(picture(SHAPE), MASKS[mask]), tol=tol) < tol


@pytest.mark.parametrize(
    ("dtype", "offset", "scale"),
    [
        ("u1", 200, 3),
        ("i1", -128, 255),
        ("u2", 65000, 5),
        ("i8", 10**9, 1000),
        ("f4", 0, 1e-30),
        ("f4", -1e38, 3e38),
        ("f8", 1e9, 1),
        ("f8", 0, 1e300),
    ],
)
def test_any_dtype_offset_and_scale(dtype, offset, scale):
    image = (offset + scale * picture(SHAPE)).astype(dtype)
    for mask in "half", "disc":
        assert error(make_problem(image, MASKS[mask])) < 1e-5


def test_a_plane_is_recovered_across_a_wide_hole_in_few_iterations():
    rows, columns = np.indices((900, 1000))
    plane, missing = 3.0 * rows - columns, disc(rows.shape, 500, 450, 440)
    for tension, most in (None, 8), (0.0, 14):
        found = smoothest(make_problem(plane, missing), FillOptions(), tension)
        assert np.abs(found.values[:, 0] - plane[missing]).max() < 1e-5 * np.ptp(plane)
        assert found.solver == "multigrid" and found.iterations <= most


@pytest.mark.parametrize("shape", [(1, 60_000), (30_000, 3)])
def test_a_long_thin_hole_is_a_ramp(shape):
    ramp = np.indices(shape)[np.argmax(shape)] / (max(shape) - 1)
    missing = (ramp > 0) & (ramp < 1)
    found = smoothest(make_problem(ramp, missing), FillOptions())
    assert np.abs(found.values[:, 0] - ramp[missing]).max() < 1e-5


@pytest.mark.parametrize("tension", TENSIONS)
@pytest.mark.parametrize("mask", ["half", "disc"])
def test_threads_and_strips_change_no_bit(monkeypatch, mask, tension):
    monkeypatch.setattr(segments, "_SEGMENTS_PER_TASK", 50)
    problem, results = make_problem(picture(SHAPE), MASKS[mask]), []
    for threads, strip in ("1", 0), ("3", 90), ("2", 400):
        monkeypatch.setenv("GRAPHFILL_THREADS", threads)
        monkeypatch.setattr(segments, "_SEGMENTS_PER_STRIP", strip)
        results.append(smoothest(problem, FillOptions(), tension).values.tobytes())
    assert len(set(results)) == 1


def test_channels_in_groups(monkeypatch):
    level = PixelLevel(~MASKS["disc"], MASKS["disc"], Energy(), np.float32)
    monkeypatch.setattr(solve, "_VALUES_AT_ONCE", 2 * level.segments.size)
    assert error(make_problem(picture(SHAPE, channels=5), MASKS["disc"])) < 1e-5


def test_only_the_holes_surroundings_are_stored():
    missing = disc((2000, 3000), 100, 100, 50) | disc((2000, 3000), 2900, 1900, 50)
    assert PixelLevel(~missing, missing, Energy(), np.float32).segments.size < 1.5 * missing.sum()


def test_the_condition_bound_is_true_and_close():
    missing = np.pad(np.ones((9, 9), bool), 3)
    bound = chebyshev.narrow_condition(PixelLevel(~missing, missing, Energy(), np.float32))
    assert 1 <= bound / (8 / (4 - 4 * np.cos(np.pi / 10))) < 1.6


def test_auto_solves_few_pixels_directly():
    assert smoothest(make_problem(picture(SHAPE), disc(SHAPE, 9, 9, 5)), FillOptions()).solver == "direct"


def test_four_dimensions_are_refused_by_name():
    shape = (3, 4, 5, 6)
    with pytest.raises(UsageError, match="--solver amg"):
        smoothest(make_problem(picture(shape), scattered(shape, 0.5)), FillOptions(solver="multigrid"))
