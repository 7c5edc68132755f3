"""Oblong cells on a flat grid."""

import numpy as np
import pytest
from helpers import make_problem, scattered
from scipy import ndimage

from graphfill.inpainting.methods import edge
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, restore

SHAPE = (48, 96)


def fill(picture, missing, method, spacing):
    damaged = Damaged(picture[..., None], missing[..., None], content="data")
    return restore(damaged, FillOptions(method, spacing=spacing)).pixels[..., 0]


@pytest.mark.parametrize("method", ["auto", "kernel", "nearest"])
def test_the_true_spacing_lowers_the_error(method):
    noise = np.random.default_rng(0).normal(size=(3 * SHAPE[0], SHAPE[1]))
    ground = (ndimage.gaussian_filter(noise, 1.5) + 4 * ndimage.gaussian_filter(noise, 5))[::3]
    missing = scattered(SHAPE, 0.6)
    square, oblong = (np.std(fill(ground, missing, method, each) - ground) for each in (None, (30, 10)))
    assert oblong < 0.98 * square


def test_edge_with_no_edge_to_follow_is_laplace_on_the_same_cells():
    rows, columns = np.indices(SHAPE)
    # A faint saddle that is harmonic only on these cells, in a frame of strong contrast.
    ground = 1e-4 * ((3 * (rows - 24)) ** 2 - (columns - 48) ** 2)
    missing = (rows == 24) & (columns == 48)
    ground += 1e4 * (np.abs(columns - 48) > 11) * (columns % 4 < 2)
    problem = make_problem(ground, missing)
    square, oblong = (edge.fill(problem, FillOptions(spacing=each)).values for each in (None, (3, 1)))
    assert square == pytest.approx(4e-4, abs=1e-6)
    assert oblong == pytest.approx(0, abs=1e-6)
