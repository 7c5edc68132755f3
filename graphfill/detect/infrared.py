"""Dust and scratches in a film scanner's infrared picture, which dyes pass and damage blocks.

    log infrared = lamp + ghost - depth + noise

The ghost is the dyes' faint trace, found by regression on the visible picture. The lamp is a wide median of
what is left. A defect is a depth that the noise around it cannot explain.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, describe_size
from graphfill._util.threads import spans
from graphfill.detect import FindOptions
from graphfill.detect.found import Found, nothing_in
from graphfill.detect.scan import Scan
from graphfill.detect.significance import PER_MEAN, SIGNIFICANT, deviation, mark_significant
from graphfill.errors import InputError
from graphfill.imaging.blocks import block_means, interpolated
from graphfill.imaging.regions import labelled

_SMALLEST_SIDE = 8
_SAMPLE_PIXELS, _STRIP_PIXELS = 120_000, 1 << 16
# Clear film is this quantile of the infrared. Below these shares of it, a pixel is dim, and black.
_CLEAR, _DIM, _BLACK = 0.98, 0.3, 0.08
# The greatest value is taken for clipping if this share of the pixels has it.
_CLIPPED_SHARE = 0.01
# If less than this share escapes clipping, that is the damage itself, and says nothing of the noise.
_FEWEST_MEASURED = 0.15
# Pixels beside a holder that its blur may darken
_HOLDER_MARGIN = 6

# The ghost is fitted to the differences between samples this far apart, in which the lamp cancels.
_PAIR_DISTANCE = 5
_FIT_ROUNDS, _OUTLIER = 4, 3.0
# A visible difference below this is noise, and gets no weight in the ghost.
_RIDGE = 0.002
# Added to a visible value before its logarithm is taken, as a share of white
_TOE = 0.03
# In pixels: the infrared's usual blur, and how far it may lie from the visible picture
_GHOST_BLUR, _MISALIGNED = 0.7, 2
# In shadows so many pixels wide, the ghost may be deeper than the fitted one by this share.
_SHADOW_WIDTH, _SHADOW_ERROR = 15, 0.4
# Film holds silver if its ghost spans this much in the logarithm, or this share of what the picture spans.
_SILVER_SPAN, _SILVER_SHARE = 0.6, 0.25

# The lamp is a median over a window of cells. Their side is a share of the scan's, and at least some pixels.
_WINDOW, _CELLS_A_SIDE, _SMALLEST_CELL = 11, 150, 4
# A defect that fills that window is still found against one this many times wider, if it is so deep.
_WIDER, _WIDE_DEPTH = 5, 0.15

# Blurs in pixels at which specks, and faint broad defects, stand out best
_FINE, _BROAD = 0.7, 2.0
# However little the noise, a defect needs this depth, and this share of the ghost's span.
_LEAST_DEPTH, _GHOST_ERROR = 0.02, 0.12
# Only pixels near one of so many deviations are outlined.
_SUSPECT = 4.0
# A defect reaches to this many deviations, or to this share of the greatest depth within some pixels.
_OUTLINE_NOISES, _OUTLINE_SHARE, _OUTLINE_REACH = 1.75, 0.15, 3
# Marks move by at most so many pixels to meet the visible damage, if its edges correlate with theirs so well.
_FARTHEST_OFFSET, _LEAST_MATCH, _OFFSET_PIXELS = 5, 0.3, 5000


def find(scan: Scan, options: FindOptions) -> Found:
    infrared = _infrared_of(scan)
    if min(scan.shape) < _SMALLEST_SIDE:
        return nothing_in(scan, f"A picture of {describe_size(scan.shape)} is too small for --find infrared.")
    sample = np.s_[:: _stride(scan.shape), :: _stride(scan.shape)]
    values = infrared.extended[..., 0]
    if infrared.is_blank or (clear := float(np.quantile(values[sample] * 1.0, _CLEAR))) <= 0:
        return nothing_in(
            scan,
            "The infrared picture is blank, so nothing was marked. Name another with --mask-channel or "
            "--mask-layer, or use --find dust.",
        )
    light = np.log(np.maximum(values / clear, _BLACK), dtype=np.float32)
    measured = values != values.max()
    if measured.mean() > 1 - _CLIPPED_SHARE:
        measured[...] = True
    if infrared.usable is not None:
        measured &= infrared.usable

    weights, span, is_silver = _fit_ghost(scan, sample, light[sample], measured[sample])
    if is_silver:
        return nothing_in(
            scan,
            "The picture itself blocks infrared, as the silver in black-and-white film and Kodachrome does, "
            "so --find infrared cannot tell it from damage, and marked nothing. Use --find dust.",
        )
    ghost = _ghost(scan, weights)
    light -= ghost
    tolerance = _ghost_tolerance(ghost, float(np.median(ghost[sample])))
    del ghost
    cell = max(min(scan.shape) // _CELLS_A_SIDE, _SMALLEST_CELL)
    depth, holder = _depth(light, cell, options.size)
    del light
    measured &= ~holder
    depth *= measured
    outlined, scores = _suspects(depth, tolerance, measured, cell, max(_LEAST_DEPTH, _GHOST_ERROR * span))
    if any(offset := _offset(scan, values, outlined & (scores > SIGNIFICANT))):
        outlined = ndimage.shift(outlined, offset, order=0, mode="nearest")
        scores = ndimage.shift(scores, offset, order=0, mode="nearest")
    del depth, tolerance
    if scan.usable is not None:
        outlined &= scan.usable
    labels, count = labelled(outlined)
    allowed = True if options.size is None else ~_wider_than(labels, count, options.size)
    return mark_significant(labels, count, scores, options.sensitivity, allowed)


def _infrared_of(scan: Scan) -> Scan:
    if scan.infrared is None:
        raise InputError(
            "--find infrared needs the scanner's infrared picture, and none was found. Name it with "
            "--mask-channel or --mask-layer, or use --find dust."
        )
    if scan.infrared.shape != scan.shape:
        raise InputError(
            f"The infrared picture is {describe_size(scan.infrared.shape)}, and the scan is "
            f"{describe_size(scan.shape)}. Name one of the same size with --mask-channel or --mask-layer."
        )
    return Scan.of(scan.infrared[..., None], scan.usable)


def _stride(shape: tuple[int, int]) -> int:
    return max(min(int((shape[0] * shape[1] / _SAMPLE_PIXELS) ** 0.5), min(shape) // _SMALLEST_SIDE), 1)


def _tones(scan: Scan, pixels: Array) -> FloatArray:
    """Curves of each visible channel, whose sum can follow a linear, a gamma-coded or an inverted scan."""
    values = scan.levels.scaled(pixels)[..., :3].clip(0, 1)
    return np.concatenate([values, np.log(values + _TOE), np.log(1 + _TOE - values)], axis=-1)


def _fit_ghost(
    scan: Scan, sample: tuple[slice, slice], light: FloatArray, measured: BoolArray
) -> tuple[FloatArray, float, bool]:
    """The weights of `_tones` in the ghost, the ghost's span, and whether the film holds silver."""

    def ends(values: Array) -> list[Array]:
        """The two ends of every pair of samples, down and across, a row a pair."""
        rows, parts = (-1, *values.shape[2:]), (np.s_[_PAIR_DISTANCE:], np.s_[:-_PAIR_DISTANCE])
        return [np.concatenate([values[part].reshape(rows), values[:, part].reshape(rows)]) for part in parts]

    tones = _tones(scan, scan.extended[sample])
    tone_steps, light_steps = np.subtract(*ends(tones)), np.subtract(*ends(light))
    film = measured & ~ndimage.maximum_filter(light < np.log(_DIM), _PAIR_DISTANCE)
    weights = np.zeros(tones.shape[-1], np.float32)
    if not film.any():
        return weights, 0.0, False
    for _ in range(_FIT_ROUNDS):
        # Dust darkens both pictures, and would be fitted as a strong ghost.
        flat = ndimage.gaussian_filter(light - tones @ weights, _FINE)
        depth = _lamp(flat, _SMALLEST_CELL, _WIDER * _SMALLEST_CELL) - flat
        dusty = ndimage.maximum_filter(depth > _OUTLIER * deviation(depth[film]) + _RIDGE, _PAIR_DISTANCE)
        clean = film & ~dusty
        kept = np.logical_and(*ends(clean))
        steps, wanted = tone_steps[kept].astype(np.float64), light_steps[kept]
        errors = wanted - steps @ weights
        weighted = steps.T / np.hypot(1, errors / (_OUTLIER * deviation(errors) + _RIDGE))
        ridge = (len(steps) + 1) * _RIDGE**2 * np.eye(len(weights))
        weights = np.linalg.solve(weighted @ steps + ridge, weighted @ wanted).astype(np.float32)
    if not clean.any():
        return weights, 0.0, False
    visible = np.log(np.maximum(scan.extended[sample].mean(axis=-1), _TOE * scan.levels.span.mean()))
    ghost_span, visible_span = (
        float(np.ptp(np.quantile(each[clean], [1 - _CLEAR, _CLEAR]))) for each in (tones @ weights, visible)
    )
    is_silver = ghost_span > min(_SILVER_SPAN, max(_SILVER_SHARE * visible_span, _WIDE_DEPTH))
    return weights, ghost_span, is_silver


