"""A small fitted classifier: a few matrix products, whose weights lie beside the detector that uses them."""

from functools import cache
from pathlib import Path

import numpy as np

from graphfill._util.arrays import FloatArray

# Each layer is a matrix whose last row is the bias.
Perceptron = list[FloatArray]


@cache
def load(path: Path) -> list[Perceptron]:
    """The classifiers in a file that `save` wrote."""
    with np.load(path) as stored:
        found: dict[str, Perceptron] = {}
        for name in sorted(stored):
            found.setdefault(name.partition("_")[0], []).append(stored[name].astype(np.float32))
    return list(found.values())


def save(path: Path, classifiers: list[Perceptron]) -> None:
    layers = {f"{i}_{j}": layer for i, each in enumerate(classifiers) for j, layer in enumerate(each)}
    np.savez_compressed(path, allow_pickle=False, **layers)


def log_odds(layers: Perceptron, features: FloatArray) -> FloatArray:
    """One number for each row of `features`."""
    for layer in layers[:-1]:
        features = features @ layer[:-1]
        features += layer[-1]
        np.maximum(features, 0, out=features)
    return features @ layers[-1][:-1, 0] + layers[-1][-1, 0]
