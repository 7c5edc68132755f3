"""What tv, nearest and kernel owe on each graph that they run on."""

import numpy as np
import pytest
from helpers import disc, scattered

from graphfill import inpaint

METHODS = [
    {"method": "nearest"},
    {"method": "kernel"},
    {"method": "kernel", "noise": 5},
    {"method": "tv"},
    {"method": "tv", "noise": 5},
    {"method": "tv", "noise": 5, "start": "kernel"},
    {"method": "tv", "start": "nearest"},
]
pytestmark = pytest.mark.parametrize("method", METHODS, ids=lambda each: "-".join(map(str, each.values())))


def picture(shape):
    return np.random.default_rng(2).uniform(50, 100, shape)


@pytest.mark.parametrize("graph", [{"graph": "sphere"}, {"border": "wrap"}])
def test_the_seam_is_like_any_other_column(method, graph):
    if "nearest" in method.values():
        image, missing = np.tile(np.arange(24.0), (12, 1)), np.tile(np.abs(np.arange(24) - 11.5) < 3, (12, 1))
    else:
        image, missing = picture((12, 24)), disc((12, 24), 12, 3, 4)
    across = inpaint(np.roll(image, 10, 1), np.roll(missing, 10, 1), **method, **graph)
    np.testing.assert_allclose(np.roll(across, -10, 1), inpaint(image, missing, **method, **graph), atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "graph"), [((12, 16), "lattice"), ((12, 16), "sphere"), ((5, 6, 7), "volume")]
)
def test_hidden_and_ignored_values_are_never_used(method, shape, graph):
    image, missing, ignore = picture(shape), scattered(shape, 0.3), np.zeros(shape, bool)
    ignore[..., 3:5] = True
    first, second = (
        inpaint(np.where(missing | ignore, junk, image), missing, ignore=ignore, graph=graph, **method)
        for junk in (-1e6, 1e6)
    )
    np.testing.assert_array_equal(first[~ignore], second[~ignore])
    assert (first[ignore] == -1e6).all()
    assert first[~ignore].min() >= 50 and first[~ignore].max() <= 100


@pytest.mark.parametrize("graph", [{}, {"graph": "sphere"}, {"border": "wrap"}])
@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (2, 2), (3, 30)])
def test_two_known_pixels_in_a_tiny_picture_of_five_bands(method, graph, shape):
    image, missing = picture((*shape, 5)).astype(np.int16), np.ones(shape, bool)
    missing[0, 0] = missing[-1, -1] = False
    restored = inpaint(image, missing, channel_axis=-1, **method, **graph)
    assert (restored >= image[~missing].min(axis=0)).all() and (restored <= image[~missing].max(axis=0)).all()


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(method, scale):
    image, missing = picture((12, 16)), scattered((12, 16), 0.4)
    scaled = {**method, "noise": 5 * scale} if "noise" in method else method
    np.testing.assert_allclose(
        inpaint(image * scale, missing, **scaled) / scale, inpaint(image, missing, **method), atol=1e-3
    )
