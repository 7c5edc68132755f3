"""The compiled kernel beside the same mathematics in plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from graphfill.inpainting.canvas import KNOWN, TARGET
from graphfill.inpainting.methods.patch.kernels import predict_cells
from graphfill.inpainting.methods.patch.settings import Pace, schedule
from graphfill.inpainting.methods.patch.stencils import Planes, prepare, scratch

SHAPE = (180, 192)
CENTRE = 90 * SHAPE[1] + 96


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("damage", range(6))
def test_one_patch_is_the_conditional_mean_of_its_neighbours_gaussian(damage, channels):
    random = np.random.default_rng(damage)
    noise = ndimage.gaussian_filter(random.normal(0, 8, (channels, *SHAPE)), (0, 1.5, 1.5))
    values = noise.reshape(channels, -1).astype(np.float32)
    state = np.where(random.random(values.shape[1]) < 0.5, KNOWN, TARGET).astype(np.uint8)
    state[CENTRE] = TARGET
    plan = prepare(schedule(damage, 0, Pace(1, 1, 1, 1), 2)[-1], 2)
    stencils, model = plan.flattened(SHAPE), plan.model._replace(channels=channels)
    sums = np.zeros((channels + 1, len(state)), np.float32)
    work = scratch(stencils, model)
    planes = Planes(values, state, np.ones_like(values[0]), sums, values)
    predict_cells(0, 1, np.array([CENTRE]), planes, stencils, model, work)

    compared = stencils.disc[: len(stencils.falloff)]
    weights = (stencils.falloff * np.where(state[CENTRE + compared] == KNOWN, 1, model.guess_weight)) ** 2
    candidates = CENTRE + (stencils.runs[:, None] + np.arange(16)).ravel()
    squares = (values[0, candidates[:, None] + compared] - values[0, CENTRE + compared]) ** 2
    distances = (squares + model.distance_floor) @ weights * stencils.remoteness
    chosen = work.origins[: work.stops[0]]
    assert 0.9 * model.neighbours <= len(chosen) <= model.neighbours
    assert CENTRE not in chosen
    assert set(chosen) == set(candidates[np.argsort(distances)[: len(chosen)]])

    known = np.flatnonzero(state[CENTRE + stencils.disc] == KNOWN)[: model.evidence]
    both = np.concatenate([known, np.arange(9)])
    offsets, count = stencils.disc[both], len(known)
    covariance, means = np.zeros((len(both), len(both))), []
    for channel, (first, stop) in enumerate(zip([0, *work.stops], work.stops[:channels], strict=False)):
        patches = values.ravel()[work.origins[first:stop, None] + offsets].astype(float)
        means.append(work.weights[first:stop] @ patches)
        pattern = model.contrast_freedom * (means[-1] - means[-1][:count].mean())
        own = np.cov(patches.T, aweights=work.weights[first:stop], bias=True) + np.outer(pattern, pattern)
        covariance += own * (model.colour_weight if channel else 1)
    prior = model.ridge + model.shrinkage * covariance.diagonal()[:count].mean()
    places = stencils.disc_in_prior[both]
    covariance += prior * stencils.prior[stencils.prior_centre + places[:, None] - places]
    white = prior * np.diag(model.nugget + model.taper * (np.arange(count) / count) ** 2)
    residuals = values[:, CENTRE + offsets[:count]] - np.array(means)[:, :count]
    update = covariance[count:, :count] @ np.linalg.solve(covariance[:count, :count] + white, residuals.T)
    predicted = sums[:-1, CENTRE + offsets[count:]] / sums[-1, CENTRE + offsets[count:]]
    np.testing.assert_allclose(predicted, np.array(means)[:, count:] + update.T, atol=2e-3)
