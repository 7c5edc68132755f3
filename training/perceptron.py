"""Fit and store a `graphfill.detect.perceptron`."""

from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect.perceptron import Perceptron

SEED, FIRST_RATE, LAST_RATE, BATCH = 0, 0.004, 1e-4, 512


def fitted(
    features: FloatArray,
    labels: BoolArray,
    weights: FloatArray,
    hidden: tuple[int, ...],
    epochs: int,
    penalty: float,
) -> Perceptron:
    mean, spread = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64) + 0.01
    scaled = ((features - mean) / spread).astype(np.float32)
    model = MLPClassifier(
        hidden, alpha=penalty, batch_size=BATCH, learning_rate_init=FIRST_RATE, random_state=SEED
    )
    for rate in np.linspace(FIRST_RATE, LAST_RATE, epochs):
        model.partial_fit(scaled, labels, (weights / weights.mean()).astype(np.float32), [False, True])
        # scikit-learn has no schedule for Adam.
        model._optimizer.learning_rate_init = rate
    layers = [np.vstack(pair) for pair in zip(model.coefs_, model.intercepts_, strict=True)]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return [layer.astype(np.float32) for layer in layers]


def save(path: Path, classifiers: list[Perceptron], features: tuple[str, ...]) -> None:
    layers = {f"layer_{depth}": np.stack(each) for depth, each in enumerate(zip(*classifiers, strict=True))}
    np.savez_compressed(path, allow_pickle=False, features=np.array(features), **layers)
