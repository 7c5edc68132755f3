"""Notice when a `--value` does not mark what its user meant."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.masks.holes import dilated
from graphfill.masks.selection import Selection
from graphfill.masks.surface import Surface
from graphfill.masks.values import any_layer, levels_of, names_alpha, painted

# A rim is tinted if it is nearer to the paint than this share of the distance a little farther out.
_TINTED = 0.75
_LEAST_RIM = 30
_BEYOND_THE_TINT = 3


def marker_advice(surface: Surface, selection: Selection, missing: BoolArray) -> str | None:
    """A warning if the value matches nothing, or if paint reaches past the `missing` pixels."""
    colour, colours = selection.value, surface.colours
    if colour is None or names_alpha(colour, surface):
        return None
    levels = levels_of(colour, colours, surface.peak)
    if not np.isfinite(levels).all():
        return None
    if not painted(colours, colour, selection.value_tolerance or 0, surface.peak).any():
        if len(colour.levels) == 3 and max(levels) <= 255 < (surface.peak or 0) and not colour.hexadecimal:
            return (
                f"No pixel matches --value {colour}. Values run to {surface.peak}; '#rrggbb' fits any depth."
            )
        nearest = colours[np.unravel_index(_distances(colours, levels).argmin(), surface.shape)]
        return (
            f"No pixel matches --value {colour}. The nearest is {','.join(map(str, nearest))}. "
            "If that marks the damage, give it instead, or add --value-tolerance."
        )
    if colours.shape[-1] > 1 and _has_tinted_rim(colours, levels, any_layer(missing)):
        return (
            f"The pixels round the holes are tinted with {colour}, as by a soft brush, and the fill will "
            f"spread that. Give --dilate {selection.dilate + 2}."
        )
    return None


def _has_tinted_rim(colours: Array, levels: tuple[float, ...], holes: BoolArray) -> bool:
    near = dilated(holes, _BEYOND_THE_TINT)
    rings = dilated(holes, 1) & ~holes, dilated(near, 1) & ~near
    if min(map(np.count_nonzero, rings)) < _LEAST_RIM:
        return False
    rim, beyond = (_distances(colours[ring], levels).mean() for ring in rings)
    return bool(rim < _TINTED * beyond)


def _distances(colours: Array, levels: tuple[float, ...]) -> FloatArray:
    """The greatest difference in any channel, as `--value-tolerance` counts it. NaN is infinitely far."""
    distances = np.zeros(colours.shape[:-1])
    with np.errstate(over="ignore"):
        for channel, level in enumerate(levels):
            np.maximum(distances, np.abs(colours[..., channel] - np.float64(level)), out=distances)
    distances[np.isnan(distances)] = np.inf
    return distances
