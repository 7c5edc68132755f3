import numpy as np
import pytest
from helpers import disc, load
from scipy import ndimage

import graphfill
from graphfill._util.arrays import cast
from graphfill.detect import FindOptions, run
from graphfill.detect.scan import Scan

SHAPE = (200, 240)
Y, X = np.indices(SHAPE)
NONE = np.zeros(SHAPE, bool)
SPECKS = np.any([disc(SHAPE, 30 + 36 * i, 35 + 42 * j, 2 + (i + j) % 3) for i, j in np.ndindex(6, 4)], axis=0)


@pytest.fixture(scope="module")
def photo(samples):
    return load(samples / "astronaut.png")[40:240, 120:360, :3]


def scanned(photo, dust, *, blocked=0.4, ghost=0.06, falloff=0.3, noise=0.006, exposure=0.8, film=1.0):
    """The visible picture, and the infrared from 0 to about 1."""
    light = film * (photo[..., 0] / 255 + 0.02) ** ghost * (1 - blocked * dust)
    lamp = exposure * (1 - falloff * ((X - 100) ** 2 + (Y - 90) ** 2) / 180**2)
    infrared = lamp * ndimage.gaussian_filter(light, 0.8) + np.random.default_rng(0).normal(0, noise, SHAPE)
    return cast(photo * (film * ~dust * 1.0)[..., None], np.uint8), infrared


def found(visible, infrared, **options):
    return graphfill.find(visible, "infrared", channel_axis=-1, infrared=infrared, **options)


def assert_covers(mask, dust):
    assert mask[dust].mean() > 0.98
    assert not mask[~ndimage.maximum_filter(dust, 9)].any()


@pytest.mark.parametrize(
    "scanner",
    [
        {"blocked": 0.15, "ghost": 0.02},
        {"falloff": 0.7},
        {"ghost": 0.1, "blocked": 0.6},
        {"noise": 0.04},
        {"exposure": 1.15, "blocked": 0.6},
        {"film": np.clip(np.minimum(X - 0.03 * Y - 6, 188 - Y), 0, 1)},
    ],
    ids=["weak", "uneven", "ghost", "noisy", "clipped", "holder"],
)
def test_dust_is_marked_and_a_clean_scan_is_not(photo, scanner):
    visible, infrared = scanned(photo, SPECKS, **scanner)
    assert_covers(found(visible, infrared.clip(0, 1)), SPECKS)
    visible, infrared = scanned(photo, NONE, **scanner)
    assert not found(visible, infrared.clip(0, 1)).any()


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 4095), (">u2", 65535), ("f4", 1e-6)])
def test_depth_and_units_do_not_matter(photo, dtype, white):
    visible, infrared = scanned(photo, SPECKS)
    assert_covers(found(cast(visible * (white / 255), dtype), cast(infrared * white, dtype)), SPECKS)


def test_an_inverted_negative_and_a_plain_sky_serve(photo):
    visible, infrared = scanned(photo, SPECKS)
    assert_covers(found(255 - visible, infrared), SPECKS)
    assert_covers(found(*scanned(np.full_like(photo, 180), SPECKS)), SPECKS)


def test_marks_move_to_the_visible_dust_if_the_infrared_lies_aside(photo):
    visible, infrared = scanned(photo, SPECKS, ghost=0.02)
    assert_covers(found(visible, ndimage.shift(infrared, (3, -2), mode="nearest")), SPECKS)


def test_a_wide_flake_is_marked_whole_or_left_in_doubt_by_size(photo):
    flake = disc(SHAPE, 120, 100, 28)
    scan = scanned(photo, SPECKS | flake)
    assert_covers(found(*scan), SPECKS | flake)
    mask, confidence = found(*scan, size=12, return_confidence=True)
    assert not mask[flake].any() and confidence[flake].all()
    assert mask[SPECKS & ~disc(SHAPE, 120, 100, 45)].all()


def test_more_sensitivity_marks_more_and_borderline_specks_are_doubtful(photo):
    blocked = 0.01 * 1.2 ** (X // 20 + Y // 30)
    scan = photo, scanned(photo, SPECKS, blocked=blocked, ghost=0)[1]
    least, usual, most = (found(*scan, sensitivity=each) for each in (0, 0.5, 1))
    assert (least <= usual).all() and (usual <= most).all() and least.sum() < usual.sum() < most.sum()
    confidence = found(*scan, sensitivity=0, return_confidence=True)[1]
    assert 0 < confidence[usual & ~least].min() < confidence[least].min()


@pytest.mark.parametrize(("ghost", "words"), [(2.0, "silver"), (0.5, "silver"), (None, "blank")])
def test_infrared_that_shows_no_damage_gives_a_warning_and_no_marks(photo, ghost, words):
    visible, infrared = scanned(photo[..., :1], SPECKS, ghost=ghost or 0)
    result = run("infrared", Scan(visible, infrared=infrared if ghost else 0 * infrared + 1), FindOptions())
    assert not result.mask.any()
    assert words in result.warnings[0] and "--find dust" in result.warnings[0]


def test_pixels_without_data_are_not_marked_and_change_nothing_far_away(photo):
    visible, infrared = scanned(photo, SPECKS)
    gap = disc(SHAPE, 34, 35, 12)
    mask = found(np.where(gap[..., None], np.nan, visible), np.where(gap, np.nan, infrared))
    assert not mask[gap].any()
    assert_covers(mask, SPECKS & ~gap)


@pytest.mark.parametrize("shape", [(1, 1), (8, 8), (9, 700)])
def test_small_noise_is_not_marked(shape):
    random = np.random.default_rng(0)
    assert not found(random.random((*shape, 3)), random.normal(100, 1, shape)).any()


@pytest.mark.parametrize("infrared", [None, np.ones((5, 5))])
def test_absent_or_misfit_infrared_names_the_way_out(photo, infrared):
    with pytest.raises(graphfill.InputError, match="--mask-channel or --mask-layer"):
        run("infrared", Scan(photo, infrared=infrared), FindOptions())
