"""Masks as editors save them, read through `graphfill mask`."""

import numpy as np
import pytest
from helpers import disc, load, save, scene
from PIL import Image, ImageDraw
from scipy import ndimage

SHAPE = (64, 80)
HOLE = disc(SHAPE, 30, 25, 9)
HOLE[45:47, 10:70] = True
WHITE = HOLE.astype(np.uint8) * 255
ZERO = np.zeros(SHAPE, np.uint8)


def palette(path):
    image = Image.fromarray((~HOLE).astype(np.uint8))
    image.putpalette([255, 255, 255, 0, 0, 0])
    image.save(path)


def through_jpeg(path):
    save("first.jpg", WHITE, quality=75)
    save(path, load("first.jpg"))


WAYS = {
    "zero_one.png": lambda path: save(path, HOLE.astype(np.uint8)),
    "eight_bit.png": lambda path: save(path, WHITE),
    "sixteen_bit.png": lambda path: save(path, HOLE.astype(np.uint16) * 65535),
    "one_bit.png": lambda path: Image.fromarray(HOLE).save(path),
    "boolean.npy": lambda path: save(path, HOLE),
    "float.npy": lambda path: save(path, HOLE.astype(np.float32)),
    "palette.png": palette,
    "red_on_black.png": lambda path: save(path, np.dstack([WHITE, ZERO, ZERO])),
    "background_of_one.png": lambda path: save(path, np.maximum(WHITE, 1)),
    "labels.png": lambda path: save(path, (HOLE * (1 + (np.indices(SHAPE)[0] > 40))).astype(np.uint8)),
    "grey.jpg": lambda path: save(path, WHITE, quality=75),
    "red.jpg": lambda path: save(path, np.dstack([WHITE, ZERO, ZERO]), quality=90),
    "once_jpeg.png": through_jpeg,
    "alpha_over_black.png": lambda path: save(path, np.dstack([ZERO, ZERO, ZERO, WHITE])),
    "white_on_transparent.png": lambda path: save(path, np.dstack([~ZERO, ~ZERO, ~ZERO, WHITE])),
    "opaque_rgba.png": lambda path: save(path, np.dstack([WHITE, WHITE, WHITE, ~ZERO])),
}


@pytest.fixture
def understood(cli):
    save("picture.png", scene(SHAPE))

    def read(options):
        said = cli(f"mask picture.png {options} -o understood.png").stderr
        return load("understood.png") > 0, said

    return read


@pytest.mark.parametrize("name", WAYS)
def test_every_way_of_saving_gives_the_same_mask(understood, name):
    WAYS[name](name)
    mask, said = understood(f"--mask {name}")
    assert np.array_equal(mask, HOLE)
    assert said.count("Read as") == 1 and ("Warning" in said) == ("labels" in name)
    assert ("opaque" in said.split("Read as")[1].splitlines()[0]) == (
        "alpha" in name or "transparent" in name
    )


@pytest.mark.parametrize("invert", [False, True])
def test_a_soft_edge_is_filled_too(understood, invert):
    soft = ndimage.gaussian_filter(WHITE.astype(float), 1.2).round().astype(np.uint8)
    save("soft.png", 255 - soft if invert else soft)
    assert np.array_equal(understood("--mask soft.png" + " --invert" * invert)[0], soft > 0)


HAIRLINE = ZERO.copy()
HAIRLINE[11, 5:70] = 255
SCRATCHES = 255 * np.eye(*SHAPE, dtype=np.uint8) | HAIRLINE | np.roll(HAIRLINE, 39, 0)
SCRATCHES[30:36, 60:66] = 255
SMALL = SHAPE[1] // 2, SHAPE[0] // 2


def halved(white, how):
    return np.array(Image.fromarray(white).resize(SMALL, Image.Resampling[how]))


RESAMPLED = {
    "box.png": halved(WHITE, "BOX"),
    "hairline.png": halved(HAIRLINE, "LANCZOS"),
    "bilinear.png": ndimage.zoom(WHITE | HAIRLINE, 0.5, order=1),
    "ringing.png": np.pad(halved(SCRATCHES, "LANCZOS"), 8),
    "sixteen_bit.png": halved(WHITE, "BOX") * np.uint16(257),
    "enlarged.png": np.kron(ndimage.gaussian_filter(WHITE[::2, ::2], 1), np.ones((4, 4), np.uint8)),
    "feathered.npy": ndimage.gaussian_filter(WHITE, 2),
    "fractions.npy": halved(WHITE, "BOX") / 255,
}


