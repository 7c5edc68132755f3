"""The trials for the holes of one picture or volume, and the figure that they give."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, any_channel
from graphfill.imaging.regions import tight_slices
from graphfill.inpainting.measures import surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.outliers import outlier_pixels
from graphfill.inpainting.restore import Damaged
from graphfill.quality.estimate.pooling import Estimate, NoFairTrial, Sample, pooled_by_depth, require_depths
from graphfill.quality.estimate.trials import (
    FOLDS,
    MOST_HIDDEN,
    REACH,
    Geometry,
    Trial,
    fine_depths,
    known_values,
    roughness_ratio,
    without_stranded,
)

# The least and most trials. Thinning samples the whole picture at once, so it needs fewer than copying.
_COPIES, _THINNINGS = (3, 8), (1, 4)
# With few known pixels, thinning goes on until it has tried this many, or all.
_SAMPLE = 3000
# Between those, as many as keep the trials' missing pixels, and all their pixels, within these counts.
_MISSING_BUDGET, _PIXEL_BUDGET = 1 << 20, 1 << 25
_LEAST_MARGIN = 256
# A second trial adds nothing measurable to the standard errors, unless the first hides fewer than this.
_FEW_HIDDEN = 2000
# Channels share a trial if this share of what each knows is known in all.
_IN_COMMON = 0.05


class HoleTrials:
    """`damaged` is the problem within `box`. The trials depend on the holes and the seed alone."""

    def __init__(self, damaged: Damaged, options: FillOptions) -> None:
        is_cut = options.topology.is_lattice and options.border == "reflect"
        self.box = _box_for_copies(any_channel(damaged.missing)) if is_cut else ()
        self.damaged = _without_remote_outliers(damaged.within(self.box), options)
        self._options, self._known = options, known_values(self.damaged)
        self._geometry = Geometry(
            any_channel(self.damaged.missing), ~any_channel(~self._known), options.topology.colour_period
        )
        self._depths: list[FloatArray] = []

    @cached_property
    def first(self) -> list[Trial]:
        """The one or two that standard errors are learnt from. They need not be fair."""
        if self._has_common_pixels:
            return list(islice(self._planned, self._first_count))
        missing, channels = np.broadcast_to(self.damaged.missing, self._known.shape), self._known.shape[-1]
        hidden = np.zeros_like(self._known)
        for at in range(channels):
            own = Geometry(missing[..., at], self._known[..., at], self._geometry.period)
            if own.missing.any() and own.known.any():
                hidden[..., at] = next(self._trials(own, 1, resized=1)).hidden
        return [Trial(hidden, np.zeros_like(self._geometry.known))]

    def fair(self) -> list[Trial]:
        """Those that the estimate is made from, which begin with the `first`."""
        if not self._has_common_pixels:
            raise NoFairTrial("too few pixels are known in every channel")
        known = self._geometry.known
        trials = [
            trial
            for trial in (*self.first, *self._planned)
            if trial.scored.any() and 2 * np.count_nonzero(trial.hidden) <= np.count_nonzero(known)
        ]
        self._depths = [fine_depths(known & ~trial.hidden, trial.scored) for trial in trials]
        require_depths(self._depths, self._hole_depths)
        return trials

    def pooled(self, trials: Sequence[Trial], errors: Sequence[FloatArray]) -> Estimate:
        """From the squared errors at the scored pixels of the `fair` trials."""
        colours = self.damaged.pixels[..., : self.damaged.pixels.shape[-1] - self.damaged.alpha]
        factor = roughness_ratio(colours, self._geometry, trials)
        samples = [
            Sample(np.where(depths <= REACH, factor * own, own), depths, np.argwhere(trial.scored))
            for trial, own, depths in zip(trials, errors, self._depths, strict=True)
        ]
        return pooled_by_depth(samples, self._hole_depths)

    @cached_property
    def _has_common_pixels(self) -> bool:
        fewest = min(np.count_nonzero(each) for each in np.moveaxis(self._known, -1, 0))
        return bool(np.count_nonzero(self._geometry.known) > _IN_COMMON * fewest)

    @cached_property
    def _first_count(self) -> int:
        share = 1 / FOLDS if self._geometry.scattered else MOST_HIDDEN
        return 2 if share * np.count_nonzero(self._geometry.known) < _FEW_HIDDEN else 1

    @cached_property
    def _planned(self) -> Iterator[Trial]:
        return self._trials(self._geometry, _trial_count(self._geometry), self._first_count)

    @cached_property
    def _hole_depths(self) -> FloatArray:
        return fine_depths(self._geometry.known, self._geometry.missing)

    def _trials(self, geometry: Geometry, count: int, resized: int) -> Iterator[Trial]:
        for trial in geometry.trials(count, np.random.default_rng(self._options.seed), resized):
            yield without_stranded(trial, geometry.missing, geometry.known, self._options)


def _box_for_copies(missing: BoolArray) -> tuple[slice, ...]:
    """The part of the picture in which there is room for copies of the holes, and for their context."""
    spans = [(side.start, side.stop - 1) for side in tight_slices(missing)]
    margin = _LEAST_MARGIN + 3 * max(last - first for first, last in spans)
    # An even start keeps a mosaic's colours aligned.
    return tuple(slice(max(0, first - margin) // 2 * 2, last + margin) for first, last in spans)


def _without_remote_outliers(damaged: Damaged, options: FillOptions) -> Damaged:
    """Make outliers unusable unless a real hole is beside them, so that no copy of a hole lands on one."""
    missing, known = any_channel(damaged.missing), ~any_channel(~known_values(damaged))
    if damaged.pixels.itemsize == 1 or not known.any():
        return damaged
    # The search looks at the extremes, which must not be those under the mask.
    any_known = damaged.pixels[np.unravel_index(known.argmax(), known.shape)]
    erased = np.where(known[..., None], damaged.pixels, any_known)
    if (outliers := outlier_pixels(erased, known, missing, options.wraps)) is None:
        return damaged
    remote = (outliers & ~surroundings(missing, 2, options.wraps))[..., None]
    return replace(damaged, unusable=remote if damaged.unusable is None else damaged.unusable | remote)


def _trial_count(geometry: Geometry) -> int:
    least, most = _COPIES if geometry.shapes.any() else _THINNINGS
    if geometry.scattered:
        needed = math.ceil(_SAMPLE * FOLDS / np.count_nonzero(geometry.known))
        most = max(most, min(needed, FOLDS))
    missing = int(np.count_nonzero(geometry.missing))
    return max(least, min(most, _MISSING_BUDGET // missing, _PIXEL_BUDGET // geometry.missing.size))
