"""Tell a page of print or handwriting from a photograph, and measure its writing.

A page is mostly even paper. Its ink forms many small marks, made of thin strokes, that stand in lines.
Some photographs pass each test (a sky, a flock of birds, the windows of a tower), so all must pass.
Only known pixels are read, and only a few samples of those.
"""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.filters import box_filter, box_mean
from graphfill.imaging.regions import labelled

# Values are clipped to this, so that sums of their squares cannot overflow.
LARGEST_VALUE = 1e100
# With no writing found, a character is 1 / this of the shorter side high, but at least this many pixels.
_GUESSED_LINES, _LEAST_GUESSED_HEIGHT = 100, 12.0
# If no block is mostly known, the contrast is the range of this many known pixels.
_RANGE_SAMPLES = 100_000

# The first stage reads about this many blocks along the picture, of this many samples each way.
_BLOCKS, _SAMPLES = 12, 20
# The quantiles of a block's tones: darkest, dark, middle, light and lightest.
_BLOCK_QUANTILES = (0.01, 0.15, 0.5, 0.85, 0.99)
# The ink's contrast is this quantile, over the blocks, of the step from the middle tone to the extreme.
_CONTRAST_QUANTILE = 0.95
# A block of paper varies by less than this share of its own ink, or this of the contrast,
_UNEVEN_PER_INK, _UNEVEN_PER_CONTRAST = 0.3, 0.1
# and is within this share of the contrast of the usual tone. A page has this share of such blocks.
_PAPER_TONE, _LEAST_PAPER = 0.6, 0.5
# A block holds writing if its ink has this share of the contrast.
_INKED = 0.4

# The second stage reads a few crops of this side, ever more reduced until the strokes are thin.
_CROPS, _SIDE = 4, 320
# A crop is reduced by up to this factor, and spans up to this many times the picture's longer side.
_GREATEST_STEP, _GREATEST_SPAN = 8, 1.5
# The quick test takes these quantiles, gentle and steep, of the steps between pixels this far apart.
_STEP_QUANTILES, _STEP_LENGTH = (0.25, 0.995), 4
# On a page, a steep step is over this share of the contrast, and this many times a gentle one.
_STEEP_PER_CONTRAST, _STEEP_PER_GENTLE = 0.3, 8
# The widest stroke in a crop's pixels, and the share of those pixels that must be known.
_WIDEST_STROKE, _LEAST_KNOWN = 11, 0.5
# Full ink is this quantile of a crop's darkness, and at least this share of the contrast.
_FULL_QUANTILE, _LEAST_FULL = 0.995, 0.5
# As shares of full ink: the least darkness of ink, and the greatest median darkness of a page.
_INK, _MOST_DARKNESS = 0.45, 0.22
# At these quantiles, the background changes by under these shares of full ink: on any page, on a clean one.
_UNEVEN_QUANTILES, _MOST_UNEVEN, _MOST_UNEVEN_IF_CLEAN = (0.75, 0.92), 0.1, 0.16
# A change counts up to this many times that along the other axis: a table's shading changes along only one.
_MOST_ANISOTROPY = 8
# A straight run of ink of this many pixels is a ruled line.
_RULE_LENGTH = 49

# The fewest marks, and how much more the ink's profile must vary across their lines than in a typical
# direction: on clean paper, and where the crop also holds a picture or a table.
_IF_CLEAN, _IF_MIXED = (12, 5.5), (50, 15.0)
# The shorter side of a character's box, in a crop's pixels.
_SMALLEST_MARK, _LARGEST_MARK = 4, _SIDE / 4
# A stroke's outline, squared, is over this many times its area. A dot's or a window's is shorter.
_LEAST_OUTLINE = 32
# Characters make up at least this share of the marks' area.
_LEAST_WRITTEN = 0.72
# They are of one size: this quantile of their sizes is within this many times the median.
_LARGE_QUANTILE, _MOST_SIZE_RATIO = 0.9, 3.2
# They are of one ink: this quantile of their peaks has this share of full ink.
_PALE_QUANTILE, _LEAST_PEAK = 0.25, 0.68
# Unlike a pattern's motifs they differ: areas this near to the median are at most this share of all.
_SAME_AREA, _MOST_IDENTICAL = 0.03, 0.7
# Profiles are of up to this many pixels of ink, in directions this many degrees apart.
_PROFILE_POINTS, _PROFILE_DEGREES = 3000, 2
# In bins of half a character: the blur that gives a profile's trend, and the empty margin at each end.
_PROFILE_BLUR, _PROFILE_MARGIN = 3, 8
# Lines run across the page if the cosine of their angle to the rows is over this: about 45 degrees.
_ACROSS_COSINE = 0.7


