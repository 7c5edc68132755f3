import numpy as np
import pytest

from graphfill import InputError, label
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.learning import FOR_LABELS
from graphfill.learning.methods import poisson


def moons(sizes, noise=0.1):
    random = np.random.default_rng(0)
    truth = np.repeat([0, 1], sizes)
    angles = random.uniform(0, np.pi, len(truth))
    arcs = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.where(truth[:, None], (1, 0.5) - arcs, arcs) + random.normal(0, noise, arcs.shape), truth


def few(truth, each):
    labels = np.full(len(truth), -1)
    for name in np.unique(truth):
        labels[np.flatnonzero(truth == name)[:each]] = name
    return labels


@pytest.mark.parametrize("method", FOR_LABELS)
def test_labels_follow_the_shape_of_the_cloud(method):
    points, truth = moons([300, 300], noise=0.12)
    labels = few(truth, 8)
    found, confidence = label(points, labels, method=method, return_confidence=True)
    assert np.mean(found == truth) > 0.95
    assert (found == labels)[labels >= 0].all() and (confidence[labels >= 0] == 1).all()
    assert confidence.min() >= 0.5 and confidence.max() <= 1


def test_the_default_does_not_force_classes_to_one_size():
    random = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [2000, 200, 100])
    points = random.normal(size=(len(truth), 12)) + 3.7 * np.eye(12)[truth]
    found, confidence = label(points, few(truth, 4), return_confidence=True)
    assert min(np.mean(found[truth == name] == name) for name in range(3)) > 0.9
    assert confidence[found != truth].mean() < confidence[found == truth].mean() - 0.1


def test_poisson_potentials_are_those_of_a_unit_current():
    chain = Network.of_conductances(Graph(3, np.array([0, 1]), np.array([1, 2]), np.array([1.0, 0.5])))
    scores = poisson(chain, np.array([[1.0, 0], [0, 0], [0, 1]]), np.array([True, False, True]), None)
    assert scores[:, 0] == pytest.approx([1, 0, -2]) and scores[:, 1] == pytest.approx([-1, 0, 2])


def test_labels_keep_their_type_and_masked_ones_are_unseen():
    points = [0, 1, 2, 10, 11, 12]
    assert label(points, ["cat", "", "", "", "", "dog"]).tolist() == ["cat"] * 3 + ["dog"] * 3
    found = label(points, np.int8([-1, 7, 7, 7, 7, 1]), [0, 1, 1, 1, 1, 0])
    assert (found.dtype, found.tolist()) == (np.int8, [-1, -1, -1, 1, 1, 1])


@pytest.mark.parametrize("method", FOR_LABELS)
def test_a_class_stays_out_of_components_where_it_has_no_label(method):
    points = np.concatenate([np.arange(60), 1000 + np.arange(60)])
    labels = np.full(120, -1)
    labels[[0, 59, 100]] = 0, 1, 2
    found = label(points, labels, method=method)
    assert found[[5, 55]].tolist() == [0, 1] and 2 not in found[:60] and (found[60:] == 2).all()


def test_a_small_island_joins_its_neighbours_but_a_large_one_is_an_error(caplog):
    labels = np.full(200, -1)
    labels[[0, 99]] = 0, 1
    points = np.concatenate([np.arange(100), 1000 + np.arange(100)])
    assert (label(points[:115], labels[:115])[100:] == 1).all()
    assert "15 points lie apart" in caplog.text
    with pytest.raises(InputError, match="Node 100 and 99 more have no path"):
        label(points, labels)


def test_the_default_beats_the_papers_method_on_digits(data):
    with np.load(data / "mnist" / "mnist70k.npz") as archive:
        images, digits = archive["images"][:5000], archive["labels"][:5000]
    missing = np.arange(5000) >= 100
    default, paper = (
        np.mean(label(images, digits, missing, method=name) == digits) for name in ("auto", "wgl")
    )
    assert default > 0.88 and default > paper + 0.05
