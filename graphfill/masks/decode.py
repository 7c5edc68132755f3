"""Read a mask as its author meant it, however an editor saved it."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill.errors import InputError
from graphfill.imaging.colour import TO_YCC
from graphfill.imaging.regions import labelled
from graphfill.layer import Layer
from graphfill.masks.selection import Selection
from graphfill.masks.values import equal_to

# A mask with more levels than labels would need is a picture, unless most of it is flat black or
# white, or nearly all of it is dark or light. Each pair is (distance from an extreme, share of pixels).
_MOST_LABELS = 8
_MASK_LIKE = ((0.04, 0.6), (0.25, 0.97))
# Compression leaves this many components that are fainter than this. A soft brush leaves none.
_FAINT, _MANY_ISLANDS = 0.15, 4
# A photograph is seldom exactly black over this share of it.
_PLAIN_GROUND = 0.8
# Shares of white: a ground, the core of a shrunken hairline, and a flag such as 1, 2 or 4.
_NEARLY_BLACK, _LEAST_STROKE, _LOW_BITS = 0.02, 0.2, 0.03
# The side of the square in which a filter rings.
_REACH = 9
# The same for Lanczos alone, when it shrinks
_RING = 7
_SHADES = np.arange(256) / 255


@dataclass(frozen=True)
class DecodedMask:
    """`how` finishes the sentence "Read as: fill ...". `classes` are the levels, if they are no soft edge."""

    region: BoolArray
    how: str
    classes: tuple[float, ...] = ()


def is_pointwise(mask: Layer, selection: Selection) -> bool:
    """Whether the user's rule reads each pixel by itself, so that a mask can be read a tile at a time."""
    is_one_channel = selection.mask_channel is not None or mask.pixels.shape[-1] == 1
    return is_one_channel and selection.has_mask_rule


def decode(mask: Layer, kind: str, selection: Selection) -> DecodedMask:
    """The marked pixels of a held mask. Its `kind` is "lossy", "array" for FITS or .npy, or "picture"."""
    lossy = kind == "lossy"
    levels, bright, dark = _levels(mask, lossy, selection)
    if selection.has_mask_rule:
        return _by_rule(levels, mask, selection)
    try:
        decoded = _by_levels(levels, kind, bright, dark, selection)
    except InputError:
        if mask.alpha and selection.mask_channel is None and np.ptp(mask.pixels[..., -1]):
            return erased(mask, selection)
        raise
    if decoded.classes and _is_resampled(levels, selection.invert, mask.measured or kind == "array"):
        return DecodedMask(decoded.region, f"{dark if selection.invert else bright}, with its soft edge")
    return decoded


def erased(copy: Layer, selection: Selection) -> DecodedMask:
    """Read a copy of the picture in which the holes were erased to transparency."""
    gone = copy.pixels[..., -1] < (copy.peak or 1)
    return DecodedMask(
        gone != selection.invert, "what is opaque" if selection.invert else "what is transparent"
    )


def fitted(region: BoolArray, shape: tuple[int, ...], how: str) -> BoolArray:
    """A mask laid on a picture of another size. When scaled, a pixel is marked if any part of it is."""
    for axis, length, from_end in zip((-2, -1), shape, ("bottom" in how, "right" in how), strict=True):
        own = region.shape[axis]
        if how == "scale":
            edges = np.arange(length + 1) * own
            starts, lasts = edges[:-1] // length, (edges[1:] - 1) // length
            region = np.logical_or.reduceat(region, starts, axis) | region.take(lasts, axis)
        else:
            places = np.arange(length) + (own - length) * from_end
            covered = ((places >= 0) & (places < own)).reshape(-1, *[1] * (-1 - axis))
            region = region.take(places, axis, mode="clip") & covered
    return region


def _by_rule(levels: Array, mask: Layer, selection: Selection) -> DecodedMask:
    """A pixel is marked if any of the rules marks it."""
    marks, rules = np.zeros(levels.shape, dtype=bool), []
    if (threshold := selection.mask_threshold) is not None:
        cut = threshold.amount / 100 * (mask.peak or 1) if threshold.percent else threshold.amount
        marks |= levels > np.float64(cut)
        rules.append(f"values {'at most' if selection.invert else 'above'} {cut:g}")
    if selection.mask_values is not None:
        for level in selection.mask_values:
            marks |= equal_to(levels, level)
        listed = ", ".join(f"{level:.15g}" for level in selection.mask_values)
        rules.append(f"values {'other than' if selection.invert else 'of'} {listed}")
    if (bits := selection.mask_bits) is not None:
        levels = np.nan_to_num(levels, posinf=0, neginf=0)
        if levels.dtype.kind == "f" and (levels != np.rint(levels)).any():
            raise InputError(
                "It holds fractions, which have no bits. Name the flags with --mask-layer, or cut it."
            )
        words = levels.astype(np.int64) if levels.dtype.kind == "f" else levels
        marks |= words.view(f"u{words.itemsize}") & (bits & (256**words.itemsize - 1)) != 0
        rules.append(f"flags with {'none' if selection.invert else 'any'} of the bits {bits:#x}")
    place = "" if selection.mask_channel is None else f" in channel {selection.mask_channel}"
    return DecodedMask(
        marks != selection.invert, (" and " if selection.invert else " or ").join(rules) + place
    )


