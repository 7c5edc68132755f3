"""Connected components, and the nearest pixel of a region."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.boxes import Box


def labelled(region: BoolArray, diagonals: bool = True) -> tuple[IntArray, int]:
    """The connected components, numbered from 1, and their count."""
    if region.all():
        return np.ones(region.shape, np.int32), 1
    from scipy import ndimage

    return ndimage.label(region, np.ones((3,) * region.ndim) if diagonals else None)


def label_boxes(labels: IntArray) -> list[Box]:
    """The box round each label of a flat picture, from 1 up. None may be absent."""
    from scipy import ndimage

    return [
        Box(rows.start, across.start, rows.stop, across.stop) for rows, across in ndimage.find_objects(labels)
    ]


def tight_slices(
    region: BoolArray, margin: int = 0, within: tuple[slice, ...] | None = None
) -> tuple[slice, ...]:
    """The least box round a region, or round its part `within` a box, grown by `margin`.

    It has any number of axes. With no margin, it is empty if the region is.
    """
    box = list(within or [slice(0, None)] * region.ndim)
    for axis, side in enumerate(box):
        others = tuple(other for other in range(region.ndim) if other != axis)
        held = side.start + np.flatnonzero(region[*box].any(axis=others))
        box[axis] = slice(int(held[0]), int(held[-1]) + 1) if held.size else slice(0, 0)
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)


def label_areas(labels: IntArray, region: BoolArray) -> IntArray:
    """The count of pixels under each label of `region`."""
    return np.array([0, region.size]) if region.all() else np.bincount(labels[region])


def maxima(labels: IntArray, count: int, values: Array, least: float = -np.inf) -> FloatArray:
    """The greatest value for each of `count` labels, which start at 0. It is far quicker than SciPy's."""
    found = np.full(count, least, np.float32)
    np.maximum.at(found, labels, values.astype(np.float32))
    return found


def unconnected(region: BoolArray, seeds: BoolArray, diagonals: bool = True) -> BoolArray | None:
    """The components of `region` that hold none of the `seeds`, or None if there are no such components."""
    labels, count = labelled(region, diagonals)
    seeded = np.zeros(count + 1, dtype=bool)
    seeded[labels[seeds]] = seeded[0] = True
    return None if seeded.all() else ~seeded[labels]


def connected(region: BoolArray, seeds: BoolArray, diagonals: bool = True) -> BoolArray:
    """The components of `region` that hold any of the `seeds`."""
    others = unconnected(region, seeds, diagonals)
    return region if others is None else region & ~others


def wrapped_depths(region: BoolArray, margin: float) -> FloatArray:
    """Each pixel's distance from the nearest outside `region`, looking this share of a side across seams."""
    from scipy import ndimage

    pads = [int(margin * length) for length in region.shape]
    own = tuple(slice(pad, pad + length) for pad, length in zip(pads, region.shape, strict=True))
    return ndimage.distance_transform_edt(np.pad(region, [(pad, pad) for pad in pads], mode="wrap"))[own]


def nearest_indices(known: BoolArray, spacing: tuple[float, ...] | None = None) -> IntArray:
    """For each pixel the place of the nearest known one, a row an axis. If none is known, its own place.

    `values[*nearest_indices(known)]` fills from the nearest pixel, and reads no other, so NaN cannot leak.
    """
    from scipy import ndimage

    if not known.any():
        return np.indices(known.shape)
    return ndimage.distance_transform_edt(~known, spacing, return_distances=False, return_indices=True)
