"""Hot, dead and stuck pixels, and impulse noise.

A sample is bad if its neighbours cannot explain it, and if the picture has enough others like it.
A small classifier weighs both, in rounds. Each round sees the neighbours with the last round's bad
samples mended, so that dense noise and clusters come apart from the outside in, and sees how common
bad samples were, so that a clean picture keeps its glints and a noisy one loses even faint impulses.
`benchmarks/finding/fit_pixels.py` fits the classifiers.

References
----------
R. Garnett, T. Huegerich, C. Chui and W. He, "A universal noise removal algorithm with an impulse
detector", 2005, for the ranked differences from the neighbours.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, any_channel
from graphfill._util.threads import parallel_map, spans
from graphfill.masks.find import FindOptions, Found, perceptron
from graphfill.masks.find.pixels import kernels
from graphfill.masks.find.pixels.kernels import CLEARED, EIGHTHS, LOCAL_FEATURES, UNSUSPECTED

WEIGHTS = Path(__file__).with_name("weights.npz")
_BAND_SAMPLES = 1 << 17
_PROBES = 20_000
_BLOCK = 32
_KINDS = 4
# From the least sensitivity to the most, the log-odds that a mark needs fall by this much.
_ODDS_SPAN = 9.0


def find(pixels: Array, usable: BoolArray | None, options: FindOptions) -> Found:
    finite = ~any_channel(~np.isfinite(pixels)) if pixels.dtype.kind == "f" else None
    if finite is not None and not finite.all():
        usable = finite if usable is None else usable & finite
    if min(pixels.shape[:2]) < (6 if options.bayer else 3) or (usable is not None and not usable.any()):
        return Found(np.zeros((*pixels.shape[:2], 1), bool), 0)
    if all(
        np.array_equal(pixels[..., 0], pixels[..., c], equal_nan=True) for c in range(1, pixels.shape[-1])
    ):
        pixels = pixels[..., :1]
    trial = Trial(pixels, usable, options.bayer)
    for classifier in perceptron.load(WEIGHTS):
        trial.judge(classifier)
    bad = trial.odds > EIGHTHS * _ODDS_SPAN * (0.5 - options.sensitivity)
    if options.shade in ("light", "dark"):
        lighter = trial.rises(bad)
        bad[bad] = lighter if options.shade == "light" else ~lighter
    marked = any_channel(bad)[..., None]
    count = int(np.count_nonzero(marked))
    # Where most pixels fail in every channel, the rest do too, and one fill of all channels is better.
    whole = np.count_nonzero(bad) > 0.7 * count * bad.shape[-1]
    return Found(marked if whole or not count else bad, count)


class Trial:
    """The state between rounds. Values are scaled so that nearly all of the picture lies from 0 to 1."""

    def __init__(self, pixels: Array, usable: BoolArray | None, bayer: bool) -> None:
        self.step = 2 if bayer else 1
        self.odds = np.full(pixels.shape, UNSUSPECTED, np.int8)
        random = np.random.default_rng(0)
        self.probes = random.integers(0, pixels.shape, (_PROBES, 3)).astype(np.int32)
        if usable is not None:
            self.odds[~usable] = CLEARED
            chosen = random.choice(np.flatnonzero(usable), _PROBES)
            self.probes[:, 0], self.probes[:, 1] = np.unravel_index(chosen, usable.shape)
            pixels = _extended(pixels, usable, self.step)
        self.samples = pixels.size if usable is None else np.count_nonzero(usable) * pixels.shape[-1]
        self.bands = spans(len(pixels), max(_BAND_SAMPLES // pixels[0].size, 1))
        self.seen, self.quantum = self._scaled(pixels)
        rows = self.seen.reshape(len(pixels), -1)
        ends = [end(end(rows, axis=0).reshape(-1, pixels.shape[-1]), axis=0) for end in (np.min, np.max)]
        self.extremes = np.stack(ends)
        self.mended = self.seen
        self._measure_noise()
        # How common each kind of bad sample is: anywhere, on calm ground, and in a typical block.
        self.rates = np.zeros((_KINDS, 3), np.float32)
        self.blocks = np.zeros((_KINDS, *(-(-length // _BLOCK) for length in pixels.shape[:2])), np.float32)

    def _scaled(self, pixels: Array) -> tuple[FloatArray, float]:
        probed = pixels[tuple(self.probes.T)].astype(np.float64)
        low, high = np.quantile(probed, [0.002, 0.998], method="nearest")
        if low == high:
            low, high = float(pixels.min()), float(pixels.max())
        span = (high - low) or 1.0
        seen = np.empty(pixels.shape, np.float32)
        for top, bottom in self.bands:
            seen[top:bottom] = np.clip((pixels[top:bottom].astype(np.float64) - low) / span, -1e4, 1e4)
        # Eight bits that were stored in sixteen, or as floats, are as coarse as ever.
        steps = np.diff(np.unique(probed))
        return seen, float(np.clip(steps.min() / span if len(steps) else 1, 1e-4, 1 / 64))

    def _measure_noise(self) -> None:
        residuals = kernels.residuals(self.mended, self.probes, self.step)
        trusted = residuals[self.odds[tuple(self.probes.T)] <= 0]
        self.noise = max(2.5 * float(np.quantile(trusted, 0.3)) if len(trusted) else 0, self.quantum)

    def evidence(self, band: tuple[int, int]) -> tuple[IntArray, FloatArray]:
        """The suspects in a band of rows, and a row of features for each."""
        state = (self.seen, self.mended, self.odds, self.extremes, self.noise, self.step)
        places = kernels.suspects(*state, *band)
        features = np.empty((len(places), LOCAL_FEATURES + 7), np.float32)
        kernels.describe(*state, places, features)
        kinds = _kinds(features)
        shared = np.column_stack(
            [self.rates, self.rates[[1, 0, 3, 2], 1], np.tile(self.rates.sum(axis=0)[:2], (_KINDS, 1))]
        )
        features[:, LOCAL_FEATURES:-1] = _rarity(shared)[kinds]
        features[:, -1] = _rarity(self.blocks[kinds, places[:, 0] // _BLOCK, places[:, 1] // _BLOCK])
        return places, features

    def judge(self, classifier: perceptron.Perceptron) -> None:
        """One round."""
        odds = np.minimum(self.odds, UNSUSPECTED)

        def in_band(band: tuple[int, int]) -> IntArray:
            places, features = self.evidence(band)
            verdicts = perceptron.log_odds(classifier, features)
            # Until they are mended, bad neighbours would pass for shoulders.
            if self.mended is not self.seen:
                verdicts[_have_shoulders(features)] = UNSUSPECTED / EIGHTHS
            odds[tuple(places.T)] = np.clip(np.rint(EIGHTHS * verdicts), -127, 127)
            # Calm ground: the outer ring varies by under a tenth of the suspect's height.
            calm = (features[:, 22] < 0.25) & (features[:, 10] < 0.25)
            return np.column_stack([_kinds(features), places[:, :2] // _BLOCK, calm])[verdicts > 0].astype(
                np.int32
            )

        kinds, rows, columns, calm = np.concatenate(parallel_map(in_band, self.bands)).T
        self.odds = odds
        cells = np.ravel_multi_index((kinds, rows, columns), self.blocks.shape)
        counts = np.bincount(cells, minlength=self.blocks.size).reshape(self.blocks.shape)
        self.blocks = ndimage.uniform_filter(counts * (counts[0].size / self.samples), (1, 3, 3))
        self.rates[:, 0] = counts.sum(axis=(1, 2)) / self.samples
        self.rates[:, 1] = np.bincount(kinds, calm, _KINDS) / self.samples
        self.rates[:, 2] = np.quantile(self.blocks, 0.25, axis=(1, 2))
        if self.mended is self.seen:
            self.mended = np.empty_like(self.seen)
        bad = odds > 0
        parallel_map(lambda band: kernels.mend(self.seen, self.mended, bad, self.step, *band), self.bands)
        self._measure_noise()

    def rises(self, bad: BoolArray) -> BoolArray:
        """For each of these samples, whether it is lighter than its surroundings."""
        stand_ins = np.empty_like(self.seen)
        kernels.mend(self.seen, stand_ins, self.odds > -EIGHTHS * _ODDS_SPAN / 2, self.step, 0, len(bad))
        return self.seen[bad] > stand_ins[bad]


def _kinds(features: FloatArray) -> IntArray:
    """Darker, lighter, at the least value, or at the greatest."""
    return (2 * features[:, 39] + (features[:, 40] > 0)).astype(np.intp)


def _have_shoulders(features: FloatArray) -> BoolArray:
    """Peaks that fall away all round, as light through a lens does. No faulty cell lifts its neighbours."""
    squashed = features[:, [7, 21, 19, 6]]
    over_sides, sides_over_ring, over_ring, sides_over_corners = (squashed / (1.0001 - abs(squashed))).T
    is_peak = (features[:, 40] > 0) & (over_sides > 0) & (over_ring > over_sides)
    is_peak &= (features[:, 33] == 0) & (features[:, 35] < 0.1)  # no neighbour is its twin, or in doubt
    return is_peak & (sides_over_ring > 0.55 * over_sides) & (sides_over_corners > 0.15 * over_sides)


def _rarity(rates: FloatArray) -> FloatArray:
    return np.log10(np.maximum(rates, 0) + 2e-5) / 2 + 1.5


def _extended(pixels: Array, usable: BoolArray, step: int) -> Array:
    """The picture with the nearest usable sample of the same colour in each unusable place."""
    extended = np.empty_like(pixels)
    for row, column in np.ndindex(step, step):
        plane = (slice(row, None, step), slice(column, None, step))
        if usable[plane].any():
            nearest = ndimage.distance_transform_edt(
                ~usable[plane], return_distances=False, return_indices=True
            )
            extended[plane] = pixels[plane][tuple(nearest)]
        else:
            extended[plane] = pixels[usable][0]
    return extended
