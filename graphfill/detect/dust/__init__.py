"""Specks, hairs and fine scratches.

The committee gives each pixel its odds of lying under dust, at three sizes, so that wide dust looks like any
other. Suspect pixels that touch are joined. A perceptron then gives each suspect its confidence, from the
measurements in `features.py`, and the more harm a mistake would do, the more of that it needs.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect import FindOptions, network, perceptron
from graphfill.detect.committee import Committee
from graphfill.detect.dust.features import FEATURES, describe, dustiness
from graphfill.detect.found import Found, nothing_in
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from graphfill.detect.suspects import Suspects
from graphfill.detect.verdicts import Verdict, marked

CLASSIFIERS = network.MODELS / "dust.npz"
_STEPS = (1, 2, 4)
# Those take in dust of this many pixels across.
_WIDEST = 48
# A pixel is suspect from these log odds. An outline takes in those this near to its surest, or to even odds.
_SUSPECT, _OUTLINE = -2.0, 1.3
# At a smaller size, only dust at least this wide is new, and only if this little of it is marked already.
_LEAST_COARSE_WIDTH, _KNOWN = 3.0, 0.4
# The log odds that a speck of up to this many pixels needs, and how many more for each doubling beyond.
_NEEDED, _SMALL, _PER_DOUBLING = 0.15, 30, 0.4
# Size counts in full where the tones round a suspect spread this far, or where it stands out this much.
_DETAILED, _STRIKING = 0.25, 0.5
# A round thing's area is under so many squares of its width.
_ROUND = 7
# One among detail may be a pupil. It needs so many more log odds for each doubling beyond this width.
_PER_WIDENING, _NARROW = 2.0, 3.5
# A light one may be a catchlight if the ground further out is lighter by the first of these, or the second.
_IRIS = (0.12, 0.28)
# The log odds of either are at most so many times the mean of its pixels'.
_MOST_OVER_MEAN = 2.5
# The shadow of dust on a sensor is at most this deep, on ground at most this rough.
_FAINT, _SMOOTH = 0.35, 0.012
# A margin of one pixel for each this many of width: a fill would carry the fringe's slope on into a ghost.
_WIDTH_A_MARGIN, _WIDEST_MARGIN = 4, 3
_FRINGE = 1.5


def find(scan: Scan, options: FindOptions) -> Found:
    return search(Positive(scan), Committee(), options)


def search(picture: Positive, committee: Committee, options: FindOptions) -> Found:
    if picture.has_nothing_to_see:
        return nothing_in(picture.scan)
    classifiers = perceptron.load(CLASSIFIERS, FEATURES)
    verdicts: list[Verdict] = []
    for suspects, features in survey(picture, committee, options.size):
        odds = np.mean(
            [perceptron.log_odds(classifiers[each], features) for each in committee.members], axis=0
        )
        verdict = _weighed(suspects, features, odds, suspects.step / picture.finest_step)
        for finer in verdicts:
            # The finer outline is the closer one.
            is_marked = suspects.sampled(finer.suspects.drawn(finer.odds > finer.needed))
            verdict.odds[suspects.mean(is_marked) > _KNOWN] = -np.inf
        verdicts.append(verdict)
    return marked(picture, verdicts, options)


def survey(
    picture: Positive, committee: Committee, widest: int | None = None
) -> list[tuple[Suspects, FloatArray]]:
    """The suspects at each size, finest first, with a row of `FEATURES` for each."""
    finest = picture.finest_step
    while _WIDEST * finest < min(widest or 0, *picture.scan.shape):
        finest *= 2
    steps = [finest * step for step in _STEPS]
    odds = [committee.log_odds("dust", picture.at(picture.shape_at(1 / step))) for step in steps]
    found = [_outlined(own, step) for own, step in zip(odds, steps, strict=True)]
    dusty, surveyed = dustiness(found[0], picture.grey(found[0].shape)), []
    for level, suspects in enumerate(found):
        features = describe(suspects, picture.grey(suspects.shape), level, odds, dusty)
        is_new = (level == 0) | (suspects.width >= _LEAST_COARSE_WIDTH) | _is_shadow(suspects, features)
        surveyed.append((suspects.only(is_new), features[is_new]))
    return surveyed


def _outlined(odds: FloatArray, step: float) -> Suspects:
    inside = odds > _SUSPECT
    rough = Suspects.within(inside, odds, step)
    floor = np.minimum(rough.highest(rough.odds), 0) - _OUTLINE
    inside[rough.rows, rough.columns] = rough.odds > floor[rough.owner]
    return Suspects.within(inside, odds, step)


def _weighed(suspects: Suspects, features: FloatArray, odds: FloatArray, zoom: float) -> Verdict:
    """Amend the perceptron's log odds where it errs, and set those that each mark needs."""
    named = dict(zip(FEATURES, features.T, strict=True))
    large, wide = np.log2(np.maximum([suspects.area * zoom**2 / _SMALL, suspects.width * zoom / _NARROW], 1))
    among_detail = np.minimum(np.exp(named["middle spread"]) / _DETAILED, 1)
    striking = np.minimum(np.exp(named["height"]) / _STRIKING, 1)
    pupil_like, is_shadow = among_detail * _is_round(suspects), _is_shadow(suspects, features)
    needed = (
        _NEEDED
        + _PER_DOUBLING * large * np.maximum(among_detail, striking)
        + _PER_WIDENING * wide * pupil_like
    )
    catchlight_like = named["is light"] * _is_round(suspects) * np.interp(_hollow(named), _IRIS, (0, 1))

    # In a dusty picture the perceptron trusts anything round, even in an eye. The networks' own odds do not.
    excess = np.maximum(odds - _MOST_OVER_MEAN * named["mean odds"], 0)
    odds = odds - excess * np.maximum(pupil_like * np.minimum(large, 1), catchlight_like)
    # No labelled speck is as faint as a shadow, so the perceptron knows nothing of those.
    odds = np.where(is_shadow, np.maximum(odds, named["peak odds"]), odds)
    margin = np.clip((suspects.width + 1) // _WIDTH_A_MARGIN, is_shadow, _WIDEST_MARGIN).astype(int)
    return Verdict(suspects, odds, needed, margin, _FRINGE)


def _hollow(named: dict[str, FloatArray]) -> FloatArray:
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
