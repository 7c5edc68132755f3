"""Strokes, traced lines and grown scribbles, on drawn damage and on a real crack."""

import numpy as np
import pytest
from helpers import disc, load
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from graphfill._util.boxes import Box
from graphfill.masks.tracing.line import trace_line
from graphfill.masks.tracing.stroke import stroke
from graphfill.masks.tracing.walker import grow_scribble

WHOLE = Box(0, 0, 300, 451)


@pytest.fixture(scope="module")
def photo(samples):
    return load(samples / "chelsea.png")


def points_in(width, height, most):
    point = st.builds(complex, st.floats(0.5, width - 0.5), st.floats(0.5, height - 0.5))
    return st.lists(point, min_size=1, max_size=most).map(np.array)


@given(points_in(200, 150, 4), st.floats(1, 30))
def test_a_stroke_is_the_pixels_near_its_line(points, radius):
    box, dense = Box(0, 0, 100, 160), np.interp(np.linspace(0, 3, 6000), range(len(points)), points)
    middles = np.indices(box.shape).reshape(2, -1).T + 0.5
    # Repeated points, and the search for far ones, make the tree slow.
    tree = KDTree(np.unique(np.c_[dense.imag, dense.real], axis=0))
    distances = tree.query(middles, distance_upper_bound=radius + 1)[0].reshape(box.shape)
    drawn = stroke(points, radius, box).within(box)
    assert drawn[distances < radius - 0.01].all() and not drawn[distances > radius + 0.1].any()


@pytest.mark.parametrize("tone", [10, 250])
@pytest.mark.parametrize("width", [1.5, 4, 10])
def test_a_bent_line_is_followed_at_its_own_width(photo, tone, width):
    rows, columns = np.indices(WHOLE.shape)
    middle = 230 - 45 * np.sin(np.pi * (columns - 60) / 320) + 4 * np.sin(columns / 12)
    line = (abs(rows - middle) < width / 2) & (columns >= 60) & (columns <= 380)
    picture = Image.fromarray(np.where(line[..., None], np.uint8(tone), photo))
    ends = np.array([62 + 1j * (middle[0, 62] + 3), 378 + 1j * (middle[0, 378] - 3)])
    traced = trace_line(picture, ends, 8).within(WHOLE)
    assert traced[line].mean() > 0.96 and traced.sum() < 320 * (1.4 * width + 4)


def test_a_real_crease_is_followed_past_the_prints_white_border(data):
    picture = Image.open(data / "damaged" / "three_children.png").convert("RGB")
    creases = np.array(Image.open(data / "damaged" / "three_children_mask.png").convert("L")) < 128
    traced = trace_line(picture, np.array([8 + 139j, 470 + 124j]), 5).within(Box.of(creases.shape))
    assert ndimage.binary_dilation(creases, iterations=5)[traced].mean() > 0.6
    assert not traced[:115].any() and not traced[150:].any()


@pytest.mark.parametrize("centre", [(200, 150), (10, 150)])
def test_a_scribble_grows_to_a_rough_flake_also_at_the_border(photo, centre):
    x, y = centre
    flake = disc(WHOLE.shape, x, y, 40) | disc(WHOLE.shape, x + 35, y + 25, 18)
    paper = np.random.default_rng(0).normal((230, 225, 205), 8, photo.shape).clip(0, 255).astype(np.uint8)
    picture = Image.fromarray(np.where(flake[..., None], paper, photo))
    grown = grow_scribble(picture, complex(x, y) + np.array([-25j, 25 + 10j, 25j])).within(WHOLE)
    assert grown[flake].all() and ndimage.binary_dilation(flake, iterations=8)[grown].all()


@given(
    st.sampled_from([(1, 1), (1, 40), (3, 2), (50, 70)]),
    points_in(1.01, 1.01, 3),
    st.booleans(),
    st.floats(0, 500),
    st.randoms(),
)
def test_any_gesture_on_any_picture_marks_something(shape, points, is_flat, reach, random):
    pixels = np.random.default_rng(0).integers(0, 1 if is_flat else 255, (*shape, 3), np.uint8)
    points = points + [complex(random.randrange(shape[1]), random.randrange(shape[0])) for _ in points]
    assert trace_line(Image.fromarray(pixels), points[[0, -1]], reach).pixels.any()
    assert grow_scribble(Image.fromarray(pixels), points).pixels.any()
