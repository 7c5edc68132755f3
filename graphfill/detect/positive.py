"""A scan in the form that the networks were fitted on: a positive with ordinary mid-tones, at any size."""

from functools import cached_property

import numpy as np

from graphfill._util.arrays import Array, FloatArray
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.detect import network
from graphfill.detect.scan import Scan
from graphfill.imaging.blocks import resized
from graphfill.imaging.colour import luma

_SMALLEST_SIDE, _STRIP_ROWS = 8, 64
# A median in this range is left as it is. A negative's is always moved to the middle.
_MID_TONES, _MID_TONE = (0.2, 0.8), 0.45
# The curve takes so many steps a doubling, and starts this far below black, where it would be steepest.
_GAMMA_STEPS, _TOE = 3, 0.02
# A scan is oversampled if its finest detail, at this quantile of some rows, has under this share of the next.
_STRONGEST, _PROBED_PIXELS, _OVERSAMPLED = 0.9995, 1_000_000, 0.3
_OCTAVE_RATIO = 0.45
# It is then halved, though not to fewer pixels than these.
_LEAST_PIXELS = 20_000


class Positive:
    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self._sized: dict[tuple[int, ...], FloatArray] = {}
        self._greys: dict[tuple[int, ...], FloatArray] = {}

    @property
    def is_blank_or_tiny(self) -> bool:
        return min(self.scan.shape) < _SMALLEST_SIDE or self.scan.is_blank

    def shape_at(self, zoom: float) -> tuple[int, int]:
        rows, columns = (max(1, round(length * zoom)) for length in self.scan.shape)
        return rows, columns

    @cached_property
    def colours(self) -> FloatArray:
        """The whole picture, in the planes of `levelled`."""
        scan = self.scan
        colours = np.empty((1 if scan.is_monochrome else 3, *scan.shape), np.float32)

        def planes_of(pixels: Array) -> FloatArray:
            planes = levelled(scan, pixels)
            return 1 - planes if scan.is_negative else planes

        gamma = _gamma(float(np.median(planes_of(scan.sample))), scan.is_negative)

        def convert(strip: Box) -> None:
            planes = planes_of(scan.extended[strip.slices])
            colours[:, *strip.slices] = planes if gamma == 1 else _curved(planes, gamma)

        parallel_map(convert, Box.of(scan.shape).cut(_STRIP_ROWS, scan.shape[1]))
        # A mosaic's 2x2 cells average to grey.
        return _resized_planes(colours, self.shape_at(0.5), "BOX") if scan.bayer else colours

    @cached_property
    def finest_step(self) -> int:
        """How many pixels wide the finest detail is: over 1 in a mosaic, and in an oversampled scan."""
        step = self.scan.period
        while True:
            grey = self.grey(self.shape_at(1 / step))
            if grey.size < 4 * _LEAST_PIXELS or _finest_share(grey) > _OVERSAMPLED:
                return step
            step *= 2

    def at(self, shape: tuple[int, ...]) -> FloatArray:
        """`colours` at another size."""
        if shape not in self._sized:
            # From the smallest copy that is twice as large, which is quicker than from the whole.
            larger = [each for size, each in self._sized.items() if size[0] >= 2 * shape[0] - 1]
            self._sized[shape] = _resized_planes(min([self.colours, *larger], key=np.size), shape)
        return self._sized[shape]

    def grey(self, shape: tuple[int, ...]) -> FloatArray:
        if shape not in self._greys:
            self._greys[shape] = luma(self.at(shape))
        return self._greys[shape]


def levelled(scan: Scan, pixels: Array) -> FloatArray:
    """Some of a scan's pixels as planes from 0 to 1: one if it is monochrome, and otherwise three."""
    planes = np.moveaxis(scan.levels.scaled(pixels), -1, 0).clip(*network.LIMITS)
    if not scan.is_monochrome:
        return planes
    return (luma(planes) if len(planes) == 3 else planes.mean(axis=0))[None]


def _gamma(median: float, is_negative: bool) -> float:
    """The power that brings the median among the mid-tones, as a linear scan needs. It moves in steps."""
    wanted = _MID_TONE if is_negative else np.clip(median, *_MID_TONES)
    gamma = np.log(wanted) / np.log(np.clip(median, _TOE, 1 - _TOE))
    return float(2 ** (np.round(np.log2(gamma) * _GAMMA_STEPS) / _GAMMA_STEPS).clip(-1, 1))


def _curved(planes: FloatArray, gamma: float) -> FloatArray:
    toe, top = _TOE**gamma, (1 + _TOE) ** gamma
    return (np.maximum(planes + _TOE, 0) ** gamma - toe) / (top - toe)


def _finest_share(grey: FloatArray) -> float:
    """The strongest detail that halving would lose, over that which halving again would."""
    rows = grey[:: max(1, grey.size // _PROBED_PIXELS)]
    strongest = []
    for _ in range(3):
        half = resized(rows, (len(rows), -(-rows.shape[1] // 2)), "LANCZOS")
        strongest.append(np.quantile(abs(rows - resized(half, rows.shape, "LANCZOS")), _STRONGEST))
        rows = half
    # In a very soft scan the next octave is only noise as well, so the one after it is compared too.
    return float(strongest[0] / (max(strongest[1], _OCTAVE_RATIO * strongest[2]) + 1e-6))


def _resized_planes(planes: Array, shape: tuple[int, ...], kind: str = "BICUBIC") -> FloatArray:
    if planes.shape[1:] == shape:
        return planes
    return np.stack(parallel_map(lambda plane: resized(plane, shape, kind), planes))
