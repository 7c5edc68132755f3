"""A standard error for each filled value, learnt from the errors that trials make at known ones.

Each channel has its own model, and so has each colour of a mosaic.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.errors import InputError
from graphfill.imaging.colour import mosaic_planes
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.quality.estimate.pooling import within_tried
from graphfill.quality.estimate.predictors import Gaps, Levels, Prior
from graphfill.quality.estimate.regression import Model, fitted
from graphfill.quality.estimate.series_predictors import SeriesGaps
from graphfill.quality.estimate.trials import known_values

# A model has a few coefficients, which more of a trial's errors than this would not improve.
_MOST_ERRORS = 50_000
# A trial's errors are weighted as their depths occur in the real holes, but within these limits.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 10


class _Errors(NamedTuple):
    """Some of a trial's absolute errors. Each shares its error with `alike` others among them.

    `fairness` is less on a date with clouds of its own, where a trial is harder than the fill.
    """

    errors: FloatArray
    predictors: FloatArray
    strata: IntArray
    alike: FloatArray
    fairness: FloatArray


class _Plane:
    """One channel, or one colour of a mosaic. Its values are scaled, so that single precision holds them."""

    def __init__(self, index: tuple[Any, ...], known: Array, zero: float) -> None:
        self.index, self.count = index, len(known)
        low, high = (float(known.min()), float(known.max())) if len(known) else (0, 0)
        self.unit = high / 2 - low / 2
        self._middle = low / 2 + high / 2
        if self.unit:
            # The extremes keep the spread of a sample above 0.
            sample = self.scaled(np.append(known[:: len(known) // _MOST_ERRORS | 1], [low, high]))
            self.levels = Levels(
                float(sample.std()), float(np.median(sample)), (zero - self._middle) / self.unit
            )
        self.tried: dict[Prior, list[_Errors]] = defaultdict(list)

    def scaled(self, values: Array, usable: BoolArray | None = None) -> FloatArray:
        """From -1 to 1 where known, and 0 wherever they are not `usable`."""
        scaled = np.zeros(values.shape, np.result_type(values.dtype, np.float32))
        np.subtract(values, scaled.dtype.type(self._middle), scaled, where=True if usable is None else usable)
        return np.divide(scaled, self.unit, scaled).astype(np.float32, copy=False)

    def model(self, prior: Prior, shares: FloatArray) -> Model:
        """`shares` are those of each stratum in the real holes."""
        if not self.tried[prior]:
            return fitted(prior, np.empty(0), np.empty(0), np.empty(0))
        errors, predictors, strata, alike, fairness = (
            np.hstack(each) for each in zip(*self.tried[prior], strict=True)
        )
        wanted, found = within_tried(shares, strata), np.bincount(strata) / len(strata)
        weights = np.minimum(wanted[strata] / found[strata], _MOST_WEIGHT) + _LEAST_WEIGHT
        weights *= fairness
        weights /= weights.sum()
        return fitted(prior, predictors, errors, weights / np.sum(weights**2 * alike))


class ErrorModel:
    """Call `learn` for each trial, and then `write` once."""

    def __init__(self, damaged: Damaged, options: FillOptions) -> None:
        self._damaged, self._options, self._known = damaged, options, known_values(damaged)
        self._planes = []
        colours = mosaic_planes(options.topology.colour_period)
        for colour, channel in product(colours, range(damaged.pixels.shape[-1])):
            index = (..., *colour, channel)
            if self._of(damaged.missing, index).any():
                known = damaged.pixels[index][self._of(self._known, index)]
                self._planes.append(_Plane(index, known, options.zero or 0))
        if any(plane.count == 1 for plane in self._planes):
            raise InputError(
                "Only one pixel is known, which says nothing of the fill's error. Leave out --save-error."
            )
        self._random = np.random.default_rng(options.seed)

    @property
    def varies(self) -> bool:
        """If not, every error is 0, and there is nothing to learn."""
        return any(plane.unit for plane in self._planes)

    def learn(self, hidden: BoolArray, filled: Array) -> None:
        """`filled` is a trial's result. `hidden` has one channel, or all."""
        for plane, gaps in self._with_gaps(self._known & ~hidden):
            tried = self._of(hidden & self._known, plane.index)
            share = min(1, _MOST_ERRORS / max(1, int(np.count_nonzero(tried))))
            where = tried.copy()
            where[tried] = self._random.random(np.count_nonzero(tried), np.float32) < share
            values = plane.scaled(filled[plane.index], gaps.usable)
            for block in gaps.blocks(values, where, plane.levels):
                truth = plane.scaled(self._damaged.pixels[plane.index][block.part][block.where])
                errors = np.abs(values[block.part][block.where] - truth)
                alike = np.maximum(1, share * block.alike)
                clear = self._of(self._known, plane.index)[block.part].sum() / gaps.usable[block.part].sum()
                plane.tried[block.prior].append(
                    _Errors(errors, block.predictors, block.strata, alike, np.full(len(errors), clear**2))
                )

    def write(self, restored: Array, errors: FloatArray) -> bool:
        """Put the standard errors of `restored` into `errors`. Returns whether trials bear most out."""
        counts = {True: 0, False: 0}
        for plane, gaps in self._with_gaps(self._known):
            missing = self._of(self._damaged.missing, plane.index) & gaps.usable
            models = {prior: plane.model(prior, shares) for prior, shares in gaps.shares(missing).items()}
            for block in gaps.blocks(plane.scaled(restored[plane.index], gaps.usable), missing, plane.levels):
                # No standard error is greater than the range of the known values.
                shares = np.minimum(models[block.prior].at(block.predictors), 2, dtype=errors.dtype)
                errors[plane.index][block.part][block.where] = shares * plane.unit
                counts[bool(plane.tried[block.prior])] += len(shares)
        return counts[True] >= counts[False]

    def _with_gaps(self, known: BoolArray) -> Iterator[tuple[_Plane, Gaps | SeriesGaps]]:
        """The planes that vary. Those with the same holes share what is measured of them."""
        gaps: Gaps | SeriesGaps | None = None
        options, usable = self._options, self._known | self._damaged.missing
        for plane in self._planes:
            own = self._of(known, plane.index), self._of(usable, plane.index)
            if plane.unit and own[0].any():
                if gaps is None or not all(map(np.array_equal, own, (gaps.known, gaps.usable))):
                    gaps = SeriesGaps(*own, options.times) if options.topology.dated else Gaps(*own)
                yield plane, gaps

    @staticmethod
    def _of(flags: BoolArray, index: tuple[Any, ...]) -> BoolArray:
        """A plane of flags, of which one channel may serve all."""
        return flags[(*index[:-1], index[-1] % flags.shape[-1])]
