"""Cosmic rays in a telescope's frame: hits and tracks whose edges are sharper than a star's can be.

astroscrappy outlines them. This module gives it a frame in electrons, and scores what it outlines.

References
----------
P. van Dokkum, "Cosmic-ray rejection by Laplacian edge detection", 2001.
C. McCully and others, astroscrappy, https://zenodo.org/record/1482019.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.threads import thread_count
from graphfill.detect import FindOptions
from graphfill.detect.found import Found
from graphfill.detect.scan import Scan
from graphfill.detect.significance import deviation, mark_significant
from graphfill.errors import import_extra
from graphfill.imaging.colour import mosaic_planes
from graphfill.imaging.regions import labelled

# astroscrappy's widest filter
_SMALLEST_SIDE = 9
_MARGIN = _SMALLEST_SIDE // 2
_SAMPLE_PIXELS = 250_000
# So that no product of two overflows in single precision
_MOST_ELECTRONS = 1e18
# Deviations that a hit's edge needs, the share of that for its neighbours, and its sharpness over a star's
_EDGE, _NEIGHBOURS, _SHARPNESS = 4.0, 0.4, 5.0
# With no gain, a sky under this many deviations was subtracted, and has the usual noise in electrons.
_SUBTRACTED_BELOW, _USUAL_NOISE = 3, 10
# A frame without noise is given this share of its span.
_LEAST_NOISE = 1 / 256
# The greatest count is taken for saturation if this many pixels have it.
_PLATEAU = 4
# A star's neighbours have this share of its peak, and its wings this share of what a Gaussian's would have.
_SHOULDER, _WINGS = 0.25, 0.5
# The sky under a star is this quantile of the pixels round it.
_UNDER = 0.2


class _Calibration(NamedTuple):
    """electrons = gain * counts + offset, such that a pixel's variance equals its electrons."""

    gain: float
    offset: float
    sky_noise: float


def find(scan: Scan, options: FindOptions) -> Found:
    import_extra("astroscrappy", "fits", "--find cosmic-rays")
    scores, noises = np.zeros(scan.shape, np.float32), []
    if min(scan.shape) >= scan.period * _SMALLEST_SIDE and not scan.is_blank:
        for part, channel in product(mosaic_planes(scan.period), range(scan.pixels.shape[-1])):
            counts, usable = scan.extended[*part, channel], None if scan.usable is None else scan.usable[part]
            calibration = _calibrate(counts, usable, scan, float(scan.levels.span[channel]))
            scores[part] = np.maximum(scores[part], _scores(counts, usable, calibration, scan.saturation))
            noises.append(calibration.sky_noise)
    found = mark_significant(*labelled(scores > 0), scores, options.sensitivity)
    missing = [name for name, fact in (("gain", scan.gain), ("read noise", scan.read_noise)) if fact is None]
    if not (missing and noises):
        return found
    notice = (
        f"The frame gives no {' or '.join(missing)}, so --find cosmic-rays estimated the noise from its sky: "
        f"{np.mean(noises):.3g} counts. A FITS header can give them as GAIN and RDNOISE."
    )
    return replace(found, notices=(notice,))


def _calibrate(counts: Array, usable: BoolArray | None, scan: Scan, span: float) -> _Calibration:
    rows = np.s_[:: counts.size // _SAMPLE_PIXELS + 1]
    sample = counts[rows].astype(np.float64)
    # Two apart, since resampling makes neighbours' noise alike.
    here, steps = sample[:, 2:], sample[:, 2:] - sample[:, :-2]
    if usable is not None and (both := usable[rows, 2:] & usable[rows, :-2]).any():
        here, steps = here[both], steps[both]
    sky, noise = float(np.median(here)), deviation(steps) / 2**0.5 or _LEAST_NOISE * span
    gain = scan.gain or (sky / noise**2 if sky > _SUBTRACTED_BELOW * noise else _USUAL_NOISE / noise)
    # Whatever noise the sky's level does not explain is read noise, or that of a sky that was subtracted.
    read_noise = scan.read_noise if scan.gain and scan.read_noise else 0
    return _Calibration(gain, max(read_noise**2, (gain * noise) ** 2 - gain * sky), noise)


def _scores(
    counts: Array, usable: BoolArray | None, calibration: _Calibration, saturation: float | None
) -> FloatArray:
    """Over each hit, its height in deviations and at least 1; elsewhere 0."""
    from astroscrappy import detect_cosmics
    from threadpoolctl import threadpool_limits

    gain, offset, sky_noise = calibration
    if saturation is None:
        top = counts.max()
        saturation = float(top) if np.count_nonzero(counts == top) >= _PLATEAU else np.inf
    electrons = np.clip(gain * counts.astype(np.float64) + offset, -_MOST_ELECTRONS, _MOST_ELECTRONS)
    # astroscrappy skips the outermost pixels.
    electrons = np.pad(electrons.astype(np.float32, order="C"), _MARGIN, mode="symmetric")
    least_variance = np.float32((gain * sky_noise) ** 2)
    with threadpool_limits(thread_count(), "openmp"):
        hit, cleaned = detect_cosmics(
            electrons,
            invar=np.maximum(electrons, least_variance),
            inmask=None if usable is None else np.pad(~usable, _MARGIN, mode="symmetric"),
            sigclip=_EDGE,
            sigfrac=_NEIGHBOURS,
            objlim=_SHARPNESS,
            satlevel=gain * saturation + offset,
            cleantype="medmask",
            # The faster, separable median takes crowded stars for hits.
            sepmed=False,
        )
    scores = np.zeros_like(electrons)
    noise = np.sqrt(np.maximum(cleaned[hit], least_variance))
    scores[hit] = np.maximum((electrons[hit] - cleaned[hit]) / noise, 1)
    scores[_on_stars(hit, electrons)] = 0
    return scores[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] * (True if usable is None else usable)


def _on_stars(hit: BoolArray, electrons: FloatArray) -> BoolArray:
    """The hits that fall away all round as a star does. astroscrappy flags some narrow or crowded stars."""
    inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    labels, count = labelled(hit[inner])
    if not count:
        return np.zeros_like(hit)
    places = np.argwhere(labels)
    places = places[np.argsort(electrons[inner][*places.T])[::-1]]
    tops = places[np.unique(labels[*places.T], return_index=True)[1]]
    patches = sliding_window_view(electrons, (_SMALLEST_SIDE, _SMALLEST_SIDE))[*tops.T]
    patches = np.maximum(patches - np.quantile(patches, _UNDER, axis=(1, 2), keepdims=True), 0)

    def across(down: int, right: int) -> FloatArray:
        """The geometric mean of two opposite pixels, which for a Gaussian does not depend on its centre."""
        one, other = patches[:, _MARGIN + down, _MARGIN + right], patches[:, _MARGIN - down, _MARGIN - right]
        return np.sqrt(one * other)

    is_star, peak = np.zeros(count + 1, bool), np.maximum(across(0, 0), 1)
    shoulder = np.minimum(across(0, 1), across(1, 0)) / peak
    is_star[1:] = shoulder > _SHOULDER
    for down, right in ((1, 1), (1, -1), (0, 2), (2, 0)):
        is_star[1:] &= across(down, right) / peak > _WINGS * shoulder ** (down**2 + right**2)
    return np.pad(is_star[labels], _MARGIN)
