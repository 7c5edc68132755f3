"""Bring a second source of any units and channels to a few standard features, aligned with the picture."""

import numpy as np
from scipy import fft, ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.colour import principal_axes
from graphfill.inpainting.second_source.neighbourhoods import gaps_filled, sample

_SAMPLES = 20_000
_MOST_FEATURES = 13
# No measurement lies this many spreads from the median. An undeclared fill value does.
OUTLIER = 200
_LARGEST_SHIFT = 32
_COMPARED_SIDE = 512


def standardised(values: Array, known: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(values - centre) / spread in float32, and the centre and spread, which outliers do not move."""
    given = values.reshape(known.size, -1)[sample(known, _SAMPLES)].astype(np.float64)
    low, centre, high = np.percentile(given, [2, 50, 98], axis=0)
    spread = np.where(high > low, (high - low) / 4, given.std(axis=0))
    spread[spread == 0] = 1
    scaled = np.empty(values.shape, np.float32)
    for channel, plane in enumerate(np.moveaxis(values, -1, 0)):
        scaled[..., channel] = np.clip((plane - centre[channel]) / spread[channel], -1e30, 1e30)
    return scaled, centre, spread


def standard_features(second: Array) -> tuple[FloatArray, BoolArray]:
    """The second source's standardised channels, and where they hold measurements."""
    finite = np.isfinite(second)
    present = finite.reshape(-1, second.shape[-1]).any(axis=0)
    valid = np.asarray(finite[..., present].all(axis=-1) & present.any())
    if not valid.any():
        return np.zeros(second.shape, np.float32), valid
    features = standardised(second[..., present], valid)[0]
    valid &= (np.abs(features) < OUTLIER).all(axis=-1)
    features[~valid] = 0
    if features.shape[-1] > _MOST_FEATURES and valid.any():
        given = features.reshape(valid.size, -1)[sample(valid, _SAMPLES)]
        axes = principal_axes(given, _MOST_FEATURES)[0]
        features = features @ (axes * np.sqrt(_MOST_FEATURES / features.shape[-1])).astype(np.float32)
    return features, valid


def registered(
    features: FloatArray, valid: BoolArray, picture: FloatArray, known: BoolArray, usable: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """The features, moved by whole pixels if their edges at `usable` pixels then fit clearly better."""
    if known.ndim != 2 or min(known.shape) < _LARGEST_SHIFT:
        return features, valid
    middle = tuple(
        slice(max(0, (side - _COMPARED_SIDE) // 2), (side + _COMPARED_SIDE) // 2) for side in known.shape
    )
    ours, theirs = _edges(picture[middle], known[middle]), _edges(features[middle], (valid & usable)[middle])
    size = [fft.next_fast_len(side + _LARGEST_SHIFT) for side in ours.shape]
    fits = fft.irfft2(fft.rfft2(ours, size) * fft.rfft2(theirs, size).conj(), size)
    steps = np.arange(-_LARGEST_SHIFT, _LARGEST_SHIFT + 1)
    fits = fits[np.ix_(steps, steps)]
    if fits.max() <= max(0.3, 1.1 * fits[_LARGEST_SHIFT, _LARGEST_SHIFT]):
        return features, valid
    shift = steps[list(np.unravel_index(fits.argmax(), fits.shape))]
    return np.roll(features, shift, (0, 1)), ndimage.shift(valid, shift, order=0)


def _edges(values: FloatArray, known: BoolArray) -> FloatArray:
    """The strength of edges against their surroundings', with a norm of 1. Tone and sign do not matter."""
    inner = ndimage.binary_erosion(known)
    if not inner.any():
        return np.zeros(known.shape)
    slopes = np.gradient(np.where(known[..., None], values, 0).clip(-OUTLIER, OUTLIER), axis=(0, 1))
    strength = gaps_filled(np.sum(np.square(slopes), axis=(0, -1))[..., None] ** 0.25, inner)[..., 0]
    edges = (strength - ndimage.uniform_filter(strength, 9)) * inner
    return edges / (np.linalg.norm(edges) or 1)
