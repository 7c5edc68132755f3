"""Masks as editors save them, read through `graphfill mask`."""

import numpy as np
import pytest
from helpers import disc, load, save, scene
from PIL import Image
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
