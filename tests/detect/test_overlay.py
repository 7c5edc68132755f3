import weakref
from pathlib import Path

import numpy as np
import pytest
from helpers import load, results, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from threadpoolctl import threadpool_info, threadpool_limits

import graphfill
from graphfill._util.arrays import cast
from graphfill.detect import FindOptions, overlay, run
from graphfill.detect.scan import Scan

SHAPE = (96, 128)


def photo(seed, shape=SHAPE):
    """Soft shapes, an edge or two, and grain."""
    random = np.random.default_rng(seed)
    soft = ndimage.gaussian_filter(random.normal(size=(*shape, 4)), (9, 9, 0))
    soft /= soft.std()
    values = random.uniform(50, 170) + 18 * soft[..., :1] + 8 * soft[..., 1:] + 30 * (soft[..., 1:2] > 0.8)
    return np.clip(values + random.normal(0, 2, (*shape, 1)), 0, 255).astype(np.uint8)


def text(shape=SHAPE, outline=0):
    canvas = Image.new("L", shape[::-1])
    place, font = (shape[1] - 14, shape[0] - 20), ImageFont.load_default(24)
    ImageDraw.Draw(canvas).text(place, "Logo", 255, font, "rs", stroke_width=outline)
    return np.array(canvas)[..., None] / 255


def laid(picture, opacity, colour=255):
    return np.rint(picture + opacity * (np.asarray(colour, float) - picture)).astype(np.uint8)


def under(restored, truths, opacity):
    pairs = zip(restored, truths, strict=True)
    return np.mean([graphfill.psnr(*pair, mask=opacity[..., 0] > 0.02, channel_axis=-1) for pair in pairs])


@pytest.fixture(scope="module")
def truths():
    return [photo(seed) for seed in range(10)]


@pytest.mark.parametrize(
    ("opacity", "colour"),
    [(0.45 * text(), 255), (0.5 * text(), (250, 120, 0)), (0.5 * text(outline=2), 255 * text())],
    ids=["white", "orange", "outlined"],
)
def test_an_overlay_of_any_colour_is_unblended(truths, opacity, colour):
    marked = [laid(each, opacity, colour) for each in truths]
    restored = graphfill.unblend(marked, channel_axis=-1)
    assert under(restored, truths, opacity) > 38
    far = ~ndimage.binary_dilation(opacity[..., 0] > 0, iterations=3)
    assert np.array_equal(restored[0][far], marked[0][far])


def test_only_what_is_opaque_is_filled(truths):
    bar = np.zeros((*SHAPE, 1))
    bar[54:] = 0.5
    marked = [laid(laid(each, bar, 0), text()) for each in truths]
    learned = overlay.prepare(len(marked), lambda number: Scan(marked[number]))
    found = run("overlay", Scan.of(marked[0]), FindOptions(learned=learned))
    assert found.mask[text() > 0.9].all()
    assert not found.mask[:, :40].any()
    assert graphfill.psnr(found.unblended[54:, :40], truths[0][54:, :40]) > 36


def test_a_sensors_spot_goes_from_turned_pictures_too():
    spot = 0.25 * np.exp(-(np.hypot(*np.ogrid[-30:66, -80:48]) ** 2) / 50)[..., None]
    truths = [photo(seed) for seed in range(16)]
    marked = [laid(each, spot, 0) for each in truths]
    *restored, turned = graphfill.unblend([*marked, np.rot90(laid(photo(99), spot, 0))], channel_axis=-1)
    assert under(restored, truths, spot) > under(marked, truths, spot) + 10
    before = under([laid(photo(99), spot, 0)], [photo(99)], spot)
    assert under([np.rot90(turned, -1)], [photo(99)], spot) > before + 10


@pytest.mark.parametrize(
    ("dtype", "white"), [("u2", 1023), ("u2", 4095), (">u2", 65535), ("i2", 4095), ("f4", 1), ("f8", 255)]
)
def test_any_depth_and_grey_serve(truths, dtype, white):
    marked = [(laid(each, 0.45 * text())[..., 1] * (white / 255)).astype(dtype) for each in truths]
    restored = graphfill.unblend(marked)[0]
    assert restored.dtype == dtype
    assert graphfill.psnr(restored * (255 / white), truths[0][..., 1], mask=text()[..., 0] > 0) > 40


