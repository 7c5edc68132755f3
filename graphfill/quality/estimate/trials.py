"""Choose known pixels to hide, so that they are as hard to restore as the missing ones.

Strokes and blocks are copied to nearby places. Among densely scattered holes there is no room for a
copy, but a known pixel has the same surroundings as a missing one, so a random few are hidden (thinning).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.imaging.filters import dilated_by_box
from graphfill.imaging.regions import labelled
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.restore import Damaged

# Holes count as densely scattered when this share of the known pixels' neighbours is missing.
_CROWDED = 0.2
# Thinning hides one known pixel in this many. More would make the trial harder than the fill.
FOLDS = 16
# A gap that would hold this many known pixels, at their mean density, is too wide to be chance.
_EXPECTED_IN_A_GAP = 16
# Each shift is tested on this many of the holes' pixels.
_PROBES = 4000
_SHIFTS_A_RING, _RING_GROWTH = 24, 1.25
# The nearest shifts that fit this share of what the best does are taken, since near places look most alike.
_LEAST_FIT = 0.75
# The depth to which the surroundings' roughness predicts the error.
REACH = 4
# Added to both sides of `roughness_ratio`, as a share of their sum, to keep it finite on flat ground.
_FLOOR = 0.02
# To learn how the error varies takes about this many hidden pixels, and no more than this many holes.
_ENOUGH, _ENOUGH_HOLES = 2048, 128
# Further copies hide at most this share of the known pixels, from which the method must still learn.
MOST_HIDDEN = 0.25
# The search for room ends after this many shifts, or when they have moved this many times the picture.
_MOST_SHIFTS, _MOST_MOVED = 256, 4


@dataclass(frozen=True, eq=False)
class Trial:
    """`scored` are those of the `hidden` pixels that stand for the real holes in the estimate.

    `hidden` has an axis of channels only where each of them has a trial of its own.
    """

    hidden: BoolArray
    scored: BoolArray


def known_values(damaged: Damaged) -> BoolArray:
    """With one channel, or with all. A transparent pixel's colour is arbitrary, and so is not known."""
    known = ~damaged.missing if damaged.unusable is None else ~(damaged.missing | damaged.unusable)
    return known & damaged.visible()[..., None] if damaged.alpha else known


def without_stranded(trial: Trial, missing: BoolArray, known: BoolArray, options: FillOptions) -> Trial:
    """Do not hide the last known pixels of a component, without which it could not be filled."""
    stranded = stranded_pixels(missing | trial.hidden, known & ~trial.hidden, options)
    return trial if stranded is None else Trial(trial.hidden & ~stranded, trial.scored & ~stranded)


def depth(known: BoolArray) -> IntArray:
    """The steps from each pixel to the nearest known one."""
    return ndimage.distance_transform_cdt(~known, "taxicab")


def fine_depths(known: BoolArray, where: BoolArray) -> FloatArray:
    """The depth of each pixel in `where`. One that has n known neighbours counts as 1 / n deep."""
    neighbours = np.zeros(known.shape, dtype=np.uint8)
    for axis in range(known.ndim):
        counts, given = np.moveaxis(neighbours, axis, 0), np.moveaxis(known, axis, 0)
        counts[1:] += given[:-1]
        counts[:-1] += given[1:]
    return depth(known)[where].astype(np.float32) / np.maximum(neighbours[where], 1)


