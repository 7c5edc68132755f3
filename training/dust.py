"""Fit the perceptrons that give each suspect of dust its confidence: python -m training.dust

Run it after `training.network`. Each labelled print is searched, as it is and under simulated dust, by the
member that never saw it, so the perceptrons learn how far to trust the committee on a new picture. There is
one for each member, and it too never sees that member's fold.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.threads import one_blas_thread
from graphfill.detect import dust, perceptron
from graphfill.detect.committee import Committee
from graphfill.detect.dust.features import FEATURES
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from training import crops, data
from training.network.scans import Scanner
from training.perceptron import fitted, save

HIDDEN, EPOCHS, PENALTY = (48,), 20, 2.0
# Each print is searched at these sizes.
ZOOMS = (1.0, 0.5)
SCANS, SCAN_SIDE = 600, 256
SHEETS = {"dust": 150, "decoys": 200, "film": 80}
# The simulated suspects together count this much beside the real ones.
SIMULATED_SHARE = 1.2
CHEAP, DEAREST = 1.5, 10


class Rows(NamedTuple):
    features: FloatArray
    is_dust: BoolArray
    weights: FloatArray


def real(source: data.Print, points: list[data.Point], zoom: float) -> Iterator[Rows]:
    """The suspects that hold a point labelled as speck or as scene."""
    picture = source.read()
    smaller = np.atleast_3d(crops.resized(picture.squeeze(), zoom))
    labels = np.zeros((2, *picture.shape[:2]), np.uint8)
    for point in points:
        if point.label in ("scene", "speck"):
            cv2.circle(labels[int(point.label == "speck")], (point.x, point.y), 1, 1, -1)
    committee = Committee((source.fold or 0,), most_views=1)
    for suspects, features, _ in dust.survey(Positive(Scan.of(smaller)), committee):
        is_scene, is_speck = (suspects.highest(suspects.sampled(each)) > 0 for each in labels)
        known = is_scene | is_speck
        yield Rows(features[known], ~is_scene[known], np.ones(known.sum()))


def simulated(scanner: Scanner, fold: int, number: int) -> Iterator[Rows]:
    """The suspects that are plainly on dust that was laid, or plainly not."""
    rng = np.random.default_rng([fold, number])
    picture, truth, weight = scanner.scan(rng, SCAN_SIDE)
    for suspects, features, _ in dust.survey(Positive(Scan.of(picture)), Committee((fold,), most_views=1)):
        counted = suspects.sampled(weight[0]).clip(max=1)
        share = suspects.total(counted * suspects.sampled(truth[0])) / (suspects.total(counted) + 1e-6)
        known = (suspects.mean(counted) > 0.4) & ((share > 0.3) | (share < 0.05))
        # A mistake costs more the more it changes.
        cost = np.exp(features[:, FEATURES.index("height")]) * np.sqrt(suspects.area) * suspects.step
        # The many cheap ones are thinned out, and stand for the rest.
        known &= rng.random(suspects.count) < cost / CHEAP
        yield Rows(features[known], share[known] > 0.3, cost[known].clip(CHEAP, DEAREST))


def joined(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def gathered(fold: int) -> tuple[Rows, Rows]:
    """A fold's real suspects, and its simulated ones."""
    points = data.points("points", "marks")
    prints = [each for each in data.prints("fit") if each.fold == fold and each.is_labelled]
    scanner = Scanner.of(prints, points, SHEETS, seed=10 + fold, photographs=0.25, decoys=0.4)
    return (
        joined([rows for each in prints for zoom in ZOOMS for rows in real(each, points[each.name], zoom)]),
        joined([rows for number in range(SCANS) for rows in simulated(scanner, fold, number)]),
    )


def fit_classifier(folds: list[tuple[Rows, Rows]]) -> perceptron.Perceptron:
    true, made = (joined(list(each)) for each in zip(*folds, strict=True))
    scale: Array = SIMULATED_SHARE * true.weights.sum() / made.weights.sum()
    return fitted(*joined([true, made._replace(weights=scale * made.weights)]), HIDDEN, EPOCHS, PENALTY)


def main() -> None:
    cv2.setNumThreads(0)
    folds = [gathered(fold) for fold in range(data.FOLDS)]
    with one_blas_thread():
        classifiers = [fit_classifier(folds[:fold] + folds[fold + 1 :]) for fold in range(data.FOLDS)]
    save(dust.CLASSIFIERS, classifiers, FEATURES)


if __name__ == "__main__":
    main()
