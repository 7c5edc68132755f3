import numpy as np
import pytest
from helpers import disc, load, results, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import graphfill
from graphfill.inpainting.content.writing import find_writing

SHAPE = (200, 300)
BLOTS = disc(SHAPE, 150, 100, 26) | disc(SHAPE, 299, 50, 20)
EVERYWHERE = np.ones(SHAPE, dtype=bool)


def page(*, written=True, ruled=True, skew=0.0, size=18):
    random, canvas = np.random.default_rng(0), Image.new("L", SHAPE[::-1], 230)
    draw = ImageDraw.Draw(canvas)
    for top in range(4, SHAPE[0], 28):
        if ruled:
            draw.line([0, top + 23, 300, top + 23], fill=110)
        if written:
            draw.text(
                (4, top),
                "".join(random.choice(list("0123456789aeg  "), 50)),
                30,
                ImageFont.load_default(size),
            )
    if ruled:
        draw.line([140, 0, 140, 200], fill=110)
    return np.array(canvas.rotate(skew, Image.Resampling.BICUBIC, fillcolor=230))


def scanned(tones, noise=4):
    grain = np.random.default_rng(1).normal(0, noise, SHAPE)[..., None]
    return np.rint(ndimage.gaussian_filter(tones * 1.0, 0.6)[..., None] * [1, 0.92, 0.75] + grain).astype(
        np.uint8
    )


def handwriting():
    random, canvas = np.random.default_rng(0), Image.new("L", SHAPE[::-1], 230)
    for base in range(28, SHAPE[0], 32):
        for left in range(6, 260, 58):
            turns = np.linspace(0, 2 * np.pi * random.integers(2, 4), 120)
            heights = np.interp(turns, np.linspace(0, turns[-1], 6), random.choice([4, 5, 9], 6))
            points = zip(
                left + 2.2 * turns + 4 * np.sin(turns), base - heights * (1 - np.cos(turns)), strict=True
            )
            ImageDraw.Draw(canvas).line(list(points), fill=60, width=2)
    return np.array(canvas)


@pytest.mark.parametrize(
    "picture",
    [
        page(),
        scanned(page(skew=2)),
        page() > 128,
        255 - page(),
        page().astype(np.uint16) * 257,
        scanned(handwriting()),
    ],
    ids=["clean", "scanned", "bilevel", "negative", "16 bits", "handwriting"],
)
def test_a_page_is_recognised_whatever_lies_under_the_mask(picture):
    pixels = np.atleast_3d(picture).copy()
    found = find_writing(pixels, ~BLOTS)
    pixels[BLOTS] = 0
    assert found.recognised and find_writing(pixels, ~BLOTS) == found


def test_photographs_and_patterns_are_not_pages(samples):
    random, (rows, columns) = np.random.default_rng(0), np.indices(SHAPE)
    specks = ndimage.gaussian_filter(1.0 * (random.random(SHAPE) < 0.004), 1.5)
    windows = (rows % 24 < 14) & (columns % 20 < 10) & ~((rows % 24 % 12 > 1) & (columns % 20 % 8 > 1))
    twigs = np.abs(ndimage.gaussian_filter(random.normal(size=SHAPE), 5)) < 0.006
    drawn = [230 - 2000 * specks, 2000 * specks, 230 - 200 * windows, 230 - 200 * twigs, page(written=False)]
    for picture in [*drawn, *map(load, sorted(samples.glob("*.png")))]:
        assert not find_writing(np.atleast_3d(picture), np.ones(picture.shape[:2], dtype=bool)).recognised


def test_a_blot_becomes_ruled_paper_and_the_run_says_so(cli):
    save("in.png", np.where(BLOTS, 0, page()).astype(np.uint8))
    save("mask.png", BLOTS)
    run = cli("fill in.png --mask mask.png -o out.png --report r.json")
    assert np.abs(load("out.png").astype(int) - page(written=False))[BLOTS].max() <= 4
    assert "--content photo" in run.output and results("r.json")[0]["details"]["content"] == "document"
    cli("fill in.png --mask mask.png -o out.png --report r.json --content photo")
    assert "texture" in results("r.json")[0]["method"]


def test_a_skewed_scan_keeps_its_tone_its_grain_and_its_rules():
    bare = scanned(page(written=False, skew=2), noise=0).astype(int)
    error = graphfill.inpaint(scanned(page(skew=2)), BLOTS, channel_axis=-1) - bare
    # Turning the page cut its rules short of the last columns.
    paper = BLOTS & (bare[..., 0] > 228) & (np.arange(SHAPE[1]) < 296)
    assert np.abs(error[paper].mean(axis=0)).max() < 1.5 and 3 < error[paper].std() < 5
    assert error[paper].min() > -25 and np.abs(error[BLOTS & (bare[..., 0] < 180)]).mean() < 12


def test_no_rule_is_invented_and_a_bilevel_page_gets_no_grey():
    bilevel = np.where(page(ruled=False) > 128, 255, 0).astype(np.uint8)
    missing = BLOTS.copy()
    missing[:, 40:42] = True
    result = graphfill.inpaint(bilevel, missing)
    assert (result[BLOTS] == 255).all() and set(np.unique(result)) == {0, 255}


def test_a_thin_scratch_rejoins_the_strokes():
    (rows, columns), truth = np.indices(SHAPE), page(size=22)
    scratches = (
        (np.abs(rows - 0.6 * columns) < 1.5)
        | (np.abs(rows - 15) < 1)
        | (np.abs(rows - 83) < 2) & (columns > 200) & (columns < 250)
    )
    result = graphfill.inpaint(truth, scratches)
    assert np.mean((result < 170)[scratches & (truth < 120)]) > 0.85
    assert np.mean((result < 120)[scratches & (truth > 220)]) < 0.02


def test_a_rule_that_ends_under_a_blot_stops_at_the_tables_edge():
    table = page(ruled=False, written=False)
    table[100], table[:100, 150] = 60, 60
    result = graphfill.inpaint(table, BLOTS, content="document")
    assert np.abs(result.astype(int) - table).max() <= 4


@pytest.mark.parametrize("shape", [(1, 50), (7, 9), (40, 3), (90, 90)])
def test_any_picture_may_be_called_a_document(shape):
    noise = np.random.default_rng(0).integers(100, 200, shape).astype(np.uint8)
    missing = disc(shape, shape[1] / 2, shape[0] / 2, max(shape) / 2.2)
    result = graphfill.inpaint(noise, missing, content="document")
    assert 100 <= result.min() <= result.max() < 200


def test_the_halos_of_a_sharpened_scan_do_not_pass_for_an_illustration():
    tones = 0.85 * page(ruled=False, size=14)
    sharpened = np.clip(2 * tones - ndimage.gaussian_filter(tones, 1), 0, 255).astype(np.uint8)
    assert graphfill.inpaint(sharpened, BLOTS)[BLOTS].min() > 175


def test_a_hole_in_an_illustration_is_not_made_paper(samples):
    sheet = np.hstack([page(), page(), load(samples / "grass.png")[:200, :200]])
    missing = disc(sheet.shape, 700, 100, 22)
    assert graphfill.inpaint(sheet, missing, content="document")[missing].std() > 0.6 * sheet[missing].std()
