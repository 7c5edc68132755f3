import numpy as np
import pytest
from helpers import disc, scene

from graphfill.layer import Layer
from graphfill.report.contact_sheet import contact_sheet
from graphfill.report.crops import comparison_crops
from graphfill.report.pictures import previews
from graphfill.report.scene import Scene

SHAPE, SIZE = (200, 300), (300, 200)
HOLE = disc(SHAPE, 220, 60, 8)


def photo(pixels):
    return Layer(pixels, peak=255)


def test_eight_bits_are_shown_as_they_are():
    given = photo(scene(SHAPE, 3))
    shown = Scene(given, HOLE, colour="rgb", blank=True)
    assert np.array_equal(shown.picture(given, shown.whole, SIZE), given.pixels)
    assert np.array_equal(shown.before(shown.whole, SIZE), given.pixels * ~HOLE[..., None])
    assert not shown.remarks()


def test_the_stretch_is_stated_and_leaves_out_holes_and_nodata():
    heights = np.tile(np.linspace(1000, 2000, 300), (200, 1))[..., None]
    heights[:50], heights[HOLE] = -9999, 1e30
    shown = Scene(Layer(heights, nodata=-9999), HOLE)
    low, high = shown.black_and_white
    assert (low, high) == pytest.approx((1005, 1995), abs=3)
    assert f"from {low:.0f} (black) to {high:.0f} (white)" in shown.remarks()[-1]
    picture = np.asarray(shown.before(shown.whole, SIZE))
    assert picture[-1, [0, 150, -1], 0].tolist() == [0, 128, 255]
    assert picture[0, 0, 0] != picture[0, 0, 2], "nodata must not look like a grey value"


def test_the_error_map_is_black_where_the_result_is_right_whatever_the_references_depth():
    pixels = scene(SHAPE)[..., None]
    result = photo(pixels + 20 * HOLE[..., None].astype(np.uint8))
    shown = Scene(photo(pixels), HOLE, Layer(pixels * np.uint16(257), peak=65535))
    assert shown.error_top([result]) == 20
    assert np.array_equal(np.asarray(shown.error_map(result, shown.whole, SIZE, 20)).any(axis=-1), HOLE)


def test_a_hair_survives_in_a_reduced_mask_and_gets_a_detail():
    hair = np.zeros((1500, 3000), dtype=bool)
    hair[1201, 2400:2700] = True
    given = photo(np.zeros((*hair.shape, 1), dtype=np.uint8))
    shown = Scene(given, hair)
    assert np.asarray(shown.mask(shown.whole, (100, 50))).max() >= 85
    assert hair[comparison_crops(shown, [given], 512, 1)[0].slices].sum() == 300
    whole, detail = previews(shown, [given], 6000)[0].views
    assert (whole.after.width, detail.after.width) == (2048, 512)
    assert "JPEG of 2048x1024" in whole.title


def test_the_sheet_enlarges_the_place_where_the_results_differ():
    given = photo(np.full((*SHAPE, 3), 99, dtype=np.uint8))
    red = photo(np.where(HOLE[..., None], np.uint8([255, 0, 0]), given.pixels))
    shown = Scene(given, HOLE | disc(SHAPE, 60, 140, 15), colour="rgb")
    assert HOLE[comparison_crops(shown, [given, red], 48, 2)[0].slices].sum() == HOLE.sum()
    sheet = np.asarray(contact_sheet([(shown, [("grey", "", given), ("red", "", red)])]))
    reds = (sheet == [255, 0, 0]).all(axis=-1)
    assert reds.sum() > 4 * 4 * HOLE.sum()
    assert not reds[:, : 2 * sheet.shape[1] // 3].any()


@pytest.mark.parametrize("shape", [(1, 2), (1, 5000), (5000, 1), (3, 3)])
@pytest.mark.parametrize("dtype", [bool, np.int64, np.float16])
def test_odd_shapes_and_types_are_drawn(shape, dtype):
    given = Layer(np.ones((*shape, 5), dtype=dtype))
    missing = np.arange(given.pixels[..., 0].size).reshape(shape) == 0
    shown = Scene(given, missing, given, colour="bands")
    (preview,) = previews(shown, [given], 200)
    assert max(preview.views[0].error.width, preview.views[0].error.height) == min(200, max(shape))
    assert "Of 5 bands" in preview.remarks[0]
    assert contact_sheet([(shown, [("one", "", given)])]).height < 1000


def test_a_deep_photograph_is_stretched_only_if_it_would_be_black():
    for top, stretched in (4095, True), (20000, False):
        pixels = np.linspace(0, top, HOLE.size).astype(np.uint16).reshape(*HOLE.shape, 1)
        assert Scene(Layer(pixels, peak=65535), HOLE, is_data=False).stretched == stretched
