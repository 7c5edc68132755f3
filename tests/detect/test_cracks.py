import numpy as np
import pytest
from damage import crack
from helpers import disc, load, results, save
from scipy import ndimage

import graphfill


@pytest.fixture(scope="module")
def portrait(samples):
    """With a print's white border."""
    face = load(samples / "astronaut.png")[20:260, 100:340, :3].mean(axis=-1)
    return np.pad(ndimage.gaussian_filter(20 + 0.75 * face, 0.7), 8, constant_values=245).astype(np.uint8)


def test_a_crack_goes_and_the_face_and_border_stay(cli, portrait):
    damaged = np.rint(portrait + crack() * (250.0 - portrait)).astype(np.uint8)
    save("in.png", damaged)
    cli("fill in.png --find cracks --effort fast -o out.png --report r.json")
    assert graphfill.psnr(load("out.png"), portrait) > graphfill.psnr(damaged, portrait) + 5
    for spared in (np.s_[:105], np.s_[-8:], np.s_[:, :6], np.s_[:, -6:]):
        assert np.array_equal(load("out.png")[spared], damaged[spared])
    assert 1 <= results("r.json")[0]["found"] <= 6


def test_a_clean_print_is_left_alone(portrait):
    assert not graphfill.find(portrait, "cracks").any()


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


def test_a_wide_flake_goes_with_its_crack(portrait):
    rows, columns = np.indices(portrait.shape)
    torn = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 22, portrait.shape), 1.5)
    middle = crack()[:, 190].argmax()
    flake = np.hypot((columns - 190) / 2, rows - middle - 0.15 * (columns - 190)) + torn / 2 < 9
    damaged = np.uint8(portrait + np.maximum(crack(), flake) * (245.0 - portrait))
    assert graphfill.find(damaged, "cracks")[flake & disc(flake.shape, 190, middle, 14)].mean() > 0.9


def test_a_real_print_keeps_neither_its_flake_nor_a_stain(cli, data):
    cli(f"fill {data}/prints/labelled/CrackedPrint.jpg --find cracks -o out.png")
    restored = load("out.png").astype(int)
    hair, shoulder = restored[60:112, 172:235], restored[236:272, 195:255]
    assert np.quantile(hair[..., 1], 0.9) < 170
    # Brown has much more red than blue, and the stain as much of each.
    assert (shoulder[..., 0] - shoulder[..., 2] < 12).mean() < 0.002


@pytest.mark.parametrize("name", ["astronaut", "brick", "camera", "chelsea", "coffee", "grass"])
def test_a_clean_photograph_has_no_cracks(samples, name):
    assert not graphfill.find(np.atleast_3d(load(samples / f"{name}.png")), "cracks", channel_axis=-1).any()
