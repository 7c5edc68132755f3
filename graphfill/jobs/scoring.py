"""Score pictures against their truth, leaving out whatever is not data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.masks.surface import Surface
from graphfill.masks.values import non_data, union
from graphfill.quality import metrics
from graphfill.quality.metrics import SquaredError


@dataclass(frozen=True)
class Pairing:
    """A result and its truth. `hole` and `untrue` have one layer, or one a channel."""

    result: Surface
    truth: Surface
    hole: BoolArray | None = None
    untrue: BoolArray | None = None

    def aligned(self) -> tuple[Array, Array, BoolArray | None]:
        """Both pictures' colours on the truth's scale, and where they can be compared."""
        got, wanted = self.result.colours, self.truth.colours
        left_out = union(
            non_data(got, self.result.nodata), non_data(wanted, self.truth.nodata), self._fitted(self.untrue)
        )
        if self.result.peak and self.truth.peak and self.result.peak != self.truth.peak:
            got = got * (self.truth.peak / self.result.peak)
        got, wanted = np.broadcast_arrays(got, wanted)
        return got, wanted, None if left_out is None else ~left_out

    def errors(self) -> tuple[SquaredError, SquaredError]:
        """Over the whole picture, and over the hole."""
        got, wanted, valid = self.aligned()
        whole, hole = metrics.squared_error(got, wanted, valid), self._fitted(self.hole)
        if hole is None:
            return whole, SquaredError()
        return whole, metrics.squared_error(got, wanted, hole if valid is None else hole & valid)

    def _fitted(self, region: BoolArray | None) -> BoolArray | None:
        return None if region is None else region[..., : self.result.colours.shape[-1]]


@dataclass(frozen=True)
class Scores:
    """Named as in the report."""

    peak: float | None = None
    mse: float | None = None
    psnr: float | None = None
    psnr_hole: float | None = None

    @classmethod
    def of(cls, whole: SquaredError, hole: SquaredError, peak: float | None) -> "Scores":
        return cls(peak, whole.mean, whole.psnr(peak), hole.psnr(peak))


def score(pairings: Sequence[Pairing], peak: float | None) -> Scores:
    whole = hole = SquaredError()
    for pairing in pairings:
        in_whole, in_hole = pairing.errors()
        whole, hole = whole + in_whole, hole + in_hole
    return Scores.of(whole, hole, peak or peak_of([pairing.truth for pairing in pairings]))


def similarity(pairings: Sequence[Pairing], peak: float | None) -> float | None:
    """The mean SSIM of the pages that are large enough to have one."""
    each = [
        metrics.ssim(got, wanted, peak or 0, valid) for got, wanted, valid in map(Pairing.aligned, pairings)
    ]
    figures = [figure for figure in each if figure is not None]
    return sum(figures) / len(figures) if figures else None


def peak_of(truths: Sequence[Surface]) -> float | None:
    """The bit depth's largest value for unsigned integers, and otherwise the range of the data."""
    return (
        max((truth.peak or 0 for truth in truths), default=0)
        or metrics.value_range(map(_data, truths))
        or None
    )


def _data(surface: Surface) -> Array:
    gaps = non_data(surface.colours, surface.nodata)
    return surface.colours if gaps is None else surface.colours[~np.broadcast_to(gaps, surface.colours.shape)]
