import numpy as np
import pytest
from helpers import scattered
from scipy.ndimage import distance_transform_edt

from graphfill import inpaint
from graphfill.graphs.sphere import unit_vectors


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((13, 17), {}),
        ((13, 17), {"border": "wrap"}),
        ((12, 20), {"graph": "sphere"}),
        ((5, 6, 7), {"spacing": (3.0, 1.0, 0.5)}),
        ((5, 6, 7), {"spacing": (3.0, 1.0, 0.5), "border": "wrap"}),
    ],
)
def test_no_known_pixel_is_nearer_than_the_one_copied(shape, options):
    numbers = np.arange(np.prod(shape))
    missing = scattered(shape, 0.9)
    sources = inpaint(numbers.reshape(shape), missing, method="nearest", **options).ravel()
    cell = np.array(options.get("spacing", 1.0))
    places = unit_vectors(shape, numbers) if "graph" in options else np.argwhere(np.ones(shape)) * cell
    gaps = np.abs(places[:, None] - places)
    if "border" in options:
        gaps = np.minimum(gaps, cell * shape - gaps)
    distances = np.linalg.norm(gaps, axis=2)
    assert not missing.ravel()[sources].any()
    np.testing.assert_allclose(distances[numbers, sources], distances[:, ~missing.ravel()].min(axis=1))


@pytest.mark.parametrize("options", [{}, {"graph": "volume", "spacing": (0.2, 1.0, 1.0)}])
@pytest.mark.parametrize("gap", [slice(0, 0), slice(120, 140), slice(100, 160), slice(90, 300)])
def test_a_tall_picture_finds_sources_across_its_bands(gap, options):
    shape = (400, 6, 5) if options else (400, 30)
    missing = scattered(shape, 0.9)
    missing[gap] = True
    missing[370:] = False
    sources = inpaint(np.arange(missing.size).reshape(shape), missing, method="nearest", **options)
    steps = np.stack(np.unravel_index(sources, shape) - np.indices(shape), -1) * options.get("spacing", 1)
    assert not missing.ravel()[sources].any()
    expected = distance_transform_edt(missing, options.get("spacing"))
    np.testing.assert_allclose(np.linalg.norm(steps, axis=-1), expected)
