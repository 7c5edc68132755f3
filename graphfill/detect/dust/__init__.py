"""Specks, hairs and fine scratches.

The committee gives each pixel its odds of lying under dust, at three sizes, so that wide dust looks like any
other. Suspect pixels that touch are joined. A perceptron then gives each suspect its confidence, from the
measurements in `features.py`, and the larger a suspect, the more of that it needs.
"""

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.detect import FindOptions, Found, network, perceptron
from graphfill.detect.committee import Committee
from graphfill.detect.dust.features import FEATURES, describe, dustiness
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan, nothing_in
from graphfill.detect.suspects import Suspects
from graphfill.detect.verdicts import Verdict, marked

JUDGES = network.MODELS / "dust.npz"
_STEPS = (1, 2, 4)
# Those take in dust of this many pixels across.
_WIDEST = 48
# A pixel is suspect from these log odds. An outline takes in those this near to its surest, or to even odds.
_SUSPECT, _OUTLINE = -2.0, 1.3
# At a smaller size, only dust at least this wide is new, and only if this little of it is known already.
_LEAST_COARSE_WIDTH, _KNOWN = 3.0, 0.4
# The log odds that a speck of up to this many pixels needs, and how many more for each doubling beyond.
_NEEDED, _SMALL, _PER_DOUBLING = 0.2, 30, 0.5
# A margin of one pixel for each this many of width: a fill would carry the fringe's slope on into a ghost.
_WIDTH_A_MARGIN, _WIDEST_MARGIN = 4, 3
_FRINGE = 1.5


def find(scan: Scan, options: FindOptions) -> Found:
    return search(Positive(scan), Committee(), options)


def search(picture: Positive, committee: Committee, options: FindOptions) -> Found:
    if picture.has_nothing_to_see:
        return nothing_in(picture.scan)
    judges = perceptron.load(JUDGES, FEATURES)
    verdicts: list[Verdict] = []
    for suspects, features in survey(picture, committee, options.size):
        odds = np.mean([perceptron.log_odds(judges[each], features) for each in committee.members], axis=0)
        for finer in verdicts:
            # The finer outline is the closer one.
            is_known = suspects.mean(suspects.sampled(finer.suspects.drawn(finer.odds > 0))) > _KNOWN
            odds[is_known] = -np.inf
        size = np.log2(np.maximum(suspects.area * (suspects.step / picture.finest_step) ** 2 / _SMALL, 1))
        margin = np.minimum((suspects.width + 1) // _WIDTH_A_MARGIN, _WIDEST_MARGIN).astype(int)
        verdicts.append(Verdict(suspects, odds, _NEEDED + _PER_DOUBLING * size, margin, _FRINGE))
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
    found[1:] = [each.only(each.width >= _LEAST_COARSE_WIDTH) for each in found[1:]]
    dusty = dustiness(found[0])
    return [
        (each, describe(each, picture.grey(each.shape), level, odds, dusty))
        for level, each in enumerate(found)
    ]


def _outlined(odds: FloatArray, step: float) -> Suspects:
    inside = odds > _SUSPECT
    rough = Suspects.within(inside, odds, step)
    floor = np.minimum(rough.highest(rough.odds), 0) - _OUTLINE
    inside[rough.rows, rough.columns] = rough.odds > floor[rough.owner]
    return Suspects.within(inside, odds, step)
