"""Specks, hairs and fine scratches.

The committee gives each pixel its odds of lying under dust, at three sizes, so that wide dust looks like any
other. Suspect pixels that touch are joined. A perceptron then gives each suspect its log odds, from the
measurements in `features.py`. The more harm a false mark would do, the higher the log odds that it needs.
"""

from collections.abc import Iterator

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect import FindOptions, perceptron
from graphfill.detect.committee import Committee
from graphfill.detect.dust.features import FEATURES, describe, dust_rates
from graphfill.detect.found import Found, nothing_in
from graphfill.detect.marking import Classified, margin_for, marked
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from graphfill.detect.suspects import Suspects

CLASSIFIERS = perceptron.MODELS / "dust.npz"
# The factors by which the picture is reduced, and the widest dust in pixels that they cover
_STEPS, _WIDEST = (1, 2, 4), 48
# A pixel is suspect from these log odds. An outline keeps those within this much of min(its peak, 0).
_SUSPECT, _OUTLINE = -2.0, 1.3
# At a smaller size, only dust at least this wide is new, and only if this little of it is marked already.
_LEAST_COARSE_WIDTH, _KNOWN = 3.0, 0.4
# The log odds that a speck of up to this many pixels needs, and how many more for each doubling beyond.
_NEEDED, _SMALL, _PER_DOUBLING = 0.15, 30, 0.4
# Size counts in full where the tones round a suspect spread this far, or where it stands out this much.
_DETAILED, _HIGH_CONTRAST = 0.25, 0.5
# A round thing's area is under so many squares of its width.
_ROUND = 7
# One among detail may be a pupil. It needs so many more log odds for each doubling beyond this width.
_PER_WIDENING, _NARROW = 2.0, 3.5
# A light one may be a catchlight in an eye. That is taken as likelier as `_iris_depth` rises between these.
_IRIS = (0.12, 0.28)
# The log odds of either are at most so many times the mean of its pixels'.
_MOST_OVER_MEAN = 2.5
# The shadow of dust on a sensor is at most this deep, on ground at most this rough.
_FAINT, _SMOOTH = 0.35, 0.012
_FRINGE = 1.5


def find(scan: Scan, options: FindOptions) -> Found:
    return search(Positive(scan), Committee(), options)


def search(picture: Positive, committee: Committee, options: FindOptions) -> Found:
    if picture.is_blank_or_tiny:
        return nothing_in(picture.scan)
    classifiers = perceptron.load(CLASSIFIERS, FEATURES)
    sizes: list[Classified] = []
    for suspects, features, is_shadow in survey(picture, committee, options.size):
        odds = [perceptron.log_odds(classifiers[each], features) for each in committee.members]
        zoom = suspects.step / picture.finest_step
        classified = _classified(suspects, features, is_shadow, np.mean(odds, axis=0), zoom)
        for finer in sizes:
            # What is marked at a finer size keeps that outline, which is more exact.
            is_marked = suspects.sampled(finer.suspects.drawn(finer.odds > finer.needed))
            classified.odds[suspects.mean(is_marked) > _KNOWN] = -np.inf
        sizes.append(classified)
    return marked(picture, sizes, options)


def survey(
    picture: Positive, committee: Committee, widest: int | None = None
) -> Iterator[tuple[Suspects, FloatArray, BoolArray]]:
    """The suspects at each size, finest first, a row of `FEATURES` for each, and which are shadows."""
    finest = picture.finest_step
    while _WIDEST * finest < min(widest or 0, *picture.scan.shape):
        finest *= 2
    steps = [finest * step for step in _STEPS]
    odds = [committee.log_odds("dust", picture.at(picture.shape_at(1 / step))) for step in steps]
    for level, suspects in enumerate(map(_outlined, odds, steps)):
        grey = picture.grey(suspects.shape)
        is_light = suspects.is_light(grey)
        if level == 0:
            rates = dust_rates(suspects, is_light)
        features = describe(suspects, is_light, grey, level, odds, rates)
        is_shadow = _is_shadow(suspects, features)
        is_new = (level == 0) | (suspects.width >= _LEAST_COARSE_WIDTH) | is_shadow
        yield suspects.only(is_new), features[is_new], is_shadow[is_new]


def _outlined(odds: FloatArray, step: float) -> Suspects:
    inside = odds > _SUSPECT
    rough = Suspects.within(inside, odds, step)
    floor = np.minimum(rough.highest(rough.odds), 0) - _OUTLINE
    inside[rough.rows, rough.columns] = rough.odds > floor[rough.owner]
    return Suspects.within(inside, odds, step)


def _classified(
    suspects: Suspects, features: FloatArray, is_shadow: BoolArray, odds: FloatArray, zoom: float
) -> Classified:
    """Amend the perceptron's log odds where it errs, and set those that each mark needs."""
    named = dict(zip(FEATURES, features.T, strict=True))
    large, wide = np.log2(np.maximum([suspects.area * zoom**2 / _SMALL, suspects.width * zoom / _NARROW], 1))
    among_detail = np.minimum(np.exp(named["middle spread"]) / _DETAILED, 1)
    contrast = np.minimum(np.exp(named["height"]) / _HIGH_CONTRAST, 1)
    is_round = _is_round(suspects)
    pupil_like = among_detail * is_round
    catchlight_like = named["is light"] * is_round * np.interp(_iris_depth(named), _IRIS, (0, 1))
    needed = _NEEDED + _PER_DOUBLING * large * np.maximum(among_detail, contrast)
    needed += _PER_WIDENING * wide * pupil_like

    # In a dusty picture the perceptron accepts anything round, even in an eye. The networks do not.
    excess = np.maximum(odds - _MOST_OVER_MEAN * named["mean odds"], 0)
    odds = odds - excess * np.maximum(pupil_like * np.minimum(large, 1), catchlight_like)
    # No labelled speck is as faint as a shadow, so the perceptron was not fitted on any.
    odds = np.where(is_shadow, np.maximum(odds, named["peak odds"]), odds)
    margin = margin_for(suspects.width, is_shadow)
    return Classified(suspects, odds, needed, margin, _FRINGE)


def _iris_depth(named: dict[str, FloatArray]) -> FloatArray:
    """How much nearer to the suspect's own tone the far ring is than the rings beside it."""
    rim, near, far = (np.sinh(named[f"{ring} level"]) for ring in ("rim", "near", "far"))
    return np.exp(named["height"]) * (np.maximum(rim, near) - far)


def _is_round(suspects: Suspects) -> BoolArray:
    return suspects.area < _ROUND * suspects.width**2


def _is_shadow(suspects: Suspects, features: FloatArray) -> BoolArray:
    """A soft, faint, dark spot on smooth ground, as in a sky. It shows only at a smaller size."""
    named = dict(zip(FEATURES, features.T, strict=True))
    is_smooth = np.exp(np.maximum(named["near roughness"], named["middle roughness"])) < _SMOOTH
    is_faint = (named["is light"] == 0) & (np.exp(named["height"]) < _FAINT)
    return (named["is coarse"] > 0) & is_faint & is_smooth & _is_round(suspects)
