"""Find the ruled lines that run into a blot, and continue them across it.

Lines are proposed by a Hough transform of the ink's ridges (Duda and Hart, 1972). One is a rule if, beside
the blot, it is thin and evenly dark for several characters' length, which no row of writing is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray

# A rule must be seen beside a blot for this many characters' heights, and at least this many pixels.
_FLANK_HEIGHTS, _LEAST_FLANK = 3.5, 32
# The share of that flank on which it must be thin and even, and the fewest columns that count as a side.
_LEAST_EVIDENCE, _FEWEST_COLUMNS = 0.9, 8
# Half the width of the section taken across a rule, as a share of a character's height, and in pixels.
_HALF_SECTION, _LEAST_HALF_SECTION = 0.3, 3
# Once one side proves a rule, the other need only have this share of its darkness: it may be written on.
_OTHER_SIDE = 0.5
# A rule's middle, at which another may end, has over this share of its greatest strength.
_MIDDLE_STRENGTH = 0.5

# The Hough transform seeks lines within this slope, in steps that move a line's far end this many pixels.
_STEEPEST, _SLOPE_STEP = 1.0, 1.5
# Bounds on its cost: the columns sampled, the ridge points that vote, and the lines proposed.
_MOST_COLUMNS, _MOST_POINTS, _MOST_TRIES = 160, 4000, 150
# A line needs this many votes, and this share of the columns sampled in a flank.
_FEWEST_VOTES, _LEAST_VOTE_SHARE = 4, 0.4
# Points within this many pixels of a proposed line vote for no other.
_ON_LINE = 1.5
# A line is fitted this many times, each without the points that missed by this many median misses.
_FITS, _OUTLYING_MISS = 3, 2.5

# Writing may stand on a rule, so low quantiles measure it: its least and typical darkness, and its margins'.
_LEAST_QUANTILE, _TYPICAL_QUANTILE, _MARGIN_QUANTILE = 0.025, 0.15, 0.2
# An even rule's least darkness is this share of the typical, less this of the grain, but over this share.
_EVEN_SHARE, _EVEN_GRAIN, _EVEN_FLOOR = 0.6, 0.5, 0.3
# A thin rule's margins have less than this share of its darkness, plus this of the grain.
_THIN_SHARE, _THIN_GRAIN = 0.12, 0.25

# Columns up to this many times the typical darkness have no writing on them. So many are enough to refit.
_BARE, _FEWEST_BARE = 1.3, 4
# The refitted line is used only if it moves by less than this many pixels in the blot.
_MOST_REFIT = 2
# A slanting rule meets the pixels at every offset, so its section has this many bins a pixel.
_BINS_PER_PIXEL = 3
# The section is zero where it is below both this share of the grain and this of its own peak.
_SECTION_GRAIN, _SECTION_PEAK = 0.5, 0.25


@dataclass(frozen=True)
class BlotCrop:
    """A crop round a blot. `ink` is the picture less its paper, by channel, and `darkness` its strength.

    Less darkness than `faint` is the paper's grain. `height` is that of a character.
    """

    ink: FloatArray
    darkness: FloatArray
    known: BoolArray
    blot: BoolArray
    faint: float
    height: float

    def transposed(self) -> "BlotCrop":
        return BlotCrop(
            self.ink.swapaxes(0, 1), self.darkness.T, self.known.T, self.blot.T, self.faint, self.height
        )


@dataclass(frozen=True)
class _Rule:
    """A rule's pixels in the blot, and their ink. If it shows on one side only, `along` counts from it."""

    rows: IntArray
    columns: IntArray
    ink: FloatArray
    along: IntArray | None


def flank_length(height: float) -> int:
    """How far beside a blot a rule must be seen."""
    return max(_LEAST_FLANK, round(_FLANK_HEIGHTS * height))


