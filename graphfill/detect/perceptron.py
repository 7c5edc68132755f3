"""Small fitted classifiers, stored with the names of their features."""

from functools import cache
from pathlib import Path

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.errors import GraphfillError

MODELS = Path(__file__).with_name("models")
# Each layer is a matrix whose last row is the bias.
Perceptron = list[FloatArray]


@cache
def load(path: Path, features: tuple[str, ...]) -> list[Perceptron]:
    """The classifiers that `training/perceptron.py` saved, which must have been fitted on these features."""
    with np.load(path) as stored:
        require_features(path, tuple(stored["features"]), features)
        layers = [stored[name] for name in sorted(stored) if name.startswith("layer_")]
    return [list(each) for each in zip(*layers, strict=True)]


def require_features(path: Path, stored: tuple[str, ...], computed: tuple[str, ...]) -> None:
    if stored != computed:
        raise GraphfillError(
            f"{path} was fitted on other features than this code computes. Install graphfill again, "
            "or fit it again as the card beside it says."
        )


def log_odds(layers: Perceptron, features: FloatArray) -> FloatArray:
    """One number for each row of `features`."""
    for layer in layers[:-1]:
        features = features @ layer[:-1]
        features += layer[-1]
        np.maximum(features, 0, out=features)
    return features @ layers[-1][:-1, 0] + layers[-1][-1, 0]
