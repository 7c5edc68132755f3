import numpy as np
import pytest
from helpers import disc, scattered
from scipy import ndimage

from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, restore
from graphfill.quality import estimate as estimating
from graphfill.quality.estimate import NoFairTrial, Trials, holes
from graphfill.quality.estimate.trials import Geometry

SHAPE = (160, 160)
ROWS, COLUMNS = np.indices(SHAPE)
BLOCKS = (ROWS % 32 // 8 == 1) & (COLUMNS % 32 // 8 == 1)
LAPLACE = FillOptions("laplace")


def estimate(damaged, options):
    return Trials(damaged, options).estimate()


def grain(shape=SHAPE):
    """A random field that is alike everywhere, so that a fair trial must agree with the holes."""
    return ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 1.5)[..., None]


def miss(damaged, options=LAPLACE):
    """How far the estimate is from the truth, in dB."""
    errors = (restore(damaged, options).pixels - damaged.pixels) ** 2
    true = errors[np.broadcast_to(damaged.missing, errors.shape)].mean()
    found = estimate(damaged, options)
    assert found.least < found.mse < found.most
    return abs(10 * np.log10(found.mse / true))


@pytest.mark.parametrize(
    ("missing", "limit"),
    [
        (scattered(SHAPE, 0.05), 1),
        (scattered(SHAPE, 0.5), 0.5),
        (scattered(SHAPE, 0.9), 0.7),
        (BLOCKS, 1),
        ((ROWS + 2 * COLUMNS) % 70 < 6, 1),
        (scattered(SHAPE, 0.4) | disc(SHAPE, 70, 80, 20), 1.5),
    ],
    ids=["sparse", "half", "dense", "blocks", "strokes", "scatter and a disc"],
)
def test_it_is_near_the_true_error(missing, limit):
    assert miss(Damaged(grain(), missing[..., None])) < limit


def test_it_follows_the_part_of_the_picture_that_the_holes_are_in():
    pixels = grain() * np.where(COLUMNS < 80, 1, 30)[..., None]
    assert miss(Damaged(pixels, (BLOCKS & (COLUMNS < 50))[..., None])) < 1.5


def test_it_allows_for_holes_in_rougher_places_than_their_copies(monkeypatch):
    pixels = grain() * (1 + 4 * np.exp(-(((COLUMNS - 80) / 4) ** 2)))[..., None]
    damaged = Damaged(pixels, (np.abs(COLUMNS - 80) < 2)[..., None])
    true = ((restore(damaged, LAPLACE).pixels - pixels)[damaged.missing] ** 2).mean()
    allowed = estimate(damaged, LAPLACE).mse
    monkeypatch.setattr(holes, "roughness_ratio", lambda *_: 1.0)
    assert 2 * estimate(damaged, LAPLACE).mse < allowed < true


def test_it_follows_the_band_that_the_holes_are_in():
    pixels = grain() * [1, 30]
    assert miss(Damaged(pixels, np.dstack([BLOCKS, np.zeros_like(BLOCKS)]))) < 1


def test_volumes_signals_and_mosaics():
    volume, signal = (24, 30, 30), (1, 20000)
    options = FillOptions("laplace", graph="volume")
    assert miss(Damaged(grain(volume), scattered(volume, 0.5)[..., None]), options) < 0.7
    assert miss(Damaged(grain(signal), (np.arange(20000) % 50 < 5).reshape(*signal, 1))) < 1
    mosaic = grain() * (1 + 9 * (ROWS % 2))[..., None]
    dead = scattered(SHAPE, 0.02) & (ROWS % 2 == 0)
    assert miss(Damaged(mosaic, dead[..., None]), FillOptions("laplace", graph="bayer")) < 1


def test_hidden_and_ignored_values_play_no_part():
    pixels, ignored = grain(), (ROWS > 150) & ~BLOCKS
    spoilt = np.where((BLOCKS | ignored)[..., None], np.nan, pixels)
    first, second = (Damaged(each, BLOCKS[..., None], ignored[..., None]) for each in (pixels, spoilt))
    assert estimate(first, LAPLACE) == estimate(second, LAPLACE)


def test_it_scales_with_the_data_and_ignores_an_offset():
    plain, moved = (
        estimate(Damaged(each, BLOCKS[..., None]), LAPLACE) for each in (grain(), 1e4 + 10 * grain())
    )
    assert (moved.mse, moved.most) == pytest.approx((100 * plain.mse, 100 * plain.most), rel=1e-3)


def test_one_hole_gets_a_wider_range_than_many():
    one, many = (
        estimate(Damaged(grain(), each[..., None]), LAPLACE) for each in (disc(SHAPE, 80, 80, 4), BLOCKS)
    )
    assert one.most / one.mse > 1.5 * many.most / many.mse


@pytest.mark.parametrize(
    "missing",
    [
        COLUMNS < 80,
        COLUMNS < 12,
        (ROWS + COLUMNS) % 2 == 0,
        ROWS % 2 == 0,
        disc(SHAPE, 80, 80, 70),
        ROWS + COLUMNS > 0,
    ],
    ids=["a half", "a margin", "a chequer", "every other row", "a huge disc", "one known pixel"],
)
def test_it_does_not_guess(missing):
    with pytest.raises(NoFairTrial):
        estimate(Damaged(grain(), missing[..., None]), LAPLACE)


def test_a_copy_has_the_holes_shape_and_keeps_clear_of_them():
    hole = disc(SHAPE, 80, 80, 9)
    trials = list(Geometry(hole, ~hole).trials(8, np.random.default_rng(0)))
    assert len({trial.hidden.argmax() for trial in trials}) == 8
    for trial in trials:
        assert not (trial.hidden & hole).any()
        assert not (trial.scored & ndimage.binary_dilation(hole)).any()
        assert 0.7 * hole.sum() < trial.scored.sum() <= trial.hidden.sum() <= hole.sum()


@pytest.mark.parametrize(
    ("missing", "most_fills"),
    [(scattered((1200, 1200), 0.9), 1), (disc((1200, 1200), 600, 600, 5), 2)],
    ids=["much missing", "one speck"],
)
def test_a_large_picture_costs_few_fills(missing, most_fills, monkeypatch):
    sizes = []

    def counting(damaged, options, progress):
        sizes.append(damaged.missing.size)
        return restore(damaged, options, progress)

    monkeypatch.setattr(estimating, "restore", counting)
    estimate(Damaged(grain(missing.shape), missing[..., None]), LAPLACE)
    assert 0 < sum(sizes) <= most_fills * missing.size


@pytest.mark.parametrize("value", [-9999, -3e38])
def test_a_wild_value_away_from_the_holes_does_not_spoil_it(value):
    pixels, missing = grain(), (BLOCKS & (COLUMNS < 100))[..., None]
    clean = estimate(Damaged(pixels, missing), LAPLACE).mse
    pixels[28::32, 28::32] = value
    assert estimate(Damaged(pixels, missing), LAPLACE).mse == pytest.approx(clean, rel=0.25)
