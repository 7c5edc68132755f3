"""Tell a page of print or handwriting from a photograph, and measure its writing.

A page is mostly even paper. Its ink forms many small marks, made of thin strokes, that stand in lines.
Each test has its impostors (a sky, a flock of birds, the windows of a tower), so all must pass.
Only known pixels are read, and only a few samples of those.
"""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.filters import box_filter
from graphfill.imaging.regions import labelled

# The first look is at about this many blocks along the picture, of this many samples each way.
_BLOCKS, _SAMPLES = 12, 20
_LEAST_PAPER = 0.5
# The second look is at a few crops of this side, ever more reduced until the strokes are thin.
_CROPS, _SIDE = 4, 320
_WIDEST_STROKE = 11
_GREATEST_STEP = 8
# The fewest marks, and how much more the ink's profile must vary across their lines than in a typical
# direction: on spotless paper, and where the crop also holds a picture or a table.
_ALONE, _IN_COMPANY = (12, 5.5), (50, 15.0)


@dataclass(frozen=True)
class Writing:
    """`sign` is 1 for dark ink and -1 for light. `paper` and `contrast` are in grey, `height` in pixels."""

    sign: int
    paper: float
    contrast: float
    height: float
    recognised: bool


def grey(pixels: Array) -> FloatArray:
    """The bands' mean. A stray extreme value is held where sums of squares cannot overflow."""
    total = sum(pixels[..., band].astype(np.float64) / pixels.shape[-1] for band in range(pixels.shape[-1]))
    return np.clip(total, -1e100, 1e100)


def brightest_near(tones: FloatArray, known: BoolArray, side: int) -> FloatArray:
    """The closing of the known pixels: what the paper would be with no stroke narrower than `side`."""
    # The bright halo that sharpening puts beside a stroke is not the paper's tone.
    nearby = box_filter(np.where(known, tones, 0), 3) / np.maximum(box_filter(known, 3), 1)
    lightest = box_filter(np.where(known, np.minimum(tones, nearby), -np.inf), side, np.maximum)
    return np.where(known, box_filter(np.where(known, lightest, np.inf), side, np.minimum), 0)


def find_writing(pixels: Array, known: BoolArray) -> Writing:
    """The writing of a flat picture. If none is `recognised`, the measures are a guess."""
    quantiles, centres = _blocks(pixels, known)
    if not len(centres):
        return Writing(1, 0.0, float(np.ptp(grey(pixels[known][:100_000]))), 12.0, False)
    darkest, dark, middle, light, lightest = quantiles
    below, above = np.quantile(middle - darkest, 0.95), np.quantile(lightest - middle, 0.95)
    sign, contrast = (1, float(below)) if below >= above else (-1, float(above))
    ink, unevenness = (middle - darkest, light - middle) if sign > 0 else (lightest - middle, middle - dark)
    paper = unevenness < np.maximum(0.3 * ink, 0.1 * contrast)
    paper &= np.abs(middle - np.median(middle)) < 0.6 * contrast
    guess = Writing(sign, float(np.median(middle)), contrast, max(12.0, min(known.shape) / 100), False)
    if paper.mean() < _LEAST_PAPER:
        return guess
    inked = centres[paper & (ink > 0.4 * contrast)]
    step = 1
    while len(inked) and step <= min(_GREATEST_STEP, max(1, 1.5 * max(known.shape) / _SIDE)):
        crops = _crops(inked, known.shape, step)
        sharp = [crop for crop in crops if _has_strokes(pixels[crop], known[crop], contrast)]
        sharp = sharp if 2 * len(sharp) >= len(crops) else []
        found = [_height_of_marks(sign * grey(pixels[crop]), known[crop], contrast) for crop in sharp]
        heights = [height for height in found if height]
        if 2 * len(heights) >= len(crops):
            return Writing(sign, float(np.median(middle)), contrast, step * float(np.median(heights)), True)
        step *= 2
    return guess


