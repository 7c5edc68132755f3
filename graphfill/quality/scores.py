"""Score layers against their truth, a band at a time, leaving out whatever is not data."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from graphfill._util.arrays import Array, BoolArray, union
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.values import non_data
from graphfill.quality import metrics
from graphfill.quality.metrics import SquaredError


@dataclass
class Tally:
    """Adds up the scores of pages or bands. SSIM costs more than all the rest, so it is optional."""

    peak: float | None
    with_ssim: bool = False
    whole: SquaredError = field(default_factory=SquaredError)
    hole: SquaredError = field(default_factory=SquaredError)
    similarities: list[float] = field(default_factory=list)

    def add(
        self, result: Layer, truth: Layer, hole: BoolArray | None, untrue: BoolArray | None = None
    ) -> None:
        """The layers are held. `hole` and `untrue` have one channel, or as many as the result."""
        got, wanted = result.colours, truth.colours
        hole, untrue = (None if each is None else each[..., : got.shape[-1]] for each in (hole, untrue))
        left_out = union(non_data(got, result.nodata), non_data(wanted, truth.nodata), untrue)
        valid = None if left_out is None else ~left_out
        if result.peak and truth.peak and result.peak != truth.peak:
            got = got * (truth.peak / result.peak)
        got, wanted = np.broadcast_arrays(got, wanted)
        self.whole += metrics.squared_error(got, wanted, valid)
        if hole is not None:
            self.hole += metrics.squared_error(got, wanted, hole if valid is None else hole & valid)
        if self.with_ssim and (figure := metrics.ssim(got, wanted, self.peak or 0, valid)) is not None:
            self.similarities.append(figure)

    def figures(self) -> dict[str, float | None]:
        """Named as in the report."""
        return {
            "peak": self.peak,
            "mse": self.whole.mean,
            "psnr": self.whole.psnr(self.peak),
            "psnr_hole": self.hole.psnr(self.peak),
            "ssim": sum(self.similarities) / len(self.similarities) if self.similarities else None,
        }


def peak_of(truths: Iterable[Layer]) -> float | None:
    """The bit depth's largest value for unsigned integers, and otherwise the range of the data."""
    layers = list(truths)
    data = (_data(layer.read(band)) for layer in layers for band in layer.bands())
    return max((layer.peak or 0 for layer in layers), default=0) or metrics.value_range(data) or None


def require_comparable(result: Layer, truth: Layer, result_name: str, truth_name: str) -> None:
    counts = result.colours.shape[-1], truth.colours.shape[-1]
    if counts[0] != counts[1] and set(counts) != {1, 3}:
        raise InputError(
            f"{truth_name} has {counts[1]} channels but {result_name} has {counts[0]}. "
            "Give a reference with the same channels."
        )


def _data(layer: Layer) -> Array:
    gaps = non_data(layer.colours, layer.nodata)
    return layer.colours if gaps is None else layer.colours[~np.broadcast_to(gaps, layer.colours.shape)]
