"""Grow the missing region, and choose among its 8-connected holes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, IntArray
from graphfill._util.boxes import Box
from graphfill.imaging.filters import dilated
from graphfill.imaging.regions import label_areas, labelled
from graphfill.inpainting.geometry.longitude import is_joined, stranded_anywhere
from graphfill.inpainting.options import FillOptions
from graphfill.masks.regions import Region, find_components
from graphfill.masks.selection import Selection


def chosen_holes(
    region: BoolArray, selection: Selection, seams: tuple[int, ...] = (), borderless: bool = False
) -> BoolArray:
    """The holes that the selection's filters let through. Along the axes `seams`, opposite sides meet."""

    labels, count = labelled(region)
    holes = _joined_across_seams(labels, count, seams)
    on_border = np.zeros(count + 1, dtype=bool)
    for axis in () if borderless else set(_bounded_axes(region)) - set(seams):
        on_border[holes[np.take(labels, [0, -1], axis)]] = True
    areas = np.bincount(holes[labels[region]], minlength=count + 1) if selection.max_hole else np.zeros(1)
    wanted = ~_unwanted(on_border, areas, selection)
    return region & wanted[holes][labels]


def _bounded_axes(region: BoolArray) -> list[int]:
    """A signal is held as one row, whose top and bottom are no border."""
    return [axis for axis, length in enumerate(region.shape) if length > 1]


def _joined_across_seams(labels: IntArray, count: int, axes: tuple[int, ...]) -> IntArray:
    """For each label, the number of the hole that it is part of once opposite sides meet."""
    if not axes:
        return np.arange(count + 1)
    from scipy.sparse import coo_array, csgraph

    pairs = []
    for axis in axes:
        first, last = np.take(labels, 0, axis), np.take(labels, -1, axis)
        for shift in np.ndindex((3,) * last.ndim):
            beside = np.roll(last, np.subtract(shift, 1), range(last.ndim))
            pairs.append(np.stack([first, beside])[:, (first > 0) & (beside > 0)])
    ends = np.concatenate(pairs, axis=1)
    seams = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count + 1, count + 1))
    return csgraph.connected_components(seams, directed=False)[1]


def passed_over(
    missing: Region, selection: Selection, options: FillOptions, period: tuple[int, int] | None = None
) -> Region:
    """The holes that `--enclosed`, `--at-border` and `--max-hole` leave."""
    whole, channels = missing.whole, range(missing.channels)
    if not missing.packed:
        marks = missing.read(whole)
        seams, borderless = seams_of(options, len(missing.shape), period), options.topology.spherical
        kept = np.stack(
            [chosen_holes(marks[..., each], selection, seams, borderless) for each in channels], axis=-1
        )
        return missing.drawn(lambda tile: marks & ~kept)

    def channel(index: int, box: Box) -> BoolArray:
        return missing.read(box)[..., index]

    by_channel = [find_components(partial(channel, index), whole, missing.side) for index in channels]
    verdicts = [
        _unwanted(_on_border(components.boxes, whole), components.areas, selection)
        for components in by_channel
    ]

    def left(tile: Box) -> BoolArray:
        marks = missing.read(tile)
        for index, (components, unwanted) in enumerate(zip(by_channel, verdicts, strict=True)):
            if tile in components.rims:
                rim, numbers = components.rims[tile]
                marks[..., index] = _left_in_tile(marks[..., index], rim, unwanted[numbers], selection)
        return marks

    return missing.drawn(left)


def seams_of(options: FillOptions, dimensions: int, period: tuple[int, int] | None) -> tuple[int, ...]:
    """The axes whose ends meet. `period` is that of a global grid's longitude."""
    if period is not None and is_joined(options):
        return (dimensions + period[0],)
    return tuple(range(dimensions)) if options.wraps else (1,) if options.topology.spherical else ()


def farther_than(
    distance: float,
    missing: Region,
    unknown: Region,
    options: FillOptions,
    period: tuple[int, int] | None = None,
) -> Region:
    """The missing pixels with no known one within a Euclidean distance, in pixels."""
    from scipy import ndimage

    whole, seams = missing.whole, seams_of(options, len(missing.shape), period)
    reach = min(math.ceil(distance), max(missing.shape))

    def far(box: Box) -> BoolArray:
        around = box.grown(reach) & whole
        marks, hidden = missing.read(box), unknown.read(around)
        margins = [
            (min(reach, length) * (axis in seams),) * 2 for axis, length in enumerate(hidden.shape[:-1])
        ]
        inner = tuple(slice(margin, -margin or None) for margin, _ in margins)
        verdicts = np.ones((*marks.shape[:-1], hidden.shape[-1]), dtype=bool)
        for channel, own in enumerate(np.moveaxis(hidden, -1, 0)):
            if marks.any() and not own.all():
                distances = ndimage.distance_transform_edt(np.pad(own, margins, "wrap"))
                verdicts[..., channel] = distances[inner][..., *box.within(around)] > distance
        return marks & verdicts

    return missing.drawn(far)