def _by_levels(levels: Array, kind: str, bright: str, dark: str, selection: Selection) -> DecodedMask:
    lossy = kind == "lossy"
    marked = dark if selection.invert else bright
    low, high = levels.min(), levels.max()
    if low == high or (lossy and float(high) - float(low) < 8):
        is_bright = high >= 8 if lossy else high > 0
        return DecodedMask(np.full(levels.shape, is_bright != selection.invert), marked)
    region = levels < high if selection.invert else levels > low
    is_binary = np.count_nonzero(region) == np.count_nonzero(levels == (low if selection.invert else high))
    is_flags = (
        kind == "array" and levels.dtype.kind in "iu" and (low < 0 or not is_binary) and not levels.all()
    )
    if is_flags and not (selection.invert and high == 255):
        classes = () if is_binary else _classes(levels)
        return DecodedMask(
            (levels != 0) != selection.invert, "zero" if selection.invert else "whatever is not zero", classes
        )
    if is_binary:
        return DecodedMask(region, marked)
    strength = (levels - np.float32(low)) / (np.float32(high) - np.float32(low))
    return _from_shades(levels, 1 - strength if selection.invert else strength, lossy, marked)


def _classes(levels: Array) -> tuple[float, ...]:
    return tuple(np.unique(levels).tolist())


def _levels(mask: Layer, lossy: bool, selection: Selection) -> tuple[Array, str, str]:
    """One number a pixel, and names for the pixels where it is high and low."""
    pixels = mask.pixels.view(np.uint8) if mask.pixels.dtype.kind == "b" else mask.pixels
    if pixels.dtype.kind == "f" and selection.mask_values is None:
        pixels = np.nan_to_num(pixels, posinf=3e38, neginf=0)
    # Beside 0 alone, a nodata such as 255 is as likely the mask's other level. Otherwise it is background.
    # Classes and flags that the user names are taken as they stand.
    if mask.nodata is not None and not selection.names_mask_values:
        cleared = np.where(equal_to(pixels, mask.nodata), 0, pixels)
        pixels = cleared if mask.nodata < 0 or cleared.any() else pixels
    if mask.is_scaled:
        pixels = pixels * mask.scale + mask.offset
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
    has_opacity = mask.alpha and not selection.names_mask_values
    if has_opacity and (opacity := pixels[..., -1]).min() < opacity.max():
        solid = levels[opacity > opacity.max() / 2]
        if float(solid.max()) - float(solid.min()) <= 0.02 * (mask.peak or 1):
            return opacity, "what is opaque", "what is transparent"
        # Where both colours are painted, a transparent pixel is not marked.
        levels = np.where(opacity > 0, levels, solid.max() if selection.invert else solid.min())
    return levels, "white" if colours.shape[-1] == 1 else "white or colour", "black"


def _brightness(colours: Array, lossy: bool, invert: bool) -> Array:
    if colours.shape[-1] == 1:
        return colours[..., 0]
    if lossy and colours.shape[-1] == 3:
        # JPEG blurs colour, but keeps luma sharp.
        return np.rint(colours @ TO_YCC[0])
    channels = list(np.moveaxis(colours, -1, 0))
    brightest = np.maximum.reduce(channels)
    # Red on white has no black, but the red is plainly what --invert is to fill.
    on_white = invert and brightest.min() > brightest.max() / 2
    return np.minimum.reduce(channels) if on_white else brightest


