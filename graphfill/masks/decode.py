"""Read a mask as its author meant it, however an editor saved it."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.errors import InputError
from graphfill.layer import Layer
from graphfill.masks.selection import Selection
from graphfill.masks.values import equal_to

# A mask with more levels than labels would need is a picture, unless most of it is flat black or
# white, or nearly all of it is dark or light. Each pair is (distance from an extreme, share of pixels).
_MOST_LABELS = 8
_MASK_LIKE = ((0.04, 0.6), (0.25, 0.97))
# Compression leaves many islands that are fainter than this, where a soft brush leaves none.
_FAINT, _MANY_ISLANDS = 0.15, 4
_SHADES = np.arange(256) / 255


@dataclass(frozen=True)
class DecodedMask:
    """`how` finishes the sentence "Read the mask as: ..."."""

    region: BoolArray
    how: str


def decode(mask: Layer, lossy: bool, selection: Selection) -> DecodedMask:
    """The marked pixels. `selection` gives `invert`, `mask_channel` and `mask_threshold`."""
    levels, bright, dark = _levels(mask, lossy, selection)
    threshold = selection.mask_threshold
    if threshold is not None:
        cut = threshold.amount / 100 * (mask.peak or 1) if threshold.percent else threshold.amount
        above = levels > np.float64(cut)
        side = "at most" if selection.invert else "above"
        place = "" if selection.mask_channel is None else f" in channel {selection.mask_channel}"
        return DecodedMask(~above if selection.invert else above, f"values {side} {cut:g}{place}")
    marked = dark if selection.invert else bright
    low, high = levels.min(), levels.max()
    if low == high or (lossy and float(high) - float(low) < 8):
        is_bright = high >= 8 if lossy else high > 0
        return DecodedMask(np.full(levels.shape, is_bright != selection.invert), marked)
    region = levels < high if selection.invert else levels > low
    if np.count_nonzero(region) == np.count_nonzero(levels == (low if selection.invert else high)):
        return DecodedMask(region, marked)
    strength = (levels - np.float32(low)) / (np.float32(high) - np.float32(low))
    return _from_shades(1 - strength if selection.invert else strength, lossy, marked)


def _levels(mask: Layer, lossy: bool, selection: Selection) -> tuple[Array, str, str]:
    """One number a pixel, and names for the pixels where it is high and low."""
    pixels = mask.pixels.view(np.uint8) if mask.pixels.dtype.kind == "b" else mask.pixels
    if pixels.dtype.kind == "f":
        pixels = np.nan_to_num(pixels, posinf=3e38, neginf=0)
    # A nodata of 0 or 255 is as likely one of the mask's two levels; any other is background.
    if mask.nodata is not None and (mask.nodata < 0 or len(np.unique(pixels)) > 2):
        pixels = np.where(equal_to(pixels, mask.nodata), 0, pixels)
    channel = selection.mask_channel
    if channel is not None:
        if channel >= pixels.shape[-1]:
            raise InputError(
                f"There is no channel {channel}: --mask-channel takes 0 to {pixels.shape[-1] - 1}."
            )
        return (
            pixels[..., channel],
            f"what is bright in channel {channel}",
            f"what is dark in channel {channel}",
        )
    colours = pixels[..., :-1] if mask.alpha else pixels
    levels = _brightness(colours, lossy, selection.invert)
    if mask.alpha and (opacity := pixels[..., -1]).min() < opacity.max():
        solid = levels[opacity > opacity.max() / 2]
        if float(solid.max()) - float(solid.min()) <= 0.02 * (mask.peak or 1):
            return opacity, "what is opaque", "what is transparent"
        # Where both colours are painted, a transparent pixel is one that was left alone.
        levels = np.where(opacity > 0, levels, solid.max() if selection.invert else solid.min())
    return levels, "white" if colours.shape[-1] == 1 else "white or colour", "black"


def _brightness(colours: Array, lossy: bool, invert: bool) -> Array:
    if colours.shape[-1] == 1:
        return colours[..., 0]
    if lossy and colours.shape[-1] == 3:
        # JPEG blurs colour, but keeps luma sharp.
        return np.rint(colours @ np.array([0.299, 0.587, 0.114], np.float32))
    channels = list(np.moveaxis(colours, -1, 0))
    brightest = np.maximum.reduce(channels)
    # Red on white has no black, but the red is plainly what --invert is to fill.
    on_white = invert and brightest.min() > brightest.max() / 2
    return np.minimum.reduce(channels) if on_white else brightest


def _from_shades(strength: Array, lossy: bool, marked: str) -> DecodedMask:
    """Decide for a mask with more than two levels. `strength` runs from 0, kept, to 1, marked."""
    shares = np.bincount(np.rint(strength * 255).astype(np.uint8).reshape(-1), minlength=256) / strength.size
    background, stroke = _SHADES[shares[:128].argmax()], _SHADES[128 + shares[128:].argmax()]
    holds_labels = np.count_nonzero(shares) <= _MOST_LABELS
    touched = strength > (0 if holds_labels or not background else background + 0.5 / 255)
    noisy = lossy or (not holds_labels and _is_speckled(touched, strength))
    if not holds_labels and not _is_two_toned(shares, background, stroke, noisy):
        raise InputError(
            "It looks like a photograph, not a mask. Paint what to fill white on black, or cut this "
            "picture with --mask-threshold. From a painted copy, `graphfill mask --value COLOUR` makes one."
        )
    if noisy:
        return DecodedMask(strength > (background + stroke) / 2, f"{marked}, less the compression's noise")
    return DecodedMask(touched, f"{marked}, with its soft edge")


def _is_two_toned(shares: Array, background: float, stroke: float, noisy: bool) -> bool:
    """Whether a histogram is that of strokes on a plain ground."""
    if (background > 0.01 and shares[:128].max() < 0.5) or (noisy and stroke < 0.6):
        return False
    # A night sky has a plain ground too, but its lights come in every brightness.
    middling, strong = (shares[np.abs(_SHADES / stroke - level) <= 0.25].sum() for level in (0.5, 1))
    if noisy and middling > 2 * strong:
        return False
    distance = np.minimum(np.abs(_SHADES - background), np.abs(_SHADES - stroke))
    return any(shares[distance <= near].sum() >= share for near, share in _MASK_LIKE)


def _is_speckled(touched: BoolArray, strength: Array) -> bool:
    from scipy import ndimage

    labels, count = ndimage.label(touched, np.ones((3,) * touched.ndim))
    return count - len(np.unique(labels[strength > _FAINT])) >= _MANY_ISLANDS
