import numpy as np
import pytest
from helpers import load, results, save
from PIL import Image, ImageDraw
from scipy import ndimage

import graphfill


@pytest.fixture(scope="module")
def portrait(samples):
    """With a print's white border."""
    face = load(samples / "astronaut.png")[20:260, 100:340, :3].mean(axis=-1)
    return np.pad(ndimage.gaussian_filter(20 + 0.75 * face, 0.7), 8, constant_values=245).astype(np.uint8)


def crack(shape=(256, 256), width=2):
    """A ragged line across the picture."""
    random, canvas = np.random.default_rng(3), Image.new("L", (4 * shape[1], 4 * shape[0]))
    across = np.linspace(10, shape[1] - 10, 60)
    down = 0.55 * shape[0] + 0.15 * across + np.cumsum(random.normal(0, shape[0] / 200, 60))
    ImageDraw.Draw(canvas).line(list(zip(4 * across, 4 * down, strict=True)), 220, 4 * width)
    return np.array(canvas.reduce(4)) / 255


def test_a_crack_goes_and_the_face_and_border_stay(cli, portrait):
    damaged = np.rint(portrait + crack() * (250.0 - portrait)).astype(np.uint8)
    save("in.png", damaged)
    cli("fill in.png --find cracks --effort fast -o out.png --report r.json")
    assert graphfill.psnr(load("out.png"), portrait) > graphfill.psnr(damaged, portrait) + 5
    for spared in (np.s_[:105], np.s_[-8:], np.s_[:, :6], np.s_[:, -6:]):
        assert np.array_equal(load("out.png")[spared], damaged[spared])
    assert 1 <= results("r.json")[0]["found"] <= 6


def test_a_clean_print_is_left_alone(portrait):
    assert graphfill.find(portrait, "cracks").mean() < 0.002
    for tiny in (np.zeros((1, 1)), np.zeros((40, 40)), np.ones((40, 40), bool), np.full((40, 40), np.nan)):
        assert not graphfill.find(tiny, "cracks").any()


def test_shade_sensitivity_and_depth(portrait):
    damaged = portrait * (1 - crack())
    visible = crack() * portrait > 60
    least, usual, most = (graphfill.find(damaged, "cracks", sensitivity=each) for each in (0.1, 0.5, 0.9))
    assert (least <= usual).all() and (usual <= most).all() and least.sum() < most.sum()
    assert usual[visible].mean() > 0.8
    assert graphfill.find(damaged, "cracks", shade="light")[visible].mean() < 0.2
    deep = graphfill.find(np.rint(damaged * 257).astype(np.uint16), "cracks")
    assert np.count_nonzero(deep != usual) < 0.1 * usual.sum()


def test_a_wide_crack_in_a_large_scan_with_a_void(portrait):
    large = ndimage.zoom(portrait / np.float32(255), 3, order=1)
    opacity = crack(large.shape, width=12)
    damaged = large + opacity * (1 - large)
    damaged[:60, :200] = np.nan
    found = graphfill.find(damaged, "cracks", size=36)
    assert found[opacity * (1 - large) > 0.3].mean() > 0.8
    assert not found[:300].any()
