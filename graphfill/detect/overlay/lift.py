"""Take one mark off one picture, and with it the ringing and the colour bleed that JPEG gave it.

JPEG keeps only the interval in which each coefficient of a block lay, and a mark's sharp edges put an
error into all of them, which lifting magnifies. The intervals can be read from the pixels. So the
scene is found by iteration: denoise it, blend the mark in, and project the result on the intervals.

References
----------
A. Zakhor, "Iterative procedures for reduction of blocking effects in transform image coding", 1992.
"""

from functools import partial

import numpy as np
from scipy import fft, ndimage

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.detect.overlay.mark import COVERED, LEVEL, Mark
from graphfill.imaging.colour import TO_YCC, luma
from graphfill.imaging.filters import normalised_convolution
from graphfill.imaging.regions import nearest_indices

_DCT = fft.dct(np.eye(8, dtype=np.float32), axis=0, norm="ortho")
_BLOCK_DCT = np.kron(_DCT, _DCT)
# In pixels: how far JPEG's ringing reaches beyond a mark, and the blur of the lifted colour
_RINGING, _COLOUR_BLUR = 3, 1.3
# A lifted value this far beyond black or white shows that the picture was clipped.
_OVERSHOOT = 0.15
# A coefficient above the first was not quantised to zero. Steps are sought up to the second, in 8-bit levels.
_NONZERO, _LARGEST_STEP = 2.4, 200


def lift(mark: Mark, seen: FloatArray, shape: tuple[int, ...]) -> tuple[FloatArray, BoolArray]:
    """The scene, with NaN where nothing is to change, and the pixels that must be filled instead.

    `seen` is the mark's box of a picture of the size `shape`.
    """
    known = np.asarray(np.isfinite(seen).all(axis=0))
    touched, hidden = (mark.opacity != 0) | mark.paint.any(axis=0), ndimage.maximum_filter(mark.opaque, 3)
    scene = mark.lifted(seen)
    if not mark.soft and len(seen) in (1, 3) and known.any():
        whole = seen[:, *nearest_indices(known)]
        if grid := _jpeg_grid(whole, mark, shape):
            scene = _from_jpeg(mark, whole, *grid)
            touched = ndimage.maximum_filter(touched, 2 * _RINGING + 1)
            hidden = ndimage.binary_dilation(hidden)
    # Where the picture was clipped after the mark was laid on, the blend does not hold.
    clipped = (scene < -_OVERSHOOT) & (seen >= 0) | (scene > 1 + _OVERSHOOT) & (seen <= 1)
    hidden |= touched & (mark.opacity > COVERED) & clipped.any(axis=0)
    scene[:, ~(touched & known)] = np.nan
    return scene, hidden & known


