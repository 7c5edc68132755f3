"""Fit the classifiers of `--find pixels` on simulated faults: python -m training.pixels"""

from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast
from graphfill._util.threads import one_blas_thread
from graphfill.detect import perceptron
from graphfill.detect.pixels import WEIGHTS
from graphfill.detect.pixels.features import NAMES, matrix
from graphfill.detect.pixels.rounds import Rounds
from graphfill.detect.scan import Scan
from training import data, sensors
from training.crops import Random, as_bytes, cut, resized, through_jpeg
from training.perceptron import fitted, save

SEED = 0
CASES, SIDE, ROWS_A_CASE = 2400, 128, 450
ROUNDS, HIDDEN, EPOCHS, PENALTY = 4, (40, 20), 16, 0.01
SCENES = {"photograph": 0.6, "print": 0.08, "stars": 0.17, "drawing": 0.1, "noise": 0.05}
FAULTS = {"both": 0.32, "hot": 0.08, "dead": 0.05, "random": 0.3, "warm": 0.15, "near": 0.1}
MOST_REDUCED = 8
MOSAIC_SHARE, GREY_SHARE, CONTRAST_SHARE, GRAIN_SHARE, JPEG_SHARE = 0.2, 0.3, 0.25, 0.2, 0.15
# Of the cases, of the faulty ones, and of the star fields
FAULTY_SHARE, CLUSTERED_SHARE, DENSE_SHARE, WHOLE_SHARE, TRACKED_SHARE = 0.78, 0.25, 0.3, 0.4, 0.35
# Shares of bad samples, as powers of ten. Only two kinds of fault are ever dense.
RAREST, SPARSE, DENSEST, CLUSTERED_RATES = -4.2, -1.5, {"both": -0.1, "random": -0.3}, (-3.5, -2.2)
# A mistake has its full cost from so many noises, or from this share of white.
COSTLY_NOISES, COSTLY_HEIGHT, COST_POWER = 30, 0.4, 1.5
# It costs so many times more in a clean picture, and less in one with over so many bad samples.
CLEAN_COST, MANY_BAD = 2, 100
# Bad samples are rare, so they are drawn so many times more often, and weigh less.
BAD_SAMPLED = 3


class Case(NamedTuple):
    rounds: Rounds
    bad: BoolArray


def one_of(shares: dict[str, float], random: Random) -> str:
    return str(random.choice(list(shares), p=list(shares.values())))


def crop(picture: Array, random: Random) -> Array:
    """Large pictures are soft, so most are reduced until their detail is as fine as a pixel."""
    most = min(min(picture.shape[:2]) / SIDE, MOST_REDUCED)
    if most > MOST_REDUCED / 2 or (most > 1 and random.random() < 0.5):
        side = round(SIDE * most ** random.uniform(0.2, 1))
        picture = resized(cut(picture, side, random).squeeze(), SIDE / side)
    return cut(picture, SIDE, random)


def developed(picture: Array, random: Random) -> Array:
    """As another camera might have given it."""
    if random.random() < GREY_SHARE:
        picture = as_bytes(picture.mean(axis=-1, keepdims=True))
    if random.random() < CONTRAST_SHARE:
        picture = as_bytes(picture * random.uniform(0.5, 1.6) - random.uniform(-10, 30))
    if random.random() < GRAIN_SHARE:
        shape = (*picture.shape[:2], random.choice([1, picture.shape[2]]))
        picture = as_bytes(picture + random.normal(0, random.uniform(1, 14), shape))
    if random.random() < JPEG_SHARE:
        picture = through_jpeg(picture, random.integers(60, 96))
    return picture


def scene(kind: str, pictures: dict[str, list[Array]], random: Random) -> tuple[Array, int, bool]:
    """A clean picture, its white, and whether it is a mosaic."""
    if kind in ("stars", "noise"):
        counts = (sensors.star_field if kind == "stars" else sensors.pure_noise)(SIDE, random)
        return counts.astype(np.uint16), int(counts.max() * 2 ** random.uniform(-1, 1)) + 200, False
    if kind == "drawing":
        picture = sensors.drawing(SIDE, random)
    else:
        picture = crop(pictures[kind][random.integers(len(pictures[kind]))], random)
    if picture.shape[-1] == 3 and random.random() < MOSAIC_SHARE:
        return sensors.mosaic(picture, random), 4095, True
    return developed(picture, random), 255, False


def faulty(clean: Array, white: int, random: Random) -> Array:
    fault = one_of(FAULTS, random)
    rates, clustered = (RAREST, DENSEST.get(fault, SPARSE)), 0.0
    if random.random() < CLUSTERED_SHARE:
        rates, clustered = CLUSTERED_RATES, random.uniform(0.1, 0.7)
    elif fault in DENSEST and random.random() < DENSE_SHARE:
        rates = SPARSE, DENSEST[fault]
    rate, whole = 10 ** random.uniform(*rates), random.random() < WHOLE_SHARE
    return sensors.with_impulses(clean, fault, rate, random, whole, clustered, white)


def case(pictures: dict[str, list[Array]], random: Random) -> Case:
    kind = one_of(SCENES, random)
    clean, white, bayer = scene(kind, pictures, random)
    damaged = faulty(clean, white, random) if random.random() < FAULTY_SHARE else clean
    if kind == "stars" and random.random() < TRACKED_SHARE:
        rays = white * sensors.tracks(SIDE, random.integers(2, 20), random)
        damaged = cast(damaged + rays, np.uint16)
    rounds = Rounds(Scan(damaged, bayer=bayer))
    return Case(rounds, (damaged != clean)[..., : rounds.seen.shape[-1]])


def examples(case: Case, random: Random) -> tuple[FloatArray, BoolArray, FloatArray]:
    """A sample of the suspects' features, with their labels and weights."""
    places, features = case.rounds.evidence((0, len(case.bad)))
    labels = case.bad[*places.T]
    costly = min(COSTLY_NOISES * case.rounds.noise, COSTLY_HEIGHT)
    cost = np.minimum(np.exp(features["log_height"]) / costly, 1) ** COST_POWER
    cost *= np.where(labels | case.bad.any(), 1, CLEAN_COST) / np.sqrt(1 + case.bad.sum() / MANY_BAD)
    share = cost * np.where(labels, BAD_SAMPLED, 1)
    chance = np.minimum(share * ROWS_A_CASE / (share.sum() or 1), 1)
    kept = random.random(len(cost)) < chance
    return matrix(features)[kept], labels[kept], cost[kept] / chance[kept]


def main() -> None:
    random = np.random.default_rng(SEED)
    pictures = {
        "photograph": list(data.photographs().values()),
        "print": [each.read() for each in data.prints("fit")],
    }
    cases = [case(pictures, random) for _ in range(CASES)]
    del pictures
    classifiers = []
    for number in range(1, ROUNDS + 1):
        features, labels, weights = map(
            np.concatenate, zip(*(examples(each, random) for each in cases), strict=True)
        )
        classifiers.append(fitted(features, labels, weights, HIDDEN, EPOCHS, PENALTY))
        wrong = (perceptron.log_odds(classifiers[-1], features) > 0) != labels
        print(f"Round {number}: {weights[wrong].sum() / weights[labels].sum():.3f} wrong", flush=True)
        for each in cases:
            each.rounds.advance(classifiers[-1])
    save(WEIGHTS, classifiers, NAMES)


if __name__ == "__main__":
    with one_blas_thread():
        main()
