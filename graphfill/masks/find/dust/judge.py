"""Is a candidate worth filling? A perceptron weighs its own evidence against that of the whole picture.

A doubtful speck is probably dust where hundreds of certain ones share its tone, and probably a glint
where nothing else is suspect. The perceptron is fitted, by `benchmarks/dust/fit_judge.py`, to tell
whether filling a candidate lowers the squared error, so its odds allow for what a mistake costs.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import expit

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.masks.find import perceptron
from graphfill.masks.find.dust.candidates import Candidates, Scan

WEIGHTS = Path(__file__).with_name("judge.npz")
_LIKELY_ODDS = 1.0
_NEIGHBOURHOOD = 24
# Taken from the odds at each scale: real detail is more varied than the fit's, and wide detail a worse loss.
_CAUTION = (0.3, 0.7, 1.5)
# What the border cuts off may be the tip of anything.
_CUT_OFF_ODDS = (0.5, 2.0, 3.0)
# On smooth ground a light speck offends the eye more than its squared error says. A dark one may be a mole.
_LONE_ODDS = 1.5
# A lost catchlight deadens a face, which squared error does not show.
_CATCHLIGHT_ODDS = 3


def log_odds(scan: Scan, scales: list[Candidates]) -> list[FloatArray]:
    """For one shade's candidates at each scale, finest first, the log odds that filling them does good."""
    committee = perceptron.load(WEIGHTS)
    verdicts = []
    for index, (each, rows) in enumerate(zip(scales, features(scan, scales), strict=True)):
        odds = np.mean([perceptron.log_odds(member, rows) for member in committee], axis=0)
        odds -= _CAUTION[index] + _CATCHLIGHT_ODDS * _may_be_catchlight(scan, each)
        odds -= _CUT_OFF_ODDS[index] * _touches_border(each)
        odds += _LONE_ODDS * _is_lone_speck(scan, each) if index == 0 and each.shade == "light" else 0
        verdicts.append(np.where(is_repeated(each, scales[:index]), -np.inf, odds))
    return verdicts


def is_repeated(each: Candidates, finer: list[Candidates]) -> BoolArray:
    """Whether a finer scale has each candidate already, and so outlines it more closely."""
    return each.total(each.veil**2 * (covered(each, finer) > 0)) > 0.9 * each.total(each.veil**2)


def features(scan: Scan, scales: list[Candidates]) -> list[FloatArray]:
    """For each scale, a row for each candidate."""
    census = [_census(each) for each in scales]
    tables = []
    for index, each in enumerate(scales):
        next_scales = [scales[at] if 0 <= at < len(scales) else None for at in (index - 1, index + 1)]
        columns = [
            *_own_evidence(each),
            *_likeness(each, scales[:2]),
            *_surroundings(scan, each),
            *_neighbours(each),
            *(each.mean(_sampled(other, expit(other.odds), each)) if other else 0 for other in next_scales),
            each.mean(covered(each, scales[:index])),
            index,
            each.shade == "dark",
            *census[index],
            *census[0][:3],
            *census[1][:3],
        ]
        tables.append(np.stack([np.broadcast_to(one, each.count) for one in columns], 1, dtype=np.float32))
    return tables


def covered(candidates: Candidates, finer: list[Candidates]) -> FloatArray:
    """For each pixel of `candidates`, the share of it that likely candidates of finer scales take already."""
    share = np.zeros(len(candidates.places))
    for other in finer:
        is_likely = (other.highest(other.odds) > _LIKELY_ODDS)[other.owner]
        share = np.maximum(share, _sampled(other, is_likely.astype(np.float32), candidates))
    return share


def _sampled(source: Candidates, values: FloatArray, target: Candidates) -> FloatArray:
    """`values`, which belong to the pixels of `source` and are zero elsewhere, at the pixels of `target`."""
    coarse = max(source, target, key=lambda each: each.reduction)

    def cells(each: Candidates) -> IntArray:
        rows, columns = np.divmod(each.places, each.shape[1])
        step = coarse.reduction // each.reduction
        return rows // step * coarse.shape[1] + columns // step

    sums = np.bincount(cells(source), values, coarse.shape[0] * coarse.shape[1])
    return sums[cells(target)] * (source.reduction / coarse.reduction) ** 2


def _own_evidence(each: Candidates) -> list[FloatArray]:
    area, mass = each.total(), each.total(each.veil) + 1e-3
    return [
        each.highest(each.odds),
        each.mean(each.odds),
        each.total(each.odds * each.veil) / mass,
        np.log(area),
        np.log(each.breadth),
        np.log(_gyration(each) ** 2 / area),
        np.sqrt(mass / area),
        np.sqrt(each.highest(each.veil)),
        each.highest(each.tone),
        each.mean(each.tone - each.veil),
        np.sqrt(each.total(each.colour * each.veil) / mass),
    ]


