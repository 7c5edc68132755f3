"""Creases and cracks in prints and plates: long, thin, ragged lines that ignore the scene.

Every line's crest is a suspect, light or dark, at three widths. A small classifier judges each point by
its cross-section. The points that remain are joined into paths, and further classifiers judge each by
the best path through it, and by how cracked the rest of the picture is. Hair and folds run beside their
like, a collar is short and soft, and a border is straight. `benchmarks/finding/fit_cracks.py` fits them.

References
----------
C. Steger, "An unbiased detector of curvilinear structures", 1998.
L. Vincent, "Minimal path algorithms for the robust detection of linear features in gray images", 1998.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray, FloatArray, any_channel
from graphfill._util.threads import parallel_map
from graphfill.masks.find import FindOptions, Found, perceptron
from graphfill.masks.find.cracks import paths
from graphfill.masks.find.cracks.ridges import ridges

WEIGHTS = Path(__file__).with_name("weights.npz")
SIGMAS = (0.8, 1.6, 3.2)
# The widest line that a scale sees, in sigmas.
_WIDTH = 4
_WORKING_PIXELS = 1.2e6
_CLEARED = -4.5
_CELL = 4
_ODDS_SPAN = 6.0
# By scale, the log-odds that start a crack and that continue one. A wide mistake does more harm.
_LEVELS = ((1.0, -2.7), (2.0, -0.5), (2.0, 0.0))
# The feature that says how closely a line follows the picture's own edge.
_ALONG_BORDER = 33


def find(pixels: Array, usable: BoolArray | None, options: FindOptions) -> Found:
    height, width = pixels.shape[:2]
    zoom = max(np.sqrt(height * width / _WORKING_PIXELS), 2.0 if options.bayer else 1.0)
    if options.size is not None:
        zoom = max(options.size / (_WIDTH * SIGMAS[-1]), zoom / 2, 2.0 if options.bayer else 1.0)
    if pixels.dtype.kind == "f":
        finite = ~any_channel(~np.isfinite(pixels))
        usable = usable if finite.all() else finite if usable is None else usable & finite
    if min(height, width) < 16 * zoom or (usable is not None and not usable.any()):
        return Found(np.zeros((height, width, 1), bool), 0)
    sigmas = SIGMAS[:1] + tuple(s for s in SIGMAS[1:] if _WIDTH / 2 * s * zoom < (options.size or np.inf))
    shades = {"light": (1,), "dark": (-1,)}.get(options.shade, (1, -1))
    trial = Trial(working_planes(pixels, usable, options.peak, zoom), sigmas, shades)
    for classifier in perceptron.load(WEIGHTS):
        trial.judge(classifier)
    mask = cracked(trial.beliefs(), _ODDS_SPAN * (0.5 - options.sensitivity))
    if zoom > 1:
        rows, columns = (
            np.minimum((np.arange(length) + 0.5) / zoom, small - 1).astype(np.intp)
            for length, small in zip((height, width), mask.shape, strict=True)
        )
        mask = mask[rows][:, columns]
    if usable is not None:
        mask &= usable
    return Found(mask[..., None], ndimage.label(mask, np.ones((3, 3)))[1])


def cracked(beliefs: list[FloatArray], level: float) -> BoolArray:
    """At each scale, what is sure, and the doubtful stretches that run on from it."""
    mask = np.zeros(beliefs[0].shape, bool)
    for belief, (sure, doubtful) in zip(beliefs, _LEVELS, strict=False):
        pieces, _ = ndimage.label(belief > level + doubtful, np.ones((3, 3)))
        mask |= np.isin(pieces, np.unique(pieces[belief > level + sure]))
    return mask


def working_planes(pixels: Array, usable: BoolArray | None, peak: int | None, zoom: float) -> FloatArray:
    """Grey and two planes of colour, reduced by `zoom`, with white at 1."""
    from PIL import Image

    bands = [pixels[..., band] for band in range(3 if pixels.shape[-1] >= 3 else 1)]
    some = pixels[::4, ::4] if usable is None else pixels[usable][::16]
    low, high = map(float, np.quantile(some.astype(np.float64), [0.001, 0.999]))
    white = float(
        peak or (np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1 if high < 2 else 255)
    )
    if low >= 0 and 0.3 * white < high <= 1.1 * white:
        low, high = 0.0, white
    size = (int(pixels.shape[1] / zoom), int(pixels.shape[0] / zoom))

    def reduced(values: Array) -> FloatArray:
        picture = Image.fromarray(values.astype(np.float32))
        return np.asarray(
            picture.resize(size, Image.Resampling.HAMMING, (0, 0, size[0] * zoom, size[1] * zoom))
        )

    scaled = (np.clip((band - np.float32(low)) / np.float32(high - low or 1), -1, 2) for band in bands)
    colours = np.stack([reduced(band if usable is None else np.where(usable, band, 0)) for band in scaled])
    if usable is not None:
        cover = reduced(usable)
        nearest = ndimage.distance_transform_edt(
            cover < 0.5 * cover.max(), return_distances=False, return_indices=True
        )
        colours = (colours / np.maximum(cover, 1e-6))[:, *nearest]
    red, green, blue = np.broadcast_to(colours, (3, *colours.shape[1:]))
    return np.stack([(red + green + blue) / 3, (red - blue) / 2, (2 * green - red - blue) / 4])


class Trial:
    """The suspects that remain between rounds, by scale and shade, with their log-odds and their paths."""

    def __init__(self, planes: FloatArray, sigmas: tuple[float, ...], shades: tuple[int, ...]) -> None:
        self.grey, self.shape = planes[0], planes.shape[1:]
        self.ridges = ridges(planes, sigmas, shades)
        self.odds: list[FloatArray] = []

    def evidence(self) -> list[FloatArray]:
        """A row of features for each suspect."""
        if not self.odds:
            return [each.features for each in self.ridges]
        traced = parallel_map(self._along_paths, range(len(self.ridges)))
        return [
            np.column_stack([each.features, odds, along, around])
            for each, odds, along, around in zip(self.ridges, self.odds, traced, self._around(), strict=True)
        ]

    def judge(self, classifier: perceptron.Perceptron, evidence: list[FloatArray] | None = None) -> None:
        """One round. The first clears most suspects for good."""
        first = not self.odds
        self.odds = [
            perceptron.log_odds(classifier, rows).clip(-8, 8) for rows in evidence or self.evidence()
        ]
        if first:
            self.ridges = [each[odds > _CLEARED] for each, odds in zip(self.ridges, self.odds, strict=True)]
            self.odds = [odds[odds > _CLEARED] for odds in self.odds]

    def beliefs(self) -> list[FloatArray]:
        """For each scale, the log-odds that each pixel is cracked."""
        found = []
        for sigma in dict.fromkeys(each.sigma for each in self.ridges):
            # Both shades together: a split in glass is dark on the sky and light on the hair.
            chosen = [number for number, each in enumerate(self.ridges) if each.sigma == sigma]
            odds = np.concatenate([self.odds[number] for number in chosen])
            border = np.concatenate([self.ridges[number].features[:, _ALONG_BORDER] for number in chosen])
            order = np.argsort(odds)
            order = order[border[order] < 0.6]
            places, odds = (
                np.concatenate([self.ridges[number].places for number in chosen])[order],
                odds[order],
            )
            successors, _ = paths.trace(places, odds + 2, sigma, *self.shape)
            fine = sigma == SIGMAS[0]
            odds = paths.evened(places, odds, successors, 10 + 5 * sigma, 80.0 if fine else 15.0)
            canvas = np.full(self.shape, -9, np.float32)
            paths.paint(canvas, self.grey, places, odds, successors)
            found.append(ndimage.grey_dilation(canvas, footprint=ndimage.generate_binary_structure(2, 1)))
        return found

    def _along_paths(self, number: int) -> FloatArray:
        each, odds = self.ridges[number], self.odds[number]
        successors, values = paths.trace(each.places, odds, each.sigma, *self.shape)
        return paths.describe(each.places, each.features, odds, successors, values, *self.shape)

    def _around(self) -> list[FloatArray]:
        """The belief at each point at other scales and in the other shade, and near it, and everywhere."""
        shape = tuple(length // _CELL + 1 for length in self.shape)
        cells = [tuple((each.places[:, :2].clip(0) // _CELL).astype(np.intp).T) for each in self.ridges]
        maps = {(shade, sigma): np.zeros(shape, np.float32) for shade in (1, -1) for sigma in SIGMAS}
        for each, odds, where in zip(self.ridges, self.odds, cells, strict=True):
            np.maximum.at(maps[each.shade, each.sigma], where, 1 / (1 + np.exp(1 - odds)))
        summaries = {}
        for shade in (1, -1):
            scales = [maps[shade, sigma] for sigma in SIGMAS]
            most = np.max(scales, axis=0)
            crowds = [ndimage.uniform_filter(most, size) for size in (7, 25)]
            # The strongest cracks count by their length, and do not fade in a large picture.
            overall = [np.log((most**power).sum() / np.sqrt(most.size) + 0.02) for power in (1, 12)]
            summaries[shade] = np.stack(
                [*scales, *crowds, *(np.full_like(most, each) for each in overall)], axis=-1
            )
        return [
            np.column_stack([summaries[each.shade][where], summaries[-each.shade][where][:, [0, 3, 5, 6]]])
            for each, where in zip(self.ridges, cells, strict=True)
        ]
