"""The table of tools. Each turns a gesture into new flags for a box, or into None if it met nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.boxes import Box
from graphfill.detect.marking import WIDEST_MARGIN, margin_for
from graphfill.imaging.filters import dilated
from graphfill.imaging.regions import label_areas, label_boxes, labelled
from graphfill.masks.tracing.line import trace_line
from graphfill.masks.tracing.stroke import Patch, held_in, middles, stroke
from graphfill.masks.tracing.walker import grow_scribble
from graphfill.review.marks import DECIDED, MISSING, SUSPECT, has

# A component is sought in a window of this margin, which grows until it holds all of it.
_FIRST_MARGIN = 64
# A repair is worth a look from this share of the picture, and from this many pixels.
_LARGE_SHARE, _LEAST_LARGE = 2e-5, 60
_MOST_SPOTS = 200


class Growth(NamedTuple):
    """The last scribble that grew, those that have taken back from it, and the flags before them all."""

    scribble: Array
    against: tuple[Array, ...]
    patch: Patch
    before: Array


@dataclass(frozen=True)
class Gesture:
    """`points` are x + iy. `radius` is the brush's, or how far off a click may be."""

    flags: Array
    picture: Image.Image
    points: Array
    radius: float
    growth: Growth | None

    @property
    def whole(self) -> Box:
        return Box.of(self.flags.shape)


@dataclass(frozen=True)
class Change:
    box: Box
    flags: Array
    growth: Growth | None = None


def _pick(gesture: Gesture) -> Change | None:
    """Undo the nearest repair, which leaves a suspect, or fill the nearest suspect."""
    click = gesture.points[-1:]
    near = stroke(click, gesture.radius, gesture.whole)
    marked = near.pixels & has(gesture.flags[near.box.slices], MISSING | SUSPECT)
    rows, columns = Patch(near.box, marked).places
    if not rows.size:
        return None
    nearest = np.abs(middles(rows, columns) - click).argmin()
    row, column = int(rows[nearest]), int(columns[nearest])
    if has(own := gesture.flags[row, column], MISSING):
        return _set(gesture, _component(gesture, MISSING, row, column), SUSPECT)
    suspect = _component(gesture, SUSPECT, row, column)
    return _set(gesture, suspect if has(own, DECIDED) else _with_margin(suspect), MISSING)


def _component(gesture: Gesture, flag: int, row: int, column: int) -> Patch:
    pixel, margin = Box(row, column, row + 1, column + 1), _FIRST_MARGIN
    while True:
        box = pixel.grown(margin) & gesture.whole
        labels, _ = labelled(has(gesture.flags[box.slices], flag))
        found = labels == labels[pixel.within(box)]
        wanted = Patch(box, found).tight().box.grown(WIDEST_MARGIN) & gesture.whole
        if wanted & box == wanted:
            return Patch(wanted, found[wanted.within(box)])
        margin *= 8


def _with_margin(suspect: Patch) -> Patch:
    rim = np.count_nonzero(dilated(suspect.pixels, 1) & ~suspect.pixels)
    width = 3 * np.count_nonzero(suspect.pixels) / max(int(rim), 1)
    return Patch(suspect.box, dilated(suspect.pixels, int(margin_for(float(width), least=1))))


def _brush(gesture: Gesture) -> Change | None:
    return _set(gesture, stroke(gesture.points, gesture.radius, gesture.whole), MISSING)


def _eraser(gesture: Gesture) -> Change | None:
    return _set(gesture, stroke(gesture.points, gesture.radius, gesture.whole), 0)


def _trace(gesture: Gesture) -> Change | None:
    ends = held_in(gesture.points[[0, -1]], gesture.whole)
    return _set(gesture, trace_line(gesture.picture, ends, gesture.radius), MISSING)


def _grow(gesture: Gesture) -> Change | None:
    """A scribble that lies mostly on what the last one grew takes some of that back."""
    scribble, last = held_in(gesture.points, gesture.whole), gesture.growth
    drawn = stroke(scribble, 1, gesture.whole)
    if last is None or last.patch.within(drawn.box)[drawn.pixels].mean() <= 0.5:
        patch = grow_scribble(gesture.picture, scribble)
        growth = Growth(scribble, (), patch, gesture.flags[patch.box.slices].copy())
    else:
        against, box = (*last.against, scribble), last.patch.box
        left = grow_scribble(gesture.picture, last.scribble, against).within(box) & last.patch.pixels
        left &= ~stroke(scribble, gesture.radius / 2, gesture.whole).within(box)
        growth = last._replace(against=against, patch=Patch(box, left))
    return Change(growth.patch.box, np.where(growth.patch.pixels, MISSING | DECIDED, growth.before), growth)


def _set(gesture: Gesture, patch: Patch, flag: int) -> Change | None:
    if not patch.pixels.any():
        return None
    return Change(patch.box, np.where(patch.pixels, flag | DECIDED, gesture.flags[patch.box.slices]))


TOOLS: dict[str, Callable[[Gesture], Change | None]] = {
    "pick": _pick,
    "brush": _brush,
    "eraser": _eraser,
    "trace": _trace,
    "grow": _grow,
}


class Spot(NamedTuple):
    """A place that is worth a look. `x` and `y` are a pixel of it, near the middle of its box."""

    area: int
    is_repair: bool
    x: int
    y: int
    box: Box


def spots(flags: Array) -> list[Spot]:
    """The large repairs and the doubtful suspects that the user has not decided, the largest first."""
    large = max(_LARGE_SHARE * flags.size, _LEAST_LARGE)
    found = _spots(flags == MISSING, True, large) + _spots(flags == SUSPECT, False, 1)
    return sorted(found, reverse=True)[:_MOST_SPOTS]


def _spots(region: BoolArray, is_repair: bool, least: float) -> list[Spot]:
    labels, _ = labelled(region)
    areas, boxes, found = label_areas(labels, region), label_boxes(labels), []
    for label in np.argsort(-areas)[: min(_MOST_SPOTS, np.count_nonzero(areas >= least))]:
        box = boxes[label - 1]
        rows, columns = np.nonzero(labels[box.slices] == label)
        at = np.hypot(rows - box.shape[0] / 2, columns - box.shape[1] / 2).argmin()
        found.append(
            Spot(int(areas[label]), is_repair, box.left + int(columns[at]), box.top + int(rows[at]), box)
        )
    return found
