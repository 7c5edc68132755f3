"""Pixels that their own values mark as missing. Results have one channel, or as many as the pixels."""

from operator import itemgetter

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel, union
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.holes import grown
from graphfill.masks.regions import Region
from graphfill.masks.selection import Colour, Selection

# A rim is tinted if it is nearer to the paint than this share of the distance a little farther out.
_TINTED = 0.75
_LEAST_RIM = 30
_BEYOND_THE_TINT = 3
# The largest float32, to any number of digits from six, as ArcGIS and others declare it.
_FLOAT32_END = 3.402819e38, 3.402831e38
# No picture's colours lie outside these, even if they are normalised.
_COLOUR_RANGE = -1, 65535


def voids(pixels: Array, nodata: float | None) -> BoolArray | None:
    """NaN and the declared nodata, or None if there is neither. An infinite nodata has both signs."""
    found = np.isnan(pixels) if pixels.dtype.kind == "f" else None
    if nodata is not None:
        declared = np.isinf(pixels) if np.isinf(nodata) else equal_to(pixels, nodata)
        if found is not None and _FLOAT32_END[0] < abs(nodata) < _FLOAT32_END[1]:
            end = np.copysign(np.float64(_FLOAT32_END[0]), nodata)
            declared = (pixels < end if nodata < 0 else pixels > end) & np.isfinite(pixels)
        found = declared if found is None else found | declared
    return None if found is None else compact(found)


def non_data(pixels: Array, nodata: float | None) -> BoolArray | None:
    """The voids and infinity, none of which is ever used as data."""
    infinite = compact(np.isinf(pixels)) if pixels.dtype.kind == "f" else None
    return union(voids(pixels, nodata), infinite)


def gaps_in(layer: Layer) -> BoolArray | None:
    """Where a held layer's colours are no data, by their values or by the file's own mask."""
    hidden = None if layer.hidden is None else layer.hidden[..., : layer.colours.shape[-1]]
    return union(non_data(layer.colours, layer.nodata), hidden)


def blanks_in(layer: Layer) -> BoolArray | None:
    """Its gaps, and where it is transparent."""
    return union(gaps_in(layer), layer.clear)


def names_alpha(colour: Colour, layer: Layer) -> bool:
    """Whether the colour gives a level for opacity too."""
    return layer.alpha and len(colour.levels) == layer.pixels.shape[-1]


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
    """Where every channel is within `tolerance` of the colour. A number like -9999 counts in any one."""
    if len(colour.levels) == 1 and not _COLOUR_RANGE[0] <= colour.levels[0] <= _COLOUR_RANGE[1]:
        return _near(pixels, colour.levels[0], tolerance)
    matches = np.ones(pixels.shape[:-1], dtype=bool)
    for channel, level in enumerate(levels_of(colour, pixels, peak)):
        matches &= _near(pixels[..., channel], level, tolerance)
    return matches[..., None]


def _near(values: Array, level: float, tolerance: float) -> BoolArray:
    if tolerance and np.isfinite(level):
        return (values >= np.float64(level - tolerance)) & (values <= np.float64(level + tolerance))
    return equal_to(values, level)


def equal_to(values: Array, level: float) -> BoolArray:
    """Compare as the picture's dtype holds the level: in float32, 0.1 is not float64's 0.1."""
    if values.dtype.kind != "f":
        return values == (int(level) if float(level).is_integer() and values.dtype.kind != "b" else level)
    if np.isnan(level):
        return np.isnan(values)
    with np.errstate(over="ignore"):
        return values == values.dtype.type(level)


def compact(region: BoolArray) -> BoolArray | None:
    """None if empty, and one channel if all agree."""
    if not region.any():
        return None
    first = region[..., :1]
    return np.ascontiguousarray(first) if (region == first).all() else region


def markers(layer: Layer, selection: Selection) -> tuple[float, ...]:
    """The numbers that stand for no reading, as in a depth map."""
    is_single = layer.colours.shape[-1] == 1
    return tuple(colour.levels[0] for colour in selection.value if is_single and not colour.hexadecimal)


def marker_advice(layer: Layer, colour: Colour, selection: Selection, missing: Region) -> str | None:
    """A warning if `--value` matches nothing, or if paint reaches past the `missing` pixels."""
    if names_alpha(colour, layer):
        return None
    levels, tolerance = levels_of(colour, layer.colours, layer.peak), selection.value_tolerance or 0
    if not np.isfinite(levels).all():
        return None
    if not any(
        painted(layer.read(strip).colours, colour, tolerance, layer.peak).any() for strip in layer.strips()
    ):
        if len(colour.levels) == 3 and max(levels) <= 255 < (layer.peak or 0) and not colour.hexadecimal:
            return f"No pixel matches --value {colour}. Values run to {layer.peak}; '#rrggbb' fits any depth."
        if layer.colour == "bands" and len(colour.levels) == 1 and _occurs(layer, levels[0]):
            return (
                f"No pixel matches --value {colour} in all its bands, though some do in one. To fill each "
                "band's own, declare the value as nodata, or give a --mask with a plane for each band."
            )
        _, nearest = min(
            (_nearest(layer.read(strip).colours, levels) for strip in layer.strips()), key=itemgetter(0)
        )
        return (
            f"No pixel matches --value {colour}. The nearest is {','.join(map(str, nearest))}. "
            "If that marks the damage, give it instead, or add --value-tolerance."
        )
    if layer.colours.shape[-1] > 1 and _has_tinted_rim(layer, levels, missing):
        return (
            f"The pixels round the holes are tinted with {colour}, as by a soft brush, and the fill will "
            f"spread that. Give --dilate {selection.dilate + 2}."
        )
    return None


def _occurs(layer: Layer, level: float) -> bool:
    return any(equal_to(layer.read(strip).colours, level).any() for strip in layer.strips())


def _nearest(colours: Array, levels: tuple[float, ...]) -> tuple[float, Array]:
    distances = _distances(colours, levels)
    place = np.unravel_index(distances.argmin(), distances.shape)
    return distances[place], colours[place].copy()


def _has_tinted_rim(layer: Layer, levels: tuple[float, ...], holes: Region) -> bool:
    near = grown(holes, _BEYOND_THE_TINT)
    rings = grown(holes, 1) - holes, grown(near, 1) - near
    if min(ring.count for ring in rings) < _LEAST_RIM:
        return False
    totals = np.zeros(2)
    for strip in layer.strips():
        colours = layer.read(strip).colours
        totals += [
            _distances(colours[any_channel(ring.read(strip))], levels).sum() / ring.count for ring in rings
        ]
    return bool(totals[0] < _TINTED * totals[1])


def _distances(colours: Array, levels: tuple[float, ...]) -> FloatArray:
    """The greatest difference in any channel, as `--value-tolerance` counts it. NaN is infinitely far."""
    distances = np.zeros(colours.shape[:-1])
    with np.errstate(over="ignore"):
        for channel, level in enumerate(levels):
            np.maximum(distances, np.abs(colours[..., channel] - np.float64(level)), out=distances)
    distances[np.isnan(distances)] = np.inf
    return distances
