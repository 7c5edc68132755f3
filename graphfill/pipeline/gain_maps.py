"""Fill a picture's holes in its HDR gain map too, or an HDR screen would show them again.

Over a small region the gain follows the picture's brightness, g = a y + b, as in the guided filter (He,
Sun and Tang, 2013, doi:10.1109/TPAMI.2012.213). With H for Laplace interpolation, the fill is

    H(g) + H(a) (y - H(y)),

which meets the known gain at the outline, and takes its detail from the restored picture.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel, cast
from graphfill.imaging.blocks import resized
from graphfill.imaging.filters import normalised_convolution
from graphfill.inpainting import methods
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, restore
from graphfill.io.picture import Page, Picture, peak_of
from graphfill.pipeline.pose import Task

# A gain map is blurred, so damage reaches this many of its cells past the outline.
_HALO = 2
_WINDOW = 15
# Variation in brightness, from 0 to 1, that is no more than noise.
_NOISE = 0.01
_LEAST_KNOWN = 0.1


def with_filled_gain_maps(before: Picture, after: Picture, tasks: Sequence[Task]) -> Picture:
    """`after`, with its gain maps filled where its first page had holes, or differs from `before`."""
    page = after.pages[0]
    holes = any_channel(np.atleast_3d(page.pixels != before.pages[0].pixels))
    # A lamp in a white sky is filled with the same white, and shows only in the gain map.
    for task in tasks:
        if task.layer.pages == (0,):
            holes |= any_channel(task.holes.repaired.read(task.layer.whole))
    filled = tuple(filter(None, (_filled(gain, page, holes) for gain in page.gain_maps)))
    lost = ("the HDR gain map",) * (len(filled) < len(page.gain_maps))
    pages = (replace(page, gain_maps=() if lost else filled), *after.pages[1:])
    return replace(after, pages=pages, dropped=after.dropped + lost)


def _filled(gain: Page, page: Page, holes: BoolArray) -> Page | None:
    """None if too little of the map lies outside the holes."""
    from scipy import ndimage

    pixels = np.atleast_3d(gain.pixels)
    touched = resized(holes, pixels.shape[:2], "BOX") > 0
    grown = ndimage.maximum_filter(touched, 2 * _HALO + 1)
    missing = next((cells for cells in (grown, touched) if cells.mean() < 1 - _LEAST_KNOWN), None)
    if missing is None or not missing.any():
        return None if missing is None else gain
    brightness = resized(_brightness(page), missing.shape, "BOX")[..., None]
    blur = partial(ndimage.uniform_filter, size=(_WINDOW, _WINDOW, 1))
    mean = partial(normalised_convolution, weights=(~missing[..., None]).astype(np.float32), blur=blur)
    level = mean(brightness)
    slope = (mean(brightness * pixels) - level * mean(pixels)) / (mean(brightness**2) - level**2 + _NOISE**2)
    stack = Damaged(np.dstack([pixels, slope, brightness]), missing[..., None], content="data")
    smooth = restore(stack, methods.resolve(FillOptions(method="laplace"))).pixels[missing]
    gains, slopes = np.hsplit(smooth[:, :-1], 2)
    result = pixels.copy()
    result[missing] = cast(gains + slopes * (brightness[missing] - smooth[:, -1:]), pixels.dtype, gain.peak)
    return replace(gain, pixels=result.reshape(gain.pixels.shape))


def _brightness(page: Page) -> Array:
    channels = np.moveaxis(np.atleast_3d(page.pixels), -1, 0)
    return reduce(np.add, (channel / np.float32(len(channels) * peak_of(page)) for channel in channels))
