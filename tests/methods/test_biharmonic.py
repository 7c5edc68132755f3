import numpy as np
import pytest
from helpers import disc, make_problem, scattered
from skimage.restoration import inpaint_biharmonic

import graphfill
from graphfill.graphs.sphere import unit_vectors
from graphfill.inpainting import isotropic
from graphfill.inpainting.methods import biharmonic
from graphfill.inpainting.options import FillOptions

SOLVERS = ["auto", "direct", "amg", "multigrid"]
SHAPE = (60, 70)
HOLE = disc(SHAPE, 35, 30, 22)
NOISE = np.random.default_rng(0).random(SHAPE)


def filled(image, missing, **options):
    return biharmonic.fill(make_problem(image, missing), FillOptions(**options)).values[:, 0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cubic_is_recovered_without_tension(solver):
    y, x = np.indices(SHAPE)
    cubic = x**3 - 2.0 * x * y**2 + 40 * y**2
    assert np.abs(filled(cubic, HOLE, tension=0, solver=solver) - cubic[HOLE]).max() < 1e-5 * np.ptp(cubic)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bowl_is_recovered_in_a_volume(solver):
    bowl = ((np.indices((14, 15, 16)) - 7.0) ** 2).sum(axis=0)
    found = filled(bowl, bowl < 20, tension=0, graph="volume", solver=solver)
    assert np.abs(found - bowl[bowl < 20]).max() < 1e-5 * bowl.max()


def test_agrees_with_scikit_image_which_also_clips():
    expected = inpaint_biharmonic(NOISE, HOLE)[HOLE]
    found = np.clip(filled(NOISE, HOLE, tension=0), NOISE[~HOLE].min(), NOISE[~HOLE].max())
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("tension", [1e7, 1e300])
def test_great_tension_gives_laplace(solver, tension):
    laplace = isotropic.fill(make_problem(NOISE, HOLE), FillOptions()).values[:, 0]
    np.testing.assert_allclose(filled(NOISE, HOLE, tension=tension, solver=solver), laplace, atol=2e-5)


def test_tension_curbs_overshoot():
    mesa = disc(SHAPE, 35, 30, 24).astype(float)
    heights = [filled(mesa, disc(SHAPE, 35, 30, 23), tension=tension).max() for tension in (0, 0.3, 30)]
    assert heights[0] > heights[1] > heights[2] >= 1


@pytest.mark.parametrize(("content", "tension"), [("photo", 0.3), ("data", 0.0)])
def test_only_photographs_get_tension_by_default(content, tension):
    fill = biharmonic.fill(make_problem(NOISE, HOLE, content=content), FillOptions())
    assert fill.details["tension"] == tension
    np.testing.assert_array_equal(fill.values[:, 0], filled(NOISE, HOLE, tension=tension))


def test_a_cap_over_the_pole_keeps_its_dome():
    shape = (48, 96)
    height = unit_vectors(shape, np.arange(48 * 96))[:, 2].reshape(shape)
    cap = height > 0.9
    assert np.abs(filled(height, cap, graph="sphere", tension=0) - height[cap]).max() < 0.005


@pytest.mark.parametrize("tension", [0, 0.3])
def test_amg_agrees_with_a_direct_solve_on_the_sphere(tension):
    missing = scattered(SHAPE, 0.8, seed=1) | disc(SHAPE, 0, 5, 15)
    found, exact = (
        filled(NOISE, missing, graph="sphere", tension=tension, solver=name) for name in ("amg", "direct")
    )
    assert np.abs(found - exact).max() < 1e-5


def test_the_sphere_refuses_the_multigrid():
    with pytest.raises(graphfill.GraphfillError, match="--solver amg"):
        graphfill.inpaint(NOISE, HOLE, method="biharmonic", graph="sphere", solver="multigrid")


@pytest.mark.parametrize("shape", [(64, 128), (75, 77), (31, 301), (130, 41)])
@pytest.mark.parametrize("tension", [0.0, 0.3])
def test_the_spheres_multigrid_agrees_with_direct_in_few_iterations(shape, tension):
    vectors = unit_vectors(shape, np.arange(np.prod(shape))).reshape(*shape, 3)
    missing = scattered(shape, 0.8) | (vectors @ [0.3, 0, 0.95] > 0.8)
    problem = make_problem(np.sin(4 * vectors), missing)
    found, exact = (
        isotropic.smoothest(problem, FillOptions(graph="sphere", solver=name), tension)
        for name in ("auto", "direct")
    )
    assert found.solver == "multigrid" and found.iterations < 25
    assert np.abs(found.values - exact.values).max() < 2e-5
