"""Pixels that their own values mark as missing. Results keep a last axis of layers, as `Damaged` does."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.errors import InputError
from graphfill.masks.selection import Colour
from graphfill.masks.surface import Surface


def voids(pixels: Array, nodata: float | None) -> BoolArray | None:
    """NaN and the declared nodata, or None if there is neither."""
    found = np.isnan(pixels) if pixels.dtype.kind == "f" else None
    if nodata is not None:
        found = equal_to(pixels, nodata) if found is None else found | equal_to(pixels, nodata)
    return None if found is None else _compact(found)


def non_data(pixels: Array, nodata: float | None) -> BoolArray | None:
    """The voids and infinity, none of which is ever used as data."""
    infinite = _compact(np.isinf(pixels)) if pixels.dtype.kind == "f" else None
    return union(voids(pixels, nodata), infinite)


def names_alpha(colour: Colour, surface: Surface) -> bool:
    """Whether the colour gives a level for opacity too."""
    return surface.alpha and len(colour.levels) == surface.pixels.shape[-1]


def levels_of(colour: Colour, pixels: Array, peak: int | None) -> tuple[float, ...]:
    """The colour in the picture's units, with a level for each channel."""
    channels = pixels.shape[-1]
    levels = colour.levels
    if colour.hexadecimal:
        scale = (peak or (1 if pixels.dtype.kind == "f" else 255)) / 255
        levels = tuple(round(level * scale) if peak else level * scale for level in levels)
    if len(set(levels)) == 1:
        levels = levels[:1] * channels
    if len(levels) != channels:
        raise InputError(
            f"--value {colour} has {len(levels)} channels, but the picture has {channels}. "
            "Give one number, or one for each channel."
        )
    return levels


def painted(pixels: Array, colour: Colour, tolerance: float, peak: int | None) -> BoolArray:
    """Where every channel is within `tolerance` of the colour."""
    matches = np.ones(pixels.shape[:-1], dtype=bool)
    for channel, level in enumerate(levels_of(colour, pixels, peak)):
        values = pixels[..., channel]
        if tolerance and np.isfinite(level):
            matches &= (values >= np.float64(level - tolerance)) & (values <= np.float64(level + tolerance))
        else:
            matches &= equal_to(values, level)
    return matches[..., None]


def equal_to(values: Array, level: float) -> BoolArray:
    """Compare as the picture's dtype holds the level: in float32, 0.1 is not float64's 0.1."""
    if values.dtype.kind != "f":
        return values == (int(level) if float(level).is_integer() and values.dtype.kind != "b" else level)
    if np.isnan(level):
        return np.isnan(values)
    with np.errstate(over="ignore"):
        return values == values.dtype.type(level)


def union(*regions: BoolArray | None) -> BoolArray | None:
    whole = None
    for region in regions:
        if region is not None:
            whole = region if whole is None else whole | region
    return whole


def any_layer(region: BoolArray) -> BoolArray:
    """The pixels that any layer holds."""
    return region[..., 0] if region.shape[-1] == 1 else np.asarray(region.any(axis=-1))


def _compact(region: BoolArray) -> BoolArray | None:
    """None if empty, and one layer if all agree."""
    if not region.any():
        return None
    first = region[..., :1]
    return np.ascontiguousarray(first) if (region == first).all() else region
