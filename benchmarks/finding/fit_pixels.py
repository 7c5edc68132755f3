"""Fit the classifiers of `--find pixels` on simulated faults: python -m benchmarks.finding.fit_pixels"""

import numpy as np

from benchmarks.common import data_folder
from benchmarks.finding import scenes
from benchmarks.finding.pixels import mosaic, with_impulses
from benchmarks.finding.scenes import Random
from graphfill._util.arrays import Array, BoolArray
from graphfill.masks.find import perceptron
from graphfill.masks.find.pixels import WEIGHTS, Trial

CASES, SIDE, ROUNDS, ROWS_A_CASE = 1100, 128, 4, 450


def scene(pictures: list[Array], random: Random) -> tuple[Array, int, bool]:
    """A clean picture, its white, and whether it is a mosaic."""
    kind = random.random()
    if kind < 0.1:
        stars = scenes.star_field(SIDE, random).astype(np.uint16)
        return stars, int(stars.max() * 2 ** random.uniform(-1, 1)) + 200, False
    picture = scenes.drawing(SIDE, random) if kind < 0.22 else pictures[random.integers(len(pictures))]
    if min(picture.shape[:2]) > 3 * SIDE and random.random() < 0.6:
        picture = scenes.resized(scenes.cut(picture, 3 * SIDE, random).squeeze(), random.uniform(0.34, 0.7))
    picture = scenes.cut(picture, SIDE, random)
    if picture.shape[-1] == 3 and random.random() < 0.2:
        return mosaic(picture, random), 4095, True
    if random.random() < 0.3:
        picture = scenes.as_bytes(picture.mean(axis=-1, keepdims=True))
    if random.random() < 0.25:
        picture = scenes.as_bytes(picture * random.uniform(0.5, 1.6) - random.uniform(-10, 30))
    if random.random() < 0.2:
        grain = random.normal(
            0, random.uniform(1, 14), (*picture.shape[:2], random.choice([1, picture.shape[2]]))
        )
        picture = scenes.as_bytes(picture + grain)
    if random.random() < 0.15:
        picture = scenes.through_jpeg(picture, random.integers(60, 96))
    return picture, 255, False


def case(pictures: list[Array], random: Random) -> tuple[Trial, BoolArray]:
    clean, white, bayer = scene(pictures, random)
    damaged = clean
    if random.random() < 0.75:
        kind = random.choice(
            ["both", "hot", "dead", "random", "warm", "near"], p=[0.32, 0.08, 0.05, 0.3, 0.15, 0.1]
        )
        densest = {"both": -0.1, "random": -0.3}.get(kind, -1.5)
        rate = 10 ** random.uniform(-1.3 if densest > -1 and random.random() < 0.25 else -3.7, densest)
        clustered = random.uniform(0, 0.7) if rate < 0.01 and random.random() < 0.35 else 0
        damaged = with_impulses(clean, kind, rate, random, random.random() < 0.4, clustered, white)
    if (damaged == damaged[..., :1]).all():
        damaged, clean = damaged[..., :1], clean[..., :1]
    return Trial(damaged, None, bayer), damaged != clean


def main() -> None:
    if (folder := data_folder()) is None:
        return
    random = np.random.default_rng(0)
    pictures = scenes.for_fitting(folder)
    cases = [case(pictures, random) for _ in range(CASES)]
    classifiers = []
    for number in range(ROUNDS):
        rows = []
        for trial, truth in cases:
            places, features = trial.evidence((0, len(truth)))
            labels = truth[tuple(places.T)]
            # A mistake costs by its height, and more in a picture that has few others.
            cost = np.minimum(np.exp(2 * features[:, 38]) / min(30 * trial.noise, 0.4), 1) ** 1.5
            cost *= 1.5 / np.sqrt(1 + truth.sum() / 100) * np.where(labels, 1, 1 if truth.any() else 2)
            share = cost * np.where(labels, 3, 1)
            chance = np.minimum(share * ROWS_A_CASE / max(share.sum(), 1e-9), 1)
            kept = random.random(len(cost)) < chance
            rows.append((features[kept], labels[kept], cost[kept] / chance[kept]))
        features, labels, weights = map(np.concatenate, zip(*rows, strict=True))
        classifiers.append(scenes.fitted(features, labels, weights, (40, 20), epochs=12))
        wrong = (perceptron.log_odds(classifiers[-1], features) > 0) != labels
        print(f"Round {number + 1}: {weights[wrong].sum() / weights[labels].sum():.3f} wrong")
        for trial, _ in cases:
            trial.judge(classifiers[-1])
    perceptron.save(WEIGHTS, classifiers)


if __name__ == "__main__":
    main()