def _from_shades(levels: Array, strength: Array, lossy: bool, marked: str) -> DecodedMask:
    """Decide for a mask with more than two levels. `strength` runs from 0, kept, to 1, marked."""
    shares = np.bincount(np.rint(strength * 255).astype(np.uint8).reshape(-1), minlength=256) / strength.size
    background, stroke = _SHADES[shares[:128].argmax()], _SHADES[128 + shares[128:].argmax()]
    holds_labels = np.count_nonzero(shares) <= _MOST_LABELS
    touched = strength > (0 if holds_labels or not background else background + 0.5 / 255)
    # Compression noise has every small level. Bit flags have only a few.
    noisy = lossy or (not holds_labels and _is_dense(shares) and _is_speckled(touched, strength))
    is_mask_like = holds_labels or _is_two_toned(shares, background, stroke, noisy)
    if not is_mask_like and not lossy and np.mean(strength == 0) >= _PLAIN_GROUND:
        # Fine strokes lose their white when a mask is shrunk or blurred, and some filters ring.
        is_mask_like, noisy = True, False
    if not is_mask_like:
        raise InputError(
            "It looks like a photograph, not a mask. Paint what to fill white on black, or say what marks a "
            "pixel: --mask-threshold, --mask-values, --mask-bits or --mask-layer. From a painted copy, "
            "`graphfill mask --value COLOUR` makes one."
        )
    if noisy:
        return DecodedMask(strength > (background + stroke) / 2, f"{marked}, less the compression's noise")
    if holds_labels or not _is_soft(touched, strength):
        return DecodedMask(
            touched,
            f"all but the {'lightest' if 'dark' in marked or marked == 'black' else 'darkest'} level",
            _classes(levels),
        )
    return DecodedMask(touched, f"{marked}, with its soft edge")


def _is_dense(shares: Array) -> bool:
    return bool(np.count_nonzero(shares) > 2 * _MOST_LABELS or np.count_nonzero(shares[:8]) > 5)


def _is_resampled(levels: Array, invert: bool, is_measured: bool) -> bool:
    """Whether the levels are those of white on black, once that is resized, feathered or anti-aliased."""
    from scipy import ndimage

    high = float(levels.max())
    white = 1 if levels.dtype.kind == "f" and high < 2 else 255 if high <= 255 else 65535
    strength = levels.astype(np.float32) / white
    strength = 1 - strength if invert else strength
    # Labels seldom start from black and reach so far.
    if abs(strength.min()) > _NEARLY_BLACK or not _LEAST_STROKE <= strength.max() < 2:
        return False
    touched = strength > strength.min()
    between = touched & (strength < strength.max())
    has_many = len(np.unique(strength[between])) > 2 * _MOST_LABELS
    if is_measured and white > 1 and strength.max() < 1:
        # A map's or an array's flags may be so crowded that most have a stronger neighbour by chance.
        return has_many and _is_soft(touched, strength, share=0.9)
    if _is_soft(touched, strength):
        return True
    # Classes have flat areas. So has an edge that is enlarged into steps, but it has many shades.
    is_flat = ndimage.maximum_filter(strength, 3) == ndimage.minimum_filter(strength, 3)
    if (is_flat & between).any():
        return has_many and _is_soft(touched, strength, _REACH)
    # A hairline is grey all along, and faint only beside itself. Flags have low bits anywhere.
    faint = between & (strength < _LOW_BITS)
    return bool((ndimage.maximum_filter(strength, _REACH)[faint] >= _LOW_BITS).all())


def _is_soft(touched: BoolArray, strength: Array, side: int = 3, share: float = 0.5) -> bool:
    """Whether most middle levels have a stronger neighbour, as in a soft edge and not in classes."""
    from scipy import ndimage

    between = touched & (strength < strength.max())
    return bool((ndimage.maximum_filter(strength, side)[between] > strength[between]).mean() > share)


def _is_two_toned(shares: Array, background: float, stroke: float, noisy: bool) -> bool:
    """Whether a histogram is that of strokes on a plain ground."""
    if (background > 0.01 and shares[:128].max() < 0.5) or (noisy and stroke < 0.6):
        return False
    # A photograph of a night sky has a plain background too, but more dim lights than bright ones.
    middling, strong = (shares[np.abs(_SHADES / stroke - level) <= 0.25].sum() for level in (0.5, 1))
    if noisy and middling > 2 * strong:
        return False
    distance = np.minimum(np.abs(_SHADES - background), np.abs(_SHADES - stroke))
    return any(shares[distance <= near].sum() >= share for near, share in _MASK_LIKE)


def _is_speckled(touched: BoolArray, strength: Array) -> bool:
    """A resizing filter rings too, but only beside a stroke. JPEG's noise fills whole blocks."""
    labels, count = labelled(touched)
    if count - len(np.unique(labels[strokes := strength > _FAINT])) < _MANY_ISLANDS:
        return False
    from scipy import ndimage

    beside, around = (ndimage.maximum_filter(strokes, side) for side in (_RING, 2 * _RING))
    # Crowded strokes leave no room in which to tell.
    return bool((touched & ~beside).any() or 2 * (around & ~beside).sum() < (beside & ~strokes).sum())
