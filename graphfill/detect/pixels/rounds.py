"""The search's state between rounds: the odds on each sample, the mended picture, its noise and its rates."""

import numpy as np
from scipy import ndimage, special

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, channel_range
from graphfill._util.threads import parallel_map, spans
from graphfill.detect import perceptron
from graphfill.detect.pixels import kernels
from graphfill.detect.pixels.features import RECORD, difference, matrix
from graphfill.detect.pixels.kernels import CLEARED, EIGHTHS, UNSUSPECTED
from graphfill.detect.scan import Scan
from graphfill.detect.significance import SIGNIFICANT

_STRIP_SAMPLES = 1 << 17
# Scaled values are clipped here, so that no sum of them overflows.
_LARGEST = 1e4

# Noise is a low quantile of some samples' residuals, which texture hardly raises, over that of a Gaussian.
_PROBES, _NOISE_QUANTILE, _GAUSSIAN_QUANTILE = 20_000, 0.3, 0.4
# Limits on the step between values, as shares of white. The upper one is waived if so many steps are equal.
_FINEST_STEP, _COARSEST_STEP, _EVEN_STEPS = 1e-4, 1 / 64, 3
# This share of the marks may be noise.
_FALSE_DISCOVERIES = 0.05
# A dark frame has this share of black. Of the rest, neighbours differ nearly as much as any two samples do.
_CLIPPED_SHARE, _UNRELATED, _FEWEST_PAIRS = 0.25, 0.8, 30
# Over the rest's median, this quantile is 2.4 for noise, 1.8 for random values and 1 for stuck ones.
_HIGH, _GAUSSIAN_TAIL = 0.9, 1.95

# Darker, lighter, at the least value, and at the greatest; and the opposite of each
_KINDS, _OPPOSITE = 4, np.array([1, 0, 3, 2])
# Local rates are counted in blocks of this side. The typical block is this quantile of them.
_BLOCK, _TYPICAL = 32, 0.25
# Added to a rate before its logarithm is taken
_RAREST = 2e-5
# On calm ground, the far ring varies by less than this share of the suspect's height.
_CALM = 0.1
# A star's sides stand above the far ring and above the corners by these shares of its peak over them.
_SIDES_OVER_FAR, _SIDES_OVER_CORNERS = 0.55, 0.15
# The chances that a star's neighbours are bad sum to less than this.
_STAR_DOUBT = 0.4


