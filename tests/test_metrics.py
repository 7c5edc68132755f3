import numpy as np
import pytest
from helpers import disc, scene
from skimage.metrics import structural_similarity

from graphfill.quality.metrics import squared_error, ssim


def test_ssim_agrees_with_an_independent_implementation():
    result, truth = scene(channels=3, seed=1), scene(channels=3)
    expected = structural_similarity(
        result, truth, channel_axis=-1, data_range=255, gaussian_weights=True, use_sample_covariance=False
    )
    assert ssim(result, truth, 255) == pytest.approx(expected, abs=1e-9)


def test_ssim_leaves_out_windows_that_touch_a_void():
    truth = scene(channels=1).astype(float)
    result = truth.copy()
    result[disc(truth.shape[:2], 20, 20, 3)] = np.nan
    assert ssim(result, truth, 255) == pytest.approx(1)
    assert ssim(truth[:8, :8], truth[:8, :8], 255) is None


@pytest.mark.parametrize("layers", [1, 3])
def test_squared_error_covers_exactly_the_chosen_values(layers):
    result, truth = scene((300, 200), 3, seed=1), scene((300, 200), 3)
    where = np.random.default_rng(0).random((300, 200, layers)) < 0.3
    expected = ((result.astype(float) - truth) ** 2)[np.broadcast_to(where, truth.shape)]
    assert squared_error(result, truth, where).mean == pytest.approx(expected.mean())
