"""From classified suspects to marks at the picture's own size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, special

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.detect import FindOptions, halo
from graphfill.detect.found import DOUBTFUL_ODDS, Found
from graphfill.detect.positive import Positive
from graphfill.detect.suspects import Suspects

# From sensitivity 0 to 1, the log odds that a mark needs fall by this much.
_ODDS_RANGE = 8
# A margin of one pixel for each this many of width: a fill would extend the fringe's slope and leave a spot.
_WIDTH_A_MARGIN, WIDEST_MARGIN = 4, 3


class Classified(NamedTuple):
    """For each suspect: its log odds of being damage, those that it needs to be marked, and its margin."""

    suspects: Suspects
    odds: FloatArray
    needed: FloatArray
    margin: IntArray
    # An outline is this many pixels wider than the defect itself.
    fringe: float


def margin_for(width: FloatArray | float, least: BoolArray | int) -> IntArray:
    """How many pixels round a speck of this width are filled with it."""
    return np.clip((np.asarray(width) + 1) // _WIDTH_A_MARGIN, least, WIDEST_MARGIN).astype(int)


def marked(picture: Positive, classified: list[Classified], options: FindOptions) -> Found:
    """The suspects do not depend on the sensitivity, so more of it never marks less."""
    scan, left, strictness = picture.scan, [], _ODDS_RANGE * (0.5 - options.sensitivity)
    sure, doubtful = np.zeros((2, *scan.shape), np.uint8)
    for suspects, odds, needed, margin, fringe in classified:
        wanted = _wanted(suspects, fringe, picture, options)
        is_marked = wanted & (odds > needed + strictness)
        chance, taken = np.ceil(255 * special.expit(odds)).astype(np.uint8), suspects.only(is_marked)
        margins = np.maximum(margin[is_marked][taken.owner], halo.widths(taken, scan))
        _paint(sure, taken, chance[is_marked], margins)
        left.append((suspects, chance, wanted & ~is_marked & (odds > DOUBTFUL_ODDS + min(strictness, 0))))
    for suspects, chance, is_left in left:
        is_left &= suspects.highest(suspects.sampled(sure)) == 0
        unsure = suspects.only(is_left)
        _paint(doubtful, unsure, chance[is_left], np.zeros_like(unsure.owner))
    if scan.usable is not None:
        sure, doubtful = sure * scan.usable, doubtful * scan.usable
    confidence = (np.arange(256) / 255).astype(np.float16)[np.maximum(sure, doubtful)]
    return Found(
        sure[..., None] > 0,
        confidence=confidence[..., None],
        again=lambda sensitivity: marked(picture, classified, replace(options, sensitivity=sensitivity)),
    )


def _wanted(suspects: Suspects, fringe: float, picture: Positive, options: FindOptions) -> BoolArray:
    wanted = np.ones(suspects.count, bool)
    if options.size is not None:
        depth = ndimage.distance_transform_cdt(suspects.drawn(wanted), "taxicab")
        wanted &= (2 * suspects.highest(suspects.sampled(depth)) - 1 - fringe) * suspects.step <= options.size
    if options.shade in ("light", "dark"):
        is_light = suspects.is_light(picture.grey(suspects.shape)) != picture.scan.is_negative
        wanted &= is_light == (options.shade == "light")
    return wanted


def _paint(canvas: Array, suspects: Suspects, values: Array, margins: IntArray) -> None:
    """Raise the canvas to each suspect's value, within `margins` of its pixels, at the suspects' size."""
    if not suspects.count:
        return
    is_own_size = suspects.shape == canvas.shape
    plane = canvas if is_own_size else np.zeros(suspects.shape, canvas.dtype)
    for margin in np.unique(margins):
        some = margins == margin
        rows, columns, own = suspects.rows[some], suspects.columns[some], values[suspects.owner[some]]
        offsets = np.indices((2 * margin + 1,) * 2).reshape(2, -1) - margin
        for down, across in offsets.T[np.hypot(*offsets) < margin + 0.4]:
            at = (rows + down).clip(0, len(plane) - 1), (columns + across).clip(0, plane.shape[1] - 1)
            np.maximum.at(plane, at, own)
    if not is_own_size:
        enlarged = Image.fromarray(plane).resize((canvas.shape[1], len(canvas)), Image.Resampling.NEAREST)
        np.maximum(canvas, np.asarray(enlarged), out=canvas)
