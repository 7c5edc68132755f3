"""From each pixel's odds to suspects, and from the verdicts on those to marks at the picture's own size."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, special

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.detect import FindOptions, Found
from graphfill.detect.committee import Committee
from graphfill.detect.halo import with_colour_halo

EIGHT_WAYS = np.ones((3, 3), bool)
# From sensitivity 0 to 1, the log odds that a mark needs fall by this much.
_ODDS_RANGE = 8
# A suspect that is left is doubtful from these log odds.
_DOUBTFUL = -0.5


@dataclass(frozen=True)
class Suspects:
    """Connected pixels of a picture at some size, each `step` of its own pixels wide.

    `rows`, `columns`, `owner` and `odds` have an item a pixel, and `owner` numbers the suspects from 0.
    """

    shape: tuple[int, ...]
    step: float
    count: int
    rows: IntArray
    columns: IntArray
    owner: IntArray
    odds: FloatArray

    @classmethod
    def within(cls, inside: BoolArray, odds: FloatArray, step: float) -> "Suspects":
        labels, count = ndimage.label(inside, EIGHT_WAYS)
        rows, columns = np.nonzero(inside)
        return cls(inside.shape, step, count, rows, columns, labels[rows, columns] - 1, odds[rows, columns])

    def total(self, values: Array | None = None) -> FloatArray:
        return np.bincount(self.owner, values, self.count).astype(np.float64)

    def mean(self, values: Array) -> FloatArray:
        return self.total(values) / self.area

    def highest(self, values: Array) -> FloatArray:
        found = np.full(self.count, -np.inf, np.float32)
        np.maximum.at(found, self.owner, values.astype(np.float32))
        return found

    def sampled(self, plane: Array, down: Array | int = 0, across: Array | int = 0) -> Array:
        """A plane of any size, at each pixel or at an offset from it."""
        places = zip((self.rows + down, self.columns + across), plane.shape, self.shape, strict=True)
        return plane[*(((at + 0.5) * (to / own)).astype(np.intp).clip(0, to - 1) for at, to, own in places)]

    def drawn(self, values: Array) -> Array:
        """A plane with each suspect's value over it, and 0 elsewhere."""
        plane = np.zeros(self.shape, values.dtype)
        plane[self.rows, self.columns] = values[self.owner]
        return plane

    @cached_property
    def area(self) -> FloatArray:
        return self.total()

    @cached_property
    def width(self) -> FloatArray:
        """The mean width, from the area and the perimeter, which suits both discs and strokes."""
        inside = np.pad(self.drawn(np.ones(self.count, bool)), 1)
        sides = ((0, 1), (2, 1), (1, 0), (1, 2))
        open_sides = [~inside[self.rows + down, self.columns + across] for down, across in sides]
        perimeter = self.total(np.sum(open_sides, axis=0))
        half = perimeter / 4
        return half - np.sqrt(np.maximum(half**2 - self.area, 0))

    def only(self, chosen: BoolArray) -> "Suspects":
        kept, numbers = chosen[self.owner], np.cumsum(chosen) - 1
        pixels = self.rows[kept], self.columns[kept], numbers[self.owner[kept]], self.odds[kept]
        return Suspects(self.shape, self.step, int(chosen.sum()), *pixels)

    def rise(self, grey: FloatArray) -> FloatArray:
        """How much lighter each suspect's surest pixels are than those just outside it."""
        weights, inside = special.expit(self.odds), self.drawn(np.ones(self.count, bool))
        sums, counts = np.zeros(self.count), np.full(self.count, 1e-9)
        for down, across in ((0, 2), (2, 0), (0, -2), (-2, 0)):
            is_outside = ~self.sampled(inside, down, across)
            sums += self.total(is_outside * self.sampled(grey, down, across))
            counts += self.total(is_outside)
        return self.total(weights * self.sampled(grey)) / self.total(weights) - sums / counts


class Verdict(NamedTuple):
    """For each suspect: its log odds of being damage, those that it needs to be marked, and its margin."""

    suspects: Suspects
    odds: FloatArray
    needed: FloatArray
    margin: IntArray
    # An outline is this many pixels wider than the defect itself.
    fringe: float


def marked(committee: Committee, verdicts: list[Verdict], options: FindOptions) -> Found:
    """The suspects do not depend on the sensitivity, so more of it never marks less."""
    shape = committee.scan.shape
    sure, usual, doubtful = np.zeros((3, *shape), np.uint8)
    left = []
    for suspects, odds, needed, margin, fringe in verdicts:
        wanted = _wanted(suspects, fringe, committee, options)
        is_marked = wanted & (odds > needed + _ODDS_RANGE * (0.5 - options.sensitivity))
        chance = np.ceil(255 * special.expit(odds)).astype(np.uint8)
        _paint(sure, suspects.only(is_marked), chance[is_marked], margin[is_marked])
        is_usual = wanted & (odds > needed)
        _paint(usual, suspects.only(is_usual), chance[is_usual], margin[is_usual])
        left.append((suspects, chance, wanted & ~is_marked & (odds > _DOUBTFUL)))
    sure = with_colour_halo(sure, usual, committee.scan)
    for suspects, chance, is_left in left:
        is_left &= suspects.highest(suspects.sampled(sure)) == 0
        _paint(doubtful, suspects.only(is_left), chance[is_left], np.zeros(is_left.sum(), int))
    if committee.scan.usable is not None:
        sure, doubtful = sure * committee.scan.usable, doubtful * committee.scan.usable
    confidence = (np.arange(256) / 255).astype(np.float16)[np.maximum(sure, doubtful)]
    return Found(sure[..., None] > 0, ndimage.label(sure, EIGHT_WAYS)[1], confidence=confidence[..., None])


def _wanted(suspects: Suspects, fringe: float, committee: Committee, options: FindOptions) -> BoolArray:
    wanted = np.ones(suspects.count, bool)
    if options.size is not None:
        depth = ndimage.distance_transform_cdt(suspects.drawn(wanted), "taxicab")
        wanted &= (2 * suspects.highest(suspects.sampled(depth)) - 1 - fringe) * suspects.step <= options.size
    if options.shade in ("light", "dark"):
        is_light = (suspects.rise(committee.grey(suspects.shape)) > 0) != committee.scan.is_negative
        wanted &= is_light == (options.shade == "light")
    return wanted


def _paint(canvas: Array, suspects: Suspects, values: Array, margins: IntArray) -> None:
    """Raise the canvas to each suspect's value, out to its margin, which is in the suspects' pixels."""
    if not suspects.count:
        return
    is_own_size = suspects.shape == canvas.shape
    plane = canvas if is_own_size else np.zeros(suspects.shape, canvas.dtype)
    for margin in np.unique(margins):
        some = margins[suspects.owner] == margin
        rows, columns, own = suspects.rows[some], suspects.columns[some], values[suspects.owner[some]]
        offsets = np.indices((2 * margin + 1,) * 2).reshape(2, -1) - margin
        for down, across in offsets.T[np.hypot(*offsets) < margin + 0.4]:
            at = (rows + down).clip(0, len(plane) - 1), (columns + across).clip(0, plane.shape[1] - 1)
            np.maximum.at(plane, at, own)
    if not is_own_size:
        enlarged = Image.fromarray(plane).resize((canvas.shape[1], len(canvas)), Image.Resampling.NEAREST)
        np.maximum(canvas, np.asarray(enlarged), out=canvas)