def _gyration(each: Candidates) -> FloatArray:
    """The root mean square distance of each candidate's pixels from its centre."""
    axes = np.divmod(each.places.astype(np.float64), each.shape[1])
    return np.sqrt(sum(each.mean(axis**2) - each.mean(axis) ** 2 for axis in axes) + 1 / 6)


def _likeness(each: Candidates, scales: list[Candidates]) -> list[FloatArray]:
    """How each candidate compares with the picture's certain dust, which shares a tone and a size."""

    def traits(some: Candidates) -> FloatArray:
        breadth = np.log(some.reduction * some.breadth)
        return np.stack([some.highest(some.tone), breadth, some.mean(some.colour)], 1)

    certain = np.concatenate([traits(some)[some.highest(some.odds) > 2.5] for some in scales])
    if len(certain) < 5:
        return [np.zeros(each.count)] * 4
    tone, breadth, colour = (traits(each) - np.quantile(certain, 0.75, axis=0)).T
    return [tone.clip(-0.4, 0.4), breadth, colour, np.full(each.count, np.std(certain[:, 0]))]


def _ring(scan: Scan, each: Candidates, radii: float) -> FloatArray:
    """The brightness at twelve points round each candidate, this many of its own radii away."""
    rows, columns = (each.mean(axis) + 0.5 for axis in np.divmod(each.places, each.shape[1]))
    spokes = radii * (1.4 * _gyration(each) + 1)[:, None] * np.exp(2j * np.pi * np.arange(12) / 12)
    points = ((columns + 1j * rows)[:, None] + spokes) * each.reduction
    return scan.grey(points.imag - 0.5, points.real - 0.5)


def _surroundings(scan: Scan, each: Candidates) -> list[FloatArray]:
    """The brightness, the brightest outlier and the roughness of three rings."""
    table = []
    for radii in (1, 2, 4):
        grey = _ring(scan, each, radii)
        grey = np.sort(grey if each.shade == "light" else 1 - grey, axis=1)
        table += [grey[:, 3], grey[:, -1] - grey[:, 3], np.log(grey[:, 9] - grey[:, 2] + 0.02)]
    return table


def _may_be_catchlight(scan: Scan, each: Candidates) -> BoolArray:
    """Whether each is a round light spot within a small dark patch, which ends in every direction."""
    pupil, is_enclosed = np.median(_ring(scan, each, 1), axis=1), np.zeros(each.count, bool)
    for radii in (2, 2.8, 4, 5.6):
        rise = _ring(scan, each, radii) - pupil[:, None]
        # Lashes may darken one side, but a dark streak that passes right through is no eye.
        ends = np.maximum(rise[:, :6], rise[:, 6:]).min(axis=1)
        is_enclosed |= (ends > 0.05) & (np.median(rise, axis=1) > 0.1)
    is_round = _gyration(each) ** 2 < 0.25 * each.total()
    return is_enclosed & is_round & (pupil < 0.25) & (each.shade == "light")


def _is_lone_speck(scan: Scan, each: Candidates) -> BoolArray:
    rings = np.hstack([_ring(scan, each, 1.3), _ring(scan, each, 2.2)])
    return (np.ptp(rings, axis=1) < 0.16) & (each.total() <= 40) & (each.highest(each.odds) > 0.5)


def _touches_border(each: Candidates) -> BoolArray:
    rows, columns = np.divmod(each.places, each.shape[1])
    return (
        each.total((rows % max(1, each.shape[0] - 1) == 0) | (columns % max(1, each.shape[1] - 1) == 0)) > 0
    )


def _neighbours(each: Candidates) -> list[FloatArray]:
    """How many doubtful and certain candidates lie near: glints, stars and letters come in crowds."""
    is_certain = each.highest(each.odds) > 2
    cell = tuple(
        (each.mean(axis) // _NEIGHBOURHOOD).astype(np.intp) for axis in np.divmod(each.places, each.shape[1])
    )
    crowds = []
    for kind in (~is_certain, is_certain):
        counts = np.zeros([side // _NEIGHBOURHOOD + 1 for side in each.shape])
        np.add.at(counts, cell, kind)
        crowds.append(np.log1p(ndimage.convolve(counts, np.ones((5, 5)), mode="constant")[cell] - kind))
    return crowds


def _census(each: Candidates) -> list[float]:
    """How common candidates of each certainty are, for a quarter of a megapixel of the picture."""
    peak, mean = each.highest(each.odds), each.mean(each.odds)
    area = max(0.25, each.shape[0] * each.shape[1] * each.reduction**2 / 250_000)
    veiled = each.total(each.veil**2) * each.reduction**2
    counts: list[Any] = [
        np.sum(peak > 4),
        np.sum(peak > 2),
        np.sum(veiled[mean > 1]),
        np.sum(peak > 0),
        each.count,
    ]
    return [float(np.log1p(count / area)) for count in (*counts, np.sum(veiled[mean <= 1]))]
