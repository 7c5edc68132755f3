"""How close a result is to the truth. Pictures have their channels last."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.threads import parallel_map, spans

# Small enough for the differences to stay in cache.
_VALUES_AT_ONCE = 1 << 16
_SSIM_SIGMA, _SSIM_RADIUS = 1.5, 5
_C1, _C2 = 0.01**2, 0.03**2
SSIM_SIDE = 2 * _SSIM_RADIUS + 1
_OFFSETS = np.subtract.outer(np.arange(32 + SSIM_SIDE - 1), np.arange(32)) - _SSIM_RADIUS
_BLUR_MATRIX = np.exp(-(_OFFSETS**2) / (2 * _SSIM_SIGMA**2)) * (np.abs(_OFFSETS) <= _SSIM_RADIUS)
_BLUR_MATRIX /= _BLUR_MATRIX.sum(axis=0)


@dataclass(frozen=True)
class SquaredError:
    """A sum and its count, so that the errors of pages or windows can be added."""

    total: float = 0.0
    count: int = 0

    @classmethod
    def of(cls, errors: Array) -> "SquaredError":
        return cls(float(np.einsum("i,i", errors, errors)), errors.size)

    def __add__(self, other: "SquaredError") -> "SquaredError":
        return SquaredError(self.total + other.total, self.count + other.count)

    @property
    def mean(self) -> float | None:
        return self.total / self.count if self.count else None

    def psnr(self, peak: float | None) -> float | None:
        """None where there is no finite figure."""
        if not self.mean or not peak or not math.isfinite(self.mean):
            return None
        return 20 * math.log10(peak) - 10 * math.log10(self.mean)


def squared_error(result: Array, truth: Array, where: BoolArray | None = None) -> SquaredError:
    """The error over `where`, which has one layer or one a channel. Only finite truth counts."""
    return sum(map(SquaredError.of, differences(result, truth, where)), SquaredError())


def differences(result: Array, truth: Array, where: BoolArray | None = None) -> Iterator[Array]:
    for start, stop in spans(len(truth), max(1, _VALUES_AT_ONCE // truth[0].size)):
        got, wanted = result[start:stop], truth[start:stop]
        if where is not None:
            layers = where.shape[-1]
            chosen = np.flatnonzero(where[start:stop])
            got, wanted = (
                np.take(each.reshape(-1, each.shape[-1] // layers), chosen, 0) for each in (got, wanted)
            )
        if truth.dtype.kind == "f":
            finite = np.isfinite(wanted)
            got, wanted = got[finite], wanted[finite]
        yield np.subtract(got, wanted, dtype=np.float64).reshape(-1)


def depth_peak(dtype: np.dtype) -> int | None:
    """The largest value of an unsigned dtype, which is the PSNR's peak for it."""
    return {"b": 1, "u": 2 ** (8 * dtype.itemsize) - 1}.get(dtype.kind)


def ssim(result: Array, truth: Array, peak: float, where: BoolArray | None = None) -> float | None:
    """Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004), as the mean over channels.

    Only windows that lie wholly inside the picture and inside `where` count; with none, the result is None.
    """
    total, count = ssim_sum(result, truth, peak, where)
    return total / count if count else None


def ssim_sum(result: Array, truth: Array, peak: float, where: BoolArray | None = None) -> tuple[float, int]:
    """The sum of the windows' similarities, and their count. It is worked in tiles that fit the cache."""
    shape = truth.shape[:-1]
    axes = [axis for axis, length in enumerate(shape) if length >= SSIM_SIDE]
    if not axes or not peak:
        return 0.0, 0
    overlaps = [(SSIM_SIDE - 1) * (axis in axes) for axis in range(len(shape))]
    side = round(_VALUES_AT_ONCE ** (1 / len(shape))) // 2 + SSIM_SIDE
    cuts = [
        [slice(start, stop + overlap) for start, stop in spans(length - overlap, side)]
        for length, overlap in zip(shape, overlaps, strict=True)
    ]

    def tile_sum(tile: tuple[slice, ...]) -> tuple[float, int]:
        x, y = (
            np.divide(np.moveaxis(each[tile], -1, 0), peak, dtype=np.float64, order="C")
            for each in (result, truth)
        )
        valid = np.isfinite(x) & np.isfinite(y)
        if where is not None:
            valid &= np.moveaxis(where[tile], -1, 0)
        similarities = [_similarities(*each, axes) for each in zip(x, y, valid, strict=True) if each[2].any()]
        return sum(float(each.sum()) for each in similarities), sum(each.size for each in similarities)

    sums = parallel_map(tile_sum, product(*cuts))
    return sum(total for total, _ in sums), sum(count for _, count in sums)


def _similarities(x: Array, y: Array, valid: BoolArray, axes: list[int]) -> Array:
    """Of one channel, in units of the peak."""
    # An offset such as sea level would cancel the variances' digits.
    offset = y.mean(where=valid)
    x, y = np.where(valid, x - offset, 0), np.where(valid, y - offset, 0)
    mean_x, mean_y, products, squares = (_window_means(each, axes) for each in (x, y, x * y, x * x + y * y))
    structure = (2 * (products - mean_x * mean_y) + _C2) / (squares - mean_x**2 - mean_y**2 + _C2)
    mean_x, mean_y = mean_x + offset, mean_y + offset
    similarity = structure * (2 * mean_x * mean_y + _C1) / (mean_x**2 + mean_y**2 + _C1)
    return similarity if valid.all() else similarity[_window_means(1.0 - valid, axes) == 0]


def _window_means(values: Array, axes: list[int]) -> Array:
    """A Gaussian blur as products with banded matrices, which BLAS does faster than a filter."""
    for axis in axes:
        along = np.moveaxis(values, axis, -1)
        means = np.empty((*along.shape[:-1], along.shape[-1] - SSIM_SIDE + 1))
        for start, stop in spans(means.shape[-1], _BLUR_MATRIX.shape[1]):
            matrix = _BLUR_MATRIX[: stop - start + SSIM_SIDE - 1, : stop - start]
            np.matmul(along[..., start : stop + SSIM_SIDE - 1], matrix, out=means[..., start:stop])
        values = np.moveaxis(means, -1, axis)
    return np.ascontiguousarray(values)


def detail_ratio(result: Array, truth: Array, hole: BoolArray) -> float | None:
    """How much fine detail a fill has, as a share of the truth's: near 0 is a smear, and 1 is ideal.

    Detail is the mean absolute Laplacian of the grey picture in a hole's core, which lies more than two
    pixels inside it. The result is the median over the holes, or None if none has a core with any detail.
    `hole` has no channel axis.
    """
    from scipy import ndimage

    labels, count = ndimage.label(ndimage.binary_erosion(hole, iterations=2))
    places = np.array(np.nonzero(labels))

    def detail(picture: Array) -> Array:
        def grey(at: Array) -> Array:
            return picture[tuple(at)].mean(axis=-1, dtype=np.float64)

        steps = np.eye(hole.ndim, dtype=int)[..., None]
        bends = sum(grey(places + step) + grey(places - step) - 2 * grey(places) for step in steps)
        return np.bincount(labels[tuple(places)], np.abs(bends), count + 1)

    with np.errstate(all="ignore"):
        ratios = detail(result) / detail(truth)
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if len(ratios) else None
