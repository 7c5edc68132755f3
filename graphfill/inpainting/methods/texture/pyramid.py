"""What patches are compared on, at every scale from the picture's own to one where the holes are small."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.threads import spans
from graphfill.imaging.blocks import block_any, block_reduce
from graphfill.imaging.colour import principal_axes
from graphfill.imaging.filters import normalised_convolution
from graphfill.imaging.regions import tight_slices, wrapped_depths

# Three colour components, and the mean size of the horizontal and the vertical differences.
FEATURES = 5
COLOURS = 3
# Patches are 7 by 7, or 5 by 5 where too few of those are whole.
_RADII = (3, 2)
# Votes blur the estimate. Without these features it would then match, and spread, smooth patches.
_TEXTURE_WEIGHT = 4.0
_TEXTURE_SIZE = 3
# Halving stops once a patch spans the way from the rim of a hole to its middle.
_COARSEST_DEPTH = 6.0
_FEWEST_SOURCES = 30
# A coarse pixel counts as known with this share of known ones, or specks would leave no whole patches.
_KNOWN_SHARE = 0.7
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Scale:
    """One scale. The synthesis writes its estimate into the `holes` of `features`.

    `sources` are the centres of wholly known patches, which reach `radius` pixels each way, and
    `depth` is each pixel's distance from the nearest known one. `rarity` is the cost of copying each source.
    The `fixed` pixels of the holes keep their features, like known ones.
    """

    features: FloatArray
    known: BoolArray
    holes: BoolArray
    sources: BoolArray
    depth: FloatArray
    rarity: FloatArray
    fixed: BoolArray
    radius: int
    wraps: bool

    def roughness(self) -> float:
        """The mean of the texture features in the holes, as now estimated, up to that on their rims."""
        rims = self.known & ndimage.maximum_filter(self.holes, 4 * self.radius + 1)
        return min(
            float(self.features[each][:, COLOURS:].mean()) for each in (self.holes, rims) if each.any()
        )


def build_pyramid(pixels: Array, known: BoolArray, holes: BoolArray, wraps: bool) -> list[Scale]:
    """The scales, finest first; none if too few patches are wholly known."""
    radius = next((radius for radius in _RADII if _sources(known, radius).sum() >= _FEWEST_SOURCES), None)
    if radius is None:
        return []
    features = _features(pixels, known)
    share: FloatArray = known.astype(np.float32)
    scales: list[Scale] = []
    while (sources := _sources(known, radius)).sum() >= _FEWEST_SOURCES and holes.any():
        depth = _depth(known, holes, wraps)
        rarity, fixed = np.zeros_like(depth), np.zeros_like(holes)
        scales.append(Scale(features, known, holes, sources, depth, rarity, fixed, radius, wraps))
        if depth.max() <= _COARSEST_DEPTH:
            break
        total = block_reduce(share, 2)
        features = block_reduce(features * share[..., None], 2) / np.maximum(total, 1e-6)[..., None]
        share = total / block_reduce(np.ones_like(share), 2)
        known = share >= _KNOWN_SHARE
        holes = block_any(holes, 2) & ~known
    for scale in scales:
        _smooth_texture(scale)
    return scales


def fix_pixels(scales: list[Scale], where: BoolArray) -> None:
    """Fix these pixels of the first scale, and those of the coarser ones that they mostly cover."""
    scales[0].fixed[:] = where
    for finer, scale in pairwise(scales):
        counts = block_reduce(finer.fixed.astype(np.float32), 2)
        scale.fixed[:] = scale.holes & (counts >= 3)
        sums = block_reduce(finer.features * finer.fixed[..., None], 2)
        scale.features[scale.fixed] = sums[scale.fixed] / counts[scale.fixed][:, None]


def _sources(known: BoolArray, radius: int) -> BoolArray:
    return ndimage.minimum_filter(known, 2 * radius + 1, mode="constant", cval=False)


def _depth(known: BoolArray, holes: BoolArray, wraps: bool) -> FloatArray:
    depth = np.zeros(known.shape, dtype=np.float32)
    if wraps:
        depth[:] = wrapped_depths(~known, 0.25)
    else:
        # The known pixel nearest to a hole is almost always in the box that just surrounds it.
        box = tight_slices(holes, margin=1)
        box = box if known[box].any() else (slice(None), slice(None))
        depth[box] = ndimage.distance_transform_edt(~known[box])
    depth[~holes] = 0
    return depth


def _features(pixels: Array, known: BoolArray) -> FloatArray:
    """The principal components of any channels in any units, and the first one's differences."""
    places = np.flatnonzero(known)
    sample = pixels.reshape(known.size, -1)[places[:: len(places) // 20_000 | 1]].astype(np.float64)
    low = sample.min(axis=0)
    span = np.where(sample.max(axis=0) > low, sample.max(axis=0) - low, 1.0)
    axes = principal_axes((sample - low) / span, COLOURS, centre=True)[0]
    features = np.zeros((*known.shape, FEATURES), dtype=np.float32)
    for top, bottom in spans(len(known), _ROWS_AT_ONCE):
        # A stray extreme value must not overflow a sum of squares in single precision.
        scaled = np.clip((pixels[top:bottom] - low) / span, -100, 100)
        features[top:bottom, :, : axes.shape[1]] = scaled @ axes * known[top:bottom, :, None]
    for axis in (0, 1):
        valid, texture = known.swapaxes(0, axis), features.swapaxes(0, axis)
        joined = valid[1:] & valid[:-1]
        steps = np.abs(np.diff(texture[..., 0], axis=0)) * joined
        count = np.zeros_like(valid, dtype=np.uint8)
        for side in (slice(1, None), slice(None, -1)):
            texture[side, :, COLOURS + axis] += steps
            count[side] += joined
        texture[..., COLOURS + axis] *= np.float32(_TEXTURE_WEIGHT) / np.maximum(count, 1)
    return features


def _smooth_texture(scale: Scale) -> None:
    """Average the differences over known neighbours, so that they measure roughness and not position."""
    known, blur = scale.known.astype(np.float32), partial(ndimage.uniform_filter, size=_TEXTURE_SIZE)
    for feature in range(COLOURS, FEATURES):
        scale.features[..., feature] = normalised_convolution(scale.features[..., feature], known, blur)
