"""Move between pixels and a coarser grid of square cells. The cells at the far sides may be smaller."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray


def block_reduce(
    values: Array, side: int, join: np.ufunc = np.add, axes: int = 2, dtype: type | None = None
) -> Array:
    """Combine each cell's values by `join`. Only the first `axes` are reduced, so channels stay apart."""
    for axis in range(axes):
        lines = np.moveaxis(values, axis, 0)
        joined = lines[::side].astype(dtype or values.dtype, order="K")
        for first in range(1, side):
            others = lines[first::side]
            join(joined[: len(others)], others, out=joined[: len(others)])
        values = np.moveaxis(joined, 0, axis)
    return values


def block_any(flags: BoolArray, side: int) -> BoolArray:
    """The cells in which any flag is set."""
    if side != 2 or flags.ndim != 2:
        return block_reduce(flags, side, np.logical_or, flags.ndim)
    even = np.pad(flags, [(0, length % 2) for length in flags.shape])
    # Reading two neighbours as one number is several times faster than striding along the row.
    return np.ascontiguousarray(even[::2] | even[1::2]).view(np.uint16) != 0


def block_means(plane: Array, side: int) -> FloatArray:
    heights, widths = (np.diff(np.arange(0, length, side), append=length) for length in plane.shape)
    return block_reduce(plane, side, dtype=np.float32) / np.outer(heights, widths)


def expanded(cells: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Each cell's value in all of its pixels, along as many axes as `shape` has."""
    for axis in reversed(range(len(shape))):
        cells = cells.repeat(side, axis=axis)
    return cells[tuple(map(slice, shape))]


def interpolated(cells: FloatArray, side: float, shape: tuple[int, ...]) -> FloatArray:
    """Linear between the cells' centres. One axis at a time is several times faster than SciPy's zoom."""
    cells = cells.astype(np.float32)
    for axis in (1, 0):
        places = np.clip((np.arange(shape[axis]) + 0.5) / side - 0.5, 0, cells.shape[axis] - 1)
        before = places.astype(np.intp)
        rise = np.diff(cells, axis=axis, append=cells.take([-1], axis)).take(before, axis)
        rise *= np.expand_dims(places - before, 1 - axis).astype(np.float32)
        cells = np.add(rise, cells.take(before, axis), out=rise)
    return cells


def resized(plane: Array, shape: tuple[int, ...], kind: str = "BICUBIC") -> FloatArray:
    """A plane at any other size, without aliasing. `kind` names one of Pillow's filters."""
    from PIL import Image

    image = Image.fromarray(plane.astype(np.float32, copy=False))
    return np.asarray(image.resize((shape[1], shape[0]), Image.Resampling[kind]))