def wider_than(width: int, missing: Region, options: FillOptions, period: tuple[int, int] | None) -> Region:
    """The missing pixels under any square or disc of missing ones that is wider than `width`, in each slice.

    A gap is taken to go straight on beyond the border, so the thin corner of a scene's collar is not narrow.
    """
    from scipy import ndimage

    dimensions = len(missing.shape)
    width, seams = min(width, max(missing.whole.shape)), seams_of(options, dimensions, period)
    # The distance from a gap's middle is up to half a diagonal more than half its width.
    radius, margin = width / 2 + 0.75, 3 * width // 2 + 4
    modes: Any = ["wrap" if axis in seams else "edge" for axis in (dimensions - 2, dimensions - 1)]

    def opened(plane: BoolArray) -> BoolArray:
        plane = np.pad(plane, [(margin, margin), (0, 0)], modes[0])
        plane = np.pad(plane, [(0, 0), (margin, margin)], modes[1])
        wide = ndimage.grey_opening(plane, width + 1)
        if not plane.all() and (middles := ndimage.distance_transform_edt(plane) > radius).any():
            wide |= plane & (ndimage.distance_transform_edt(~middles) <= radius + 1)
        # A disc bulges into a stripe's mouth, where a row or a column still crosses the stripe.
        across, down = (ndimage.grey_opening(plane, size) for size in ((1, width + 1), (width + 1, 1)))
        wide &= (across & down) | ~ndimage.maximum_filter(plane & ~wide, width + 1)
        return wide[margin:-margin, margin:-margin]

    def wide(marks: BoolArray) -> BoolArray:
        return np.reshape([opened(each) for each in marks.reshape(-1, *marks.shape[-2:])], marks.shape)

    return _changed(missing, wide, margin)


def touching(
    region: BoolArray, others: BoolArray, options: FillOptions, period: tuple[int, int] | None
) -> BoolArray:
    """The parts of `region` from which the graph leads to one of the `others`. Both have channels."""
    return region & ~stranded_anywhere(region, np.broadcast_to(others, region.shape), period, options)


def grown(region: Region, radius: int) -> Region:
    return _changed(region, lambda marks: dilated(marks, radius), radius)


def _changed(region: Region, change: Callable[[BoolArray], BoolArray], reach: int) -> Region:
    """Apply to each channel a `change` that looks no farther than `reach`, and leaves an empty one so."""

    def draw(tile: Box) -> BoolArray | None:
        around = tile.grown(reach) & region.whole
        if (marks := region.get(around)) is None:
            return None
        channels = [change(each)[..., *tile.within(around)] for each in np.moveaxis(marks, -1, 0)]
        return np.stack(channels, axis=-1)

    return region.drawn(draw)


def reaches_border(marks: BoolArray, tile: Box, whole: Box) -> bool:
    """Whether a tile's marks lie on the border of the whole."""
    edges = marks[..., 0, :, :], marks[..., 0, :], marks[..., -1, :, :], marks[..., -1, :]
    sides = zip(edges, tile, whole, whole.shape * 2, strict=True)
    ends = marks.ndim > 3 and len(marks) > 1 and bool(marks[[0, -1]].any())
    return ends or any(own == border and length > 1 and edge.any() for edge, own, border, length in sides)


def _on_border(boxes: IntArray, whole: Box) -> BoolArray:
    """Which boxes reach the border. The top and bottom of a single row are none."""
    return ((boxes == whole) & np.tile(np.greater(whole.shape, 1), 2)).any(axis=-1)


def _unwanted(on_border: BoolArray, areas: Array, selection: Selection) -> BoolArray:
    misplaced = (selection.enclosed & on_border) | (selection.at_border & ~on_border)
    return misplaced | (areas > (selection.max_hole or np.inf))


def _left_in_tile(region: BoolArray, rim: IntArray, unwanted: BoolArray, selection: Selection) -> BoolArray:
    """The unwanted holes of a tile. One that does not reach the tile's edge touches no border."""
    is_small = np.count_nonzero(region) <= (selection.max_hole or region.size)
    if not unwanted.any() and is_small and not selection.at_border:
        return np.zeros_like(region)
    labels, count = labelled(region)
    left = _unwanted(np.zeros(count + 1, dtype=bool), label_areas(labels, region), selection)
    left[0], left[rim] = False, unwanted
    return np.take(left, labels)
