"""Rules that remove pixels from an intact picture. Each returns True where a pixel is removed."""

import math

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast
from graphfill.masks.selection import Level

Shape = tuple[int, ...]

# The share kept furthest from where `--keep` samples densely.
_SPARSEST = 0.005


def at_random(shape: Shape, fraction: float, seed: int) -> BoolArray:
    """Exactly the fraction, to the nearest pixel. With one seed, a larger fraction removes a superset."""
    keys = _random_keys(shape, seed)
    return _smallest(keys, round(fraction * keys.size))


def circle(shape: Shape, x: float, y: float, radius: float) -> BoolArray:
    """A disc; in a volume, through every slice."""
    removed = np.zeros(shape, dtype=bool)
    rows, columns = (
        np.arange(
            min(max(0, math.ceil(middle - radius)), length),
            max(0, min(length, math.floor(middle + radius) + 1)),
        )
        for middle, length in zip((y, x), shape[-2:], strict=True)
    )
    if len(rows) and len(columns):
        box = removed[..., rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        box[...] = (columns - x) ** 2 + (rows[:, None] - y) ** 2 <= radius * radius
    return removed


def away_from(shape: Shape, dense: str, seed: int) -> BoolArray:
    """Keep every pixel at the "center" or the "border", and exponentially fewer further away."""
    offsets = np.ix_(
        *(np.abs(np.linspace(-1, 1, length, dtype=np.float32)) * (length > 1) for length in shape)
    )
    if dense == "center":
        distance = np.sqrt(sum(offset**2 for offset in offsets))
    else:
        distance = 1 - np.maximum.reduce(np.broadcast_arrays(*offsets))
    kept_share = _SPARSEST ** np.clip((distance - 0.2) / 0.7, 0, 1)
    return _random_keys(shape, seed) >= kept_share * 2.0**32


def high_gradient(pixels: Array, valid: BoolArray, threshold: Level, diagonals: bool, seed: int) -> BoolArray:
    """All but the flattest pixels."""
    measure = gradient_measure(pixels, valid, diagonals)
    if not threshold.percent:
        return measure >= threshold.amount
    measure[~valid] = np.inf
    kept = round(threshold.amount / 100 * np.count_nonzero(valid))
    return ~_smallest(measure, kept, tie_break=_random_keys(measure.shape, seed))


def gradient_measure(pixels: Array, valid: BoolArray, diagonals: bool = False) -> FloatArray:
    """The square root of the sum of the differences across a pixel's edges (Grady and Schwartz)."""
    from graphfill.graphs.lattice import lattice
    from graphfill.graphs.weights import edge_differences

    measure = np.zeros(valid.shape)
    if valid.any():
        nodes = lattice(valid, valid, diagonals=diagonals)
        differences = edge_differences(nodes.graph, pixels[valid])
        measure[valid] = np.sqrt(nodes.graph.reweighted(differences).degrees())
    return measure


def with_noise(
    pixels: Array, where: BoolArray, snr: float, seed: int, peak: int | None
) -> tuple[Array, float]:
    """A copy with Gaussian noise `snr` dB below the signal added `where`, and that noise's sigma."""
    signal = pixels[where].astype(np.float64)
    sigma = float(np.sqrt(np.mean(signal**2))) * 10 ** (-snr / 20) if signal.size else 0.0
    noise = np.random.default_rng([seed, 1]).standard_normal(signal.shape)
    noisy = pixels.copy()
    noisy[where] = cast(signal + sigma * noise, pixels.dtype, peak)
    return noisy, sigma


def _random_keys(shape: Shape, seed: int) -> Array:
    """A random 32-bit number a pixel, from the raw stream, which NumPy promises never to change."""
    size = math.prod(shape)
    words = np.random.PCG64(seed).random_raw((size + 1) // 2).astype("<u8", copy=False)
    return words.view("<u4")[:size].reshape(shape)


def _smallest(keys: Array, count: int, tie_break: Array | None = None) -> BoolArray:
    if count == 0:
        return np.zeros(keys.shape, dtype=bool)
    cut = np.partition(keys.reshape(-1), count - 1)[count - 1]
    chosen = keys < cut
    tied = np.flatnonzero(keys == cut)
    if tie_break is not None:
        tied = tied[np.argsort(np.take(tie_break, tied), kind="stable")]
    np.put(chosen, tied[: count - np.count_nonzero(chosen)], True)
    return chosen
