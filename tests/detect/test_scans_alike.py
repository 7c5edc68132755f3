"""Any scan of one print gives much the same marks, from dust and from cracks."""

import numpy as np
import pytest
from damage import crack, overlap, specks, veiled
from helpers import disc, load, save
from PIL import Image
from scipy import ndimage

import graphfill

SHAPE = (300, 451)
OPACITY = {"dust": specks(SHAPE, 90), "cracks": crack(SHAPE, 3)}


@pytest.fixture(scope="module", params=OPACITY)
def case(request, samples):
    """The detector, a grey print with its kind of damage, and the marks."""
    kind, grey = request.param, load(samples / "chelsea.png")[..., 1:2]
    picture = veiled(grey, OPACITY[kind])
    marks = graphfill.find(picture, kind, channel_axis=-1)
    assert marks[OPACITY[kind] > 0.5].mean() > 0.75
    return kind, picture, marks


def with_highlight(picture):
    return np.where(disc(SHAPE, 440, 8, 4)[..., None], 8, picture / 255).astype(np.float32)


SCANS = {
    "16 bits": lambda picture: picture.astype(np.uint16) * 257,
    "12 bits in 16": lambda picture: picture.astype(np.uint16) * 16,
    "10 bits in 16": lambda picture: picture.astype(np.uint16) * 4,
    "big-endian": lambda picture: picture.astype(">u2") * 257,
    "signed": lambda picture: (picture.astype(np.int32) * 257 - 32768).astype(np.int16),
    "floats": lambda picture: picture / 255,
    "half floats": lambda picture: picture.astype(np.float16),
    "tiny units": lambda picture: picture.astype(np.float32) * 3e-9,
    "far from zero": lambda picture: picture * 0.1 + 5000,
    "one bright highlight": with_highlight,
    "three equal channels": lambda picture: picture.repeat(3, axis=2),
}
TONINGS = {
    "sepia": lambda picture: np.uint8(25 + [225, 205, 170] * (picture / 255) ** [0.8, 1, 1.3]),
    "cyanotype": lambda picture: np.uint8([5, 30, 80] + [230, 210, 170] * (picture / 255)),
    "linear": lambda picture: (picture / 255) ** 2.2,
    "orange negative": lambda picture: np.uint8(
        [235, 160, 105] * 10 ** (picture / 255 * [-0.75, -0.8, -0.9])
    ),
    "inverted and tinted": lambda picture: np.uint8((255 - picture) * [0.95, 0.6, 0.4]),
}


@pytest.mark.parametrize("name", SCANS)
def test_depth_and_units_do_not_matter(case, name):
    kind, picture, marks = case
    assert overlap(graphfill.find(SCANS[name](picture), kind, channel_axis=-1), marks) > 0.85


@pytest.mark.parametrize("name", TONINGS)
def test_toning_and_negatives_matter_little(case, name):
    kind, picture, marks = case
    assert overlap(graphfill.find(TONINGS[name](picture), kind, channel_axis=-1), marks) > 0.7


@pytest.fixture(scope="module", params=[0.5, 0.66, 2, 3])
def resized_marks(case, request):
    (kind, picture, _), zoom = case, request.param
    size = round(SHAPE[1] * zoom), round(SHAPE[0] * zoom)
    marks = graphfill.find(
        np.asarray(Image.fromarray(picture[..., 0]).resize(size, Image.Resampling.LANCZOS)), kind
    )
    return OPACITY[kind], np.asarray(Image.fromarray(marks).resize(SHAPE[::-1], Image.Resampling.NEAREST))


def test_damage_is_found_at_any_size(resized_marks):
    opacity, marks = resized_marks
    assert marks[opacity > 0.5].mean() > 0.7


def test_little_else_is_marked_at_any_size(resized_marks):
    opacity, marks = resized_marks
    assert marks[~ndimage.binary_dilation(opacity > 0.02, iterations=5)].mean() < 0.003


def test_pixels_without_data_are_neither_read_nor_marked(case):
    kind, picture, _ = case
    void = disc(SHAPE, 70, 50, 30)
    hidden = [np.ma.array(np.where(void, value, picture[..., 0] / 255), mask=void) for value in (0, 1e9)]
    masks = [graphfill.find(each, kind) for each in (*hidden, hidden[0].filled(np.nan))]
    assert all(np.array_equal(mask, masks[0]) for mask in masks) and not masks[0][void].any()
    assert masks[0][~void & (OPACITY[kind] > 0.5)].mean() > 0.75


def test_ignoring_one_spot_changes_nothing_far_away(case, cli):
    kind, picture, marks = case
    save("in.png", picture[..., 0])
    save("spot.png", disc(SHAPE, 30, 30, 6))
    cli(f"mask in.png --find {kind} --ignore spot.png -o mask.png")
    far = ~disc(SHAPE, 30, 30, 200)
    assert marks[far].any() and np.array_equal(load("mask.png")[far] > 0, marks[far])


def test_a_jpeg_keeps_no_stain_of_the_damage(case, cli):
    kind, picture, _ = case
    paper = np.uint8(20 + [200, 130, 60] * (ndimage.gaussian_filter(picture / 255, 8)) ** 0.7)
    save("in.jpg", veiled(paper, OPACITY[kind], np.array([235, 240, 250])), quality=92, subsampling=2)
    cli(f"fill in.jpg --find {kind} -o out.png --save-mask mask.png")
    core, found = OPACITY[kind] > 0.5, load("mask.png") > 0
    blue = np.diff(load("out.png")[..., ::2].astype(float) - paper[..., ::2])[..., 0]
    assert found[core].mean() > 0.85 and blue[core & found].mean() < 4


@pytest.mark.parametrize("kind", OPACITY)
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 90, 3), (7, 3, 2), (65, 17, 5), (9, 4000, 1)])
def test_tiny_and_blank_pictures_have_no_damage(kind, shape):
    ramp = np.linspace(90, 110, np.prod(shape)).reshape(shape).astype(np.uint8)
    for picture in (ramp, ramp * 0, ramp > 0, np.full(shape, np.nan)):
        mask = graphfill.find(picture, kind, channel_axis=-1)
        assert mask.shape == shape[:2] and not mask.any()