@dataclass(frozen=True)
class Writing:
    """`sign` is 1 for dark ink and -1 for light. `paper` and `contrast` are in grey, `height` in pixels."""

    sign: int
    paper: float
    contrast: float
    height: float
    recognised: bool


def grey(pixels: Array) -> FloatArray:
    """The channels' mean."""
    total = sum(plane.astype(np.float64) / pixels.shape[-1] for plane in np.moveaxis(pixels, -1, 0))
    return np.clip(total, -LARGEST_VALUE, LARGEST_VALUE)


def brightest_near(tones: FloatArray, known: BoolArray, side: int) -> FloatArray:
    """The closing of the known pixels: what the paper would be with no stroke narrower than `side`."""
    # The bright halo that sharpening puts beside a stroke is not the paper's tone.
    nearby = box_mean(tones, known, 3)
    lightest = box_filter(np.where(known, np.minimum(tones, nearby), -np.inf), side, np.maximum)
    return np.where(known, box_filter(np.where(known, lightest, np.inf), side, np.minimum), 0)


def find_writing(pixels: Array, known: BoolArray) -> Writing:
    """The writing of a flat picture. If none is `recognised`, the measures are a guess."""
    quantiles, centres = _blocks(pixels, known)
    if not len(centres):
        return Writing(
            1, 0.0, float(np.ptp(grey(pixels[known][:_RANGE_SAMPLES]))), _LEAST_GUESSED_HEIGHT, False
        )
    darkest, dark, middle, light, lightest = quantiles
    below, above = np.quantile([middle - darkest, lightest - middle], _CONTRAST_QUANTILE, axis=1)
    sign, contrast = (1, float(below)) if below >= above else (-1, float(above))
    ink, unevenness = (middle - darkest, light - middle) if sign > 0 else (lightest - middle, middle - dark)
    tone = float(np.median(middle))
    paper = unevenness < np.maximum(_UNEVEN_PER_INK * ink, _UNEVEN_PER_CONTRAST * contrast)
    paper &= np.abs(middle - tone) < _PAPER_TONE * contrast
    guess = Writing(
        sign, tone, contrast, max(_LEAST_GUESSED_HEIGHT, min(known.shape) / _GUESSED_LINES), False
    )
    if paper.mean() < _LEAST_PAPER:
        return guess
    inked = centres[paper & (ink > _INKED * contrast)]
    step = 1
    while len(inked) and step <= min(_GREATEST_STEP, max(1, _GREATEST_SPAN * max(known.shape) / _SIDE)):
        crops = _crops(inked, known.shape, step)
        sharp = [crop for crop in crops if _has_strokes(pixels[crop], known[crop], contrast)]
        sharp = sharp if 2 * len(sharp) >= len(crops) else []
        found = [_height_of_marks(sign * grey(pixels[crop]), known[crop], contrast) for crop in sharp]
        heights = [height for height in found if height]
        if 2 * len(heights) >= len(crops):
            return Writing(sign, tone, contrast, step * float(np.median(heights)), True)
        step *= 2
    return guess


