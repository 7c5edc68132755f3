"""One mark of an overlay: where it lies in a picture of any size, whether it is there, and lifting it.

Pictures are planes here, (channels, height, width), with white at 1 and NaN where there is no data.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.detect.scan import Scan

# What a mark keeps its distance from, down and across: 0 is the start, 1 the middle and 2 the end.
Anchor = tuple[int, int]
ANCHORS: list[Anchor] = list(product((0, 2, 1), (0, 2, 1)))
# The two pixels of each vertical edge of the lattice, and of each horizontal one.
EDGES = ((np.s_[..., 1:, :], np.s_[..., :-1, :]), (np.s_[..., 1:], np.s_[..., :-1]))
LEVEL, LARGEST = 1 / 255, 1e3
# A match stronger than this is something else that happens to lie there.
_MOST_STRENGTH = 1.5
# A mark covers the pixels from this opacity. Where it is opaque, a picture is this near to its colour.
COVERED, _SAME_COLOUR = 0.1, 0.12


def placed(box: Box, frame: tuple[int, ...], shape: tuple[int, ...], anchor: Anchor) -> Box:
    """Where a box of a picture of one size lies in a picture of another."""
    return box.moved(*(shape[axis] * anchor[axis] // 2 - frame[axis] * anchor[axis] // 2 for axis in (0, 1)))


def planes(scan: Scan, box: Box, white: float) -> FloatArray:
    """A box of a picture, which may reach past its border."""
    inside = box & Box.of(scan.shape)
    values = np.full((scan.pixels.shape[-1], *box.shape), np.nan, np.float32)
    if inside.area:
        part = values[:, *inside.within(box)]
        part[...] = np.moveaxis(scan.pixels[inside.slices] / np.float32(white), -1, 0).clip(-LARGEST, LARGEST)
        if scan.usable is not None:
            part[:, ~scan.usable[inside.slices]] = np.nan
    return values


def soft_slopes(plane: FloatArray, faint: float) -> FloatArray:
    """The slopes down and across, squeezed to about their signs unless `faint`, and 0 where unknown."""
    slopes = np.array(np.gradient(plane))
    return np.nan_to_num(slopes / (abs(slopes) + faint))


def edge_weights(squares: FloatArray, floor: float | FloatArray) -> FloatArray:
    """The precision of each difference in a heavy-tailed model whose scale is that of its neighbours."""
    known = np.isfinite(squares)
    squares = np.where(known, squares, np.float32(0.01)) + floor
    scale = np.exp(ndimage.uniform_filter(np.log(squares), 5))
    return known * (3 / (2 * scale + squares))


@dataclass(frozen=True)
class Mark:
    """seen = (1 - opacity) * scene + paint, in a box of a picture of the size `frame`.

    `paint` is the mark's colour times its opacity. A `soft` mark is a shadow on the sensor.
    """

    box: Box
    frame: tuple[int, int]
    opacity: FloatArray
    paint: FloatArray
    opaque: BoolArray
    soft: bool = False

    def paint_for(self, seen: FloatArray) -> FloatArray:
        return self.paint if len(self.paint) in (1, len(seen)) else self.paint.mean(axis=0, keepdims=True)

    def lifted(self, seen: FloatArray) -> FloatArray:
        """The scene, and NaN where the mark is opaque."""
        return (seen - self.paint_for(seen)) / np.where(self.opaque, np.float32(np.nan), 1 - self.opacity)

    def located(self, scan: Scan, white: float, least: float) -> "Mark | None":
        """The mark as it lies in a picture, if that has it at a strength of `least` or more."""
        if self.soft and scan.shape == self.frame:
            # Texture can hide a shadow, so it is rejected only if it is clearly too weak.
            strength, error = self.strength(planes(scan, self.box, white))
            return self if strength + 2 * error > least else None
        places = [self._turned(1), self._turned(3)] if scan.shape[::-1] == self.frame != scan.shape else []
        if not self.soft:
            boxes = dict.fromkeys(placed(self.box, self.frame, scan.shape, anchor) for anchor in ANCHORS)
            whole = Box.of(scan.shape)
            places += [replace(self, box=box) for box in boxes if 3 * (box & whole).area > box.area]
        best, most = None, 0.0
        for place in places:
            strength, error = place.strength(planes(scan, place.box, white))
            if max(most, 2 * error) < strength < _MOST_STRENGTH + error:
                best, most = place, strength
        return best if most > least else None

    def _turned(self, quarters: int) -> "Mark":
        """The mark in a picture that is turned anticlockwise, as when the camera was held upright."""
        top, left, bottom, right = self.box
        box = Box(self.frame[1] - right, top, self.frame[1] - left, bottom)
        opacity, paint = np.rot90(self.opacity), np.rot90(self.paint, axes=(1, 2))
        turned = Mark(box, (self.frame[1], self.frame[0]), opacity, paint, np.rot90(self.opaque), self.soft)
        return turned if quarters == 1 else turned._turned(quarters - 1)

    def strength(self, seen: FloatArray) -> tuple[float, float]:
        """How much of the mark a picture has, 1 for all and 0 for none, and the standard error of that.

        It is the multiple of the lifting that removes the mark's edges, found by Newton's method.
        """
        solid = ndimage.binary_erosion(self.opaque)
        solid = solid if solid.any() else self.opaque
        if 8 * np.count_nonzero(self.opaque) > np.count_nonzero(self.opacity > COVERED):
            apart = abs(seen - self.paint_for(seen))[:, solid].max(axis=0)
            # A white sky has a white mark's colour, but not its outline.
            return float(np.mean(apart < _SAME_COLOUR)) ** 2 * self._has_outline(seen), 0.1
        change, paint = self.lifted(seen) - seen, self.paint_for(seen)
        change[:, ndimage.maximum_filter(self.opaque, 3)] = np.nan
        share, precision = 0.5, 0.0
        for _ in range(4):
            scene = seen + np.float32(share) * change
            gradient = curvature = precision = 0.0
            for p, q in EDGES:
                step = scene[p] - scene[q]
                weights = edge_weights((step**2).mean(axis=0), LEVEL**2)
                # The mark's own step. Plain least squares would also reward a loss of contrast.
                opacity_step = self.opacity[p] - self.opacity[q]
                expected = opacity_step * (scene[p] + scene[q]) / 2 - paint[p] + paint[q]
                if not self.soft:
                    # JPEG wipes out faint steps, as of white text on a white sky, so those weigh less.
                    visible = np.nan_to_num(expected.mean(axis=0)) ** 4
                    weights *= visible / (visible + min(0.3**4 * visible.max(), (16 * LEVEL) ** 4) + 1e-20)
                gradient += float(np.nansum(weights * (expected * step).mean(axis=0)))
                curvature += float(np.nansum(weights * (expected * (change[p] - change[q])).mean(axis=0)))
                precision += float(np.nansum(weights * (expected**2).mean(axis=0)))
            if curvature < 1e-6:
                return 0.0, np.inf
            share = float(np.clip(share - gradient / curvature, -1, 3))
        return share, 2 / np.sqrt(precision)

    def _has_outline(self, seen: FloatArray) -> bool:
        around = ndimage.binary_dilation(self.opaque, iterations=3) & ~self.opaque
        colour = np.median(self.paint_for(seen)[:, self.opaque], axis=1, keepdims=True)
        return bool((abs(seen[:, around] - colour) > 2 * LEVEL).any())