def _ghost(scan: Scan, weights: FloatArray) -> FloatArray:
    ghost = np.empty(scan.shape, np.float32)
    for top, bottom in spans(len(ghost), _STRIP_PIXELS // scan.shape[1] + 1):
        ghost[top:bottom] = _tones(scan, scan.extended[top:bottom]) @ weights
    return ndimage.gaussian_filter(ghost, _GHOST_BLUR, output=ghost)


def _ghost_tolerance(ghost: FloatArray, usual: float) -> FloatArray:
    """How much darker the true ghost may be: as a pixel close by is, and more in a shadow."""
    tolerance = _SHADOW_ERROR * np.maximum(usual - ndimage.uniform_filter(ghost, _SHADOW_WIDTH), 0)
    tolerance += ghost
    tolerance -= ndimage.minimum_filter(ghost, 2 * _MISALIGNED + 1)
    return tolerance


def _median(cells: FloatArray) -> FloatArray:
    return ndimage.median_filter(cells, _WINDOW, mode="nearest")


def _lamp(light: FloatArray, cell: int, wide_cell: int) -> FloatArray:
    cells, factor = block_means(light, cell), wide_cell // cell
    wide = interpolated(_median(block_means(cells, factor)), factor, cells.shape)
    return interpolated(_median(np.where(cells < wide - _WIDE_DEPTH, wide, cells)), cell, light.shape)


def _depth(light: FloatArray, cell: int, size: int | None) -> tuple[FloatArray, BoolArray]:
    """How far each pixel lies below clear film, in place of `light`; and where a holder hides the film."""
    widest = min(max(_WIDER * cell * (_WINDOW // 2), size or 0), max(light.shape))
    # A median blurs the edge of a holder or of the film, and a closing does not. The padding makes a
    # holder wide, however little of it shows.
    smooth, margin = ndimage.gaussian_filter(light, _FINE), widest // 2
    closed = np.pad(smooth, margin, mode="edge")
    closed = ndimage.grey_closing(closed, 2 * margin + 1, mode="nearest")[margin:-margin, margin:-margin]
    holder = closed < closed.max() + np.log(_DIM / 2)
    edge = ndimage.maximum_filter(holder, 2 * _HOLDER_MARGIN + 1)
    # So steep an edge must be compared at the closing's own blur, and the logarithm magnifies its noise.
    smooth, weights = smooth[edge], np.exp(closed[edge] - closed.max())

    grid = np.s_[::cell, ::cell]
    film = light[grid] if edge[grid].all() else light[grid][~edge[grid]]
    light[edge] = np.median(film)
    lamp = _lamp(light, cell, max(widest // (_WINDOW // 2), cell))
    # A closing follows the peaks of the noise, so its bias is subtracted.
    closed -= np.median(np.maximum(closed[grid] - lamp[grid], 0))
    np.minimum(lamp, closed, out=lamp)
    depth = np.subtract(lamp, light, out=light)
    depth[edge] = weights * (lamp[edge] - smooth)
    return depth, holder


def _noise(depth: FloatArray, measured: BoolArray, cell: int) -> FloatArray:
    """The local deviation, which grows where the lamp is dim."""
    # An error in the lamp cancels between pixels a cell apart.
    grid, known = depth[::cell, ::cell], measured[::cell, ::cell]
    known = known[:, 1:] & known[:, :-1]
    usual = deviation(np.diff(grid)[known]) / 2**0.5 if known.mean() > _FEWEST_MEASURED else 0.0
    # Without the upper limit, a wide defect would count as noise.
    cells = np.clip(_median(PER_MEAN * block_means(abs(depth), cell)), usual, usual / _DIM)
    return interpolated(cells, cell, depth.shape)


def _suspects(
    depth: FloatArray, tolerance: FloatArray, measured: BoolArray, cell: int, least_depth: float
) -> tuple[BoolArray, FloatArray]:
    """The pixels that defects may cover, and each pixel's depth in deviations, less `tolerance`."""
    scores = np.zeros_like(depth)
    for blur in (_BROAD, _FINE):
        smooth = ndimage.gaussian_filter(depth, blur, truncate=3)
        noise = _noise(smooth, measured, cell)
        np.hypot(noise, least_depth / SIGNIFICANT, out=noise)
        np.maximum(scores, (smooth - tolerance) / noise, out=scores)
    level = ndimage.maximum_filter(smooth, 2 * _OUTLINE_REACH + 1)
    level *= _OUTLINE_SHARE
    noise *= _OUTLINE_NOISES
    outlined = smooth > np.maximum(level, noise, out=level)
    outlined &= ndimage.maximum_filter(scores > _SUSPECT, 2 * _OUTLINE_REACH + 1)
    return outlined, scores


def _offset(scan: Scan, infrared: Array, defects: BoolArray) -> tuple[int, int]:
    """From the defects in the infrared to the visible ones. Many scanners take the two in separate passes."""
    border = _FARTHEST_OFFSET + 1
    defects = ndimage.maximum_filter(defects, 2 * _OUTLINE_REACH + 1)
    places = np.argwhere(defects[border:-border, border:-border]) + border
    places = places[:: len(places) // _OFFSET_PIXELS + 1]
    if not len(places):
        return 0, 0

    def slopes(values: Array, offset: tuple[int, int]) -> FloatArray:
        y, x = (places + offset).T
        found = np.r_[1.0 * values[y + 1, x] - values[y - 1, x], 1.0 * values[y, x + 1] - values[y, x - 1]]
        found = found.astype(np.float64) / (abs(found).max() or 1)
        return found / (np.linalg.norm(found) or 1)

    green, own = scan.extended[..., scan.pixels.shape[-1] // 2], slopes(infrared, (0, 0))
    offsets = product(range(-_FARTHEST_OFFSET, border), range(-_FARTHEST_OFFSET, border))
    # Dust is dark on a slide, and light on an inverted negative.
    match, best = max((abs(own @ slopes(green, offset)), offset) for offset in offsets)
    return best if match > _LEAST_MATCH else (0, 0)


def _wider_than(labels: IntArray, count: int, size: int) -> BoolArray:
    """For each label, whether it holds a square wider than `size` and its blurred fringe."""
    cores = ndimage.minimum_filter(labels > 0, min(size + _OUTLINE_REACH, max(labels.shape)), mode="constant")
    return np.bincount(labels[cores], minlength=count + 1) > 0
