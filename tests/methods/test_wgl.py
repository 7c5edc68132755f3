import numpy as np
import pytest
from helpers import disc, scattered

import graphfill
from graphfill.inpainting.methods import wgl


def stripes(shape):
    rows, columns = np.indices(shape)
    return 128 + 100 * np.sin((columns + 0.4 * rows) * 1.1)


def error(image, missing, **options):
    return np.sqrt(np.mean((graphfill.inpaint(image, missing, **options) - image)[missing] ** 2))


def test_patches_recover_a_texture_that_the_lattice_blurs():
    image, missing = stripes((40, 40)), scattered((40, 40), 0.7)
    assert error(image, missing, method="wgl") < 0.5 * error(image, missing, method="laplace")


def test_with_few_samples_the_weight_beats_the_plain_laplacian():
    image, missing = stripes((64, 64)), scattered((64, 64), 0.99)
    image += 20 * np.random.default_rng(1).normal(size=image.shape) / 4
    weighted, plain = (error(image, missing, method="wgl", oracle=True, label_weight=mu) for mu in (None, 1))
    assert weighted < 0.9 * plain


def test_hidden_and_ignored_pixels_have_no_effect():
    image = np.dstack([stripes((20, 24)) * (1 + band) for band in range(5)])
    missing, ignore = disc((20, 24), 8, 8, 3), disc((20, 24), 16, 12, 4)
    spoilt = np.where((missing | ignore)[..., None], 1e6, image)
    fills = [
        graphfill.inpaint(x, missing, channel_axis=-1, method="wgl", ignore=ignore) for x in (image, spoilt)
    ]
    assert (fills[0][missing] == fills[1][missing]).all()


@pytest.mark.parametrize("border", ["reflect", "wrap"])
def test_crops_cover_every_hole_even_where_nothing_is_known(monkeypatch, border):
    for name, value in {"_CROP_SIDE": 12, "_MARGIN": 3, "_ROUNDS": 2}.items():
        monkeypatch.setattr(wgl, name, value)
    missing = disc((48, 48), 18, 18, 14) | scattered((48, 48), 0.1)
    covered = np.zeros(missing.shape, dtype=int)
    for crop, core in wgl._crops(missing, border == "wrap"):
        np.add.at(covered, crop, core)
    assert (covered == missing).all()
    wave = np.tile(np.sin(np.arange(48) * np.pi / 24), (48, 1))
    assert error(wave, missing, method="wgl", border=border) < 1.1 * error(wave, missing, method="laplace")


def test_a_picture_smaller_than_a_patch_stays_within_its_range():
    filled = graphfill.inpaint(np.array([[1e9, 0, 1e9 + 1]]), np.array([[0, 1, 0]]), method="wgl")
    assert 1e9 < filled[0, 1] < 1e9 + 1
