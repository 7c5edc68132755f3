"""Learn from the known pixels what the picture looks like, given the second source S.

The prediction is P = F(S) B. The regressors F are the channels of S; their detail in four octaves, which
sharpens a coarse S and smooths a noisy one; their slopes, which absorb a shift of part of a pixel; and
soft memberships of clusters, which fit a tone curve or tell forest from field.

The fill supplies whatever varies slowly, so B is fitted to what it cannot supply: D T = D F(S) B, where D
is a pixel less the mean of a ring round it, as wide as the holes are deep. The fit is robust, and
shrunk by as much as does best on regions that it has not seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import spans
from graphfill.imaging.regions import nearest_indices
from graphfill.inpainting.problem import Problem
from graphfill.inpainting.second_source.features import OUTLIER, registered, standard_features, standardised
from graphfill.inpainting.second_source.neighbourhoods import gaps_filled, local_means, sample, similar_means

_SAMPLES, _FEWEST_SAMPLES = 20_000, 24
_RING, _WIDEST_RING = 8, 40
_OCTAVES = (1, 2, 4, 8)
_CLUSTERS_A_CHANNEL, _MOST_CLUSTERS = 10, 48
_FOLDS = 4
_RIDGES = (1e-7, 1e-5, 1e-3, 1e-2, 1e-1, 1.0)
# Beyond the known range only the linear regressors extrapolate, so the clusters are shrunk more.
_CLUSTER_RIDGE = 10
# A second source that predicts less of the known detail than this is not used.
_LEAST_EXPLAINED = 0.03
# A disagreement of this many times the usual one is a cloud, or something that has moved.
_DISAGREEMENT = 7
_FRINGE = 3
# A cloud steps up by at least this share of its height at its edge.
_EDGE_STEP = 0.4
_PART = 1 << 16


@dataclass(frozen=True)
class Prediction:
    """The picture as predicted from the second source.

    Attributes
    ----------
    pixels
        In the picture's units, up to an offset that may drift slowly.
    features
        The second source in standard units, by which pixels are judged alike.
    trusted
        Where the second source has no gap or cloud.
    explained
        The share of the known pixels' detail that it predicts, in regions left out of the fit.
    """

    pixels: FloatArray
    features: FloatArray
    trusted: BoolArray
    explained: float


def predict(problem: Problem, second: Array) -> Prediction | None:
    """None if the second source is of no use in the holes."""
    features, trusted = standard_features(second)
    if np.count_nonzero(problem.known & trusted) < _FEWEST_SAMPLES:
        return None
    picture, centre, spread = standardised(problem.pixels, problem.known)
    known = problem.known & (np.abs(picture) < OUTLIER).all(axis=-1)
    picture[~known] = 0
    features, trusted = registered(features, trusted, picture, known, problem.usable)
    if not (problem.missing & trusted).any() or np.count_nonzero(known & trusted) < _FEWEST_SAMPLES:
        return None
    features = gaps_filled(features, trusted)
    predicted, explained = _regress(picture, features, known & trusted, problem.missing)
    clouds = _clouds(picture - predicted, features, known & trusted, problem.missing & trusted)
    if clouds.any() and np.count_nonzero(known & trusted & ~clouds) >= _FEWEST_SAMPLES:
        trusted = trusted & ~clouds
        features = gaps_filled(features, trusted)
        predicted, explained = _regress(picture, features, known & trusted, problem.missing)
    if explained < _LEAST_EXPLAINED:
        return None
    return Prediction(predicted * spread + centre, features, trusted, explained)


def _regress(
    picture: FloatArray, features: FloatArray, known: BoolArray, missing: BoolArray
) -> tuple[FloatArray, float]:
    rings = _rings(known, missing)
    flat = features.reshape(known.size, -1)
    centres = _cluster_centres(flat[rings[0]])

    def detail(values: FloatArray) -> FloatArray:
        return values[0] - values[1:].mean(axis=0, dtype=np.float64)

    linear = np.hstack([detail(each.reshape(flat.shape)[rings]) for each in _filtered(features)])
    clustered = detail(np.stack([_memberships(flat[pixels], centres) for pixels in rings]))
    ridge = np.repeat([1, _CLUSTER_RIDGE], [linear.shape[1], clustered.shape[1]])
    wanted = detail(picture.reshape(known.size, -1)[rings])
    weights, explained = _fit(np.hstack([linear, clustered]), wanted, ridge, _folds(rings[0], known.shape))
    weights = weights.astype(np.float32)
    predicted = np.zeros((known.size, picture.shape[-1]), np.float32)
    for index, each in enumerate(_filtered(features)):
        predicted += each.reshape(flat.shape) @ weights[index * flat.shape[1] : (index + 1) * flat.shape[1]]
    for start, stop in spans(known.size, _PART):
        predicted[start:stop] += _memberships(flat[start:stop], centres) @ weights[linear.shape[1] :]
    return predicted.reshape(picture.shape), explained


def _filtered(features: FloatArray) -> Iterator[FloatArray]:
    """The linear regressors, a few at a time, since together they would fill the memory."""
    yield features
    axes = [axis for axis, side in enumerate(features.shape[:-1]) if side > 1]
    for axis in axes:
        yield np.gradient(features, axis=axis)
    finer, reached = features, 0
    for sigma in _OCTAVES:
        coarser = ndimage.gaussian_filter(finer, np.sqrt(sigma**2 - reached**2), truncate=3, axes=axes)
        yield finer - coarser
        finer, reached = coarser, sigma


def _rings(known: BoolArray, missing: BoolArray) -> IntArray:
    """Flat indices: a row of known pixels, most of them near holes, then rows of known pixels round each."""
    random = np.random.default_rng(0)
    nearest = nearest_indices(known)
    holes = np.array(np.unravel_index(sample(missing, _SAMPLES), known.shape))
    radii = np.minimum(1.5 * np.linalg.norm(nearest[:, *holes] - holes, axis=0), _WIDEST_RING)
    near = known & ndimage.maximum_filter(missing, 4 * _WIDEST_RING)
    middles = sample(near if np.count_nonzero(near) >= _SAMPLES else known, _SAMPLES)
    places = np.array(np.unravel_index(middles, known.shape))
    radii, limits = random.choice(radii, len(middles)), np.array(known.shape)[:, None] - 1
    rows = [middles]
    for _ in range(_RING // 2):
        step = random.normal(size=places.shape)
        step *= radii / np.linalg.norm(step, axis=0)
        for there in (places + step, places - step):
            index = np.rint(there).clip(0, limits).astype(np.intp)
            rows.append(np.asarray(np.ravel_multi_index(tuple(nearest[:, *index]), known.shape)))
    return np.array(rows)


def _folds(pixels: IntArray, shape: tuple[int, ...]) -> IntArray:
    """Whole blocks are left out together, since neighbouring pixels are correlated."""
    *_, rows, columns = np.unravel_index(pixels, shape)
    down, across = (4 * (each - each.min()) // (np.ptp(each) + 1) for each in (rows, columns))
    return (2 * down + across) % _FOLDS


def _cluster_centres(features: FloatArray) -> FloatArray:
    """Lloyd's k-means. Its seeds are drawn by distance, so that rare things get clusters too."""
    random = np.random.default_rng(0)
    points = features[:: 1 + len(features) // 4000]
    seeds, gaps = [points[0]], np.full(len(points), np.inf)
    for _ in range(min(_CLUSTERS_A_CHANNEL * features.shape[1], _MOST_CLUSTERS, len(features) // 100) - 1):
        gaps = np.minimum(gaps, np.square(points - seeds[-1], dtype=np.float64).sum(axis=1))
        if gaps.any():
            seeds.append(random.choice(points, p=gaps / gaps.sum()))
    centres = np.array(seeds)
    for _ in range(5):
        members = _squared_distances(points, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        centres = ((members @ points + centres) / (members.sum(axis=1, keepdims=True) + 1)).astype(np.float32)
    return centres


def _squared_distances(points: FloatArray, centres: FloatArray) -> FloatArray:
    squares = np.square(points).sum(axis=1)[:, None] + np.square(centres).sum(axis=1)
    return np.maximum(squares - 2 * points @ centres.T, 0)


def _memberships(features: FloatArray, centres: FloatArray) -> FloatArray:
    widths = np.sort(_squared_distances(centres, centres))[:, :3].sum(axis=1) / 2 + np.float32(1e-6)
    nearness = (1 + _squared_distances(features, centres) / widths) ** -2
    return nearness / nearness.sum(axis=1, keepdims=True)


def _fit(
    regressors: FloatArray, wanted: FloatArray, ridge: Array, folds: IntArray
) -> tuple[FloatArray, float]:
    """Ridge regression under Cauchy's loss, and the share of `wanted` that it predicts across folds."""
    scale = np.sqrt(np.mean(regressors**2, axis=0)) + 1e-6
    regressors = regressors / scale

    def solved(gram: FloatArray, moments: FloatArray, strength: float) -> FloatArray:
        penalty = ridge * strength * (np.trace(gram) / len(gram) + 1e-9)
        return np.linalg.solve(gram + np.diag(penalty), moments)

    errors = wanted
    floor = 1e-4 * np.mean(wanted**2) + 1e-30
    for _ in range(4):
        squares = np.mean(errors**2, axis=1)
        trust = 1 / (1 + squares / (8 * max(np.quantile(squares, 0.7), floor)))
        weighted = regressors * trust[:, None]
        gram, moments = weighted.T @ regressors, weighted.T @ wanted
        errors = wanted - regressors @ solved(gram, moments, 1e-4)
    misses = np.zeros(len(_RIDGES))
    for fold in range(_FOLDS):
        out = folds == fold
        rest = gram - weighted[out].T @ regressors[out], moments - weighted[out].T @ wanted[out]
        for index, strength in enumerate(_RIDGES):
            errors = wanted[out] - regressors[out] @ solved(*rest, strength)
            misses[index] += trust[out] @ np.sum(errors**2, axis=1)
    total = trust @ np.sum(wanted**2, axis=1)
    weights = solved(gram, moments, _RIDGES[misses.argmin()])
    return weights / scale[:, None], float(1 - misses.min() / total) if total else 0.0


def _clouds(errors: FloatArray, features: FloatArray, known: BoolArray, missing: BoolArray) -> BoolArray:
    """Where the prediction of known pixels is far off, and the pixels of the holes that resemble those."""
    expected = next(local_means(errors, known, (16,)))
    # Clouds bias the first mean, so it is taken again without the largest errors.
    sizes = np.linalg.norm(errors - expected, axis=-1)
    expected = next(local_means(errors, known & (sizes <= np.quantile(sizes[known], 0.75)), (16,)))
    sizes = np.linalg.norm(errors - expected, axis=-1)
    usual = max(np.quantile(sizes[known], 0.7), 0.03 * np.sqrt(errors.shape[-1]))
    wrong = known & (sizes > _DISAGREEMENT * usual)
    # A misplaced edge is as wrong, but thin.
    wrong &= ndimage.binary_dilation(ndimage.binary_erosion(wrong | ~known) & known)
    clouds = _outlying_components(features, known, missing) | wrong
    if wrong.any():
        clouds[missing] |= similar_means(wrong, features, known, missing)[:, 0] > 0.5
    return ndimage.binary_dilation(clouds, iterations=_FRINGE)


def _outlying_components(features: FloatArray, known: BoolArray, missing: BoolArray) -> BoolArray:
    """Components in the holes that lie beyond the known range in every channel, and have a steep edge.

    That is a cloud or a fill value which no known pixel shows. A real peak has no such edge, so it is kept.
    """
    given = features[known]
    low, high = given.min(axis=0) - 0.5, given.max(axis=0) + 0.5
    beyond = missing & ((features > high) | (features < low)).all(axis=-1)
    if not beyond.any():
        return beyond
    size = [3] * known.ndim + [1]
    steps = np.linalg.norm(ndimage.morphological_gradient(features, size), axis=-1)
    components, count = ndimage.label(beyond)
    edge = beyond & ~ndimage.binary_erosion(beyond, border_value=1)
    labels = np.arange(1, count + 1)
    edge_steps = ndimage.mean(steps, components * edge, labels)
    heights = ndimage.maximum(np.linalg.norm(features, axis=-1), components, labels)
    outlying = edge_steps > np.maximum(2 * np.quantile(steps[known], 0.99), _EDGE_STEP * heights)
    return np.r_[False, outlying][components]