def ruled_ink(crop: BlotCrop) -> FloatArray:
    """What the rules add to the paper in the blot, as a picture."""
    across = list(_rules(crop))
    down = [_Rule(each.columns, each.rows, each.ink, each.along) for each in _rules(crop.transposed())]
    drawn = np.zeros(crop.ink.shape)
    for family, others in ((across, down), (down, across)):
        crossing = np.zeros(crop.blot.shape, dtype=bool)
        for other in others:
            strength = np.abs(other.ink).sum(axis=1)
            crossing[other.rows, other.columns] |= strength > _MIDDLE_STRENGTH * strength.max()
        for each in family:
            shown = np.abs(each.ink).sum(axis=1) > np.abs(drawn[each.rows, each.columns]).sum(axis=1)
            if each.along is not None:
                # It ends under the blot. It is drawn as far as the last rule that crosses it, if any does.
                shown &= each.along <= each.along[crossing[each.rows, each.columns]].max(initial=-1)
            drawn[each.rows[shown], each.columns[shown]] = each.ink[shown]
    return drawn


def _rules(crop: BlotCrop) -> Iterator[_Rule]:
    """The rules that run roughly along the rows."""
    rows, columns = crop.blot.shape
    x, flank = np.arange(columns), flank_length(crop.height)
    half = int(np.ceil(max(_LEAST_HALF_SECTION, _HALF_SECTION * crop.height)))
    for middle in _candidates(crop):
        y = np.rint(middle).astype(int)
        section = np.clip(y + np.arange(-half, half + 1)[:, None], 0, rows - 1)
        inside = (y >= 0) & (y < rows)
        hidden = crop.blot[section, x].any(axis=0) & inside
        seen = np.flatnonzero(crop.known[section[half - 1 : half + 2], x].all(axis=0) & inside)
        for (run,) in ndimage.find_objects(ndimage.label(hidden)[0]):
            centre = (run.start + run.stop) // 2
            far = seen[seen < centre][-2 * flank :], seen[seen >= centre][: 2 * flank]
            # A short rule shows best close by, and one that is written on shows best over a long way.
            close = far[0][-flank:], far[1][:flank]
            sides = [
                near if _measure_line(crop, section, near)[1] else longer
                for near, longer in zip(close, far, strict=True)
            ]
            measures = [_measure_line(crop, section, side) for side in sides]
            proven = max((darkness for darkness, even in measures if even), default=np.inf)
            ruled = [even or darkness > _OTHER_SIDE * proven for darkness, even in measures]
            evidence = [side for side, (_, even) in zip(sides, measures, strict=True) if even]
            if sum(map(len, evidence)) < _LEAST_EVIDENCE * flank:
                continue
            ends = any(
                len(side) >= _FEWEST_COLUMNS and not fits for side, fits in zip(sides, ruled, strict=True)
            )
            rule = _continued(crop, middle, np.concatenate(evidence), x[run], half)
            along = rule.columns - run.start if ruled[0] else run.stop - rule.columns
            if len(along):
                yield _Rule(rule.rows, rule.columns, rule.ink, along if ends else None)