def _blocks(plane: FloatArray, start: tuple[int, int]) -> FloatArray:
    """A view of the whole 8x8 blocks from `start` on, as (row, column, 8, 8)."""
    rows, columns = ((length - first) // 8 for length, first in zip(plane.shape, start, strict=True))
    part = plane[start[0] : start[0] + 8 * rows, start[1] : start[1] + 8 * columns]
    return part.reshape(rows, 8, columns, 8).swapaxes(1, 2)


def _spectra(plane: FloatArray, start: tuple[int, int]) -> FloatArray:
    return _blocks(plane, start).reshape(-1, 64) @ _BLOCK_DCT.T


def _jpeg_grid(
    seen: FloatArray, mark: Mark, shape: tuple[int, ...]
) -> tuple[tuple[int, int], FloatArray] | None:
    """Where the first block starts and the 64 quantisation steps, if the picture has been a JPEG."""
    grey = luma(seen) / LEVEL
    unclipped = np.asarray(((seen > 0) & (seen < 1)).all(axis=0), np.float32)
    # A picture that was turned upright has its blocks against another corner.
    for down in {0, shape[0] % 8}:
        for across in {0, shape[1] % 8}:
            start = ((down - mark.box.top) % 8, (across - mark.box.left) % 8)
            spectra = _spectra(grey, start)
            whole = _blocks(unclipped, start).min(axis=(2, 3)).ravel() > 0
            spectra = spectra[whole] if whole.sum() > 20 else spectra
            steps = np.array([_step(each) for each in spectra[:: len(spectra) // 600 + 1].T[1:]])
            if np.count_nonzero(steps > 2) > max(int(np.count_nonzero(steps == 1)), 4):
                steps = np.r_[steps[0], steps].reshape(8, 8)
                coarsest = np.maximum.accumulate(np.maximum.accumulate(steps, axis=0), axis=1)
                steps = np.where(steps > 1, steps, np.maximum(coarsest, 1))
                return start, (steps.ravel() * LEVEL).astype(np.float32)
    return None


def _step(coefficients: FloatArray) -> int:
    """The step of which they are all multiples: 1 if there is none, and 0 if too few are not zero."""
    large = coefficients[abs(coefficients) > _NONZERO]
    if len(large) < 4:
        return 0
    steps = np.arange(3, min(int(np.median(abs(large))) + 3, _LARGEST_STEP))
    fits = np.cos(2 * np.pi * large / steps[:, None]).mean(axis=1)
    return int(steps[fits.argmax()]) if fits.max() > 0.45 + 1 / np.sqrt(len(large)) else 1


def _denoised(plane: FloatArray, thresholds: FloatArray) -> FloatArray:
    """Drop the small coefficients of blocks at many offsets, and average. Sparser blocks weigh more."""
    padded = np.pad(plane, 8, mode="symmetric")
    total, weight = np.zeros_like(padded), np.zeros_like(padded)
    for start in ((down, (3 * down + across) % 8) for down in range(8) for across in (1, 5)):
        spectra = _spectra(padded, start)
        kept = abs(spectra) > thresholds
        kept[:, 0] = True
        share = 1 / kept.sum(axis=1, keepdims=True, dtype=np.float32)
        target = _blocks(total, start)
        target += ((spectra * kept * share) @ _BLOCK_DCT).reshape(target.shape)
        _blocks(weight, start)[...] += share.reshape(*target.shape[:2], 1, 1)
    return total[8:-8, 8:-8] / weight[8:-8, 8:-8]


def _from_jpeg(mark: Mark, seen: FloatArray, start: tuple[int, int], steps: FloatArray) -> FloatArray:
    paint = np.broadcast_to(mark.paint_for(seen), seen.shape)
    transmission = np.maximum(1 - mark.opacity, 0.1)
    grey, grey_paint = luma(seen), luma(paint)
    scene, stored = (grey - grey_paint) / transmission, _spectra(grey, start)
    for strength in (1.0, 0.7, 0.5):
        blend = transmission * _denoised(scene, strength * steps) + grey_paint
        apart = np.clip(_spectra(blend, start) - stored, -0.48 * steps, 0.48 * steps)
        blocks = _blocks(blend, start)
        blocks[...] = ((stored + apart) @ _BLOCK_DCT).reshape(blocks.shape)
        scene = (blend - grey_paint) / transmission
    if len(seen) == 1:
        return scene[None]
    chroma = _chroma(np.tensordot(TO_YCC[1:], seen, 1), np.tensordot(TO_YCC[1:], paint, 1), transmission)
    return np.tensordot(np.linalg.inv(TO_YCC), np.concatenate([scene[None], chroma]), 1)


def _chroma(seen: FloatArray, paint: FloatArray, transmission: FloatArray) -> FloatArray:
    """JPEG blurs colour, so lift a blurred mark, with the blur that leaves the colour smoothest."""

    def blurred(values: FloatArray, sigma: float) -> FloatArray:
        return ndimage.gaussian_filter(values, sigma, axes=(-2, -1))

    def lifted(sigma: float) -> FloatArray:
        return (seen - blurred(paint, sigma)) / blurred(transmission, sigma)

    candidates = map(lifted, (0, 0.7, 1.0, 1.4, 2.0))
    best = min(candidates, key=lambda each: float(abs(each - blurred(each, 2)).sum()))
    return normalised_convolution(best, transmission**2, partial(blurred, sigma=_COLOUR_BLUR))
