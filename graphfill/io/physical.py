"""Convert stored values to physical ones, and find those that a fill changed."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from graphfill._util.arrays import Array, BoolArray
from graphfill.io.picture import Page


def physical(page: Page, dtype: DTypeLike | None = None) -> Page:
    """The page with its scale and offset applied, and NaN for nodata.

    By default it is in float32, if that still tells every two stored values apart.
    """
    stored = page.pixels
    if dtype is None:
        is_short = stored.itemsize <= 2 and abs(page.offset) < 2**20 * abs(page.scale)
        dtype = np.float32 if is_short or (stored.dtype == np.float32 and not page.offset) else np.float64
    with np.errstate(over="ignore"):
        pixels = page.physical(stored).astype(dtype)
    if page.nodata is not None:
        pixels[stored == page.nodata] = np.nan
    nodata = None if page.nodata is None else np.nan
    return replace(page, pixels=pixels, peak=None, nodata=nodata, scale=1.0, offset=0.0)


def changes(before: Array, after: Array) -> BoolArray:
    """Where they differ. All NaNs count as equal."""
    return (before != after) & ((before == before) | (after == after))
