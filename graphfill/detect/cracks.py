"""Creases, cracks and the flakes along them, in prints and plates.

A crack's look belongs to the print and not to the scan, so the committee sees every picture at the same few
sizes, and a crack must show at two neighbouring ones. Cracks seldom come alone and wires often do, so every
suspect loses confidence in a picture that has no certain one.
"""

from itertools import pairwise

import numpy as np
from PIL import Image

from graphfill._util.arrays import FloatArray
from graphfill.detect import FindOptions, Found
from graphfill.detect.committee import Committee
from graphfill.detect.positive import Positive, resized
from graphfill.detect.scan import Scan, nothing_in
from graphfill.detect.suspects import Suspects
from graphfill.detect.verdicts import Verdict, marked

# The geometric mean of the picture's sides at the largest size, and how much smaller each next one is
_SIDE, _RATIO, _SIZES = 800, 0.7, 4
# A small picture is enlarged this much at most, and a crack of this many pixels suits a network best.
_MOST_ZOOM, _USUAL_WIDTH = 1.6, 4
# A print's own edge, mirrored, looks like a crack. This share of the side is not searched.
_EDGE = 0.011
# A pixel is suspect from these log odds.
_SUSPECT = -1.5
# An outline is this many pixels too wide, since the smaller sizes blur it.
_FRINGE = 6
# Each suspect's log odds fall by so many times what the surest lacks of these.
_CERTAIN, _DISTRUST = 2.5, 2.0
# The log odds that a crack of the usual width needs, and how many more for each doubling of that
_NEEDED, _PER_DOUBLING = 0.3, 0.4


def find(scan: Scan, options: FindOptions) -> Found:
    return search(Positive(scan), Committee(), options)


def search(picture: Positive, committee: Committee, options: FindOptions) -> Found:
    if picture.has_nothing_to_see:
        return nothing_in(picture.scan)
    odds = _pixel_odds(picture, committee, options.size)
    side = np.sqrt(odds.size)
    inside, edge = np.zeros(odds.shape, bool), max(1, round(_EDGE * side))
    inside[edge:-edge, edge:-edge] = odds[edge:-edge, edge:-edge] > _SUSPECT
    suspects = Suspects.within(inside, odds, picture.scan.shape[0] / len(odds))
    peaks = suspects.highest(suspects.odds)
    peaks -= _DISTRUST * max(0, _CERTAIN - peaks.max(initial=0))
    needed = _NEEDED + _PER_DOUBLING * np.log2(
        np.maximum(suspects.width * _SIDE / side / _USUAL_WIDTH / 2, 1)
    )
    return marked(
        picture, [Verdict(suspects, peaks, needed, np.zeros(suspects.count, int), _FRINGE)], options
    )


def _pixel_odds(picture: Positive, committee: Committee, widest: int | None) -> FloatArray:
    """At the largest of the sizes."""
    zooms = _SIDE / np.sqrt(np.prod(picture.scan.shape)) * _RATIO ** np.arange(-1, 4 * _SIZES)
    # `widest` moves the sizes down to suit wide cracks, or up by one to suit fine ones.
    largest = zooms[1] if widest is None else _USUAL_WIDTH / widest / _RATIO ** (_SIZES - 1)
    zooms = zooms[zooms <= max(min(largest, _MOST_ZOOM), zooms[-_SIZES])][:_SIZES]
    planes = [committee.log_odds("cracks", picture.at(picture.shape_at(zoom))) for zoom in zooms]
    planes = [resized(each[None], planes[0].shape, Image.Resampling.BILINEAR)[0] for each in planes]
    return np.max([(finer + coarser) / 2 for finer, coarser in pairwise(planes)], axis=0)
