"""Kernel regression of order zero: each pixel is a Gaussian-weighted mean of the known ones around it.

    u(x) = sum_k K(x - x_k) u_k / sum_k K(x - x_k),    K(d) = exp(-|d|^2 / 2 h^2).

The width h is the one that best predicts each known pixel from the others. Pixels beyond 4 h of them all
continue the rest harmonically.

References
----------
Nadaraya (1964). On estimating regression. Theory of Probability and its Applications 9(1).
Takeda, Farsiu and Milanfar (2007). Kernel regression for image processing and reconstruction. IEEE
    Transactions on Image Processing 16(2).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap

import numpy as np
from scipy import fft, ndimage

from graphfill._util.arrays import Array, FloatArray, put_pixels
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.sphere import colatitudes
from graphfill.inpainting import isotropic
from graphfill.inpainting.measures import surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

_WIDTHS = 0.55 * 1.3 ** np.arange(11)
# In widths. One sample at this distance weighs _LEAST_WEIGHT.
_REACH = 4.0
_LEAST_WEIGHT = float(np.exp(-(_REACH**2) / 2))
# Few enough to stay in the processor's cache.
_STRIP_ROWS = 48
_SAMPLES = 4000


@dataclass(frozen=True)
class _Regression:
    """Estimates from the other known pixels alone, channels first, and their errors at the known ones.

    Each channel's errors are in its own `units`.
    """

    width: float
    estimates: FloatArray
    support: FloatArray
    squared_errors: FloatArray
    units: FloatArray


def fill(problem: Problem, options: FillOptions) -> Fill:
    if not options.noise and not options.topology.spherical:
        # Only pixels that the widest kernel could reach from a hole are used to choose its width.
        near = surroundings(problem.missing, math.ceil(_REACH * _WIDTHS[-1]), options.wraps)
        problem = replace(problem, known=problem.known & near)
    low, high = problem.known_range
    # Stored in place, and narrow if that loses nothing: on a large picture, memory costs more than the sums.
    dtype = np.float32 if problem.pixels.itemsize <= 2 else np.float64
    picture = np.empty((problem.channels, *problem.shape), dtype)
    for rows in starmap(slice, spans(len(problem.known), _STRIP_ROWS)):
        picture[:, rows] = np.moveaxis(problem.pixels[rows], -1, 0) * problem.known[rows]
    best = _cross_validated(picture, problem, options)
    np.copyto(picture, best.estimates, where=~problem.known)
    if options.noise:
        # The share of a prediction's error that is the pixel's own noise is the share to remove.
        errors = best.units * np.sqrt(best.squared_errors)
        noisy = (options.noise / np.maximum(errors, options.noise)) ** 2
        trusted = problem.known & (best.support > _LEAST_WEIGHT)
        for plane, estimate, share in zip(picture, best.estimates, noisy, strict=True):
            plane += share * trusted * (estimate - plane)
    pixels = np.moveaxis(picture, 0, -1)
    beyond = problem.missing & (best.support <= _LEAST_WEIGHT)
    if beyond.any():
        pixels = np.ascontiguousarray(pixels)
        rest = replace(problem, pixels=pixels, known=problem.usable & ~beyond, missing=beyond)
        put_pixels(pixels, beyond, isotropic.fill(rest, options).values)
    covers = problem.usable if options.noise else None
    values = pixels[problem.missing if covers is None else covers].astype(np.float64)
    np.clip(values, low, high, out=values)
    return Fill(values, "kernel", details={"kernel_width": round(best.width, 3)}, covers=covers)


def _cross_validated(samples: FloatArray, problem: Problem, options: FillOptions) -> _Regression:
    """Widen the kernel for as long as that predicts the known pixels better."""
    places = np.flatnonzero(problem.known)
    some = np.sort(problem.values_at(places[:: len(places) // _SAMPLES + 1]), axis=0)
    least, middle, most = some[[len(some) // 100, len(some) // 2, -1 - len(some) // 100]]
    units = np.where(most > least, most - least, np.where(some[-1] > some[0], some[-1] - some[0], 1.0))
    scratch = np.empty_like(samples), np.empty_like(samples[0])
    regress = partial(_regress, samples, middle, units, problem, options, *scratch)
    best = regress(float(_WIDTHS[0]))
    for width in _WIDTHS[1:]:
        wider = regress(float(width))
        # Lone samples predict nothing at first, so a tie is a reason to go on.
        if wider.squared_errors.sum() > best.squared_errors.sum() or not best.squared_errors.any():
            return regress(best.width)
        best = wider
    return best


def _regress(
    samples: FloatArray,
    medians: FloatArray,
    units: FloatArray,
    problem: Problem,
    options: FillOptions,
    estimates: FloatArray,
    support: FloatArray,
    width: float,
) -> _Regression:
    """Overwrites `estimates` and `support`."""
    count = np.count_nonzero(problem.known)
    # A trace of the median gives a pixel with no neighbours an estimate, and its error a cost.
    trace = _LEAST_WEIGHT * 1e-4

    def squared_errors(strip: tuple[int, int]) -> FloatArray:
        rows, planes = slice(*strip), [problem.known, *samples]
        known, errors = problem.known[rows], np.empty(len(samples))
        on_sphere = options.topology.spherical
        sums = _blur_sphere(planes, width) if on_sphere else _blur_lattice(planes, strip, width, options)
        support[rows] = next(sums) - known
        for channel, (plane, total) in enumerate(zip(samples[:, rows], sums, strict=True)):
            estimates[channel, rows] = (total - plane + trace * medians[channel]) / (support[rows] + trace)
            # No error counts for more than the channel's usual range, so an outlier cannot set the width.
            error = np.minimum(np.abs(estimates[channel, rows] - plane), units[channel]) / units[channel]
            errors[channel] = np.sum(known * error**2)
        return errors

    height = len(support) if options.topology.spherical else _STRIP_ROWS
    errors = np.sum(parallel_map(squared_errors, spans(len(support), height)), axis=0)
    return _Regression(width, estimates, support, errors / count, units)


def _blur_lattice(
    planes: list[Array], strip: tuple[int, int], width: float, options: FillOptions
) -> Iterator[FloatArray]:
    """Sum each plane under a Gaussian whose peak is 1, in one strip of rows."""
    shape = planes[0].shape
    cell, taps = np.asarray(options.spacing or (1.0,) * len(shape)), []
    for size, step in zip(shape, cell / cell.min() / width, strict=True):
        # Further round, the kernel would meet its own centre.
        radius = min(int(_REACH / step), size // 2 if options.wraps else size)
        taps.append(np.exp(-((np.arange(-radius, radius + 1) * step) ** 2) / 2))
    halo = len(taps[0]) // 2
    rows = np.arange(strip[0] - halo, strip[1] + halo)
    for plane in planes:
        part = plane.take(rows, axis=0, mode="wrap").astype(np.float64, copy=False)
        if not options.wraps:
            part[(rows < 0) | (rows >= shape[0])] = 0
        part = ndimage.correlate1d(part, taps[0], 0)[halo : len(rows) - halo]
        for axis, weights in enumerate(taps[1:], start=1):
            part = ndimage.correlate1d(part, weights, axis, mode="wrap" if options.wraps else "constant")
        yield part


def _blur_sphere(planes: list[Array], width: float) -> Iterator[FloatArray]:
    """The same in chord distance, with `width` in rows. Between two rings it is a circular convolution."""
    rows, columns = planes[0].shape
    sines, variance = np.sin(colatitudes(rows)), (width * np.pi / rows) ** 2
    around = np.sin(np.arange(columns) * np.pi / columns) ** 2
    spectra = [fft.rfft(plane.astype(np.float64)) for plane in planes]
    sums = [np.zeros_like(spectrum) for spectrum in spectra]
    for apart in range(min(int(_REACH * width) + 1, rows)):
        upper, lower = slice(0, rows - apart), slice(apart, rows)
        half_chords = np.sin(apart * np.pi / (2 * rows)) ** 2 + np.outer(sines[upper] * sines[lower], around)
        response = fft.rfft(np.exp(-np.minimum(2 * half_chords / variance, 50))).real
        for total, spectrum in zip(sums, spectra, strict=True):
            total[upper] += response * spectrum[lower]
            if apart:
                total[lower] += response * spectrum[upper]
    return (fft.irfft(total, columns) for total in sums)
