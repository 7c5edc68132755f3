"""Score layers against their truth, a strip at a time, leaving out whatever is not data."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, union
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.values import gaps_in
from graphfill.quality import metrics
from graphfill.quality.metrics import SquaredError


@dataclass
class Tally:
    """Adds up the scores of pages or strips. SSIM costs more than all the rest, so it is optional."""

    peak: float | None
    with_ssim: bool = False
    whole: SquaredError = field(default_factory=SquaredError)
    hole: SquaredError = field(default_factory=SquaredError)
    hole_sums: Array = field(default_factory=lambda: np.zeros(2))
    # For each page, the sum and the count of its windows' similarities.
    similarities: dict[tuple[int, ...], Array] = field(default_factory=dict)
    _last_rows: tuple[Array, ...] = ()

    def add(
        self, result: Layer, truth: Layer, hole: BoolArray | None, unscored: BoolArray | None = None
    ) -> None:
        """The layers are held. `hole` and `unscored` have one channel, or as many as the result."""
        got, wanted = result.colours, truth.colours
        hole, unscored = (None if each is None else each[..., : got.shape[-1]] for each in (hole, unscored))
        left_out = union(gaps_in(result), gaps_in(truth), unscored)
        valid = None if left_out is None else ~left_out
        if result.is_scaled or truth.is_scaled:
            got, wanted = result.physical(got), truth.physical(wanted)
        elif result.peak and truth.peak and result.peak != truth.peak:
            got = got * (truth.peak / result.peak)
        got, wanted = np.broadcast_arrays(got, wanted)
        self.whole += metrics.squared_error(got, wanted, valid)
        if hole is not None:
            scored = hole if valid is None else hole & valid
            for errors in metrics.differences(got, wanted, scored):
                self.hole += SquaredError.of(errors)
                self.hole_sums += errors.sum(), np.abs(errors).sum()
        if self.with_ssim:
            valid = np.ones((*result.shape, 1), bool) if valid is None else valid
            self._add_similarity(got, wanted, valid, result.pages)

    def _add_similarity(self, got: Array, wanted: Array, valid: BoolArray, pages: tuple[int, ...]) -> None:
        """A strip starts with the last rows of the one before, so that no window is lost between them."""
        strip: tuple[Array, ...] = got, wanted, np.broadcast_to(valid, got.shape)
        is_later = pages in self.similarities
        if is_later:
            strip = tuple(np.concatenate(each) for each in zip(self._last_rows, strip, strict=True))
        sums = np.array(metrics.ssim_sum(strip[0], strip[1], self.peak or 0, strip[2]))
        # Until there are rows enough for a window, each sum covers all rows so far, and replaces the last.
        is_first = not is_later or len(self._last_rows[0]) < metrics.SSIM_SIDE - 1
        self.similarities[pages] = sums if is_first else self.similarities[pages] + sums
        self._last_rows = tuple(each[1 - metrics.SSIM_SIDE :] for each in strip)

    def figures(self) -> dict[str, float | None]:
        """Named as in the report."""
        similarities = [float(total / count) for total, count in self.similarities.values() if count]
        bias, absolute = (self.hole_sums / self.hole.count).tolist() if self.hole.count else (None, None)
        return {
            "peak": self.peak,
            "mse": self.whole.mean,
            "psnr": self.whole.psnr(self.peak),
            "psnr_hole": self.hole.psnr(self.peak),
            "ssim": sum(similarities) / len(similarities) if similarities else None,
            "rmse_hole": None if self.hole.mean is None else math.sqrt(self.hole.mean),
            "mae_hole": absolute,
            "bias_hole": bias,
        }


def peak_of(truths: Iterable[Layer]) -> float | None:
    """The bit depth's largest value for plain unsigned integers, and otherwise the physical range."""
    depth, ends = 0, list[float]()
    for layer in truths:
        depth = max(depth, 0 if layer.is_scaled else layer.peak or 0)
        ends += [] if depth else [end for end in _extremes(layer).tolist() if math.isfinite(end)]
    return depth or max(ends, default=0) - min(ends, default=0) or None


def on_one_scale(result: Layer, truth: Layer, warn: Callable[[str], None]) -> tuple[Layer, Layer]:
    """Give floating point from 0 to 1 a peak of 1, if the other is the same picture in unsigned integers."""
    for fractions, levels in ((result, truth), (truth, result)):
        if fractions.pixels.dtype.kind != "f" or (levels.peak or 1) == 1 or levels.is_scaled:
            continue
        own, other = (float(np.abs(_extremes(each)).max(initial=0)) for each in (fractions, levels))
        # A fill may overshoot, and a dark picture's few levels are no sign of another scale.
        if 0 < own <= 2 and abs(own * (levels.peak or 1) - other) < abs(own - other):
            which = "It runs" if fractions is result else "The reference runs"
            warn(f"{which} from 0 to 1, and the other to {levels.peak}, so they were brought to one scale.")
            scaled = replace(fractions, peak=1)
            return (scaled, truth) if fractions is result else (result, scaled)
    return result, truth


def require_comparable(result: Layer, truth: Layer, result_name: str, truth_name: str) -> None:
    counts = result.colours.shape[-1], truth.colours.shape[-1]
    if counts[0] != counts[1] and set(counts) != {1, 3}:
        raise InputError(
            f"{truth_name} has {counts[1]} channels but {result_name} has {counts[0]}. "
            "Give a reference with the same channels."
        )


def _extremes(layer: Layer) -> Array:
    """Physical values, among which are the least and the greatest."""
    ends = []
    for part in map(layer.read, layer.strips()):
        gaps = gaps_in(part)
        data = part.colours if gaps is None else part.colours[~np.broadcast_to(gaps, part.colours.shape)]
        ends += [data.min(), data.max()] if data.size else []
    return np.array(ends, np.float64) * layer.scale + layer.offset
