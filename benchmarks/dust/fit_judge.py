"""Fit the judge of candidates on whole simulated scans, and write its weights into the package.

    python -m benchmarks.dust.fit_judge [--share /usr/share] [--scans N] [--cache FILE]

Run it after `fit`, whose classifier proposes the candidates. Most of its photographs are new to that
classifier, so that the judge learns how often it errs on pictures that it has not seen.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from sklearn.neural_network import MLPClassifier

from benchmarks.common import data_folder
from benchmarks.dust import scenes, simulate
from graphfill._util.arrays import Array, FloatArray
from graphfill.masks.find import dust, perceptron
from graphfill.masks.find.dust import judge
from graphfill.masks.find.dust.candidates import Candidates

# Removing real detail is worse than leaving as much dust.
HARM = 1.5
# The squared error, in levels, that an eye forgives in a picture with no dust.
FORGIVEN = 1.0
# A repair must remove this much squared error, or it is too slight to see.
FEE = 500


def gains(scan: simulate.Pair, candidates: Candidates, finer: list[Candidates]) -> FloatArray:
    """How much filling each candidate lowers the squared error, beyond what finer candidates do."""

    def reduced(picture: FloatArray) -> FloatArray:
        return cv2.resize(picture, candidates.shape[::-1], interpolation=cv2.INTER_AREA)

    clean, dusty = (cv2.cvtColor(each, cv2.COLOR_RGB2GRAY) for each in (scan.clean, scan.dusty))
    hole = candidates.drawn(np.ones(candidates.count, bool)).astype(np.uint8)
    filled = cv2.inpaint(reduced(clean), hole, 2, cv2.INPAINT_TELEA).astype(np.float32)
    # The real fill errs less than Telea's. Grain that it replaces by other grain is no loss to the eye.
    lost = 0.7 * reduced(simulate.blur(cv2.resize(filled, clean.shape[::-1]) - clean, 0.6) ** 2)
    is_veiled = scan.opacity.get(candidates.shade, np.zeros(clean.shape)) > 0.01
    removed = reduced((dusty.astype(np.float32) - clean) ** 2 * is_veiled)
    gain = (removed - np.where(removed > 0, lost, HARM * lost + 4)).reshape(-1)[candidates.places]
    left = 1 - judge.covered(candidates, finer)
    return candidates.total(gain * left - 10 * (1 - left)) * candidates.reduction**2 - FEE


def examples(rng: Generator, pictures: list[Array], outlines: list[Array]) -> FloatArray:
    """For one scan, a row for each candidate: its features, and its gain as a share of the scan's error."""
    zoom = 1.0 if rng.random() < 0.7 else simulate.log_uniform(rng, 1.3, 4)
    scene = scenes.draw_scene(rng, pictures, int(min(rng.choice([200, 300, 400, 500]), 640 / zoom)))
    shade, other = rng.permutation(["light", "dark"])
    shades = [] if rng.random() < 0.12 else [shade] + [other] * (rng.random() < 0.08)
    density = 1 if rng.random() < 0.65 else simulate.log_uniform(rng, 0.02, 1)
    scan = simulate.scan(rng, scene, outlines, shades, zoom, density)
    error = (0.1 * np.mean((scan.dusty - scan.clean.astype(np.float32)) ** 2) + FORGIVEN) * 250_000
    rows = []
    seen = dust.as_scan(scan.dusty)
    for scales in dust.survey(seen, ("light", "dark"), 1, views=rng.choice([1, 2, 4])).values():
        for index, features in enumerate(judge.features(seen, scales)):
            if len(features):
                table = np.column_stack([features, gains(scan, scales[index], scales[:index]) / error])
                rows.append(table[~judge.is_repeated(scales[index], scales[:index])])
    return np.concatenate(rows, dtype=np.float32) if rows else np.empty((0, 0), np.float32)


def fitted(table: FloatArray, seed: int) -> perceptron.Perceptron:
    # Candidates are drawn by their stakes, tempered so that faint specks, which the eye sees, count too.
    stakes = np.abs(table[:, -1]).clip(max=0.3).astype(np.float64) ** 0.7
    drawn = table[np.random.default_rng(seed).choice(len(table), 150_000, p=stakes / stakes.sum())]
    mean, deviation = drawn[:, :-1].mean(axis=0), drawn[:, :-1].std(axis=0)
    model = MLPClassifier((48,), alpha=0.06, batch_size=512, learning_rate_init=0.002, random_state=seed)
    for _ in range(8):
        model.partial_fit((drawn[:, :-1] - mean) / deviation, drawn[:, -1] > 0, classes=[False, True])
    model.coefs_[0] /= deviation[:, None]
    model.intercepts_[0] -= mean @ model.coefs_[0]
    return [np.vstack(layer) for layer in zip(model.coefs_, model.intercepts_, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=Path, default=Path("/usr/share"))
    parser.add_argument("--scans", type=int, default=500)
    parser.add_argument("--cache", type=Path, help="a .npy file that keeps the candidates between fits")
    arguments = parser.parse_args()
    if arguments.cache and arguments.cache.exists():
        table = np.load(arguments.cache)
    else:
        if (data := data_folder()) is None:
            raise SystemExit(1)
        pictures = scenes.photographs(data, arguments.share)[::3] + scenes.unseen_photographs(arguments.share)
        outlines = simulate.read_outlines(data, simulate.FITTING_FRAMES)
        found = (
            examples(np.random.default_rng([1, seed]), pictures, outlines) for seed in range(arguments.scans)
        )
        table = np.concatenate([rows for rows in found if len(rows)])
        if arguments.cache:
            np.save(arguments.cache, table)
    print(f"{len(table)} candidates, of which {np.mean(table[:, -1] > 0):.0%} are worth filling")
    perceptron.save(judge.WEIGHTS, [fitted(table, seed) for seed in range(4)])


if __name__ == "__main__":
    main()