def _blocks(pixels: Array, known: BoolArray) -> tuple[FloatArray, Array]:
    """Five quantiles of the grey in each block that is mostly known, and those blocks' centres."""
    side = max(max(known.shape) // _BLOCKS, min(2 * _SAMPLES, *known.shape))
    corners = [np.arange(0, max(length - side, 0) + 1, side) for length in known.shape]
    tops, lefts = (each.ravel() for each in np.meshgrid(*corners, indexing="ij"))
    # Samples on a grid could alias with the lines of text.
    down, across = np.random.default_rng(0).integers(0, np.minimum(side, known.shape), (_SAMPLES**2, 2)).T
    places = tops[:, None] + down, lefts[:, None] + across
    seen = known[places]
    counts = seen.sum(axis=1)
    ordered = np.sort(np.where(seen, grey(pixels[places]), np.inf), axis=1)
    ranks = (counts[:, None] * np.array(_BLOCK_QUANTILES)).astype(int)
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
    """A quick test that rejects most photographs: a page changes steeply, or else hardly at all."""
    tones, seen = grey(pixels[::_STEP_LENGTH, ::_STEP_LENGTH]), known[::_STEP_LENGTH, ::_STEP_LENGTH]
    steps = np.abs(np.diff(tones, axis=1))[seen[:, 1:] & seen[:, :-1]]
    if not len(steps):
        return False
    gentle, steep = np.quantile(steps, _STEP_QUANTILES)
    return bool(steep > max(_STEEP_PER_CONTRAST * contrast, _STEEP_PER_GENTLE * gentle))


def _height_of_marks(tones: FloatArray, known: BoolArray, contrast: float) -> float | None:
    """The typical height of the marks in a crop with dark ink, or None unless they are writing."""
    if known.mean() < _LEAST_KNOWN:
        return None
    paper = brightest_near(tones, known, _WIDEST_STROKE)
    darkness = np.where(known, paper - tones, 0)
    full = max(float(np.quantile(darkness[known], _FULL_QUANTILE)), _LEAST_FULL * contrast)
    ink = darkness > _INK * full
    rough, roughest = _unevenness(paper, known) / full
    if np.median(darkness[known]) > _MOST_DARKNESS * full or rough > _MOST_UNEVEN:
        return None
    from scipy import ndimage

    marks = ink & ~_in_long_runs(ink)
    clean = roughest < _MOST_UNEVEN_IF_CLEAN and marks.sum() > ink.sum() / 2
    fewest, least_alignment = _IF_CLEAN if clean else _IF_MIXED
    labels, count = labelled(marks)
    if count < fewest:
        return None
    areas = np.bincount(labels[marks])[1:]
    sides = np.array([[each.stop - each.start for each in box] for box in ndimage.find_objects(labels)])
    shorter = sides.min(axis=1)
    outline = np.bincount(labels[marks], _outer_sides(marks)[marks])[1:]
    written = (shorter >= _SMALLEST_MARK) & (shorter <= _LARGEST_MARK) & (outline**2 > _LEAST_OUTLINE * areas)
    if written.sum() < fewest or areas[written].sum() < _LEAST_WRITTEN * areas.sum():
        return None
    size, large = np.quantile(shorter[written], (0.5, _LARGE_QUANTILE))
    peaks = ndimage.maximum(darkness[marks], labels[marks], np.flatnonzero(written) + 1)
    if large > _MOST_SIZE_RATIO * size or np.quantile(peaks, _PALE_QUANTILE) < _LEAST_PEAK * full:
        return None
    if np.mean(np.abs(areas[written] / np.median(areas[written]) - 1) < _SAME_AREA) > _MOST_IDENTICAL:
        return None
    alignment, upright = _alignment(np.argwhere(np.append(False, written)[labels]), float(size))
    return float(np.median(sides[written, 0 if upright else 1])) if alignment > least_alignment else None


def _unevenness(paper: FloatArray, known: BoolArray) -> FloatArray:
    """How much the background changes over a stroke's width, at the `_UNEVEN_QUANTILES`."""
    sparse, seen = paper[::_WIDEST_STROKE, ::_WIDEST_STROKE], known[::_WIDEST_STROKE, ::_WIDEST_STROKE]
    down, across = np.abs(np.diff(sparse, axis=0))[:, 1:], np.abs(np.diff(sparse, axis=1))[1:]
    seen = seen[1:, 1:] & seen[:-1, 1:] & seen[1:, :-1]
    if not seen.any():
        return np.zeros(2)
    steps = np.minimum(
        np.maximum(down, across), _MOST_ANISOTROPY * np.minimum(down, across) + np.median(across)
    )
    return np.quantile(steps[seen], _UNEVEN_QUANTILES)


def _in_long_runs(ink: BoolArray) -> BoolArray:
    """Ruled lines, which would join the marks that touch them."""
    from scipy import ndimage

    ruled = np.zeros_like(ink)
    for axis, line in enumerate([(_RULE_LENGTH, 1), (1, _RULE_LENGTH)]):
        thick = ndimage.maximum_filter1d(ink, 3, 1 - axis)
        ruled |= ndimage.grey_opening(thick, line, mode="constant")
    return ruled


def _outer_sides(marks: BoolArray) -> Array:
    """For each pixel, how many of its four neighbours are blank."""
    blank = np.pad(~marks, 1, constant_values=True).view(np.uint8)
    return blank[:-2, 1:-1] + blank[2:, 1:-1] + blank[1:-1, :-2] + blank[1:-1, 2:]


def _alignment(points: Array, size: float) -> tuple[float, bool]:
    """How much the points stand in lines, and whether those run across rather than down."""
    from scipy import ndimage

    points = points[:: len(points) // _PROFILE_POINTS + 1]
    angles = np.radians(np.arange(0, 180, _PROFILE_DEGREES))
    across = np.column_stack([np.cos(angles), np.sin(angles)]) @ points.T / (size / 2)
    bins = (across - across.min(axis=1, keepdims=True)).astype(int) + _PROFILE_MARGIN
    length = bins.max() + _PROFILE_MARGIN + 1
    profiles = np.array([np.bincount(each, minlength=length) for each in bins], float)
    ripple = ((profiles - ndimage.gaussian_filter1d(profiles, _PROFILE_BLUR, axis=1)) ** 2).sum(axis=1)
    return float(ripple.max() / np.median(ripple)), abs(np.cos(angles[ripple.argmax()])) > _ACROSS_COSINE