@dataclass(frozen=True)
class Geometry:
    """Where the holes are. Copies move by multiples of `period`, which keeps a mosaic's colours aligned."""

    missing: BoolArray
    known: BoolArray
    period: int = 1

    @cached_property
    def depth(self) -> IntArray:
        return depth(self.known)

    @cached_property
    def scattered(self) -> bool:
        """Whether many known pixels touch a hole along every axis. Missing rows or columns do not count."""
        for axis in np.flatnonzero(np.array(self.known.shape) > 1):
            known, missing = np.moveaxis(self.known, axis, 0), np.moveaxis(self.missing, axis, 0)
            broken = np.count_nonzero(known[1:] & missing[:-1]) + np.count_nonzero(known[:-1] & missing[1:])
            if broken <= _CROWDED * (broken + 2 * np.count_nonzero(known[1:] & known[:-1])):
                return False
        return True

    @cached_property
    def shapes(self) -> BoolArray:
        """The holes to copy: all, or among scattered ones those that are too wide to be chance."""
        if not self.scattered:
            return self.missing
        density = np.count_nonzero(self.known) / np.count_nonzero(self.known | self.missing)
        axes = max(1, sum(length > 1 for length in self.known.shape))
        # The volume within r steps is (2 r)^n / n!.
        radius = (_EXPECTED_IN_A_GAP / density * math.factorial(axes)) ** (1 / axes) / 2 + 1
        cores = self.missing & (self.depth > radius)
        return self.missing & (depth(cores) <= radius) if cores.any() else cores

    def trials(self, count: int, random: Generator, resized: int = 0) -> Iterator[Trial]:
        """At most `count` trials, no two alike. If the first few are `resized`, there is at least one."""
        copies = self._copies(count, random) if self.shapes.any() else iter(())
        if resized and self.shapes.any():
            copies = self._with_first_resized(copies, resized, random.spawn(1)[0])
        if not self.scattered:
            yield from copies
            return
        folds = random.integers(FOLDS, size=self.known.shape, dtype=np.uint8)
        for fold in range(count):
            thinned = self.known & (folds == fold)
            copy = next(copies, None)
            if copy is None:
                yield Trial(thinned, thinned)
            else:
                yield Trial(thinned | copy.hidden, (thinned & ~copy.hidden) | copy.scored)

    def _with_first_resized(self, copies: Iterator[Trial], count: int, random: Generator) -> Iterator[Trial]:
        if (first := next(copies, None)) is None:
            # No copy fits a regular pattern, whose pixels are most like lone ones.
            lone = self.known & (random.integers(FOLDS, size=self.known.shape, dtype=np.uint8) == 0)
            is_thin = self.depth[self.missing].max() <= REACH
            first = Trial(lone & is_thin, np.zeros_like(lone))
        for index, copy in enumerate(chain([first], copies)):
            yield self._resized(copy, random) if index < count else copy

    def _resized(self, trial: Trial, random: Generator) -> Trial:
        """If it hides little, with more copies, clear of the pixels that it scores. If much, with fewer."""
        shapes, known, hidden = (
            int(np.count_nonzero(each)) for each in (self.shapes, self.known, trial.hidden)
        )
        wanted = min(max(shapes, _ENOUGH), int(MOST_HIDDEN * known))
        room = wanted - hidden
        if 2 * room <= wanted:
            return _with_fewer_holes(trial, random) if hidden > _ENOUGH else trial
        near = dilated_by_box(trial.scored, REACH + int(self.depth[self.shapes].max()))
        more = copies_anywhere(self.shapes, self.known & ~trial.hidden & ~near, room, random)
        return Trial(trial.hidden | more, trial.scored)

    def _copies(self, count: int, random: Generator) -> Iterator[Trial]:
        places = np.flatnonzero(self.shapes)
        # A copy's pixel must be clearly nearer to the copy's rim than to any real hole.
        needed = self.depth.reshape(-1)[places] + self.period
        clearance = np.where(self.known, depth(self.shapes), 0)
        probes = random.choice(len(places), min(len(places), _PROBES), replace=False)
        for shift in self._shifts(places[probes], needed[probes], clearance, count, random):
            landed, inside = _moved(places, shift, clearance.shape)
            hidden, scored = np.zeros(clearance.shape, dtype=bool), np.zeros(clearance.shape, dtype=bool)
            hidden.flat[landed] = True
            scored.flat[landed] = clearance.flat[landed] > needed[inside]
            hidden &= self.known
            if 2 * np.count_nonzero(hidden) <= np.count_nonzero(self.known):
                yield Trial(hidden, scored)

    def _shifts(
        self, places: IntArray, needed: IntArray, clearance: IntArray, count: int, random: Generator
    ) -> list[IntArray]:
        """The nearest shifts at which nearly as much of the copy fits as at any, and that lie well apart."""
        shifts = self._rings(random)
        shares = np.zeros(len(shifts))
        for index, shift in enumerate(shifts):
            landed, inside = _moved(places, shift, clearance.shape)
            # Deep pixels hold most of the error.
            shares[index] = needed[inside][clearance.flat[landed] > needed[inside]].sum()
        chosen: list[IntArray] = []
        apart = np.quantile(needed, 0.9)
        for shift in shifts[(shares > 0) & (shares >= _LEAST_FIT * shares.max(initial=0))]:
            if len(chosen) < count and all(np.abs(shift - other).sum() > apart for other in chosen):
                chosen.append(shift)
        return chosen

    def _rings(self, random: Generator) -> IntArray:
        """Shifts in all directions, the nearest first."""
        shape = np.array(self.known.shape)
        nearest = 3 * self.period
        rings = max(1, math.ceil(math.log(shape.max() / nearest, _RING_GROWTH)))
        radii = nearest * _RING_GROWTH ** np.linspace(0, rings, rings * _SHIFTS_A_RING)
        directions = random.normal(size=(len(radii), len(shape))) * (shape > 1)
        # Only a shift along an axis keeps a hole on the border, or a whole row, as it is.
        along_axis = np.abs(directions) == np.abs(directions).max(axis=1, keepdims=True)
        directions[::3] *= along_axis[::3]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return np.rint(directions * radii[:, None] / self.period).astype(np.int64) * self.period