def _candidates(crop: BlotCrop) -> Iterator[FloatArray]:
    """Straight lines through many ridge points, the best first, each as its row in every column."""
    rows, columns = crop.blot.shape
    smooth = ndimage.uniform_filter(crop.darkness, 3) + ndimage.uniform_filter1d(crop.darkness, 3, axis=1)
    ridges = (smooth > crop.faint) & (smooth >= ndimage.maximum_filter1d(smooth, 3, axis=0)) & crop.known
    step = max(columns // _MOST_COLUMNS, np.count_nonzero(ridges) // _MOST_POINTS) + 1
    y, x = np.nonzero(ridges[:, ::step])
    x = x * step - columns / 2
    count = int(_STEEPEST * columns / _SLOPE_STEP) + 1
    # The flattest come first, and so win ties.
    slopes = np.array(sorted(range(-count, count + 1), key=abs)) * _STEEPEST / count
    lowest = int(_STEEPEST * columns / 2) + 2
    length = rows + 2 * lowest
    offsets = lowest + length * np.arange(len(slopes))[:, None]
    bins = (np.rint(y - slopes[:, None] * x) + offsets).astype(np.int32)
    votes, left = np.bincount(bins.ravel(), minlength=length * len(slopes)), np.ones(len(y), dtype=bool)
    for _ in range(_MOST_TRIES):
        pairs = votes[:-1] + votes[1:]
        best = int(pairs.argmax())
        if pairs[best] < max(_FEWEST_VOTES, _LEAST_VOTE_SHARE * flank_length(crop.height) / step):
            return
        on_line = left & np.isin(bins[best // length], (best, best + 1))
        slope, level = _fit_line(x[on_line], y[on_line])
        on_line |= left & (np.abs(level + slope * x - y) < _ON_LINE)
        np.subtract.at(votes, bins[:, on_line].ravel(), 1)
        left &= ~on_line
        yield level + slope * (np.arange(columns) - columns / 2)


def _fit_line(x: Array, y: Array) -> tuple[float, float]:
    """The slope and level of the line through most of the points."""
    kept = np.ones(len(x), dtype=bool)
    for _ in range(_FITS):
        offsets = x[kept] - x[kept].mean()
        slope = float(offsets @ y[kept] / max(offsets @ offsets, 1e-9))
        level = float(np.mean(y[kept] - slope * x[kept]))
        misses = np.abs(level + slope * x - y)
        kept = misses <= _OUTLYING_MISS * np.median(misses) + 1e-6
    return slope, level


def _measure_line(crop: BlotCrop, section: IntArray, columns: IntArray) -> tuple[float, bool]:
    """A line's darkness in these columns, and whether it is thin and even. `section` has its rows in each."""
    if len(columns) < _FEWEST_COLUMNS:
        return 0.0, False
    darkness, half = crop.darkness[section[:, columns], columns], len(section) // 2
    core = darkness[half - 1 : half + 2].sum(axis=0)
    least, typical = np.quantile(core, (_LEAST_QUANTILE, _TYPICAL_QUANTILE))
    margins = np.quantile(darkness[[0, -1]].max(axis=0), _MARGIN_QUANTILE)
    even = least > max(_EVEN_SHARE * typical - _EVEN_GRAIN * crop.faint, _EVEN_FLOOR * typical)
    thin = margins < _THIN_SHARE * typical + _THIN_GRAIN * crop.faint
    return float(typical), bool(typical > crop.faint and even and thin)


def _continued(crop: BlotCrop, middle: FloatArray, evidence: IntArray, run: IntArray, half: int) -> _Rule:
    """The rule's cross-section in the columns of `evidence`, carried along its line into those of `run`."""

    def pixels_across(columns: IntArray) -> tuple[IntArray, IntArray]:
        rows = np.rint(middle[columns]).astype(int) + np.arange(-half, half + 1)[:, None]
        return np.clip(rows, 0, len(crop.blot) - 1), np.broadcast_to(columns, rows.shape)

    rows, columns = pixels_across(evidence)
    darkness = np.maximum(crop.darkness[rows, columns], 0)
    totals = darkness.sum(axis=0)
    bare = (totals <= _BARE * np.quantile(totals, _TYPICAL_QUANTILE) + crop.faint) & (totals > 0)
    if bare.sum() >= _FEWEST_BARE:
        rows, columns, darkness = rows[:, bare], columns[:, bare], darkness[:, bare] ** 2
        centroids = (rows * darkness).sum(axis=0) / darkness.sum(axis=0)
        slope, level = _fit_line(columns[0].astype(float), centroids)
        fitted = level + slope * np.arange(len(middle))
        middle = fitted if np.abs(fitted - middle)[run].max() < _MOST_REFIT else middle
    seen = crop.known[rows, columns]
    offsets, ink = (rows - middle[columns])[seen], crop.ink[rows, columns][seen]
    bins = np.rint(_BINS_PER_PIXEL * (offsets - offsets[0]))
    groups = [bins == each for each in np.unique(bins)]
    places = [offsets[group].mean() for group in groups]
    section = np.array([np.median(ink[group], axis=0) for group in groups])
    strength = np.abs(section).mean(axis=1)
    section[strength < min(_SECTION_GRAIN * crop.faint, _SECTION_PEAK * strength.max())] = 0
    rows, columns = pixels_across(run)
    hidden = crop.blot[rows, columns]
    rows, columns = rows[hidden], columns[hidden]
    drawn = np.column_stack([np.interp(rows - middle[columns], places, each) for each in section.T])
    return _Rule(rows, columns, drawn, None)
