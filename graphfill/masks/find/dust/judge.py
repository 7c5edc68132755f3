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

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.masks.find import perceptron
from graphfill.masks.find.dust.candidates import Candidates

WEIGHTS = Path(__file__).with_name("judge.npz")
_LIKELY_ODDS = 1.0
_NEIGHBOURHOOD = 24


def log_odds(scales: list[Candidates]) -> list[FloatArray]:
    """For one shade's candidates at each scale, finest first, the log odds that filling them does good."""
    committee = perceptron.load(WEIGHTS)
    return [
        np.mean([perceptron.log_odds(member, rows) for member in committee], axis=0)
        for rows in features(scales)
    ]


def features(scales: list[Candidates]) -> list[FloatArray]:
    """For each scale, a row for each candidate."""
    census = [_census(each) for each in scales]
    tables = []
    for index, each in enumerate(scales):
        columns = [
            *_own_evidence(each),
            *_neighbours(each),
            *(
                _agreement(each, scales[other]) if 0 <= other < len(scales) else 0
                for other in (index - 1, index + 1)
            ),
            each.total(covered(each, scales[:index])) / each.total(),
            index,
            *census[index],
            *census[0][:3],
            *census[1][:3],
        ]
        tables.append(
            np.stack([np.broadcast_to(column, each.count) for column in columns], 1, dtype=np.float32)
        )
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


def _agreement(candidates: Candidates, other: Candidates) -> FloatArray:
    """The mean probability that another scale gives to each candidate's pixels."""
    return candidates.total(_sampled(other, expit(other.odds), candidates)) / candidates.total()


def _own_evidence(each: Candidates) -> list[FloatArray]:
    area, mass = each.total(), each.total(each.veil) + 1e-3
    rows, columns = np.divmod(each.places.astype(np.float64), each.shape[1])
    spread = sum(each.total(axis**2) / area - (each.total(axis) / area) ** 2 for axis in (rows, columns))
    peak, tone = each.highest(each.odds), each.highest(each.tone)
    # The tone that the certain specks reach at most: real highlights may pass it, but dust does not.
    certain = tone[peak > 3]
    return [
        peak,
        each.total(each.odds) / area,
        each.total(each.odds * each.veil) / mass,
        np.log(area),
        np.log((spread + 0.17) / area),
        np.sqrt(mass / area),
        np.sqrt(each.highest(each.veil)),
        tone,
        each.total(each.tone - each.veil) / area,
        np.sqrt(each.total(each.colour * each.veil) / mass),
        (tone - np.quantile(certain, 0.9)).clip(-0.3, 0.3) if len(certain) > 4 else 0 * tone,
    ]


def _neighbours(each: Candidates) -> list[FloatArray]:
    """How many doubtful and certain candidates lie near: glints, stars and letters come in crowds."""
    area, is_certain = each.total(), each.highest(each.odds) > 2
    cell = tuple(
        (each.total(axis) / area // _NEIGHBOURHOOD).astype(np.intp)
        for axis in np.divmod(each.places, each.shape[1])
    )
    crowds = []
    for kind in (~is_certain, is_certain):
        counts = np.zeros([side // _NEIGHBOURHOOD + 1 for side in each.shape])
        np.add.at(counts, cell, kind)
        crowds.append(np.log1p(ndimage.convolve(counts, np.ones((5, 5)), mode="constant")[cell] - kind))
    return crowds


def _census(each: Candidates) -> list[float]:
    """How common candidates of each certainty are, for a quarter of a megapixel of the picture."""
    peak, mean = each.highest(each.odds), each.total(each.odds) / each.total()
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
