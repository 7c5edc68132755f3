"""How close a result is to the truth. Pictures have their channels last."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.threads import spans

# Small enough for the differences to stay in cache.
_VALUES_AT_ONCE = 1 << 16
_SSIM_SIGMA, _SSIM_RADIUS = 1.5, 5
SSIM_SIDE = 2 * _SSIM_RADIUS + 1


@dataclass(frozen=True)
class SquaredError:
    """A sum and its count, so that the errors of pages or windows can be added."""

    total: float = 0.0
    count: int = 0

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
    sums = (
        SquaredError(float(np.einsum("i,i", each, each)), each.size)
        for each in differences(result, truth, where)
    )
    return sum(sums, SquaredError())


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


def value_range(pictures: Iterable[Array]) -> float:
    """The greatest finite value minus the least."""
    finite = (each[np.isfinite(each)] if each.dtype.kind == "f" else each for each in pictures)
    ends = [float(end) for each in finite if each.size for end in (each.min(), each.max())]
    return max(ends) - min(ends) if ends else 0.0


def ssim(result: Array, truth: Array, peak: float, where: BoolArray | None = None) -> float | None:
    """Structural similarity (Wang, Bovik, Sheikh and Simoncelli, 2004), as the mean over channels.

    Only windows that lie wholly inside the picture and inside `where` count; with none, the result is None.
    """
    total, count = ssim_sum(result, truth, peak, where)
    return total / count if count else None


def ssim_sum(result: Array, truth: Array, peak: float, where: BoolArray | None = None) -> tuple[float, int]:
    """The sum of the windows' similarities, and their count."""
    from scipy import ndimage

    axes = [axis for axis, length in enumerate(truth.shape[:-1]) if length > 2 * _SSIM_RADIUS]
    if not axes or not peak:
        return 0.0, 0
    inner = tuple(
        slice(_SSIM_RADIUS, -_SSIM_RADIUS) if axis in axes else slice(None) for axis in range(truth.ndim - 1)
    )

    def local_mean(values: Array) -> Array:
        return ndimage.gaussian_filter(values, _SSIM_SIGMA, radius=_SSIM_RADIUS, axes=axes)[inner]

    total, count = 0.0, 0
    for channel in range(truth.shape[-1]):
        x, y = (np.divide(each[..., channel], peak, dtype=np.float64) for each in (result, truth))
        valid = np.isfinite(x) & np.isfinite(y)
        if where is not None:
            valid &= where[..., channel % where.shape[-1]]
        if not valid.any():
            continue
        # An offset such as sea level would cancel the variances' digits.
        offset = y[valid].mean()
        x, y = np.where(valid, x - offset, 0), np.where(valid, y - offset, 0)
        mean_x, mean_y = local_mean(x), local_mean(y)
        structure = (2 * (local_mean(x * y) - mean_x * mean_y) + 0.03**2) / (
            local_mean(x * x + y * y) - mean_x**2 - mean_y**2 + 0.03**2
        )
        mean_x, mean_y = mean_x + offset, mean_y + offset
        similarity = structure * (2 * mean_x * mean_y + 0.01**2) / (mean_x**2 + mean_y**2 + 0.01**2)
        if not valid.all():
            similarity = similarity[ndimage.minimum_filter(valid, 2 * _SSIM_RADIUS + 1, axes=axes)[inner]]
        total, count = total + float(similarity.sum()), count + similarity.size
    return total, count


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
