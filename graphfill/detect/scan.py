"""The input stage of every detector: which pixels hold data, and which values are black and white."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.boxes import Box
from graphfill.imaging.colour import mosaic_planes
from graphfill.imaging.regions import nearest_indices

_SAMPLE_PIXELS = 250_000
# This share of the pixels lies beyond each level, so that dust and highlights do not set it.
_TAIL = 0.005
# Black and white are at least these many times the noise apart, and these many times the smallest step.
_LEAST_NOISES, _LEAST_STEPS = 20, 64
# A channel that is nearly empty is stretched at most this many times more than the fullest.
_CHANNEL_GAIN = 2
# Levels lie on a grid of at least this many steps a span, so that masking one spot does not move them.
_GRID_STEPS = 16
# Toning is a polynomial in the brightness. In a monochrome print, few pixels miss it by over `_STAIN`.
_TONING_DEGREE, _FITTED_PIXELS, _STAINED_SHARE, _STAIN = 4, 20_000, 0.02, 0.06
# A negative's white has green / red and blue / red below these. Sepia paper has more green.
_ORANGE = (0.8, 0.62)
# Pixels without data are extended tile by tile, from data at most this far beyond the tile.
_TILE, _REACH = 512, 32


class Levels(NamedTuple):
    """Each channel's black, and its distance to white, in the picture's own units."""

    black: FloatArray
    span: FloatArray

    def scaled(self, pixels: Array) -> FloatArray:
        """From 0 for black to 1 for white, and not clipped."""
        working = np.result_type(pixels, np.float32)
        values = np.subtract(pixels, self.black.astype(working), dtype=working)
        values /= self.span.astype(working)
        return values.astype(np.float32, copy=False)


@dataclass(frozen=True)
class Scan:
    """One flat picture of any dtype, channels last and without alpha, and what its file says of it.

    Attributes
    ----------
    usable
        None if every pixel holds data. The others are neither read nor marked.
    peak
        White in a declared depth, such as 4095.
    bayer
        Whether it is a raw mosaic.
    infrared
        A film scanner's infrared picture of the same frame.
    gain, read_noise, saturation
        A telescope's electrons a count, its noise in electrons, and the count at which it saturates.
    """

    pixels: Array
    usable: BoolArray | None = None
    peak: int | None = None
    bayer: bool = False
    infrared: Array | None = None
    gain: float | None = None
    read_noise: float | None = None
    saturation: float | None = None

    @classmethod
    def of(cls, pixels: Array, usable: BoolArray | None = None, **facts: Any) -> "Scan":
        """A scan in which NaN and infinity count as no data."""
        if pixels.dtype.kind == "f" and not (finite := np.isfinite(pixels)).all():
            usable = np.asarray(finite.all(axis=2)) & (True if usable is None else usable)
        return cls(pixels, None if usable is None or usable.all() else usable, **facts)

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[0], self.pixels.shape[1]

    @property
    def period(self) -> int:
        """The distance between neighbouring samples of one colour."""
        return 2 if self.bayer else 1

    @cached_property
    def is_blank(self) -> bool:
        """Whether no pixel with data differs from another."""
        if not self.pixels.size or (self.usable is not None and not self.usable.any()):
            return True
        return not (self.extended != self.extended[:1, :1]).any()

    @cached_property
    def extended(self) -> Array:
        """The pixels, with the nearest data of the same colour in each place that has none."""
        if self.usable is None:
            return self.pixels
        extended = self.pixels.copy()
        extended[~self.usable] = self.pixels[np.unravel_index(self.usable.argmax(), self.shape)]
        for plane in mosaic_planes(self.period):
            _extend(extended[plane], self.usable[plane])
        return extended

    @cached_property
    def levels(self) -> Levels:
        """Taken from the values alone, so that neither depth, units nor a colour cast matter."""
        sample, differences = self._sampled
        low, high = np.quantile(sample, [_TAIL, 1 - _TAIL], axis=0, method="nearest")
        if not (high - low).any():
            low, high = self.extended.min(axis=(0, 1)) * 1.0, self.extended.max(axis=(0, 1)) * 1.0
        noise = float(np.median(differences)) if differences.size else 0.0
        steps = np.diff(np.unique(sample))
        step = float(steps.min()) if len(steps) >= _GRID_STEPS else float(self.pixels.dtype.kind in "iu")
        least = max(_LEAST_NOISES * noise, _LEAST_STEPS * step, (high - low).max() / _CHANNEL_GAIN)
        slack = np.maximum((least or 1.0) - (high - low), 0) / 2
        low, high = low - slack, high + slack
        grid = self._grid(float((high - low).max()), float(abs(sample).max()))
        low, high = np.floor(low / grid + 1e-3) * grid, np.ceil(high / grid - 1e-3) * grid
        return Levels(low, high - low)

    @cached_property
    def is_monochrome(self) -> bool:
        """Whether each channel follows from the brightness alone, as in a grey or toned print."""
        if self.pixels.shape[2] != 3:
            return True
        colours = self.levels.scaled(self.sample).clip(0, 1)
        colours = colours[:: max(1, len(colours) // _FITTED_PIXELS)]
        curves = np.vander(colours.mean(axis=1), _TONING_DEGREE + 1)
        misfit = colours - curves @ np.linalg.lstsq(curves, colours)[0]
        return bool(np.quantile(abs(misfit).max(axis=1), 1 - _STAINED_SHARE) < _STAIN)

    @cached_property
    def is_negative(self) -> bool:
        """Whether even its lightest parts are orange, as the base of colour negative film is."""
        if self.pixels.shape[2] != 3:
            return False
        red, green, blue = self.levels.black + self.levels.span
        return bool(0 < green < _ORANGE[0] * red and 0 < blue < min(_ORANGE[1] * red, green))

    @property
    def sample(self) -> FloatArray:
        """Some of the pixels with data, a row each."""
        return self._sampled[0]

    @cached_property
    def _sampled(self) -> tuple[FloatArray, FloatArray]:
        """Pixels on a grid, and how far each lies from the next of its colour to the right."""
        # An odd stride meets every colour of a mosaic.
        stride = int((self.pixels[..., 0].size / _SAMPLE_PIXELS) ** 0.5) | 1
        here = self.extended[::stride, ::stride].astype(np.float64)
        beside = self.extended[::stride, self.period :: stride]
        differences = abs(here[:, : beside.shape[1]] - beside)
        if self.usable is None or not (usable := self.usable[::stride, ::stride]).any():
            return here.reshape(-1, here.shape[2]), differences
        return here[usable], differences[usable[:, : beside.shape[1]]]

    def _grid(self, span: float, largest: float) -> float:
        """A power of two, in units of the full scale, so that every depth has the same grid."""
        full_scale = 2.0 ** max(1, int(largest).bit_length()) - 1 if self.pixels.dtype.kind == "u" else 1.0
        return full_scale * 2.0 ** np.floor(np.log2(span / full_scale / _GRID_STEPS) + 1e-3)


def _extend(pixels: Array, usable: BoolArray) -> None:
    whole = Box.of(usable.shape)
    for tile in whole.cut(_TILE, _TILE):
        around = tile.grown(_REACH) & whole
        if not usable[tile.slices].all() and usable[around.slices].any():
            rows, columns = nearest_indices(usable[around.slices])[:, *tile.within(around)]
            pixels[tile.slices] = pixels[around.slices][rows, columns]
