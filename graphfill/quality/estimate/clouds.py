"""The trials for a series, which hide dates under the clouds of others, and the figure that they give.

They must be as hard as the real holes, everywhere. The series fill's own trial only ranks its blends, so it
takes a small part, and hides as much as it can there.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray, any_channel
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged
from graphfill.quality.estimate.pooling import GROUPS, Estimate, pooled, require_coverage, within_tried
from graphfill.quality.estimate.predictors import IN_SPACE
from graphfill.quality.estimate.series_predictors import KINDS, STRATA, SeriesGaps
from graphfill.quality.estimate.trials import (
    MOST_HIDDEN,
    Trial,
    copies_anywhere,
    known_values,
    without_stranded,
)

# Dates differ so much that each is tried once. A trial takes every other one, and so leaves its neighbours.
_FOLDS = 2
# A larger series has so many cells and dates that one trial is enough.
_LARGE = 1 << 22
# Blank dates differ widely, so a trial has this many, if they leave as many for the other clouds.
_BLANK_DATES = 4
# If clouds stay in place, they hide less than this share of their size on another date, and are moved.
_LEAST_LANDED = 0.1
# Cells that no date has seen are tried on at least this many.
_UNSEEN_CELLS = 256


class CloudTrials:
    """As `HoleTrials`, for dates, rows and columns."""

    box: tuple[slice, ...] = ()

    def __init__(self, damaged: Damaged, options: FillOptions) -> None:
        self.damaged, self._options = damaged, options
        known = known_values(damaged)
        self._missing, self._known = any_channel(damaged.missing), any_channel(known)
        self._scorable = self._known if known.shape[-1] == 1 else known.all(axis=-1)
        self._random = np.random.default_rng(options.seed)
        self._dates = np.flatnonzero(self._known.any(axis=(1, 2)))
        self._codes: list[IntArray] = []

    @cached_property
    def first(self) -> list[Trial]:
        count = 1 if self._known.size > _LARGE else min(_FOLDS, len(self._dates))
        return [self._trial(fold) for fold in range(count)]

    def fair(self) -> list[Trial]:
        trials = [trial for trial in self.first if trial.scored.any()]
        self._codes = [
            np.concatenate(list(SeriesGaps(self._known & ~trial.hidden, self._known).codes(trial.scored)))
            for trial in trials
        ]
        require_coverage([each // STRATA for each in self._codes], self._holes.sum(axis=1), "dates")
        return trials

    def pooled(self, trials: Sequence[Trial], errors: Sequence[FloatArray]) -> Estimate:
        codes, holes = np.concatenate(self._codes), np.zeros(self._holes.shape)
        for kind in np.unique(codes // STRATA):
            holes[kind] = within_tried(self._holes[kind], codes[codes // STRATA == kind] % STRATA)
        groups = np.concatenate([self._groups(*each) for each in zip(trials, self._codes, strict=True)])
        return pooled(np.concatenate(errors), codes, groups, holes.reshape(-1))

    def _groups(self, trial: Trial, codes: IntArray) -> IntArray:
        """Errors go together on one date, but in cells that no date sees, they do so in one place."""
        shape = self._known.shape
        dates = np.zeros((shape[0], 1, 1), np.uint8)
        dates[self._dates, 0, 0] = np.arange(len(self._dates)) % GROUPS
        places = (np.indices(shape[1:]) * GROUPS // max(shape[1:])).sum(axis=0).astype(np.uint8) % GROUPS
        by_place, by_date = (np.broadcast_to(each, shape)[trial.scored] for each in (places, dates))
        return np.where(codes // STRATA == KINDS.index(IN_SPACE), by_place, by_date)

    @cached_property
    def _holes(self) -> IntArray:
        return SeriesGaps(self._known, self._known).counts(self._missing)

    def _trial(self, fold: int) -> Trial:
        known, random, hidden = self._known, self._random, np.zeros_like(self._known)
        seen = np.asarray(known.any(axis=0))
        targets = random.permutation(self._dates[fold::_FOLDS])
        blank, cloudy = self._donors(seen, len(targets))
        targets = self._most_like_blank_dates(targets) if blank else targets
        hidden[targets[:blank]] = known[targets[:blank]]
        pairs = list(zip(targets[blank:], cloudy, strict=False))
        for target, donor in pairs:
            hidden[target] = self._missing[donor] & seen & known[target]
        landed = sum(np.count_nonzero(hidden[target]) for target, _ in pairs)
        if landed < _LEAST_LANDED * sum(np.count_nonzero(self._missing[donor] & seen) for _, donor in pairs):
            for target, donor in pairs:
                hidden[target] = (
                    np.roll(self._missing[donor] & seen, random.integers(seen.size)) & known[target]
                )
        if (unseen := self._missing.any(axis=0) & ~seen).any():
            room = min(max(int(unseen.sum()), _UNSEEN_CELLS), int(MOST_HIDDEN * seen.sum()))
            hidden |= copies_anywhere(unseen, seen, room, random) & known
        scored = hidden if self._scorable is known else hidden & self._scorable
        return without_stranded(Trial(hidden, scored), self._missing, known, self._options)

    def _most_like_blank_dates(self, targets: IntArray) -> IntArray:
        """First those whose neighbours lie as far apart as a blank date's do. An end has only one."""
        count = len(self._known)
        blank = np.setdiff1d(np.flatnonzero(self._missing.any(axis=(1, 2))), self._dates)
        around = np.r_[-count, self._dates, 2 * count]

        def spans(dates: IntArray) -> FloatArray:
            return np.log(
                around[around.searchsorted(dates, "right")] - around[around.searchsorted(dates) - 1]
            )

        unlike = np.abs(spans(targets)[:, None] - spans(blank)).min(axis=1)
        return targets[np.argsort(unlike, stable=True)]

    def _donors(self, seen: BoolArray, count: int) -> tuple[int, IntArray]:
        """How many of so many dates are hidden whole, and the dates whose clouds hide the others."""
        has_gaps = np.array([(each & seen).any() for each in self._missing])
        has_known = self._known.any(axis=(1, 2))
        cloudy, blank = np.flatnonzero(has_gaps & has_known), int(np.count_nonzero(has_gaps & ~has_known))
        if blank:
            wanted = max(round(count * blank / len(has_gaps)), _BLANK_DATES)
            # It takes two dates to tell how a cell changes.
            blank = min(wanted, count // 2 if len(cloudy) else count, max(0, len(self._dates) - 2))
        return blank, np.resize(self._random.permutation(cloudy), count - blank if len(cloudy) else 0)
