"""What the size of an error goes with in a series: also the time to a sighting, and how the cell varies.

A missing value is of one of three kinds, each with its own regression: under a passing cloud, on a blank
date, or in a cell that no date has seen. It is all worked a date at a time, which bounds the memory.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.imaging.filters import box_filter, box_mean
from graphfill.inpainting.options import relative_steps
from graphfill.quality.estimate.pooling import strata
from graphfill.quality.estimate.predictors import (
    IN_SPACE,
    Block,
    Gaps,
    Levels,
    Prior,
    at_pixels,
    bends,
    depths,
    floored_logs,
)

# About the means over real and simulated series. The predictors are the time to a sighting, the cell's
# change between dates and the level; and then the depth, the bends, the cell's noise and the date's spread.
_ON_BLANK_DATE = (-0.55, 0.12, 1.0, 0.28)
_UNDER_CLOUD = (-0.8, 0.1, 0.34, 0.64, 0.23, 0.22, 0.3, 0.14)
KINDS = (_UNDER_CLOUD, _ON_BLANK_DATE, IN_SPACE)
# The strata that each kind has room for: depths of up to 3,000 cells.
STRATA = 24
# Beyond this many usual steps, a sighting is no nearer than any other.
_LONGEST_WAIT = 30
# A blank date's errors are worth about this many independent ones.
_REGIONS = 4
# A cell's own sightings are joined by this many like its neighbours', and a date's by this many usual ones.
_CELL_PRIOR, _DATE_PRIOR = 2, 30
# The level is taken no lower than this share of the median.
_LEAST_LEVEL = 0.1


class SeriesGaps:
    """As `Gaps`, for dates, rows and columns."""

    def __init__(self, known: BoolArray, usable: BoolArray, times: Sequence[float] | None = None) -> None:
        self.known, self.usable, self._times = known, usable, times or range(len(known))
        self._seen = np.asarray(known.any(axis=0))

    def codes(self, where: BoolArray) -> Iterator[IntArray]:
        """For each date's pixels of `where`, `STRATA` times the number of their kind, plus their stratum."""
        for known, own in zip(self.known, where, strict=True):
            if known.any() and own.any():
                kinds = np.where(self._seen[own], KINDS.index(_UNDER_CLOUD), KINDS.index(IN_SPACE))
                yield (STRATA * kinds + np.minimum(strata(depths(known)[own]), STRATA - 1)).astype(np.uint8)
            else:
                yield np.full(np.count_nonzero(own), STRATA * KINDS.index(_ON_BLANK_DATE), np.uint8)

    def counts(self, where: BoolArray) -> IntArray:
        """How many pixels of `where` there are of each kind, in each stratum."""
        each = [np.bincount(codes, minlength=STRATA * len(KINDS)) for codes in self.codes(where)]
        return np.sum(each, axis=0).reshape(len(KINDS), STRATA)

    def shares(self, where: BoolArray) -> dict[Prior, FloatArray]:
        return {
            kind: own / own.sum() for kind, own in zip(KINDS, self.counts(where), strict=True) if own.any()
        }

    def blocks(self, values: FloatArray, where: BoolArray, levels: Levels) -> Iterator[Block]:
        means = values.sum(axis=0) / np.maximum(self.usable.sum(axis=0, dtype=np.float32), 1)
        changes, noises, usual = self._variability(values, means, levels.spread)
        for date in np.flatnonzero(where.any(axis=(1, 2))).tolist():
            known, usable, own = self.known[date], self.usable[date], where[date]
            if known.any() and (unseen := own & ~self._seen).any():
                (block,) = Gaps(known, usable).blocks(values[date], unseen, levels)
                yield block._replace(part=(date,))
                own = own & self._seen
            if not own.any():
                continue
            rows = [np.log1p(self._waits[date][own], dtype=np.float32), changes[own]]
            rows.append(_level(values[date][own], levels))
            if not known.any():
                alike = np.full(len(rows[0]), np.count_nonzero(usable) / _REGIONS)
                yield Block(
                    _ON_BLANK_DATE, (date,), own, np.array(rows), np.zeros(len(alike), np.uint8), alike
                )
                continue
            anomalies, depth = self._anomalies(values, means, date), depths(known)[own]
            spread = (np.abs(anomalies[known]).sum() + _DATE_PRIOR * usual) / (known.sum() + _DATE_PRIOR)
            rows += [np.log(depth), *at_pixels([bends(anomalies, known, levels.spread)], own), noises[own]]
            rows.append(np.full(len(depth), np.log(spread), np.float32))
            yield Block(_UNDER_CLOUD, (date,), own, np.array(rows), strata(depth), (2 * depth) ** 2)

    @cached_property
    def _waits(self) -> FloatArray:
        """The harmonic mean of the steps to the sightings before and after, as in a random walk."""
        steps, waits = relative_steps(self._times), np.empty(self.known.shape, np.float16)
        before, after = np.full((2, *self._seen.shape), _LONGEST_WAIT, np.float32)
        for own, known, step in zip(waits, self.known, [0, *steps], strict=True):
            own[...] = before = np.minimum(before + step, _LONGEST_WAIT) * ~known
        for own, known, step in zip(waits[::-1], self.known[::-1], [0, *steps[::-1]], strict=True):
            after = np.minimum(after + step, _LONGEST_WAIT) * ~known
            np.divide(2 * own * after, own + after, out=own, where=~known)
        return waits

    def _anomalies(self, values: FloatArray, means: FloatArray, date: int) -> FloatArray:
        """A date's values, less each cell's mean, and less the date's own offset."""
        usable, anomalies = self.usable[date], values[date] - means
        return (anomalies - anomalies[usable].mean()) * usable

    def _variability(
        self, values: FloatArray, means: FloatArray, spread: float
    ) -> tuple[FloatArray, FloatArray, float]:
        """Each cell's change between dates, and its noise against its neighbours; and the mean anomaly."""
        changes, pairs, noises, sightings = np.zeros((4, *means.shape), np.float32)
        # A blank date was drawn from its neighbours, and says nothing of how they change.
        total, dates = 0.0, np.flatnonzero(self.known.any(axis=(1, 2))).tolist()
        for at, date in enumerate(dates):
            known, anomalies = self.known[date], self._anomalies(values, means, date)
            for other in dates[max(at - 1, 0) : at] + dates[at + 1 : at + 2]:
                pairs += (both := known & self.usable[other])
                changes += np.abs(values[date] - values[other]) * both
            noises += np.abs(anomalies - box_mean(anomalies, self.usable[date], 3)) * known
            sightings += known
            total += float(np.abs(anomalies[known]).sum())
        logs = [
            floored_logs(_cell_means(*each, spread), spread)
            for each in ((changes, pairs), (noises, sightings))
        ]
        return logs[0], logs[1], float(np.exp(floored_logs(np.array([total / sightings.sum()]), spread)[0]))


def _cell_means(totals: FloatArray, counts: FloatArray, spread: float) -> FloatArray:
    """A cell with few sightings takes after its neighbours, and they after all. With none, it is `spread`."""
    overall = float(totals.sum() / counts.sum()) if counts.any() else spread
    around = (box_filter(totals, 3) + _CELL_PRIOR * overall) / (box_filter(counts, 3) + _CELL_PRIOR)
    return (totals + _CELL_PRIOR * around) / (counts + _CELL_PRIOR)


def _level(values: FloatArray, levels: Levels) -> FloatArray:
    """In positive data, such as concentrations, errors grow with the values. In any other, this is 0."""
    if levels.zero >= -1:
        return np.zeros_like(values)
    return np.log1p(
        (np.maximum(values, -1) - levels.median) / ((1 + _LEAST_LEVEL) * (levels.median - levels.zero))
    )
