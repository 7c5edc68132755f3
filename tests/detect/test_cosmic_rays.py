import sys

import numpy as np
import pytest
from scipy import ndimage

import graphfill
from graphfill.detect import FindOptions, run
from graphfill.detect.scan import Scan

pytest.importorskip("astroscrappy")

SHAPE = (96, 96)
HITS = np.zeros(SHAPE, bool)
HITS[0, 40] = HITS[90, 5] = HITS[30, 60:68] = HITS[70:72, 80:82] = True
HITS[np.arange(50, 60), np.arange(4, 14)] = True


def sky(seed=0, brightest=2e5):
    stars = np.zeros(SHAPE)
    stars[[15, 19, 45, 60, 80, 20], [20, 20, 40, 55, 30, 80]] = np.geomspace(brightest, 2e3, 6)
    return np.random.default_rng(seed).poisson(ndimage.gaussian_filter(stars, 1.1) + 200).astype(float)


def assert_only_hits(mask, hits=HITS):
    assert mask[hits].all()
    assert not mask[~ndimage.maximum_filter(hits, 3)].any()


@pytest.mark.parametrize(
    ("stored", "facts"),
    [
        (lambda frame: frame.astype(">f4"), {}),
        (lambda frame: (frame / 4).astype("u2"), {"gain": 4, "read_noise": 2}),
        (lambda frame: frame - 200, {"gain": 1, "read_noise": 2}),
        (lambda frame: (frame - 200) * 1e-17, {}),
    ],
    ids=["plain", "counts", "sky-subtracted", "calibrated"],
)
def test_hits_go_and_stars_stay(stored, facts):
    assert_only_hits(graphfill.find(stored(sky() + 900 * HITS), "cosmic-rays", **facts))
    assert not graphfill.find(stored(sky()), "cosmic-rays", **facts).any()


def test_the_headers_noise_is_used_and_an_estimate_is_announced():
    frame = (sky() + 300 * HITS)[..., None]
    guessed, told, noisy = (
        run("cosmic-rays", Scan(frame, gain=gain, read_noise=noise), FindOptions())
        for gain, noise in ((None, None), (1, 3), (1, 200))
    )
    assert [ndimage.label(each.mask[..., 0], np.ones((3, 3)))[1] for each in (guessed, told, noisy)] == [
        5,
        5,
        0,
    ]
    assert "no gain or read noise" in guessed.notices[0]
    assert not told.notices


def test_narrow_and_crowded_stars_stay_at_the_border_too():
    random, fine = np.random.default_rng(0), np.zeros((512, 512))
    fine[*random.integers(0, 512, (2, 150))] = 10 ** random.uniform(3, 5.5, 150)
    stars = ndimage.gaussian_filter(fine, 3.4).reshape(128, 4, 128, 4).sum(axis=(1, 3))
    assert not graphfill.find(random.poisson(stars + 200), "cosmic-rays").any()


def test_a_saturated_star_stays():
    assert_only_hits(graphfill.find(np.minimum(sky(brightest=3e7) + 900 * HITS, 30000), "cosmic-rays"))


def test_gaps_are_not_marked_and_each_colour_is_searched():
    frame = np.dstack([sky(seed) + 900 * HITS * (np.arange(96) // 32 == seed) for seed in range(3)])
    frame[35:44, 30:70] = np.nan
    assert_only_hits(graphfill.find(frame, "cosmic-rays", channel_axis=-1))


def test_a_mosaics_colours_are_not_taken_for_hits():
    frame = np.random.default_rng(0).poisson(np.tile([[900, 200], [200, 100]], (48, 48))) + 900 * HITS
    assert graphfill.find(frame, "cosmic-rays", bayer=True)[HITS].all()
    assert not graphfill.find(frame - 900 * HITS, "cosmic-rays", bayer=True).any()


def test_more_sensitivity_marks_more_and_what_is_left_is_doubtful():
    frame = sky()
    frame[5::8, 5::8] += np.linspace(50, 500, 144).reshape(12, 12)
    least, usual, most = (graphfill.find(frame, "cosmic-rays", sensitivity=each) for each in (0, 0.5, 1))
    assert (least <= usual).all() and (usual <= most).all() and least.sum() < usual.sum() < most.sum()
    assert graphfill.find(frame, "cosmic-rays", sensitivity=0, return_confidence=True)[1][usual].all()


def test_noise_and_blank_frames_are_not_marked():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    for frame in (noise, noise[:3], np.zeros(SHAPE), np.full(SHAPE, np.nan)):
        assert not graphfill.find(frame, "cosmic-rays").any()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "astroscrappy", None)
    with pytest.raises(graphfill.InputError, match='"fits" extra'):
        graphfill.find(sky(), "cosmic-rays")
