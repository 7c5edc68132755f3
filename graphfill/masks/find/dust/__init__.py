"""Find specks, hairs and fine scratches.

Dust is a veil: seen = (1 - a) * scene + a * tone, with an opacity a and a tone near white or black.
`network` gives each pixel its odds of lying under one, at full, half and quarter size, so that wide dust
and oversampled scans look like any other. `candidates` joins the suspect pixels, and `judge` keeps those
that are worth filling, in view of how dusty the whole picture is.
"""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.masks.find import FindOptions, Found
from graphfill.masks.find.dust import judge
from graphfill.masks.find.dust.candidates import Candidates, Scan, propose

_REDUCTIONS = (1, 2, 4)
# The widest dust that those scales take in, in pixels.
_WIDEST = 48
# A small picture is classified in several views, as far as this many pixels allow.
_VIEWED_PIXELS = 8_000_000
# A pixel of margin for each this many of breadth.
_BREADTH_A_MARGIN = 3
# The log odds that a candidate needs run from half of this, at sensitivity 0, to minus half.
_ODDS_RANGE = 8
# Under `auto`, the rarer shade is taken for real detail unless it has this share of the other's evidence.
_RARER_SHADE = 0.2


def find(pixels: Array, usable: BoolArray | None, options: FindOptions) -> Found:
    """Mark the dust in one picture. The package's docstring describes the arguments."""
    scan = as_scan(pixels, usable, options.peak)
    mask = np.zeros(pixels.shape[:2], bool)
    if scan is None:
        return Found(mask[..., None], 0)
    shades = ("light", "dark") if options.shade in ("auto", "both") else (options.shade,)
    views = int(np.clip(_VIEWED_PIXELS // mask.size, 1, 4))
    judged = {
        shade: list(zip(scales, judge.log_odds(scan, scales), strict=True))
        for shade, scales in survey(scan, shades, _least_reduction(scan, options), views).items()
    }
    if options.shade == "auto":
        evidence = {shade: _evidence(scales) for shade, scales in judged.items()}
        least = _RARER_SHADE * max(evidence.values())
        judged = {shade: scales for shade, scales in judged.items() if evidence[shade] >= least}

    needed = _ODDS_RANGE * (0.5 - options.sensitivity)
    counts = dict.fromkeys(judged, 0)
    for shade, scales in judged.items():
        for candidates, odds in scales:
            chosen = odds > needed
            if options.size is not None:
                chosen &= _widths(candidates) <= options.size
            _mark(mask, candidates, chosen)
            counts[shade] += int(chosen.sum())
    if scan.usable is not None:
        mask &= scan.usable
    present = " and ".join(shade for shade, count in counts.items() if count)
    notices = (f"The dust is {present}.",) if present and options.shade == "auto" else ()
    return Found(mask[..., None], ndimage.label(mask, np.ones((3, 3)))[1], notices)


def survey(
    scan: Scan, shades: tuple[str, ...], least_reduction: int, views: int
) -> dict[str, list[Candidates]]:
    """Each shade's candidates at each scale, finest first."""
    found = [propose(scan, shades, least_reduction * reduction, views) for reduction in _REDUCTIONS]
    return {shade: [scale[index] for scale in found] for index, shade in enumerate(shades)}


def as_scan(pixels: Array, usable: BoolArray | None = None, peak: int | None = None) -> Scan | None:
    """The picture with its black and white, whatever its depth and units. None if it is blank."""
    if pixels.dtype.kind == "f" and not np.isfinite(pixels).all():
        finite = np.asarray(np.isfinite(pixels).all(axis=2))
        usable = finite if usable is None else usable & finite
    step = max(1, round((pixels.shape[0] * pixels.shape[1] / 1e6) ** 0.5))
    sample = pixels[::step, ::step] if usable is None else pixels[::step, ::step][usable[::step, ::step]]
    if not sample.size:
        return None
    low, high = np.quantile(sample.astype(np.float64), [1e-5, 1 - 1e-5], method="nearest")
    if low == high:
        low, high = float(sample.min()), float(sample.max())
        if low == high and step == 1:
            return None
    # Zero is black, unless the values are measurements far from it.
    black = low if low < 0 or (pixels.dtype.kind == "f" and low > max(1, 0.9 * high)) else 0.0
    if peak is not None or pixels.dtype == np.uint8:
        white = float(peak or 255)
    else:
        # Deeper files seldom fill their type, so white is the next power of two, give or take an overshoot.
        white = black + 2.0 ** np.ceil(np.log2(max(high - black, 1e-30) / 1.1))
        white -= pixels.dtype.kind in "iu" and white - black > 2
    # A faded picture is stretched, but not until its grain looks like specks, or its highlights like dust.
    slack = max(0.15 * (white - black), (0.5 * (white - black) - (high - low)) / 2)
    return Scan(pixels, usable, max(black, low - slack), min(white, high + slack))


def _least_reduction(scan: Scan, options: FindOptions) -> int:
    # A mosaic's 2x2 cells average to grey.
    reduction = 2 if options.bayer else 1
    while _WIDEST * reduction < min(options.size or 0, *scan.pixels.shape[:2]):
        reduction *= 2
    return reduction


def _evidence(scales: list[tuple[Candidates, FloatArray]]) -> float:
    return sum(float(odds.clip(0, 4).sum()) for _, odds in scales)


def _widths(candidates: Candidates) -> FloatArray:
    """The width in pixels of each candidate's core, where the veil has half its height or more."""
    is_core = candidates.veil >= candidates.highest(candidates.veil)[candidates.owner] / 2
    core = np.zeros(candidates.shape, bool)
    core.reshape(-1)[candidates.places[is_core]] = True
    depth = ndimage.distance_transform_cdt(np.pad(core, 1), "taxicab")[1:-1, 1:-1].reshape(-1)
    return (2 * candidates.highest(depth[candidates.places].astype(np.float32)) - 1) * candidates.reduction


def _mark(mask: BoolArray, candidates: Candidates, chosen: BoolArray) -> None:
    """Draw each chosen candidate at full size, with a margin that grows with its breadth.

    Wide dust has a long, faint fringe, whose slope a fill would carry on into a ghost of the speck.
    """
    step = candidates.reduction
    margins = (candidates.breadth * step // _BREADTH_A_MARGIN).astype(int).clip(max=4 + step)
    for margin in np.unique(margins[chosen]):
        places = candidates.places[(chosen & (margins == margin))[candidates.owner]]
        rows, columns = (axis * step for axis in np.divmod(places, candidates.shape[1]))
        brush = ndimage.distance_transform_edt(~np.pad(np.ones((step, step), bool), margin)) <= margin
        for down, across in np.argwhere(brush) - margin:
            mask[(rows + down).clip(0, len(mask) - 1), (columns + across).clip(0, mask.shape[1] - 1)] = True
