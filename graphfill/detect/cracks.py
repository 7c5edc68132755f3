"""Creases, cracks and the flakes along them, in prints and plates.

A crack's width scales with the print, not with the scan's pixels, so the networks run at the same few sizes
on every picture. The larger ones tell a crack from a rod, and the smaller ones outline its wide flakes. A
print seldom has just one crack, so each suspect's log odds also rise or fall with the picture's highest.
"""

import numpy as np
from scipy import ndimage, special

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.detect import FindOptions
from graphfill.detect.committee import Committee
from graphfill.detect.found import Found, nothing_in
from graphfill.detect.marking import Classified, marked
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from graphfill.detect.suspects import Suspects
from graphfill.imaging.blocks import resized
from graphfill.imaging.regions import label_boxes

# The geometric mean of the picture's sides at the largest size, and how much smaller each next one is
_SIDE, _RATIO, _SIZES = 800, 0.7, 4
# A small picture is enlarged this much at most, and a crack of this many pixels suits a network best.
_MOST_ZOOM, _USUAL_WIDTH = 1.6, 4
# A print's own edge looks like a crack. The first share of the side is not searched, and a crack must show
# beyond the second.
_EDGE, _BORDER = 0.011, 0.035
# A pixel is suspect from these log odds.
_SUSPECT, _NO_EVIDENCE = -1.2, -9.0
# An outline is this many pixels too wide, since the smaller sizes blur it.
_FRINGE = 4
# A suspect that holds a square `_FLAKE` wide grows over the pixels within `_ALIKE` of its tone, if those end
# within `_FLAKE_REACH` and it covers this share of them already.
_FLAKE, _ALIKE, _FLAKE_REACH, _LEAST_COVERED = 13, 0.12, 60, 0.33
# Clutter is the mean departure from a square of the first width, over a square of the second.
_DETAIL, _SURROUNDINGS = 7, 61
# Lines are common in clutter. The odds are divided by the first, plus the clutter in units of the second.
_PLAIN, _CLUTTERED = 0.3, 0.03
# The picture's highest log odds are those that this many pixels reach, at `_SIDE`.
_TOP_PIXELS = 30
# Each suspect's log odds move by gain * (the highest - `_CERTAIN`), and rise by this much at most.
_CERTAIN, _SHIFT_GAIN, _MOST_SHIFT = 1.8, 1.5, 1.2
# The log odds that a crack of up to this share of the picture needs, and how many more for each doubling
_NEEDED, _SMALL, _PER_DOUBLING = 0.3, 0.0005, 0.5


def find(scan: Scan, options: FindOptions) -> Found:
    return search(Positive(scan), Committee(), options)


def search(picture: Positive, committee: Committee, options: FindOptions) -> Found:
    if picture.is_blank_or_tiny:
        return nothing_in(picture.scan)
    shapes = [picture.shape_at(zoom) for zoom in _zooms(picture.scan, options.size)]
    outputs = (committee.log_odds("cracks", picture.at(shape)) for shape in shapes)
    odds = np.stack([resized(each, shapes[0], "BILINEAR") for each in outputs])
    grey = picture.grey(shapes[0])
    suspects = _outlined(odds, grey, picture.scan.shape[0] / shapes[0][0])
    evidence = odds[:2].mean(axis=0) - _log_clutter(grey)
    evidence = suspects.sampled(np.where(_inner(shapes[0], _BORDER), evidence, _NO_EVIDENCE))
    top = np.sort(evidence)[-max(1, round(_TOP_PIXELS * odds[0].size / _SIDE**2)) :]
    shift = min(_SHIFT_GAIN * (top.min(initial=np.inf) - _CERTAIN), _MOST_SHIFT)
    needed = _NEEDED + _PER_DOUBLING * np.log2(np.maximum(suspects.area / odds[0].size / _SMALL, 1))
    own_odds, margin = suspects.highest(evidence) + shift, np.zeros(suspects.count, int)
    return marked(picture, [Classified(suspects, own_odds, needed, margin, _FRINGE)], options)


def _zooms(scan: Scan, widest: int | None) -> FloatArray:
    """A geometric series, largest first. `widest` moves it down to suit wide cracks, or up one step."""
    series = _SIDE / np.sqrt(np.prod(scan.shape)) * _RATIO ** np.arange(-1, 4 * _SIZES)
    largest = series[1] if widest is None else _USUAL_WIDTH / widest / _RATIO ** (_SIZES - 1)
    first = min(int(np.count_nonzero(series > min(largest, _MOST_ZOOM))), len(series) - _SIZES)
    return series[first : first + _SIZES]


def _outlined(odds: FloatArray, grey: FloatArray, step: float) -> Suspects:
    """By the mean of the sizes' chances, so that one size alone can show a hairline or a flake."""
    pooled = special.logit(special.expit(odds).mean(axis=0).clip(1e-6, 1 - 1e-6))
    inside = _with_whole_flakes(pooled > _SUSPECT, grey)
    return Suspects.within(inside & _inner(pooled.shape, _EDGE), pooled, step)


def _with_whole_flakes(inside: BoolArray, grey: FloatArray) -> BoolArray:
    """The networks mark only the middle of a very wide flake, and a fill would copy the rest's tone."""
    whole, grown = Box.of(grey.shape), inside.copy()
    cores, _ = ndimage.label(ndimage.grey_opening(inside, _FLAKE))
    for number, box in enumerate(label_boxes(cores), 1):
        window = (box.grown(_FLAKE_REACH) & whole).slices
        core, tones = cores[window] == number, grey[window]
        is_alike = ndimage.binary_opening(abs(tones - np.median(tones[core])) < _ALIKE)
        flake = ndimage.binary_propagation(core & is_alike, mask=is_alike)
        is_enclosed = flake.any() and flake.sum() == flake[1:-1, 1:-1].sum()
        if is_enclosed and core[flake].mean() > _LEAST_COVERED:
            grown[window] |= ndimage.binary_dilation(flake, iterations=_FRINGE // 2 + 1)
    return grown


def _inner(shape: tuple[int, ...], share: float) -> BoolArray:
    inner, margin = np.zeros(shape, bool), max(1, round(share * np.sqrt(np.prod(shape))))
    inner[margin:-margin, margin:-margin] = True
    return inner


def _log_clutter(grey: FloatArray) -> FloatArray:
    clutter = ndimage.uniform_filter(abs(grey - ndimage.uniform_filter(grey, _DETAIL)), _SURROUNDINGS)
    return np.log(_PLAIN + clutter / _CLUTTERED)
