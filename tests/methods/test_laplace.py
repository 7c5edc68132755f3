from dataclasses import replace

import numpy as np
import pytest
from helpers import disc, load, make_problem, scattered, scene

from graphfill import InputError, inpaint, psnr
from graphfill.inpainting.methods import anisotropic
from graphfill.inpainting.options import FillOptions


def by_the_paper(image, missing, beta, equalize, diagonals):
    """The weighted Dirichlet problem, written out densely."""
    rows, columns = missing.shape
    steps = [(0, 1), (1, 0)] + [(1, 1), (1, -1)] * diagonals
    edges = [
        (y * columns + x, (y + dy) * columns + x + dx)
        for y, x in np.ndindex(rows, columns)
        for dy, dx in steps
        if y + dy < rows and 0 <= x + dx < columns
    ]
    values = image.reshape(rows * columns, -1)
    differences = np.array([np.linalg.norm(values[i] - values[j]) for i, j in edges]) / np.ptp(image)
    if equalize:
        differences = (differences[None] < differences[:, None]).mean(axis=1)
    laplacian = np.zeros((rows * columns,) * 2)
    for (i, j), weight in zip(edges, np.exp(-beta * differences), strict=True):
        laplacian[[i, j, i, j], [i, j, j, i]] += [weight, weight, -weight, -weight]
    unknown = missing.ravel()
    return np.linalg.solve(
        laplacian[unknown][:, unknown], -laplacian[unknown][:, ~unknown] @ values[~unknown]
    )


@pytest.mark.parametrize("equalize", [True, False])
@pytest.mark.parametrize("connectivity", [4, 8])
def test_oracle_weights_are_the_papers(equalize, connectivity):
    image, missing = scene((14, 16), 3).astype(float), disc((14, 16), 8, 7, 4)
    options = {"beta": 12, "equalize": equalize, "connectivity": connectivity}
    restored = inpaint(image, missing, channel_axis=-1, oracle=True, **options)
    assert np.allclose(
        restored[missing], by_the_paper(image, missing, 12, equalize, connectivity == 8), atol=1e-6
    )
    assert np.allclose(inpaint(image, missing, channel_axis=-1, guide=image, **options), restored)


@pytest.mark.parametrize("beta", [30, 90])
def test_amg_matches_a_direct_solve_on_equalised_weights(samples, beta):
    image = load(samples / "camera.png")[60:220, 100:260].astype(float)
    missing = scattered(image.shape, 0.95) | disc(image.shape, 80, 80, 30)
    amg, direct = (inpaint(image, missing, oracle=True, beta=beta, solver=each) for each in ("amg", "direct"))
    assert np.abs(amg - direct).max() < 0.5


@pytest.mark.parametrize("equalize", [True, False])
def test_weights_from_the_running_fill_help(samples, equalize):
    image = load(samples / "astronaut.png")[30:190, 90:250]
    missing = scattered(image.shape[:2], 0.6)
    plain, weighted = (
        psnr(inpaint(image, missing, channel_axis=-1, method="laplace", **options), image)
        for options in ({}, {"weights": "anisotropic", "equalize": equalize})
    )
    assert weighted > plain + 0.1


def test_along_the_border_a_pixel_is_the_mean_of_its_two_neighbours():
    image, missing = scene((9, 11)).astype(float), scattered((9, 11), 0.7)
    missing[0, 0] = True
    restored = inpaint(image, missing, border="along")
    ring = np.concatenate([restored[0, :-1], restored[:-1, -1], restored[-1, :0:-1], restored[:0:-1, 0]])
    free = np.concatenate([missing[0, :-1], missing[:-1, -1], missing[-1, :0:-1], missing[:0:-1, 0]])
    assert np.allclose(ring[free], (np.roll(ring, 1) + np.roll(ring, -1))[free] / 2)
    mean = (restored[:-2, 1:-1] + restored[2:, 1:-1] + restored[1:-1, :-2] + restored[1:-1, 2:]) / 4
    assert np.allclose(restored[1:-1, 1:-1][missing[1:-1, 1:-1]], mean[missing[1:-1, 1:-1]])


def test_a_border_with_no_known_pixel_is_singular():
    with pytest.raises(InputError, match="singular"):
        inpaint(scene((9, 11)), ~disc((9, 11), 5, 4, 2), border="along")


def test_a_wrapped_fill_commutes_with_rolling():
    image, missing = scene().astype(float), disc((40, 48), 0, 0, 6)
    image_rolled, missing_rolled = (np.roll(each, (11, 13), (0, 1)) for each in (image, missing))
    rolled = inpaint(image_rolled, missing_rolled, method="laplace", border="wrap")
    assert np.allclose(
        np.roll(inpaint(image, missing, method="laplace", border="wrap"), (11, 13), (0, 1)), rolled
    )


def test_a_hundred_thousand_separate_holes_with_amg():
    rows, columns = np.indices((960, 960))
    plane, missing = rows + 2.0 * columns, (rows % 3 == 1) & (columns % 3 == 1)
    assert missing.sum() > 100_000
    assert np.allclose(inpaint(plane, missing, method="laplace", solver="amg"), plane, atol=0.02)


@pytest.mark.parametrize("spacing", [(3.0, 1.0), (1.0, 3.0)])
@pytest.mark.parametrize("solver", ["multigrid", "cholesky", "direct"])
def test_oblong_cells_recover_what_is_harmonic_on_the_ground(spacing, solver):
    down, across = np.indices((40, 44)) * np.reshape(spacing, (2, 1, 1))
    saddle, missing = down**2 - across**2, disc((40, 44), 22, 20, 15)
    restored = inpaint(saddle, missing, method="laplace", spacing=spacing, solver=solver)
    np.testing.assert_allclose(restored, saddle, atol=1e-5 * np.ptp(saddle))


@pytest.mark.parametrize("connectivity", [4, 8])
def test_bytes_and_floats_get_the_same_equalised_weights(connectivity):
    image, missing = (
        np.random.default_rng(0).integers(0, 9, (30, 30, 3), np.uint8) * 30,
        scattered((30, 30), 0.8),
    )
    counted, sorted_ = (
        inpaint(each, missing, channel_axis=-1, oracle=True, connectivity=connectivity)
        for each in (image, image / 7)
    )
    assert np.abs(counted - 7 * sorted_).max() <= 0.501


def test_a_weighted_solve_reports_its_progress():
    image, shares = np.random.default_rng(0).random((70, 70, 1)), []
    problem = replace(make_problem(image, scattered((70, 70), 0.9), guide=image), progress=shares.append)
    anisotropic.fill(problem, FillOptions(oracle=True))
    assert len(set(shares)) > 5 and shares == sorted(shares) and 0.8 < shares[-1] <= 1
