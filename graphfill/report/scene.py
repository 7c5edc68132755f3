"""Show any data as 8-bit pictures: a problem, its results and their errors, all on one scale."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from PIL import Image

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, any_channel
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.imaging.filters import dilated
from graphfill.io.conversion import PROFILE_ERRORS, in_srgb
from graphfill.layer import Layer
from graphfill.masks.values import gaps_in

Size = tuple[int, int]

_CLIPPED_PERCENT = 0.5
# A picture is subsampled to no less than this many times the shown size, and then averaged.
_OVERSAMPLING = 3
_SAMPLE_SIDE = 256
_STRIP_ROWS = 64
_CHEQUER_SIDE = 8
# The legends of the HTML report and of the review page have these colours too.
MARKED_COLOUR, DOUBTFUL_COLOUR = (255, 0, 255), (0, 220, 255)
_SIDE_PER_LINE_WIDTH = 1500
# From no error to the scale's top. Brightness rises all the way, so it reads without colour too.
_HEAT = np.array([(0, 0, 0), (70, 20, 120), (190, 50, 90), (250, 150, 30), (255, 255, 210)])


@dataclass(frozen=True)
class Scene:
    """One two-dimensional picture and its holes.

    Attributes
    ----------
    missing, unscored
        With no axis of channels: what was filled, and where `truth` is itself damaged.
    colour
        As `Page.colour`.
    blank
        Whether to black out the holes in the input, because it is intact.
    place
        Which page or slice this is, if there are several.
    is_data
        Whether it holds measurements, whose range is stretched. That of a photograph is not.
    detected
        Whether `--find` chose the holes, which a user will then want to check.
    doubtful
        The suspects that it left alone.
    icc
        The file's colour profile, by which it is shown in sRGB.
    standard_error
        Each value's, from --save-error.
    """

    given: Layer
    missing: BoolArray
    truth: Layer | None = None
    unscored: BoolArray | None = None
    colour: str = "grey"
    blank: bool = False
    place: str = ""
    is_data: bool = True
    detected: bool = False
    doubtful: BoolArray | None = None
    icc: bytes | None = None
    standard_error: FloatArray | None = None

    @property
    def whole(self) -> Box:
        return Box.of(self.missing.shape)

    @cached_property
    def stretched(self) -> bool:
        peak = self.given.peak
        if peak is None or peak <= 255:
            return peak is None
        # A sensor's 12 bits in a file of 16 would look almost black without a stretch.
        return self.is_data or bool(self.given.colours.max() <= peak // 16)

    @cached_property
    def black_and_white(self) -> tuple[float, float]:
        if not self.stretched:
            return 0, self.given.peak or 1
        sample = _subsampled(self.whole, (_SAMPLE_SIDE, _SAMPLE_SIDE))
        for where in (sample, self.whole.slices):
            colours = self._visible(self.given.colours[where])
            known = colours[~self.missing[where] & ~_gaps(self.given, where)].astype(np.float64)
            if known.size:
                low, high = np.percentile(known, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
                low, high = (low, high) if low < high else (known.min(), known.max())
                return float(low), float(high if low < high else low + max(1, abs(low)))
        return 0, 1

    def remarks(self) -> list[str]:
        """How the pictures differ from the data, as sentences."""
        channels = self.given.colours.shape[-1]
        remarks = [f"Shown: {self.place}."] if self.place else []
        if self.icc and not self._profile:
            remarks.append("Its colour profile cannot be applied, so the tones may be off.")
        elif self.colour == "cmyk" and not self.icc:
            remarks.append("CMYK is shown roughly, as RGB.")
        elif channels > 1 and (channels != 3 or self.colour == "bands"):
            shown = "band 1 is shown" if channels == 2 else "bands 1 to 3 are shown as red, green and blue"
            remarks.append(f"Of {channels} bands, {shown}.")
        is_clear = self.given.alpha and self.given.pixels[..., -1].min() < (self.given.peak or 1)
        if is_clear or gaps_in(self.given) is not None:
            remarks.append("A blue chequer shows where there is no data, or the picture is transparent.")
        if self.stretched:
            low, high = self.black_and_white
            digits = 4 + max(0, int(math.log10(max(abs(low), abs(high)) / (high - low))))
            remarks.append(
                f"Contrast stretch of {self.given.pixels.dtype.name} data: linear, from {low:.{digits}g} "
                f"(black) to {high:.{digits}g} (white), clipping up to {_CLIPPED_PERCENT}% of the known "
                "values at each end."
            )
        return remarks

    def rgba(self, layer: Layer) -> Array:
        """All of a layer like the given one, at its own size, as bytes."""
        return _by_strips(partial(self._rgba, layer), _subsampled(layer.whole, layer.whole.shape[::-1]))

    def picture(self, layer: Layer, box: Box, size: Size) -> Image.Image:
        return _over_chequer(_by_strips(partial(self._rgba, layer), _subsampled(box, size)), size)

    def before(self, box: Box, size: Size) -> Image.Image:
        where = _subsampled(box, size)
        rgba = _by_strips(partial(self._rgba, self.given), where)
        if self.blank:
            rgba[self.missing[where]] = 0, 0, 0, 255
        return _over_chequer(rgba, size)

    def outlined(self, box: Box, size: Size) -> Image.Image:
        """The input with a line drawn a little outside each hole and suspect, which leaves them in view."""
        # A large picture is looked at reduced, where a line of one pixel would vanish.
        width = 1 + max(size) // _SIDE_PER_LINE_WIDTH
        drawn = np.array(self.picture(self.given, box, size))
        for region, colour in ((self.doubtful, DOUBTFUL_COLOUR), (self.missing, MARKED_COLOUR)):
            if region is not None:
                marks = np.asarray(_resized(Image.fromarray(region[box.slices] * np.uint8(255)), size)) > 0
                inner = dilated(marks, width + 1)
                drawn[dilated(inner, width) & ~inner] = colour
        return Image.fromarray(drawn)

    def mask(self, box: Box, size: Size) -> Image.Image:
        """White is filled. When reduced, a pixel with any hole in it is at least dark grey."""
        shares = _resized(Image.fromarray(self.missing[box.slices] * np.uint8(255)), size)
        return shares.point([85 * math.ceil(share / 85) for share in range(256)])

    def error_map(self, result: Layer, box: Box, size: Size, top: float) -> Image.Image:
        return _heat_map(partial(self._errors, result), box, size, top)

    def error_top(self, results: Sequence[Layer]) -> float:
        """A round figure for the top of an error scale, which few of the results' errors exceed."""
        return _top(np.concatenate([self._errors(result, self._in_holes) for result in results]))

    def standard_error_map(self, box: Box, size: Size) -> Image.Image:
        return _heat_map(self._standard_errors, box, size, self.standard_error_top)

    @cached_property
    def standard_error_top(self) -> float:
        return _top(self._standard_errors(self._in_holes))

    @cached_property
    def _in_holes(self) -> tuple[IntArray, ...]:
        """The index of a column of pixels from all over the holes."""
        holes = np.flatnonzero(self.missing) if self.missing.any() else np.arange(self.missing.size)
        return np.unravel_index(holes[:: len(holes) // _SAMPLE_SIDE**2 + 1, None], self.missing.shape)

    def _standard_errors(self, where: tuple[slice | IntArray, ...]) -> FloatArray:
        """The root mean square over the colours that were filled, and elsewhere 0."""
        assert self.standard_error is not None
        errors = np.nan_to_num(self.standard_error[where][..., : self.given.colours.shape[-1]])
        return np.hypot.reduce(errors, axis=-1) / np.sqrt(np.count_nonzero(errors, axis=-1).clip(1))

    def _visible(self, colours: Array) -> Array:
        return colours if self.colour == "cmyk" else colours[..., : 3 if colours.shape[-1] > 2 else 1]

    def _in_given_units(self, colours: Array, layer: Layer) -> FloatArray:
        scale = self.given.peak / layer.peak if self.given.peak and layer.peak else 1.0
        return np.multiply(colours, scale, dtype=np.float64)

    def _rgba(self, layer: Layer, where: tuple[slice, ...]) -> Array:
        colours = self._visible(layer.colours[where])
        rgba = np.empty((*colours.shape[:2], 4), dtype=np.uint8)
        if colours.dtype == np.uint8 and layer.peak == self.given.peak == 255 and self.colour != "cmyk":
            rgba[..., :3] = in_srgb(colours, self._profile) if self._profile else colours
        else:
            low, high = self.black_and_white
            with np.errstate(over="ignore", invalid="ignore"):
                shares = (self._in_given_units(colours, layer) - low) / (high - low)
            shares = np.nan_to_num(shares.clip(0, 1))
            if self._profile:
                # The shadows of a linear scan need all 16 bits.
                rgba[..., :3] = in_srgb(np.rint(65535 * shares).astype(np.uint16), self._profile)
            elif shares.shape[-1] == 4:
                rgba[..., :3] = np.rint(255 * (1 - shares[..., :3]) * (1 - shares[..., 3:]))
            else:
                rgba[..., :3] = np.rint(255 * shares)
        opacity = layer.pixels[where][..., -1] / (layer.peak or 1) if layer.alpha else 1.0
        rgba[..., 3] = ~_gaps(layer, where) * np.rint(255 * np.nan_to_num(np.clip(opacity, 0, 1)))
        return rgba

    @cached_property
    def _profile(self) -> bytes | None:
        """`icc`, if it can be used."""
        with suppress(*PROFILE_ERRORS):
            if self.icc:
                in_srgb(np.zeros_like(self._visible(self.given.colours[:1, :1]), np.uint8), self.icc)
                return self.icc
        return None

    def _errors(self, result: Layer, where: tuple[slice | IntArray, ...]) -> FloatArray:
        """The root mean square over the channels, and 0 where either picture has no data."""
        assert self.truth is not None
        got, wanted = result.colours[where], self.truth.colours[where]
        gaps = _gaps(result, where) | _gaps(self.truth, where)
        with np.errstate(over="ignore", invalid="ignore"):
            difference = self._in_given_units(got, result) - self._in_given_units(wanted, self.truth)
            errors = np.sqrt(np.mean(difference**2, axis=-1))
        return np.where(gaps if self.unscored is None else gaps | self.unscored[where], 0, errors)


def fitted(box: Box, width: int, height: int) -> Size:
    """The largest size of the box's proportions that fits."""
    rows, columns = box.shape
    scale = min(width / columns, height / rows)
    return max(1, round(columns * scale)), max(1, round(rows * scale))


def _heat_map(errors: Callable[[tuple[slice, ...]], Array], box: Box, size: Size, top: float) -> Image.Image:
    def squared_shares(where: tuple[slice, ...]) -> Array:
        return (np.minimum(errors(where), top) / top).astype(np.float32) ** 2

    squares = _resized(Image.fromarray(_by_strips(squared_shares, _subsampled(box, size))), size)
    stops = np.linspace(0, 255, len(_HEAT))
    colours = np.column_stack([np.interp(np.arange(256), stops, each) for each in _HEAT.T])
    levels = np.rint(255 * np.sqrt(np.asarray(squares))).astype(np.uint8)
    return Image.fromarray(colours.astype(np.uint8)[levels])


def _top(errors: Array) -> float:
    errors = errors[(errors > 0) & np.isfinite(errors)]
    return float(f"{np.percentile(errors, 98):.1g}") if errors.size else 1.0


def _subsampled(box: Box, size: Size) -> tuple[slice, ...]:
    # An odd step meets every colour of a mosaic, and both fields of an interlaced frame.
    steps = (
        length // (_OVERSAMPLING * shown) | 1 for length, shown in zip(box.shape, size[::-1], strict=True)
    )
    return tuple(slice(axis.start, axis.stop, step) for axis, step in zip(box.slices, steps, strict=True))


def _by_strips(draw: Callable[[tuple[slice, ...]], Array], where: tuple[slice, ...]) -> Array:
    """A few rows at a time, so that a large picture is never held in floating point."""
    rows, columns = where
    height = _STRIP_ROWS * rows.step
    tops = range(rows.start, rows.stop, height)
    strips = [(slice(top, min(top + height, rows.stop), rows.step), columns) for top in tops]
    return np.concatenate(parallel_map(draw, strips))


def _gaps(layer: Layer, where: tuple[Any, ...]) -> BoolArray:
    part = layer.at(where)
    gaps = gaps_in(part)
    return np.zeros(part.shape, dtype=bool) if gaps is None else any_channel(gaps)


def _resized(image: Image.Image, size: Size) -> Image.Image:
    """Enlarged pixels stay square, so that nothing is smoothed that the fill left rough."""
    return image.resize(size, Image.Resampling.BOX if size[0] < image.width else Image.Resampling.NEAREST)


def _over_chequer(rgba: Array, size: Size) -> Image.Image:
    if rgba[..., 3].min() == 255:
        return _resized(Image.fromarray(rgba[..., :3]), size)
    rows, columns = np.ogrid[: size[1], : size[0]]
    light = (rows // _CHEQUER_SIDE + columns // _CHEQUER_SIDE) % 2
    # Tinted, so that it cannot be taken for grey data.
    chequer = Image.fromarray(np.array([(150, 180, 215), (195, 215, 240)], dtype=np.uint8)[light])
    picture = _resized(Image.fromarray(rgba), size)
    chequer.paste(picture, mask=picture)
    return chequer
