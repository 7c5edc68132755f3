"""Join the first and last meridians of a global grid, by repeating some of each side beyond the other."""

from dataclasses import replace
from itertools import product

import numpy as np

from graphfill._util.arrays import Array, BoolArray, any_channel
from graphfill._util.progress import Progress
from graphfill.imaging.colour import mosaic_planes
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged, Restored, restore

# The surroundings that a method may learn from.
_MARGIN = 32
# Some date has a cloud on every meridian, so a series repeats only this share of a turn, and the margin.
_SERIES_REACH = 1 / 32


def is_joined(options: FillOptions) -> bool:
    """The sphere and `--border wrap` have seams of their own."""
    return options.topology.is_lattice and options.topology.colour_period == 1 and options.border == "reflect"


def at_seam(missing: BoolArray, period: tuple[int, int]) -> bool:
    """Whether a stencil in some hole reaches across. `missing` has channels."""
    axis, turn = period
    return bool(missing.take(np.arange(-2, 2) % turn, axis - 1).any())


def _padded_meridians(missing: BoolArray, period: tuple[int, int], reach: float = 1) -> tuple[Array, slice]:
    """The meridians of a longer grid, which holds the seam's holes whole, and the grid's own place in it."""
    axis, turn = period
    holed = np.moveaxis(any_channel(missing), axis, 0)
    length, holed = len(holed), np.asarray(holed.reshape(len(holed), -1).any(axis=1))[:turn]
    before, after = (
        min(turn, min(turn // 2 if each.all() else int(each.argmin()), int(reach * turn)) + _MARGIN)
        for each in (holed[::-1], holed)
    )
    meridians = np.r_[np.arange(-before, 0) % turn, :length, np.arange(length, length + after) % turn]
    return meridians, slice(before, before + length)


def stranded_anywhere(
    missing: BoolArray, known: BoolArray, period: tuple[int, int] | None, options: FillOptions
) -> BoolArray:
    """`stranded_pixels` in each channel, and in each colour of a mosaic, which is a lattice of its own."""
    stranded = np.zeros(known.shape, dtype=bool)
    missing = np.broadcast_to(missing, known.shape)
    for channel, colour in product(range(known.shape[-1]), mosaic_planes(options.topology.colour_period)):
        plane = ..., *colour, channel
        if period and is_joined(options):
            found = _stranded_on_globe(missing[plane], known[plane], period, options)
        else:
            found = stranded_pixels(missing[plane], known[plane], options)
        if found is not None:
            stranded[plane] = found
    return stranded


def _stranded_on_globe(
    missing: BoolArray, known: BoolArray, period: tuple[int, int], options: FillOptions
) -> BoolArray | None:
    """`stranded_pixels`, where paths may cross the seam."""
    axis = period[0]
    meridians, own = _padded_meridians(missing[..., None], period)
    found = stranded_pixels(missing.take(meridians, axis), known.take(meridians, axis), options)
    return None if found is None else np.asarray(found.take(np.r_[own], axis))


def restore_on_globe(
    damaged: Damaged, period: tuple[int, int], options: FillOptions, progress: Progress
) -> Restored:
    """`period` is the axis of longitude, -1 or -2, and the number of cells in one turn."""
    axis, turn = period
    meridians, own = _padded_meridians(
        damaged.missing, period, _SERIES_REACH if options.topology.dated else 1
    )
    before = (slice(None),) * (damaged.pixels.ndim - 1 + axis)
    longer = damaged.within((*before, meridians))  # type: ignore[arg-type]
    hidden = longer.missing if longer.unusable is None else longer.missing | longer.unusable
    # The ends cut through other holes, and may part some of their pixels from all known ones.
    cut_off = stranded_anywhere(longer.missing, ~hidden, None, options)
    if cut_off[*before, own].any():
        # This raises the usual error, with a place on the user's own grid.
        return restore(damaged, options, progress)
    if cut_off.any():
        longer = replace(longer, missing=longer.missing & ~cut_off, unusable=hidden)
    restored = restore(longer, options, progress)
    pixels = np.ascontiguousarray(restored.pixels[*before, own])
    # A repeated meridian is one place, and gets one fill.
    again, first = (*before, slice(turn, None)), (*before, slice(0, own.stop - own.start - turn))
    np.copyto(pixels[again], pixels[first], where=damaged.missing[again] & damaged.missing[first])
    return replace(restored, pixels=pixels)
