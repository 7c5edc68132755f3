"""Grow the missing region, and choose among its 8-connected holes."""

import numpy as np

from graphfill._util.arrays import BoolArray, IntArray

# Beyond this, one distance transform is quicker than a shift for each offset in the disc.
_LARGEST_SHIFTED_RADIUS = 8


def dilated(region: BoolArray, radius: int) -> BoolArray:
    """`region` and every pixel within `radius` + 1/2 of it, so that a radius of 1 takes in the corners."""
    if not radius or not region.any():
        return region
    reach = (radius + 0.5) ** 2
    if radius > (_LARGEST_SHIFTED_RADIUS if region.ndim == 2 else 2):
        from scipy import ndimage

        return ndimage.distance_transform_edt(~region) <= radius + 0.5
    padded, grown = np.pad(region, radius), region.copy()
    for corner in np.ndindex((2 * radius + 1,) * region.ndim):
        if sum((start - radius) ** 2 for start in corner) <= reach:
            grown |= padded[
                tuple(slice(at, at + size) for at, size in zip(corner, region.shape, strict=True))
            ]
    return grown


def chosen_holes(
    region: BoolArray, enclosed: bool, largest: int | None, wrapped_axes: tuple[int, ...] = ()
) -> BoolArray:
    """The holes that keep off the border, if `enclosed`, and that have at most `largest` pixels."""
    from scipy import ndimage

    labels, count = ndimage.label(region, np.ones((3,) * region.ndim))
    holes = _joined_across_seams(labels, count, wrapped_axes)
    wanted = np.ones(count + 1, dtype=bool)
    if largest is not None:
        wanted &= np.bincount(holes[labels[region]], minlength=count + 1) <= largest
    if enclosed:
        for axis in _bounded_axes(region):
            wanted[holes[np.take(labels, [0, -1], axis)]] = False
    return region & wanted[holes][labels]


def touches_border(region: BoolArray) -> bool:
    return any(np.take(region, [0, -1], axis).any() for axis in _bounded_axes(region))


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
