"""A setting means the same as a list, an array, a NumPy scalar or a DataArray."""

from datetime import timedelta

import numpy as np
import pytest
import xarray
from helpers import scattered

import graphfill

RANDOM = np.random.default_rng(0)
IMAGE, HOLES = RANDOM.uniform(0, 20, (24, 24)), scattered((24, 24), 0.2)
POINTS = RANDOM.random((30, 2))
VALUES = np.where(np.arange(30) % 3, np.nan, POINTS[:, 0].round())
FORMS = {
    "array": np.array,
    "labelled": xarray.DataArray,
    "scalars": lambda value: list(np.array(value)) if isinstance(value, tuple) else np.array(value)[()],
    "0-d arrays": lambda value: list(map(np.array, value)) if isinstance(value, tuple) else np.array(value),
}
CALLS = [
    (
        "inpaint",
        (IMAGE, HOLES),
        {"method": "laplace", "bounds": (8, 9), "spacing": (2, 1), "connectivity": 8},
    ),
    ("inpaint", (IMAGE, HOLES), {"method": "biharmonic", "bounds": (None, 9), "tension": 0.5, "tol": 1e-4}),
    ("inpaint", (IMAGE, HOLES), {"beta": 3, "dilate": 1, "max_hole": 9, "max_distance": 2, "max_width": 4}),
    ("inpaint", (IMAGE, HOLES), {"graph": "foveal", "fovea": (5, 6), "seed": 3}),
    ("smooth", (IMAGE[..., None],), {"channel_axis": -1, "random": 0.5, "seed": 2, "bounds": (5, 9)}),
    ("psnr", (IMAGE, IMAGE + 1), {"peak": 20}),
    ("find", (IMAGE,), {"kind": ("cosmic-rays",), "size": 3, "sensitivity": 0.75, "gain": 2}),
    ("interpolate", (VALUES,), {"neighbors": 5, "label_weight": 2, "method": "wgl"}),
    ("label", (POINTS, VALUES), {"neighbors": 5}),
]


@pytest.mark.parametrize(("name", "data", "settings"), CALLS, ids=[call[0] for call in CALLS])
def test_every_form_gives_the_same(name, data, settings):
    function, graph = getattr(graphfill, name), {"points": POINTS} if name == "interpolate" else {}
    expected = function(*data, **graph, **settings)
    for form in FORMS.values():
        given = {key: form(value) for key, value in settings.items()}
        np.testing.assert_array_equal(function(*data, **graph, **given), expected)


def test_a_span_of_numpy_time():
    series, days = np.where(np.arange(4)[:, None, None] == 1, np.nan, IMAGE), np.arange(4)
    for span in (timedelta(days=3), np.timedelta64(3, "D"), np.array(3 * 86400 * 10**9, "m8[ns]")):
        assert np.isfinite(graphfill.inpaint(series, times=days, max_gap=span)).all()


@pytest.mark.parametrize(
    "settings", [{"bounds": np.arange(3)}, {"bounds": np.array(3)}, {"spacing": 2}, {"dilate": np.ones(2)}]
)
def test_a_wrong_shape_is_a_usage_error(settings):
    with pytest.raises(graphfill.UsageError, match=next(iter(settings))):
        graphfill.inpaint(IMAGE, HOLES, **settings)
