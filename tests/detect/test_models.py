"""The shipped models are those on their card, and give what they gave when they were fitted."""

import hashlib
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from damage import crack, specks, veiled
from helpers import load

from graphfill.detect import dust, network, perceptron
from graphfill.detect.committee import Committee
from graphfill.detect.dust.features import FEATURES
from graphfill.detect.positive import Positive
from graphfill.detect.scan import Scan
from graphfill.errors import GraphfillError

SHAPE = (192, 256)
TRAINING = Path(__file__).resolve().parents[2] / "training"
# By member and output: the mean log odds, their spread, and their mean over the dust and over the crack
PINNED_NETWORKS = [
    [[-5.118, 2.801, 2.073, 3.254], [-6.631, 2.499, -3.445, 4.443]],
    [[-5.141, 2.817, 2.07, 3.502], [-7.058, 2.654, -3.604, 4.284]],
    [[-5.503, 3.013, 2.669, 3.663], [-7.869, 2.879, -4.243, 3.671]],
]
# By member: the mean log odds of the suspects, their spread, the least and the greatest
PINNED_CLASSIFIERS = [
    [1.576, 2.169, -3.644, 5.973],
    [1.634, 2.194, -3.284, 6.631],
    [1.742, 2.358, -3.467, 6.804],
]


@pytest.fixture(scope="module")
def picture(samples):
    photo = load(samples / "coffee.png")[60:252, 100:356]
    wide = specks(SHAPE, 6, radii=(5, 8), seed=2)
    return veiled(
        veiled(photo, np.max([specks(SHAPE), crack(SHAPE), wide], axis=0)), specks(SHAPE, seed=1) / 2, 10
    )


def network_summary(planes, member, output):
    odds = network.log_odds(planes, member, output)
    return [odds.mean(), odds.std(), odds[specks(SHAPE) > 0.5].mean(), odds[crack(SHAPE) > 0.5].mean()]


def classifier_summary(features, member):
    odds = perceptron.log_odds(perceptron.load(dust.CLASSIFIERS, FEATURES)[member], features)
    return [odds.mean(), odds.std(), odds.min(), odds.max()]


def test_each_network_is_pinned_and_depends_on_the_order_of_its_features(picture):
    planes = network.features(np.moveaxis(picture / np.float32(255), -1, 0))
    found = [
        [network_summary(planes, member, output) for output in network.OUTPUTS] for member in network.MEMBERS
    ]
    np.testing.assert_allclose(found, PINNED_NETWORKS, atol=0.005)
    for pair in map(list, combinations(range(len(planes)), 2)):
        swapped = planes.copy()
        swapped[pair] = planes[pair[::-1]]
        assert not np.allclose(network_summary(swapped, 0, "dust"), PINNED_NETWORKS[0][0], rtol=0, atol=0.005)


def test_each_classifier_is_pinned_and_depends_on_the_order_of_its_features(picture):
    features = np.vstack([rows for _, rows, _ in dust.survey(Positive(Scan.of(picture)), Committee())])

    def summaries(rows):
        return [classifier_summary(rows, member) for member in network.MEMBERS]

    np.testing.assert_allclose(summaries(features), PINNED_CLASSIFIERS, atol=0.003)
    for pair in map(list, combinations(range(len(FEATURES)), 2)):
        swapped = features.copy()
        swapped[:, pair] = features[:, pair[::-1]]
        assert not np.allclose(summaries(swapped), PINNED_CLASSIFIERS, rtol=0, atol=0.003), np.take(
            FEATURES, pair
        )


def test_a_network_for_other_features_is_refused(monkeypatch):
    monkeypatch.setattr(network, "FEATURES", network.FEATURES[::-1])
    with pytest.raises(GraphfillError, match="fitted on other features"):
        network._weights.__wrapped__(0)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_kernel_is_a_convolution(stride):
    with np.load(network.path_of(0)) as stored:
        weights, bias = stored["enter1"], stored["enter1_bias"]
    grid = np.pad(np.random.default_rng(0).normal(size=(10, 14, weights.shape[2])), ((1, 1), (1, 1), (0, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(grid, (3, 3), (0, 1))[::stride, ::stride]
    expected = np.maximum(0, np.einsum("rcihw,hwio->rco", windows, weights) + bias)
    result = network._layer(network._weights(0), "enter1", grid.astype(np.float32), stride)
    np.testing.assert_allclose(result, np.pad(expected, ((1, 1), (1, 1), (0, 0))), atol=1e-4)


def test_the_card_lists_every_model_by_its_hash():
    files = sorted(perceptron.MODELS.glob("*.npz"))
    listed = re.findall(r"`(\w+\.npz)` \| `(\w+)`", (perceptron.MODELS / "README.md").read_text())
    assert dict(listed) == {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in files}
    assert sum(path.stat().st_size for path in files) < 5e6


def test_nothing_is_fitted_on_a_test_print_or_under_other_terms():
    def column(table, number):
        return [line.split(",")[number] for line in (TRAINING / table).read_text().splitlines()[1:]]

    uses = dict(zip(column("labels/prints.csv", 0), column("labels/prints.csv", 1), strict=True))
    assert {uses[name] for name in column("labels/marks.csv", 0)} == {"fit"}
    assert set(column("photographs.csv", -2)) <= {"CC0", "Public domain", "CC BY 2.0", "CC BY 4.0"}
