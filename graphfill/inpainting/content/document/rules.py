"""Find the ruled lines that run into a blot, and draw them on across it.

Lines are proposed by a Hough transform of the ink's ridges (Duda and Hart, 1972). One is a rule if, beside
the blot, it is thin and evenly dark for several characters' length, which no row of writing is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray

# Lines within this slope of the rows, or of the columns, are sought.
_STEEPEST = 1.0
_MOST_COLUMNS, _MOST_POINTS, _MOST_TRIES = 160, 4000, 150


@dataclass(frozen=True)
class Sheet:
    """A crop round a blot. `ink` is the picture less its paper, by band, and `darkness` its strength.

    Less darkness than `faint` is the paper's grain. `height` is that of a character.
    """

    ink: FloatArray
    darkness: FloatArray
    known: BoolArray
    blot: BoolArray
    faint: float
    height: float

    def transposed(self) -> "Sheet":
        return Sheet(
            self.ink.swapaxes(0, 1), self.darkness.T, self.known.T, self.blot.T, self.faint, self.height
        )


@dataclass(frozen=True)
class _Stretch:
    """A rule's pixels in the blot, and their ink. If it shows on one side only, `along` counts from it."""

    rows: IntArray
    columns: IntArray
    ink: FloatArray
    along: IntArray | None


def flank_length(height: float) -> int:
    """How far beside a blot a rule must be seen."""
    return max(32, round(3.5 * height))


def ruled_ink(sheet: Sheet) -> FloatArray:
    """What the rules add to the paper in the blot, as a picture."""
    turned = _stretches(sheet.transposed())
    families = (
        list(_stretches(sheet)),
        [_Stretch(each.columns, each.rows, each.ink, each.along) for each in turned],
    )
    drawn = np.zeros(sheet.ink.shape)
    for family, others in (families, families[::-1]):
        crossing = np.zeros(sheet.blot.shape, dtype=bool)
        for other in others:
            strength = np.abs(other.ink).sum(axis=1)
            crossing[other.rows, other.columns] |= strength > strength.max() / 2
        for each in family:
            shown = np.abs(each.ink).sum(axis=1) > np.abs(drawn[each.rows, each.columns]).sum(axis=1)
            if each.along is not None:
                # It ends under the blot: at a table's last rule, or else nobody knows where.
                shown &= each.along <= each.along[crossing[each.rows, each.columns]].max(initial=-1)
            drawn[each.rows[shown], each.columns[shown]] = each.ink[shown]
    return drawn


def _stretches(sheet: Sheet) -> Iterator[_Stretch]:
    """The rules that run roughly along the rows."""
    rows, columns = sheet.blot.shape
    x, flank = np.arange(columns), flank_length(sheet.height)
    half = int(np.ceil(max(3, 0.3 * sheet.height)))
    for middle in _candidates(sheet):
        y = np.rint(middle).astype(int)
        band = np.clip(y + np.arange(-half, half + 1)[:, None], 0, rows - 1)
        inside = (y >= 0) & (y < rows)
        hidden = sheet.blot[band, x].any(axis=0) & inside
        seen = np.flatnonzero(sheet.known[band[half - 1 : half + 2], x].all(axis=0) & inside)
        for (run,) in ndimage.find_objects(ndimage.label(hidden)[0]):
            centre = (run.start + run.stop) // 2
            sides = seen[seen < centre][-2 * flank :], seen[seen >= centre][: 2 * flank]
            # A short rule shows best close by, and one that is written on shows best over a long way.
            close = sides[0][-flank:], sides[1][:flank]
            sides = tuple(
                near if len(near) >= 8 and _look(sheet, band[:, near], near)[1] else far
                for near, far in zip(close, sides, strict=True)
            )
            looks = [_look(sheet, band[:, side], side) if len(side) >= 8 else (0.0, False) for side in sides]
            proven = max((darkness for darkness, even in looks if even), default=np.inf)
            # Once one side proves a rule, the other need only be as dark: writing or wear may disturb it.
            ruled = [even or darkness > proven / 2 for darkness, even in looks]
            evidence = [side for side, (_, even) in zip(sides, looks, strict=True) if even]
            if sum(map(len, evidence)) < 0.9 * flank:
                continue
            ends = any(len(side) >= 8 and not fits for side, fits in zip(sides, ruled, strict=True))
            stretch = _continued(sheet, middle, np.concatenate(evidence), x[run], half)
            along = stretch.columns - run.start if ruled[0] else run.stop - stretch.columns
            if len(along):
                yield _Stretch(stretch.rows, stretch.columns, stretch.ink, along if ends else None)


