"""Separate the ink in a crop of a page from the paper, and estimate the paper's tone under ink and holes.

The tone is the normalised convolution G * (w I) / G * w, where w is 1 on bare paper, at the finest scale
that has paper in reach. A shaded stripe of a table is continued along the rows or the columns.

References
----------
Knutsson and Westin (1993), Normalized and differential convolution.
Gortler, Grzeszczuk, Szeliski and Cohen (1996), The lumigraph: its coarse-to-fine form.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.imaging.filters import push_pull
from graphfill.inpainting.content.writing import Writing, brightest_near, grey

# The widest stroke, as a share of a character's height, and its least value in pixels.
_STROKE_SHARE, _LEAST_STROKE = 0.7, 9
# Two quantiles of the darkness that fall on bare paper. The grain is this many times their difference,
_PAPER_QUANTILES, _GRAIN_SPREADS = (0.1, 0.4), 2.5
# but stays between these shares of the ink's contrast.
_LEAST_GRAIN, _MOST_GRAIN = 0.02, 0.25
# Ink is this many times as dark as the grain: in one pixel, or in the mean of 3 by 3.
_INK_IN_PIXEL, _INK_IN_MEAN = 1.6, 0.8
# A background this share of the contrast below the usual is ink too broad for the closing to remove.
_BROAD_INK = 0.4

# A stripe's tone is the mean of this many pixels of paper on each side, and needs this many in all.
_STRIPE_SAMPLES, _FEWEST_STRIPE_SAMPLES = 24, 6
# It must differ from the smooth tone by this many times its own spread, plus this share of the grain.
_STRIPE_SPREADS, _STRIPE_GRAIN = 1.5, 0.5
# In pixels. A narrower line that differs has merely had too few samples.
_NARROWEST_STRIPE = 4

# Tests for an illustration, in shares of the ink's contrast. The light tone is this quantile of the rim.
_LIGHT_QUANTILE = 0.75
# Either the light tone is this far below the paper's and the grain this strong,
_DARK_RIM, _COARSE_GRAIN = 0.3, 0.12
# or less than `_LEAST_PAPER` of the rim is this near to the light tone, as in no print however dense,
_NEAR_LIGHT, _LEAST_PAPER = 0.12, 0.4
# and the background changes by this much in over `_MOST_UNEVEN` of the rim.
_UNEVEN, _MOST_UNEVEN = 0.2, 0.4
# It must change along both axes, by 1 / this of that. A shaded stripe's edge changes along only one.
_AXIS_DIVISOR = 3


@dataclass(frozen=True)
class Separation:
    """A crop's bare `paper`, and its ink's `darkness` below the `background`. Less than `faint` is grain."""

    paper: BoolArray
    background: FloatArray
    darkness: FloatArray
    faint: float


def widest_stroke(writing: Writing) -> int:
    """In pixels, and odd."""
    return max(_LEAST_STROKE, round(_STROKE_SHARE * writing.height)) | 1


def separate(pixels: Array, known: BoolArray, writing: Writing) -> Separation:
    tones, contrast = writing.sign * grey(pixels), writing.contrast
    background = brightest_near(tones, known, widest_stroke(writing))
    darkness = np.where(known, background - tones, 0)
    if not known.any():
        return Separation(known, background, darkness, 0.0)
    # The closing follows the grain's peaks, so even bare paper has some darkness, which is subtracted.
    low, usual = np.quantile(darkness[known], _PAPER_QUANTILES)
    faint = float(np.clip(_GRAIN_SPREADS * (usual - low), _LEAST_GRAIN * contrast, _MOST_GRAIN * contrast))
    darkness = np.where(known, darkness - usual, 0)
    inked = (darkness > _INK_IN_PIXEL * faint) | (ndimage.uniform_filter(darkness, 3) > _INK_IN_MEAN * faint)
    # Such as the edge of a blot that the mask has missed.
    inked |= known & (background < np.median(background[known]) - _BROAD_INK * contrast)
    paper = known & ~ndimage.maximum_filter(inked, 3)
    return Separation(paper if paper.any() else known & (darkness <= 0), background, darkness, faint)


def paper_tone(pixels: FloatArray, paper: BoolArray, faint: float) -> FloatArray:
    """The paper's colour everywhere. It follows any stripe that is even along the rows or the columns."""
    tone = push_pull(pixels, paper)
    by_row, row_spread = _along_rows(pixels, paper)
    by_column, column_spread = (each.swapaxes(0, 1) for each in _along_rows(pixels.swapaxes(0, 1), paper.T))
    striped = np.where((row_spread <= column_spread)[..., None], by_row, by_column)
    gap = np.abs(striped - tone).max(axis=-1)
    least_gap = _STRIPE_SPREADS * np.minimum(row_spread, column_spread) + _STRIPE_GRAIN * faint + 1e-200
    share = ndimage.grey_opening(np.clip(gap / least_gap - 1, 0, 1), _NARROWEST_STRIPE)
    return tone + share[..., None] * (striped - tone)


def _along_rows(pixels: FloatArray, paper: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the spread of the nearest bare paper to the left and to the right."""
    ranks, (y, x) = np.cumsum(paper, axis=1), np.nonzero(paper)
    usual = np.median(pixels[y, x], axis=0)
    sums = np.zeros((len(paper), paper.shape[1] + 1, pixels.shape[-1] + 1))
    sums[y, ranks[y, x]] = np.column_stack([pixels[y, x] - usual, ((pixels[y, x] - usual) ** 2).mean(axis=1)])
    sums, row = np.cumsum(sums, axis=1), np.arange(len(paper))[:, None]
    first, last = np.maximum(ranks - _STRIPE_SAMPLES, 0), np.minimum(ranks + _STRIPE_SAMPLES, ranks[:, -1:])
    means = (sums[row, last] - sums[row, first]) / np.maximum(last - first, 1)[..., None]
    spread = np.sqrt(np.maximum(means[..., -1] - (means[..., :-1] ** 2).mean(axis=-1), 0))
    return usual + means[..., :-1], np.where(last - first >= _FEWEST_STRIPE_SAMPLES, spread, np.inf)


def is_illustration(
    pixels: Array, known: BoolArray, rim: BoolArray, parts: Separation, writing: Writing
) -> bool:
    """Only clear signs count, since writing that is filled as an illustration gains false characters."""
    tones, contrast = writing.sign * grey(pixels[rim]), writing.contrast
    light = np.quantile(tones, _LIGHT_QUANTILE)
    if light < writing.sign * writing.paper - _DARK_RIM * contrast and parts.faint > _COARSE_GRAIN * contrast:
        return True
    like_paper = np.abs(tones - light) < _NEAR_LIGHT * contrast + parts.faint
    return bool(
        like_paper.mean() < _LEAST_PAPER and _uneven(parts, known, writing)[rim].mean() > _MOST_UNEVEN
    )


def _uneven(parts: Separation, known: BoolArray, writing: Writing) -> BoolArray:
    """Where the background varies too much to be paper."""

    def local_range(size: tuple[int, int]) -> FloatArray:
        highest = ndimage.maximum_filter(np.where(known, parts.background, -np.inf), size)
        return highest - ndimage.minimum_filter(np.where(known, parts.background, np.inf), size)

    side, least = 2 * widest_stroke(writing) + 1, _UNEVEN * writing.contrast + parts.faint
    uneven = local_range((side, side)) > least
    for line in ((side, 1), (1, side)):
        uneven &= local_range(line) > least / _AXIS_DIVISOR
    return uneven
