"""A map of classes that does not say so gets a warning, and no other picture does."""

import numpy as np
import pytest
from helpers import disc, load, save, scene
from seasons import load_raster, save_raster, smooth

SHAPE = (96, 150)
HOLE = disc(SHAPE, 40, 50, 12)
REGIONS = np.argmax([smooth(SHAPE, 5, seed) for seed in range(4)], axis=0)
CODES = np.uint8([10, 20, 50, 80])


@pytest.mark.parametrize(("dtype", "route"), [("u1", "--no-windows"), ("i2", "--windows"), ("f4", "")])
@pytest.mark.parametrize("codes", [CODES, np.arange(1, 5)], ids=["apart", "in a row"])
def test_the_warning_names_a_way_out_that_works(cli, codes, dtype, route):
    save_raster("in.tif", np.where(HOLE, 255, codes[REGIONS]).astype(dtype), nodata=255)
    assert "--content classes" in cli(f"fill in.tif --method laplace {route}").stderr
    assert "Warning" not in cli(f"fill in.tif --content classes {route} -o out.tif").stderr
    assert set(np.unique(load_raster("out.tif"))) == set(codes)


def test_a_plain_picture_of_labels_is_warned_of_only_if_it_would_be_mixed(cli):
    # Nothing under the mask counts.
    save("in.png", np.where(HOLE, scene(SHAPE), CODES[REGIONS]))
    save("hole.png", HOLE)
    assert "--content classes" in cli("fill in.png --mask hole.png --method laplace").stderr
    for line in ("mask", "fill --method nearest", "fill --method laplace --content data"):
        assert "classes" not in cli(f"{line} in.png --mask hole.png -o out.png").stderr


@pytest.mark.parametrize("kind", ["terraces", "counts", "mask", "logo", "photograph"])
def test_other_pictures_of_few_values_get_none(cli, samples, kind):
    name, pixels = {
        "terraces": ("in.npy", 10 * np.round(2 * smooth(SHAPE, 8, 0))),
        "counts": ("in.npy", np.random.default_rng(0).poisson(0.02, SHAPE) * (1 + REGIONS)),
        "mask": ("in.npy", 255 * (REGIONS > 1)),
        "logo": ("in.png", np.uint8([0, 255, 90, 200])[REGIONS]),
        "photograph": ("in.png", np.atleast_3d(load(min(samples.glob("*.png"))))[:96, :150, 0] // 16),
    }[kind]
    save(name, pixels)
    assert "classes" not in cli(f"fill {name} --box 9,9,9,9 --method laplace").stderr