@pytest.mark.parametrize(("dtype", "white"), [("u2", 1023), ("u2", 4095), ("u2", 65535), ("f4", 1)])
def test_every_depth_gives_the_marks_of_eight_bits(truths, dtype, white):
    marked = [laid(each, 0.45 * text()) for each in truths]
    # The first picture alone would pass for one of fewer bits.
    marked.insert(0, photo(50) // 5)
    deep = [cast(each * (white / 255), dtype) for each in marked]
    if dtype == "f4":
        deep[0][0, 0] = 60
    expected, found = (graphfill.find(each, "overlay", channel_axis=-1)[1] for each in (marked, deep))
    assert np.count_nonzero(found != expected) < 0.05 * expected.sum()


def test_a_folder_of_mixed_sizes_with_a_clean_and_a_broken_file(cli):
    shapes = [(96 + 7 * number, 150 - 5 * number) for number in range(9)]
    for number, shape in enumerate(shapes):
        save(f"in/{number}.png", laid(photo(number, shape), 0.45 * text(shape)))
    save("in/clean.png", photo(50))
    Path("in/broken.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    said = cli("fill in --find overlay --out-dir out --jobs 2 --report r.json", exit_code=1).output
    for number, shape in enumerate(shapes):
        assert under([load(f"out/{number}.png")], [photo(number, shape)], text(shape)) > 40
    assert np.array_equal(load("out/clean.png"), photo(50))
    assert "clean.png: The overlay of the other pictures does not show" in said
    first = results("r.json")[0]
    assert (first["found"], first["filled"]) == (1, 0)
    cli("mask in --find overlay --out-dir masks", exit_code=1)
    mask = load(min(Path("masks").iterdir())) > 0
    assert first["unblended"] == mask.sum() < 1.3 * np.count_nonzero(text(shapes[0]))
    assert mask[(load("out/0.png") != load("in/0.png")).any(axis=-1)].all()


def test_what_is_shown_as_the_input_still_has_its_overlay(cli, truths):
    for number, each in enumerate(truths):
        save(f"in/{number}.png", laid(each, 0.45 * text()))
    cli("mask in --find overlay --out-dir masks --preview looks")
    letters = text()[..., 0] > 0.5
    assert np.array_equal(load("looks/0_preview.png")[letters], load("in/0.png")[letters])


def test_jpegs_lose_the_marks_ringing_and_within_limits_the_repair(cli, truths):
    for number, each in enumerate(truths):
        save(f"in/{number}.jpg", laid(each, 0.45 * text()), quality=80)
    cli("fill in --find overlay --within 85,0,100%,100% --out-dir out --format png")
    restored, right = (
        [load(f"out/{number}.png") for number in range(10)],
        text() * (np.arange(128) >= 85)[:, None],
    )
    exact = [(load(f"in/{number}.jpg") - 0.45 * 255 * text()) / (1 - 0.45 * text()) for number in range(10)]
    assert under(restored, truths, right) > under(exact, truths, right) + 3
    assert np.array_equal(restored[0][:, :85], load("in/0.jpg")[:, :85])


@pytest.mark.parametrize("step", ["fit", "lift"])
def test_blas_has_one_thread_in_python_as_in_the_command(truths, monkeypatch, step):
    threads, work = set(), getattr(overlay, step)

    def watched(*arguments):
        threads.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return work(*arguments)

    monkeypatch.setattr(overlay, step, watched)
    with threadpool_limits(2, "blas"):
        graphfill.unblend([laid(each, 0.45 * text()) for each in truths[:6]], channel_axis=-1)
    assert threads == {1}


def test_find_gives_a_mask_for_each_picture(truths):
    masks = graphfill.find([laid(each, 0.45 * text()) for each in truths], "overlay", channel_axis=-1)
    assert len(masks) == len(truths)
    assert masks[3][text()[..., 0] > 0.1].all()
    with pytest.raises(graphfill.UsageError, match="list of flat pictures"):
        graphfill.find(truths[0], "overlay", channel_axis=-1)


def test_too_few_too_alike_and_unmarked_pictures_are_refused(cli, truths):
    save("one.png", truths[0])
    assert "at least 5" in cli("fill one.png --find overlay -o out.png", exit_code=3).output
    gains = np.linspace(0.6, 1.1, 10)
    takes = [laid(np.roll(truths[0], round(3 * gain), 0) * gain, 0.45 * text()) for gain in gains]
    halves = [np.vstack([each[:56], (truths[0][56:] * 0.9).astype(np.uint8)]) for each in truths]
    for pictures, reason in ((takes, "too alike"), (halves, "scene itself"), (truths, "found nothing")):
        with pytest.raises(graphfill.InputError, match=reason):
            graphfill.unblend(pictures, channel_axis=-1)


def test_a_large_folder_is_sampled_and_read_one_picture_at_a_time():
    given = []

    def read(number):
        assert sum(each() is not None for each in given) <= 1
        picture = laid(photo(number), 0.45 * text())
        given.append(weakref.ref(picture))
        return Scan(picture)

    assert overlay.prepare(5000, read).pictures == 32
    assert len(given) == 64