@pytest.mark.parametrize("name", RESAMPLED)
def test_a_resampled_mask_is_no_map_of_classes(cli, name):
    save("picture.png", scene(RESAMPLED[name].shape))
    save(name, RESAMPLED[name])
    assert "Warning" not in cli(f"mask picture.png --mask {name} -o m.png").stderr
    assert np.array_equal(load("m.png") > 0, RESAMPLED[name] > 0)


@pytest.mark.parametrize("route", ["--windows", "--no-windows"])
@pytest.mark.parametrize("kind", ["soft", "three tones", "flags"])
def test_classes_are_told_from_a_soft_edge_on_each_route(cli, route, kind):
    levels = np.pad(RESAMPLED["box.png"], [(0, 32), (0, 40)])
    if kind == "three tones":
        levels = np.where(disc(SHAPE, 60, 20, 6), np.uint8(128), WHITE)
    elif kind == "flags":
        levels = ZERO.copy()
        levels[::8, ::8] = np.resize([1, 4, 64, 128], (8, 10))
    save("picture.npy", scene(SHAPE))
    save("mask.tif", levels)
    said = cli(f"fill picture.npy --mask mask.tif --method nearest {route}").stderr
    assert ("classes or flags" in said) == (kind != "soft")


@pytest.mark.parametrize("rule", ["--mask-values 0", "--invert", "--mask-threshold 50% --invert"])
def test_a_sprite_s_wide_margin_is_not_questioned(cli, rule):
    save("sprite.png", np.dstack([scene(SHAPE, 3), WHITE]))
    said = cli(f"fill sprite.png --mask-channel 3 {rule} --method nearest").stderr
    assert "Warning" not in said and "filled 4,747 pixels" in said


def test_crowded_flags_are_no_soft_edge(understood):
    random = np.random.default_rng(0)
    save("flags.npy", random.integers(0, 160, SHAPE, np.uint8) * (random.random(SHAPE) < 0.4))
    assert "classes or flags" in understood("--mask flags.npy")[1]


def test_a_mask_of_wide_voids_is_not_questioned(cli):
    save("sparse.npy", np.where(HOLE, 1.0, np.nan))
    save("mask.png", ~HOLE)
    assert "Warning" not in cli("mask sparse.npy --mask mask.png -o m.png").stderr


@pytest.mark.parametrize("strokes", [(0, 0, 0), (255, 0, 0)])
def test_strokes_on_white_are_filled_with_invert(understood, strokes):
    save("mask.png", np.where(HOLE[..., None], strokes, 255).astype(np.uint8))
    assert np.array_equal(understood("--mask mask.png --invert")[0], HOLE)


def test_a_mask_that_covers_most_is_questioned(understood):
    save("mask.png", ~HOLE)
    assert "--invert" in understood("--mask mask.png")[1].split("Warning")[1]


def test_a_channel_is_cut_at_the_threshold(understood):
    infrared = np.where(HOLE, 30, scene(SHAPE) // 2 + 100).astype(np.uint8)
    save("scan.png", np.dstack([scene(SHAPE, 3), infrared]))
    assert np.array_equal(
        understood("--mask scan.png --mask-channel 3 --mask-threshold 60 --invert")[0], HOLE
    )
    assert np.array_equal(understood("--mask scan.png --mask-channel 3 --mask-threshold 25%")[0], ~HOLE)


@pytest.mark.parametrize("name", ["astronaut", "brick", "camera", "chelsea", "coffee", "grass"])
def test_a_photograph_is_no_mask(cli, samples, name):
    photo = load(samples / f"{name}.png")
    save("picture.png", photo)
    save("photo.png", photo[::-1])
    assert "photograph" in cli("fill picture.png --mask photo.png", exit_code=3).stderr


@pytest.mark.parametrize(
    ("mask", "cause"),
    [(~ZERO, "covers everything"), (WHITE[:50], "80x50 but picture.png is 80x64"), (WHITE.T, "rotated")],
)
def test_an_unusable_mask_is_refused_with_its_cause(cli, mask, cause):
    save("picture.png", scene(SHAPE))
    save("mask.png", mask)
    said = cli("fill picture.png --mask mask.png", exit_code=3).stderr
    assert cause in said and "mask.png" in said


def test_the_ringing_of_a_shrunken_mask_is_no_compression_noise(cli):
    drawn = Image.new("L", (384, 256))
    ImageDraw.Draw(drawn).line((20, 20, 300, 200), 255, 6)
    ImageDraw.Draw(drawn).ellipse((280, 40, 320, 80), 255)
    drawn.resize((192, 128), Image.Resampling.LANCZOS).save("m.png")
    Image.new("L", (192, 128), 90).save("a.png")
    cli("mask a.png --mask m.png -o read.png")
    assert np.array_equal(np.array(Image.open("read.png")) > 0, np.array(Image.open("m.png")) > 0)
