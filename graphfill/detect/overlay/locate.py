"""Where pictures agree more than chance allows: a running count of their edges and of their soft shadows."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.detect.overlay.mark import ANCHORS, LARGEST, LEVEL, Anchor, placed
from graphfill.detect.scan import Scan
from graphfill.imaging.blocks import block_reduce, expanded
from graphfill.imaging.regions import label_boxes

# Pictures are reduced to this many pixels for edges, and to about this side for shadows.
_VOTED_PIXELS, _SHADOW_SIDE = 2_000_000, 700
_SHADOW_SIGMAS = (1.5, 2.5, 4.0, 6.5)
# Surprise is -log10 of a chance. Edges above the first count, and a mark needs the second in all.
_EDGE_SURPRISE, _MARK_SURPRISE = 2.6, 60.0
# An edge's step exceeds the first of these, plus this share of the mean step in a square this wide.
_LEAST_STEP, _LOCAL_SHARE, _LOCAL_SIDE = 3 * LEVEL, 0.9, 15
# The chance of an edge in the scene is taken as so many times the measured rate, and as at least this.
_RATE_MARGIN, _LEAST_RATE = 1.15, 0.08
# The deviations that a shadow needs in all, and the most that one picture adds
_SHADOW_SCORE, _MOST_PER_PICTURE = 5.2, 3
# The layers of votes: rises and then falls, each by axis and by colour; then the pictures that reach here.
_RISES, _FALLS, _EITHER, _REACH, _LAYERS = np.s_[:6], np.s_[6:12], np.s_[:12], 12, 13


@dataclass(frozen=True)
class Site:
    """Where a mark may be: a box in a picture of the size `frame`, and the pixels that it may cover."""

    box: Box
    frame: tuple[int, int]
    anchor: Anchor
    support: BoolArray
    evidence: float
    soft: bool = False

    def box_in(self, shape: tuple[int, ...]) -> Box:
        return placed(self.box, self.frame, shape, self.anchor)


def reduced(scan: Scan, factor: int, white: float) -> FloatArray:
    """Planes of block means, with 0 where there is no data."""
    pixels, usable = scan.extended, scan.usable
    height, width = (length // factor * factor for length in pixels.shape[:2])
    pixels = pixels if usable is None else pixels * usable[..., None]
    total = np.moveaxis(block_reduce(pixels[:height, :width], factor, dtype=np.float32), -1, 0)
    return np.nan_to_num(total / np.float32(white * factor**2), posinf=0, neginf=0).clip(-LARGEST, LARGEST)


class EdgeVotes:
    """For each way of aligning the pictures, how many have a rise, and how many a fall, at each place."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.factor = int(np.ceil(np.sqrt(shape[0] * shape[1] / _VOTED_PIXELS)))
        self.sizes: Counter[tuple[int, int]] = Counter()
        self.counts = {ANCHORS[0]: np.zeros((_LAYERS, 0, 0), np.uint8)}
        self.rates: list[float] = []

    def add(self, scan: Scan, white: float) -> None:
        self.sizes[scan.shape] += 1
        votes = _edges(reduced(scan, self.factor, white)[:3])
        self.rates.append(float(votes[_EITHER, ::3, ::3].mean()))
        if len(self.sizes) > 1 and len(self.counts) == 1:
            self.counts = {anchor: self.counts[ANCHORS[0]].copy() for anchor in ANCHORS}
        frame = tuple(length // self.factor for length in self.frame)
        for anchor, counts in self.counts.items():
            if counts.shape[1:] != frame:
                self.counts[anchor] = np.zeros((_LAYERS, *frame), np.uint8)
                _add_at(self.counts[anchor], counts, anchor)
            _add_at(self.counts[anchor], votes, anchor)

    @property
    def frame(self) -> tuple[int, int]:
        heights, widths = zip(*self.sizes, strict=True)
        return max(heights), max(widths)

    def sites(self) -> list[Site]:
        """Each mark once, under the alignment that shows it best."""
        found = [site for anchor in self.counts for site in self._sites(anchor)]
        chosen: list[Site] = []
        for site in sorted(found, key=lambda each: -each.evidence):
            if not any(other.anchor != site.anchor and self._overlap(site, other) for other in chosen):
                chosen.append(site)
        usual = self.sizes.most_common(1)[0][0]
        return [replace(site, box=site.box_in(usual), frame=usual) for site in chosen]

    def _overlap(self, one: Site, other: Site) -> bool:
        return any((one.box_in(size) & other.box_in(size)).area for size in self.sizes)

    def _sites(self, anchor: Anchor) -> list[Site]:
        counts, pictures = self.counts[anchor], np.arange(self.sizes.total() + 1)
        rate = max(_RATE_MARGIN * float(np.mean(self.rates)), _LEAST_RATE)
        one_way, either_way = (
            -np.log10(special.bdtrc(np.minimum(pictures, pictures[:, None]) - 1, pictures[:, None], chance))
            for chance in (rate, min(2.2 * rate, 0.9))
        )
        rises, falls, reach = counts[_RISES], counts[_FALLS], counts[_REACH]
        # A grey mark darkens some pictures and lightens others, so an edge of either sign counts too.
        surprise = np.maximum(
            one_way[reach, counts[_EITHER].max(axis=0)], either_way[reach, (rises + falls).max(axis=0)]
        )
        excess = np.maximum(surprise - _EDGE_SURPRISE, 0)
        components, count = ndimage.label(ndimage.maximum_filter(excess > 0, 3))
        weight = np.bincount(components.ravel(), excess.ravel(), count + 1)
        edges = (weight > _MARK_SURPRISE / 12)[components] & (excess > 0)
        groups, count = ndimage.label(ndimage.maximum_filter(edges, max(25, min(edges.shape) // 16)))
        evidence = np.bincount(groups.ravel(), (excess * edges).ravel(), count + 1)
        edges &= (evidence > _MARK_SURPRISE)[groups]
        if not edges.any():
            return []
        support = _enclosed(edges)
        groups, _ = ndimage.label(support | (evidence > _MARK_SURPRISE)[groups])
        found = []
        for number, cells in enumerate(label_boxes(groups * support), 1):
            own = (groups[cells.slices] == number) & support[cells.slices]
            box = cells.scaled(self.factor)
            margin = self.factor + 6
            fine = np.pad(expanded(own, self.factor, box.shape), margin)
            fine = ndimage.maximum_filter(fine, 2 * self.factor - 1)
            total = float(excess[cells.slices][own].sum())
            found.append(Site(box.grown(margin), self.frame, anchor, fine, total))
        return found


def _edges(values: FloatArray) -> Array:
    votes = np.zeros((_LAYERS, *values.shape[1:]), np.uint8)
    votes[_REACH] = 1
    for axis in (0, 1):
        for colour in range(3):
            # A grey picture votes the same for every colour.
            if colour < len(values):
                step = ndimage.correlate1d(values[colour], [-1, 0, 1], axis)
                least = _LEAST_STEP + _LOCAL_SHARE * ndimage.uniform_filter(abs(step), _LOCAL_SIDE)
            votes[_RISES][3 * axis + colour], votes[_FALLS][3 * axis + colour] = step > least, step < -least
    return votes


def _add_at(total: Array, part: Array, anchor: Anchor) -> None:
    total[:, *placed(Box.of(part.shape[1:]), part.shape[1:], total.shape[1:], anchor).slices] += part


def _enclosed(edges: BoolArray) -> BoolArray:
    """The edges, their margins, and everything that they enclose."""
    dilated = ndimage.maximum_filter(edges, 17)
    components, _ = ndimage.label(~dilated)
    areas = np.bincount(components.ravel())
    areas[0] = 0
    outside = (components == areas.argmax()) & ~dilated
    return ~ndimage.maximum_filter(outside, 9)


class ShadowVotes:
    """Dust on a sensor dims the same round patch of each picture, and shows where the scene is plain.

    At each scale this sums a difference of Gaussians of the logarithm. A picture weighs more where smooth.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.frame = (shape[0], shape[1])
        self.factor = max(round(max(self.frame) / _SHADOW_SIDE), 1)
        cells = (length // self.factor for length in self.frame)
        self.sums = np.zeros((2, len(_SHADOW_SIGMAS), *cells), np.float32)

    def add(self, scan: Scan, white: float) -> None:
        light = np.log(np.maximum(reduced(scan, self.factor, white).mean(axis=0), 0) + 0.03)
        for scale, sigma in enumerate(_SHADOW_SIGMAS):
            inner = ndimage.gaussian_filter(light, sigma, truncate=3)
            dip = ndimage.gaussian_filter(inner, 1.5 * sigma, truncate=3) - inner
            variance = np.maximum(ndimage.uniform_filter(dip**2, int(14 * sigma) | 1), 0) + 0.004**2
            spread = np.sqrt(variance)
            weight = 1 / np.sqrt(spread + 0.01)
            self.sums[0, scale] += weight * np.clip(dip / spread, -_MOST_PER_PICTURE, _MOST_PER_PICTURE)
            self.sums[1, scale] += weight**2

    def sites(self, taken: list[Box]) -> list[Site]:
        scores = self.sums[0] / np.sqrt(np.maximum(self.sums[1], 1e-9))
        peaks = (scores > _SHADOW_SCORE) & (scores == ndimage.maximum_filter(scores, (9, 7, 7)))
        found: list[Site] = []
        for scale, y, x in sorted(np.argwhere(peaks).tolist(), key=lambda peak: -scores[tuple(peak)]):
            reach = int((4.5 * _SHADOW_SIGMAS[scale] + 4) * self.factor)
            centre = Box(0, 0, 1, 1).moved(int((y + 0.5) * self.factor), int((x + 0.5) * self.factor))
            if any((centre.grown(reach // 2) & box).area for box in [*taken, *(site.box for site in found)]):
                continue
            disc = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) < reach - 1
            score = float(scores[scale, y, x])
            found.append(Site(centre.grown(reach), self.frame, ANCHORS[0], disc, score, soft=True))
        return found
