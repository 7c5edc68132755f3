"""Array types, and moving pixels between a picture's dtype and floating point."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphfill._util.threads import parallel_map, spans

Array = NDArray[Any]
BoolArray = NDArray[np.bool_]
FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]

# Large arrays go through in parts of this many items, whose temporaries stay in the cache.
_PART = 1 << 18
_CACHE_LINE = 64


def cast(values: FloatArray, dtype: DTypeLike, peak: int | None = None) -> Array:
    """Convert to `dtype`, rounded and clipped, never wrapped. `peak` caps a depth such as 12 bits."""
    if values.size <= _PART or not values.flags.c_contiguous:
        return _cast(values, np.dtype(dtype), peak)
    result = np.empty(values.shape, dtype)

    def convert(span: tuple[int, int]) -> None:
        part = slice(*span)
        result.reshape(-1)[part] = _cast(values.reshape(-1)[part], result.dtype, peak)

    parallel_map(convert, spans(values.size, _PART))
    return result


def _cast(values: FloatArray, target: np.dtype, peak: int | None) -> Array:
    if target.kind == "b":
        return values >= 0.5
    if target.kind == "f":
        limit = np.finfo(target).max
        return (np.clip(values, -limit, limit) if target.itemsize < values.itemsize else values).astype(
            target
        )
    limits = np.iinfo(target)
    highest = limits.max if peak is None else min(peak, limits.max)
    rounded = np.rint(values if target.itemsize < 4 else values.astype(np.float64))
    # The largest 64-bit integers round up on their way to floating point, and would then wrap.
    ceiling = float(highest) if int(float(highest)) <= highest else np.nextafter(float(highest), 0)
    return np.clip(rounded, limits.min, ceiling, out=rounded).astype(target)


def as_floats(values: Array, dtype: np.dtype) -> Array:
    """Any numbers in a floating-point type, in which none that was finite becomes infinite."""
    if values.dtype.kind != "f" or values.itemsize <= dtype.itemsize:
        return values.astype(dtype)
    limit = np.finfo(dtype).max
    return np.where(np.isinf(values), values, np.clip(values, -limit, limit)).astype(dtype)


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32, allocate: Any = np.empty) -> Array:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = allocate(length + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:length].view(dtype).reshape(shape)


def whole_pixels(pixels: Array) -> Array:
    """A flat view with one item a pixel, which NumPy indexes several times faster than rows."""
    return pixels.reshape(-1).view(f"V{pixels.shape[-1] * pixels.itemsize}")


def put_pixels(pixels: Array, where: BoolArray, values: Array) -> None:
    """`pixels[where] = values`, for contiguous channels-last `pixels` and one row or a row a pixel."""
    if not pixels.flags.c_contiguous:
        pixels[where] = values
        return
    rows = whole_pixels(np.ascontiguousarray(values, dtype=pixels.dtype))
    whole, chosen, parts = whole_pixels(pixels), where.reshape(-1), spans(where.size, _PART)
    counts = [np.count_nonzero(chosen[start:stop]) for start, stop in parts]
    ends = np.cumsum(counts)

    def put(index: int) -> None:
        part, own = slice(*parts[index]), slice(ends[index] - counts[index], ends[index])
        whole[part][np.flatnonzero(chosen[part])] = rows if len(rows) == 1 else rows[own]

    parallel_map(put, np.flatnonzero(counts).tolist())


def copied(array: Array) -> Array:
    """A C-contiguous copy, made on all threads, since touching fresh memory takes longer than reading."""
    copy = np.empty(array.shape, array.dtype)
    parts = spans(len(array), 8 * _PART * len(array) // max(array.size, 1) + 1)
    parallel_map(lambda span: np.copyto(copy[slice(*span)], array[slice(*span)]), parts)
    return copy


def channel_range(pixels: Array) -> tuple[FloatArray, FloatArray]:
    """Each channel's least and greatest value."""
    channels = pixels.shape[-1]
    # Reducing along whole rows first keeps NumPy's inner loop long.
    rows = pixels.reshape(len(pixels), -1)
    low = rows.min(axis=0).reshape(-1, channels).min(axis=0)
    high = rows.max(axis=0).reshape(-1, channels).max(axis=0)
    return low.astype(np.float64), high.astype(np.float64)


def describe_size(shape: tuple[int, ...]) -> str:
    """A spatial shape as people say it: width first."""
    return "x".join(str(length) for length in reversed(shape))


def union(*regions: BoolArray | None) -> BoolArray | None:
    whole = None
    for region in regions:
        if region is not None:
            whole = region if whole is None else whole | region
    return whole


def any_channel(region: BoolArray) -> BoolArray:
    """The pixels that the region holds in any channel."""
    return region[..., 0] if region.shape[-1] == 1 else np.asarray(region.any(axis=-1))