class Rounds:
    """`seen` is the picture from 0 for black to 1 for white, and `odds` are log-odds in eighths."""

    def __init__(self, scan: Scan) -> None:
        pixels = scan.extended
        is_grey = all(np.array_equal(pixels[..., 0], pixels[..., c]) for c in range(1, pixels.shape[-1]))
        shape = (*scan.shape, 1 if is_grey else pixels.shape[-1])
        self.step = scan.period
        self.strips = spans(len(pixels), max(_STRIP_SAMPLES // pixels[0].size, 1))
        self.seen = np.empty(shape, np.float32)
        for top, bottom in self.strips:
            with np.errstate(over="ignore"):
                scaled = scan.levels.scaled(pixels[top:bottom])[..., : shape[-1]]
            self.seen[top:bottom] = np.clip(scaled, -_LARGEST, _LARGEST)
        self.mended = self.seen
        self.extremes = _extremes(self.seen)

        self.odds = np.full(shape, UNSUSPECTED, np.int8)
        # The probes' places do not depend on the mask, so masking one spot hardly moves the noise.
        self.probes = np.random.default_rng(0).integers(0, shape, (_PROBES, 3)).astype(np.int32)
        if scan.usable is not None:
            self.odds[~scan.usable] = CLEARED
            if (on_data := self.odds[tuple(self.probes.T)] != CLEARED).any():
                self.probes = self.probes[on_data]
        self.samples = np.count_nonzero(self.odds != CLEARED)
        self.quantum = max(
            _quantum(self.seen[tuple(self.probes[self.probes[:, 2] == c].T)]) for c in range(shape[-1])
        )
        self._measure_noise()

        self.rates: FloatArray = np.zeros(_KINDS, np.float32)
        self.calm_rates: FloatArray = self.rates
        self.typical_rates: FloatArray = self.rates
        self.cluster_rate = np.zeros(1)
        blocks = (-(-length // _BLOCK) for length in scan.shape)
        self.local_rates: FloatArray = np.zeros((_KINDS, *blocks), np.float32)

    def _measure_noise(self) -> None:
        residuals = np.empty(len(self.probes), np.float32)
        kernels.residuals(0, len(residuals), self.mended, self.probes, self.step, residuals)
        trusted = residuals[self.odds[tuple(self.probes.T)] <= 0]
        low = float(np.quantile(trusted, _NOISE_QUANTILE)) if len(trusted) else 0
        self.noise = max(low / _GAUSSIAN_QUANTILE, self.quantum)

    def evidence(self, strip: tuple[int, int]) -> tuple[IntArray, Array]:
        """The suspects in a strip of rows, and the features of each."""
        state = (self.seen, self.mended, self.odds, self.extremes, self.noise, self.step)
        places, count = np.empty((self.seen[slice(*strip)].size, 3), np.int32), np.zeros(1, np.int64)
        kernels.suspects(*strip, *state, places, count)
        places = places[: count[0]].copy()
        features = np.empty(len(places), RECORD)
        kernels.describe(0, len(places), *state, places, features)
        kinds = _kinds(features)
        features["kind_rate"] = _logarithm(self.rates)[kinds]
        features["kind_calm_rate"] = _logarithm(self.calm_rates)[kinds]
        features["kind_typical_rate"] = _logarithm(self.typical_rates)[kinds]
        features["opposite_calm_rate"] = _logarithm(self.calm_rates[_OPPOSITE])[kinds]
        features["total_rate"] = _logarithm(self.rates.sum())
        features["total_calm_rate"] = _logarithm(self.calm_rates.sum())
        features["kind_local_rate"] = _logarithm(self.local_rates[kinds, *_blocks(places)])
        features["cluster_rate"] = _logarithm(self.cluster_rate)
        return places, features

    def advance(self, classifier: perceptron.Perceptron) -> None:
        """One round."""
        odds, limit = np.minimum(self.odds, UNSUSPECTED), np.iinfo(self.odds.dtype).max

        def in_strip(strip: tuple[int, int]) -> IntArray:
            places, features = self.evidence(strip)
            log_odds = perceptron.log_odds(classifier, matrix(features))
            # In the first round, a cluster's other bad samples would make it look like a star.
            if self.mended is not self.seen:
                log_odds[_are_stars(features)] = UNSUSPECTED / EIGHTHS
            odds[tuple(places.T)] = np.clip(np.rint(EIGHTHS * log_odds), -limit, limit)
            calm = difference(np.maximum(features["far_spread"], features["far_roughness"])) < _CALM
            clustered = calm & (features["near_twins"] > 0)
            facts = np.column_stack([_kinds(features), *_blocks(places), calm, clustered])
            return facts[log_odds > 0].astype(np.int32)

        self._count(*np.concatenate(parallel_map(in_strip, self.strips)).T)
        self.odds = odds
        self._mend(odds > 0)
        self._measure_noise()

    def _count(
        self, kinds: IntArray, rows: IntArray, columns: IntArray, calm: IntArray, clustered: IntArray
    ) -> None:
        cells = np.ravel_multi_index((kinds, rows, columns), self.local_rates.shape)
        counts = np.bincount(cells, minlength=self.local_rates.size).reshape(self.local_rates.shape)
        self.local_rates = ndimage.uniform_filter(counts * (counts[0].size / self.samples), (1, 3, 3))
        self.rates = counts.sum(axis=(1, 2)) / self.samples
        self.calm_rates = np.bincount(kinds, calm, _KINDS) / self.samples
        self.cluster_rate = clustered.sum(keepdims=True) / self.samples
        self.typical_rates = np.quantile(self.local_rates, _TYPICAL, axis=(1, 2))

    def _mend(self, bad: BoolArray) -> None:
        if self.mended is self.seen:
            self.mended = np.empty_like(self.seen)
        given = self.seen, self.mended, np.ascontiguousarray(bad), self.step
        parallel_map(lambda strip: kernels.mend(*strip, *given), self.strips)

    def rises(self, suspects: BoolArray) -> FloatArray:
        """How far each of these samples lies above the others near it. No round can follow this."""
        self._mend(suspects)
        return self.seen[suspects] - self.mended[suspects]

    def exceed_noise(self, rises: FloatArray, believed: BoolArray) -> BoolArray:
        """Which rises noise cannot explain. The more bad samples are certain, the lower the threshold."""
        # Bernstein's bound, since counts of a few photons have a longer tail than a Gaussian.
        noise = max(self.noise, self._clipped_noise())
        scores = abs(rises) / np.sqrt(noise**2 + self.quantum * abs(rises) / 3)
        certain = np.count_nonzero(believed & (scores > SIGNIFICANT))
        return scores > min(SIGNIFICANT, -special.ndtri(_FALSE_DISCOVERIES * certain / self.samples))

    def _clipped_noise(self) -> float:
        """The noise of a dark frame that is clipped at black, whose other half looks like impulses; or 0."""
        rows, columns, channels = self.probes.T
        black = np.fmin.reduce(self.extremes)[channels]
        here, beside = (self.seen[rows, each, channels] - black for each in (columns, columns - self.step))
        both = (here > 0) & (beside > 0)
        if np.mean(here == 0) < _CLIPPED_SHARE or np.count_nonzero(both) < _FEWEST_PAIRS:
            return 0.0
        middle, high = np.quantile(here[here > 0], (0.5, _HIGH))
        apart = abs(np.minimum(here[both], high) - np.minimum(beside[both], high)).mean()
        by_chance = abs(np.diff(np.minimum(here[both], high))).mean()
        is_noise = high > _GAUSSIAN_TAIL * middle and apart > _UNRELATED * by_chance
        return float(high / special.ndtri((1 + _HIGH) / 2)) if is_noise else 0.0


def _extremes(seen: FloatArray) -> FloatArray:
    """Each channel's least and greatest value; NaN where only one sample has it, as in any noise."""
    ends = np.stack(channel_range(seen)).astype(np.float32)
    for end, channel in np.ndindex(ends.shape):
        if np.count_nonzero(seen[..., channel] == ends[end, channel]) == 1:
            ends[end, channel] = np.nan
    return ends


def _quantum(values: FloatArray) -> float:
    """The step between values. Eight bits stay as coarse when stored in sixteen, or as floats."""
    steps = np.diff(np.unique(values))
    least = float(steps.min(initial=1))
    is_even = np.count_nonzero(np.rint(steps / least) == 1) >= _EVEN_STEPS
    return max(least if is_even else min(least, _COARSEST_STEP), _FINEST_STEP)


def _blocks(places: IntArray) -> tuple[IntArray, IntArray]:
    rows, columns, _ = places.T
    return rows // _BLOCK, columns // _BLOCK


def _kinds(features: Array) -> IntArray:
    return (2 * features["is_extreme"] + (features["sign"] > 0)).astype(np.intp)


def _are_stars(features: Array) -> BoolArray:
    """Peaks that fall away all round, as a star's image does. A hot pixel has no bright neighbours."""
    peak = difference(features["rise_over_sides"])
    return (
        (features["sign"] > 0)
        & (peak > 0)
        & (difference(features["least_far_rise"]) > peak)
        & (features["near_twins"] == 0)
        & (features["near_doubt"] < _STAR_DOUBT)
        & (difference(features["sides_over_far"]) > _SIDES_OVER_FAR * peak)
        & (difference(features["sides_over_corners"]) > _SIDES_OVER_CORNERS * peak)
    )


def _logarithm(rates: FloatArray) -> FloatArray:
    return np.log10(np.maximum(rates, 0) + _RAREST)