def _blocks(pixels: Array, known: BoolArray) -> tuple[FloatArray, Array]:
    """Five quantiles of the grey in each block that is mostly known, and those blocks' centres."""
    side = max(max(known.shape) // _BLOCKS, min(2 * _SAMPLES, *known.shape))
    corners = [np.arange(0, max(length - side, 0) + 1, side) for length in known.shape]
    tops, lefts = (each.ravel() for each in np.meshgrid(*corners, indexing="ij"))
    # Samples on a grid could fall in step with the lines of text.
    down, across = np.random.default_rng(0).integers(0, np.minimum(side, known.shape), (_SAMPLES**2, 2)).T
    places = tops[:, None] + down, lefts[:, None] + across
    seen = known[places]
    counts = seen.sum(axis=1)
    ordered = np.sort(np.where(seen, grey(pixels[places]), np.inf), axis=1)
    ranks = (counts[:, None] * np.array([0.01, 0.15, 0.5, 0.85, 0.99])).astype(int)
    enough = counts > _SAMPLES**2 / 2
    centres = np.column_stack([tops, lefts]) + side // 2
    return np.take_along_axis(ordered[enough], ranks[enough], axis=1).T, centres[enough]


def _crops(centres: Array, shape: tuple[int, ...], step: int) -> list[tuple[slice, ...]]:
    picks = centres[((np.arange(_CROPS) + 0.5) / _CROPS * len(centres)).astype(int)]
    corners = np.maximum(np.minimum(picks - step * _SIDE // 2, np.array(shape) - step * _SIDE), 0)
    return [
        tuple(slice(first, first + step * _SIDE, step) for first in corner)
        for corner in np.unique(corners, axis=0)
    ]


def _has_strokes(pixels: Array, known: BoolArray, contrast: float) -> bool:
    """A quick test that spares most photographs the rest: a page changes steeply, or else hardly at all."""
    tones, seen = grey(pixels[::4, ::4]), known[::4, ::4]
    steps = np.abs(np.diff(tones, axis=1))[seen[:, 1:] & seen[:, :-1]]
    if not len(steps):
        return False
    calm, steep = np.quantile(steps, (0.25, 0.995))
    return bool(steep > max(0.3 * contrast, 8 * calm))


def _height_of_marks(tones: FloatArray, known: BoolArray, contrast: float) -> float | None:
    """The typical height of the marks in a crop with dark ink, or None unless they are writing."""
    if known.mean() < 0.5:
        return None
    paper = brightest_near(tones, known, _WIDEST_STROKE)
    darkness = np.where(known, paper - tones, 0)
    full = max(float(np.quantile(darkness[known], 0.995)), 0.5 * contrast)
    ink = darkness > 0.45 * full
    rough, roughest = _unevenness(paper, known) / full
    if np.median(darkness[known]) > 0.22 * full or rough > 0.1:
        return None
    from scipy import ndimage

    marks = ink & ~_in_long_runs(ink)
    spotless = roughest < 0.16 and marks.sum() > ink.sum() / 2
    fewest, least_alignment = _ALONE if spotless else _IN_COMPANY
    labels, count = labelled(marks)
    if count < fewest:
        return None
    areas = np.bincount(labels[marks])[1:]
    sides = np.array([[each.stop - each.start for each in box] for box in ndimage.find_objects(labels)])
    shorter = sides.min(axis=1)
    # A stroke's outline is long for its area. A dot's or a window's is as short as its box allows.
    outline = np.bincount(labels[marks], _exposed_sides(marks)[marks])[1:]
    written = (shorter >= 4) & (shorter <= _SIDE / 4) & (outline**2 > 32 * areas)
    if written.sum() < fewest or areas[written].sum() < 0.72 * areas.sum():
        return None
    size, greatest = np.quantile(shorter[written], (0.5, 0.9))
    peaks = ndimage.maximum(darkness[marks], labels[marks], np.flatnonzero(written) + 1)
    # Characters are of one size and one ink, but unlike a pattern's motifs they are not all the same.
    if greatest > 3.2 * size or np.quantile(peaks, 0.25) < 0.68 * full:
        return None
    if np.mean(np.abs(areas[written] / np.median(areas[written]) - 1) < 0.03) > 0.7:
        return None
    alignment, upright = _alignment(np.argwhere(np.append(False, written)[labels]), float(size))
    return float(np.median(sides[written, 0 if upright else 1])) if alignment > least_alignment else None


def _unevenness(paper: FloatArray, known: BoolArray) -> FloatArray:
    """How much the background changes over a stroke's width, in the crop's roughest quarter and twelfth."""
    sparse, seen = paper[::_WIDEST_STROKE, ::_WIDEST_STROKE], known[::_WIDEST_STROKE, ::_WIDEST_STROKE]
    down, across = np.abs(np.diff(sparse, axis=0))[:, 1:], np.abs(np.diff(sparse, axis=1))[1:]
    seen = seen[1:, 1:] & seen[:-1, 1:] & seen[1:, :-1]
    if not seen.any():
        return np.zeros(2)
    # The shaded rows of a table change in one direction only.
    steps = np.minimum(np.maximum(down, across), 8 * np.minimum(down, across) + np.median(across))
    return np.quantile(steps[seen], (0.75, 0.92))


def _in_long_runs(ink: BoolArray) -> BoolArray:
    """Ruled lines, which would join the marks that touch them."""
    from scipy import ndimage

    ruled = np.zeros_like(ink)
    for axis in (0, 1):
        thick = ndimage.maximum_filter1d(ink, 3, 1 - axis)
        ruled |= ndimage.maximum_filter1d(
            ndimage.minimum_filter1d(thick, 49, axis, mode="constant"), 49, axis
        )
    return ruled


def _exposed_sides(marks: BoolArray) -> Array:
    blank = np.pad(~marks, 1, constant_values=True).view(np.uint8)
    return blank[:-2, 1:-1] + blank[2:, 1:-1] + blank[1:-1, :-2] + blank[1:-1, 2:]


def _alignment(points: Array, size: float) -> tuple[float, bool]:
    """How much the points stand in lines, and whether those run across rather than down."""
    from scipy import ndimage

    points = points[:: len(points) // 3000 + 1]
    angles = np.radians(np.arange(0, 180, 2))
    across = np.column_stack([np.cos(angles), np.sin(angles)]) @ points.T / (size / 2)
    bins = (across - across.min(axis=1, keepdims=True)).astype(int) + 8
    length = bins.max() + 9
    profiles = np.bincount(
        (bins + length * np.arange(len(angles))[:, None]).ravel(), minlength=length * len(angles)
    )
    profiles = profiles.reshape(len(angles), length).astype(float)
    ripple = ((profiles - ndimage.gaussian_filter1d(profiles, 3, axis=1)) ** 2).sum(axis=1)
    return float(ripple.max() / np.median(ripple)), abs(np.cos(angles[ripple.argmax()])) > 0.7
