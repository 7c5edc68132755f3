import numpy as np
import pytest
from helpers import disc, scattered
from terrain import hills, voids

import graphfill
from graphfill._util.boxes import Box
from graphfill.inpainting.restore import Damaged
from graphfill.layer import Layer
from graphfill.masks import regions
from graphfill.masks.regions import Region
from graphfill.pipeline import windows


def cut(region):
    return windows.cut(Region.of(Layer(region[..., None]), region[..., None]))


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(regions, "TILE", 64)


@pytest.mark.parametrize("region", [voids(), scattered((301, 333), 0.08), scattered((1, 999), 0.3)])
def test_every_missing_pixel_is_settled_by_a_window_with_a_full_margin(small_tiles, region):
    damaged, settled = Damaged(region[..., None], region[..., None]), np.zeros_like(region)
    for window in cut(region):
        problem, own = windows.isolated(damaged.within(window.box.slices), window)
        assert window.box == window.core.grown(64) & Box.of(region.shape)
        assert not (own & ~problem.missing[window.core.within(window.box)][..., 0]).any()
        settled[window.core.slices] |= own
    assert (settled == region).all()


def test_a_hole_that_the_box_cuts_is_neither_filled_nor_used(small_tiles):
    region = disc((400, 400), 100, 100, 5) | disc((400, 400), 220, 100, 60)
    small = min(cut(region), key=lambda window: window.core.area)
    problem, _ = windows.isolated(
        Damaged(region[..., None], region[..., None]).within(small.box.slices), small
    )
    assert problem.missing.sum() == disc((400, 400), 100, 100, 5).sum()
    assert ((problem.missing | problem.unusable)[..., 0] == region[small.box.slices]).all()


def test_scattered_specks_make_small_windows(small_tiles):
    assert max(window.core.area for window in cut(scattered((640, 640), 0.03))) < 100**2


def test_slanting_stripes_do_not_each_repeat_the_picture(small_tiles):
    rows, columns = np.indices((1024, 1024))
    assert sum(window.core.area for window in cut((rows + columns) % 16 == 0)) < 4 * rows.size


def test_a_dense_mask_is_one_window(small_tiles):
    assert [window.box for window in cut(scattered((300, 300), 0.3))] == [Box(0, 0, 300, 300)]


def test_windows_divide_one_budget_between_them(small_tiles):
    region = np.zeros((64, 640, 1), dtype=bool)
    region[10:20, 10:20] = region[10:40, 590:600] = True
    damaged = Damaged(region, region)
    posed = [windows.isolated(damaged.within(each.box.slices), each)[0] for each in cut(region[..., 0])]
    assert [each.share for each in posed] == [0.25, 0.75]


def test_cutting_costs_auto_no_accuracy(small_tiles, monkeypatch):
    truth, region = hills(), voids()
    whole = graphfill.inpaint(truth, region)
    monkeypatch.setitem(windows.LARGEST_UNCUT, "data", 0)
    parts = graphfill.inpaint(np.where(region, np.nan, truth), region)
    assert (parts[~region] == truth[~region]).all()
    assert np.linalg.norm(parts - truth) < 1.1 * np.linalg.norm(whole - truth)


@pytest.mark.parametrize("options", [{"border": "wrap"}, {"beta": 5}, {"method": "tv", "noise": 2}])
def test_what_is_global_is_never_cut(small_tiles, monkeypatch, options):
    truth, region = hills((80, 200)), disc((80, 200), 0, 40, 6)
    whole = graphfill.inpaint(truth, region, **options)
    monkeypatch.setitem(windows.LARGEST_UNCUT, "data", 0)
    assert (graphfill.inpaint(truth, region, **options) == whole).all()