def _with_fewer_holes(trial: Trial, random: Generator) -> Trial:
    """A random few of its holes, which cost less to fill. A large one is likelier to stay."""
    labels, count = labelled(trial.hidden)
    areas = np.bincount(labels[trial.hidden])
    chances = np.maximum(_ENOUGH_HOLES * np.maximum(areas / areas.sum(), 1 / count), _ENOUGH / areas.sum())
    kept = trial.hidden.copy()
    kept[trial.hidden] = (random.random(len(areas)) < chances)[labels[trial.hidden]]
    return Trial(kept, trial.scored & kept)


def copies_anywhere(shapes: BoolArray, free: BoolArray, room: int, random: Generator) -> BoolArray:
    """Up to `room` of the `free` pixels, under copies of the shapes at random places."""
    places, left = np.flatnonzero(shapes), free.copy()
    for shift in random.integers(free.size, size=min(_MOST_SHIFTS, _MOST_MOVED * free.size // len(places))):
        # A shift of the flat index wraps round, so even a margin or a half lands somewhere.
        landed = (places + shift) % free.size
        landed = landed[left.flat[landed]][:room]
        left.flat[landed] = False
        room -= len(landed)
        if not room:
            break
    return free & ~left


def _moved(places: IntArray, shift: IntArray, shape: tuple[int, ...]) -> tuple[IntArray, BoolArray]:
    """The shifted flat indices that stay in the picture, and which of `places` those are."""
    moved = np.array(np.unravel_index(places, shape)) + shift[:, None]
    inside = np.logical_and.reduce((moved >= 0) & (moved < np.array(shape)[:, None]))
    return np.ravel_multi_index(tuple(moved[:, inside]), shape), inside


def roughness_ratio(colours: Array, geometry: Geometry, trials: Sequence[Trial]) -> float:
    """How many times rougher it is around the real holes than around the trials' copies.

    Near known pixels, a fill's squared error grows in proportion to the squared steps among them.
    """
    if geometry.scattered:
        # Thinning samples the same places as the holes do.
        return 1.0
    steps = _squared_steps(colours, geometry.known, geometry.period)
    holes = _roughness(steps, geometry.known, geometry.missing, geometry.period)
    copies = np.concatenate(
        [_roughness(steps, geometry.known & ~trial.hidden, trial.scored, geometry.period) for trial in trials]
    )
    if not (holes.size and copies.any()):
        return 1.0
    floor = _FLOOR * (holes.mean() + copies.mean())
    return float((holes.mean() + floor) / (copies.mean() + floor))


def _squared_steps(colours: Array, known: BoolArray, period: int) -> list[FloatArray]:
    """The steps along each axis, with that axis first. Scaling by the largest value prevents overflow."""
    given = colours[known]
    unit = max(abs(float(given.min())), abs(float(given.max()))) or 1.0
    steps = [np.zeros_like(np.moveaxis(known, axis, 0)[period:], np.float32) for axis in range(known.ndim)]
    for plane in np.moveaxis(colours, -1, 0):
        scaled = np.where(known, plane, 0) / np.float64(unit)
        for axis, total in enumerate(steps):
            along = np.moveaxis(scaled, axis, 0)
            total += np.square(along[period:] - along[:-period])
    return steps


def _roughness(steps: Sequence[FloatArray], known: BoolArray, where: BoolArray, period: int) -> FloatArray:
    """The mean squared step near each pixel of `where` that has known pixels within reach."""
    totals, counts = np.zeros(known.shape, np.float32), np.zeros(known.shape, np.float32)
    for axis, squares in enumerate(steps):
        given = np.moveaxis(known, axis, 0)
        pairs = given[period:] & given[:-period]
        for sums, terms in ((totals, squares * pairs), (counts, pairs)):
            along = np.moveaxis(sums, axis, 0)
            along[period:] += terms
            along[:-period] += terms
    total = ndimage.gaussian_filter(totals, REACH / 2, radius=REACH)[where]
    count = ndimage.gaussian_filter(counts, REACH / 2, radius=REACH)[where]
    return total[count > 0] / count[count > 0]
