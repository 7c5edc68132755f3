"""Fit the classifiers of `--find cracks` on simulated prints: python -m benchmarks.finding.fit_cracks

The scenes are those of the dust classifier, some of which come from Debian's packages. The argument
names the folder that holds their pictures, /usr/share by default.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import data_folder
from benchmarks.dust.scenes import draw_scene, photographs, unseen_photographs
from benchmarks.finding import creases, scenes
from benchmarks.finding.scenes import Random
from graphfill._util.arrays import Array, FloatArray
from graphfill.masks.find import perceptron
from graphfill.masks.find.cracks import SIGMAS, WEIGHTS, Trial, working_planes

CASES, SIDE, ROUNDS, ROWS_A_CASE = 640, 256, 3, 600

# For each shade: how much the cracks changed each pixel, and whether that is only their lip or shadow.
Truth = dict[int, tuple[FloatArray, bool]]


def case(pictures: list[Array], random: Random) -> tuple[Trial, Truth]:
    scene = creases.aged(255 * draw_scene(random, pictures, SIDE), random)
    clean, damaged, opacities = creases.creased(scene, random, random.random() < 0.75)
    change = (damaged.mean(axis=-1, dtype=np.float32) - clean.mean(axis=-1, dtype=np.float32)) / 255
    truth = {
        shade: ((shade * change * (opacity > 0.03)).clip(0), opacity.sum() < opacities[-shade].sum())
        for shade, opacity in opacities.items()
    }
    return Trial(working_planes(damaged, None, None, 1.0), SIGMAS, (1, -1)), truth


def labelled(trial: Trial, truth: Truth) -> tuple[Array, FloatArray]:
    """Whether each suspect is a crack of about its own width, and what a mistake would cost."""
    labels, costs = [], []
    for each in trial.ridges:
        changed, is_lip = truth[each.shade]
        where, contrast = each.places[:, :2].T, np.exp(each.features[:, 0])
        change = ndimage.map_coordinates(changed, where, order=1, mode="nearest")
        on_crack = wide_enough = change > np.maximum(0.4 * contrast, 0.015)
        if each.sigma > SIGMAS[0] and on_crack.any():
            spread = ndimage.map_coordinates(ndimage.gaussian_filter(changed, each.sigma), where, order=1)
            wide_enough = spread > 0.55 * change
        labels.append(on_crack & wide_enough)
        cost = np.minimum(contrast / 0.15, 2.5) * np.where(change < 0.01, 1.3, 0.4 if is_lip else 1)
        # A point near a crack that is not its crest is hardly wrong.
        costs.append(cost * np.where(labels[-1] | (change < 0.01), 1, 0.15))
    return np.concatenate(labels), np.concatenate(costs)


def rows_of(trial: Trial, truth: Truth, evidence: list[FloatArray], random: Random) -> tuple[Array, ...]:
    """A sample of the suspects that favours the hard ones, with weights that undo the favour."""
    labels, cost = labelled(trial, truth)
    share = cost * np.where(labels, 3, 1)
    if trial.odds:
        odds = np.concatenate(trial.odds)
        share *= 0.1 + 1 / (1 + np.exp(np.where(labels, odds - 2, -odds)))
    chance = np.minimum(share * ROWS_A_CASE / max(share.sum(), 1e-9), 1)
    kept = random.random(len(cost)) < chance
    return np.concatenate(evidence)[kept], labels[kept], cost[kept] / chance[kept]


def main() -> None:
    if (folder := data_folder()) is None:
        return
    random, share = np.random.default_rng(0), Path(sys.argv[1] if sys.argv[1:] else "/usr/share")
    pictures = photographs(folder, share) + unseen_photographs(share)
    cases = [case(pictures, random) for _ in range(CASES)]
    classifiers = []
    for number in range(ROUNDS):
        evidence = [trial.evidence() for trial, _ in cases]
        rows = [rows_of(*each, own, random) for each, own in zip(cases, evidence, strict=True)]
        features, labels, weights = map(np.concatenate, zip(*rows, strict=True))
        # The first round only sifts, so it leans towards suspicion.
        weights *= np.where(labels & (number == 0), 4, 1)
        classifiers.append(scenes.fitted(features, labels, weights, (48, 24), epochs=8))
        wrong = (perceptron.log_odds(classifiers[-1], features) > 0) != labels
        print(f"Round {number + 1}: {weights[wrong].sum() / weights[labels].sum():.3f} wrong", flush=True)
        for (trial, _), own in zip(cases, evidence, strict=True):
            trial.judge(classifiers[-1], own)
    perceptron.save(WEIGHTS, classifiers)


if __name__ == "__main__":
    main()