def _candidates(sheet: Sheet) -> Iterator[FloatArray]:
    """Straight lines through many ridge points, the best first, each as its row in every column."""
    rows, columns = sheet.blot.shape
    smooth = ndimage.uniform_filter(sheet.darkness, 3) + ndimage.uniform_filter1d(sheet.darkness, 3, axis=1)
    ridges = (smooth > sheet.faint) & (smooth >= ndimage.maximum_filter1d(smooth, 3, axis=0)) & sheet.known
    step = max(columns // _MOST_COLUMNS, np.count_nonzero(ridges) // _MOST_POINTS) + 1
    y, x = np.nonzero(ridges[:, ::step])
    x = x * step - columns / 2
    count = int(_STEEPEST * columns / 1.5) + 1
    # The flattest come first, and so win ties.
    slopes = np.array(sorted(range(-count, count + 1), key=abs)) * _STEEPEST / count
    lowest = int(_STEEPEST * columns / 2) + 2
    length = rows + 2 * lowest
    bins = (np.rint(y - slopes[:, None] * x) + lowest + length * np.arange(len(slopes))[:, None]).astype(
        np.int32
    )
    votes, left = np.bincount(bins.ravel(), minlength=length * len(slopes)), np.ones(len(y), dtype=bool)
    for _ in range(_MOST_TRIES):
        pairs = votes[:-1] + votes[1:]
        best = int(pairs.argmax())
        if pairs[best] < max(4, 0.4 * flank_length(sheet.height) / step):
            return
        on_line = left & np.isin(bins[best // length], (best, best + 1))
        slope, level = _straight(x[on_line], y[on_line])
        on_line |= left & (np.abs(level + slope * x - y) < 1.5)
        np.subtract.at(votes, bins[:, on_line].ravel(), 1)
        left &= ~on_line
        yield level + slope * (np.arange(columns) - columns / 2)


def _straight(x: Array, y: Array) -> tuple[float, float]:
    """The slope and level of the line through most of the points."""
    kept = np.ones(len(x), dtype=bool)
    for _ in range(3):
        offsets = x[kept] - x[kept].mean()
        slope = float(offsets @ y[kept] / max(offsets @ offsets, 1e-9))
        level = float(np.mean(y[kept] - slope * x[kept]))
        misses = np.abs(level + slope * x - y)
        kept = misses <= 2.5 * np.median(misses) + 1e-6
    return slope, level


def _look(sheet: Sheet, band: IntArray, columns: IntArray) -> tuple[float, bool]:
    """A line's darkness in these columns, and whether it is thin and even."""
    darkness, half = sheet.darkness[band, columns], len(band) // 2
    core = darkness[half - 1 : half + 2].sum(axis=0)
    # Writing may stand on a rule, so the lower quantiles are those that tell. Grain makes a pale one dip.
    least, typical = np.quantile(core, (0.025, 0.15))
    outskirts = np.quantile(darkness[[0, -1]].max(axis=0), 0.2)
    even = typical > sheet.faint and least > max(0.6 * typical - sheet.faint / 2, 0.3 * typical)
    return float(typical), bool(even and outskirts < 0.12 * typical + sheet.faint / 4)


def _continued(sheet: Sheet, middle: FloatArray, evidence: IntArray, run: IntArray, half: int) -> _Stretch:
    """The rule's cross-section in the columns of `evidence`, carried along its line into those of `run`."""

    def band(columns: IntArray) -> tuple[IntArray, IntArray]:
        rows = np.rint(middle[columns]).astype(int) + np.arange(-half, half + 1)[:, None]
        return np.clip(rows, 0, len(sheet.blot) - 1), np.broadcast_to(columns, rows.shape)

    rows, columns = band(evidence)
    darkness = np.maximum(sheet.darkness[rows, columns], 0)
    totals = darkness.sum(axis=0)
    # The columns in which no writing touches the rule.
    bare = (totals <= 1.3 * np.quantile(totals, 0.15) + sheet.faint) & (totals > 0)
    if bare.sum() >= 4:
        rows, columns, darkness = rows[:, bare], columns[:, bare], darkness[:, bare] ** 2
        slope, level = _straight(
            columns[0].astype(float), (rows * darkness).sum(axis=0) / darkness.sum(axis=0)
        )
        fitted = level + slope * np.arange(len(middle))
        middle = fitted if np.abs(fitted - middle)[run].max() < 2 else middle
    seen = sheet.known[rows, columns]
    offsets, ink = (rows - middle[columns])[seen], sheet.ink[rows, columns][seen]
    # A slanting rule meets the pixels at every offset, which shows its section to a third of a pixel.
    bins = np.rint(3 * (offsets - offsets[0]))
    groups = [bins == each for each in np.unique(bins)]
    places = [offsets[group].mean() for group in groups]
    section = np.array([np.median(ink[group], axis=0) for group in groups])
    strength = np.abs(section).mean(axis=1)
    section[strength < min(sheet.faint / 2, strength.max() / 4)] = 0
    rows, columns = band(run)
    hidden = sheet.blot[rows, columns]
    rows, columns = rows[hidden], columns[hidden]
    drawn = np.column_stack([np.interp(rows - middle[columns], places, each) for each in section.T])
    return _Stretch(rows, columns, drawn, None)
