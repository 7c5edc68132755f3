"""The classifier's features of a suspect of dust. A dark one is measured in the negative, as if light."""

import math

import numpy as np
from scipy import spatial

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.detect.suspects import Suspects, values_at

# By name, how far each ring lies beyond the suspect's own radius: a factor of that, and some pixels more.
_RINGS = {
    "rim": (1.0, 1.5),
    "near": (1.4, 4.0),
    "middle": (2.0, 9.0),
    "far": (3.0, 18.0),
    "wide": (4.0, 36.0),
}
_RING_MEASURES = ("level", "trough", "spread", "roughness", "rival")
_RATES = ("sure dust", "likely dust", "share that is likely", "likely dust of the other shade")
FEATURES = (
    *("peak odds", "mean odds", "odds at the finer size", "odds at the coarser size", "is coarse"),
    *("area", "width", "radius", "height", "mean height", "is light", "tone", "ground"),
    *(f"{ring} {measure}" for ring in _RINGS for measure in _RING_MEASURES),
    *("sure neighbours", "weak neighbours", "twins"),
    *_RATES,
)
_SPOKES = 24
# Added to a difference in brightness before its logarithm is taken
_FAINTEST = 0.01
# The log odds of a sure suspect, and of a likely one
_SURE, _LIKELY = 3.0, 1.0
# So many of the nearest suspects are neighbours, if they lie within this many pixels.
_NEIGHBOURS, _NEIGHBOURHOOD = 8, 40
# A twin's height and area differ by less than this factor.
_TWIN = 1.5
# Dust is counted over this many pixels.
_COUNTED_PIXELS = 250_000


def dust_rates(suspects: Suspects, is_light: BoolArray) -> Array:
    """The picture's `_RATES`, for a dark suspect and a light one, since dust is mostly of one shade.

    They are whole doublings, so that masking one spot seldom moves them.
    """
    peaks, area = suspects.highest(suspects.odds), max(math.prod(suspects.shape) / _COUNTED_PIXELS, 0.25)
    sure, likely, every = (
        np.bincount(is_light[peaks > least], minlength=2) / area for least in (_SURE, _LIKELY, -np.inf)
    )
    return np.log2([2 + sure, 2 + likely, (2 + likely) / (10 + every), 2 + likely[::-1]]).round()


def describe(
    suspects: Suspects,
    is_light: BoolArray,
    grey: FloatArray,
    level: int,
    odds: list[FloatArray],
    rates: Array,
) -> FloatArray:
    """A row for each suspect. `odds` are the committee's at each size, of which theirs is number `level`."""
    places = suspects.places
    centres = suspects.mean(places.real) + 1j * suspects.mean(places.imag)
    radius = np.sqrt(2 * suspects.mean(abs(places - centres[suspects.owner]) ** 2) + 1 / 3)
    sign = np.where(is_light, 1.0, -1.0)
    turns = np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)
    rings = {
        name: sign[:, None] * values_at(grey, centres[:, None] + (factor * radius[:, None] + more) * turns)
        for name, (factor, more) in _RINGS.items()
    }
    values, ground = sign[suspects.owner] * suspects.sampled(grey), np.median(rings["near"], axis=1)
    tone = suspects.highest(values)
    height = np.maximum(tone - ground, 0) + _FAINTEST
    finer, coarser = odds[max(level - 1, 0)], odds[min(level + 1, len(odds) - 1)]
    columns: dict[str, Array | float] = {
        "peak odds": (peaks := suspects.highest(suspects.odds)),
        "mean odds": suspects.mean(suspects.odds),
        "odds at the finer size": suspects.highest(suspects.sampled(finer)),
        "odds at the coarser size": suspects.highest(suspects.sampled(coarser)),
        "is coarse": level > 0,
        "area": np.log(suspects.area),
        "width": np.log(suspects.width),
        "radius": np.log(radius),
        "height": np.log(height),
        "mean height": ((suspects.mean(values) - ground) / height).clip(-1, 1),
        "is light": is_light,
        "tone": tone + ~is_light,
        "ground": ground + ~is_light,
    }
    for name, ring in rings.items():
        ordered = np.sort(ring, axis=1)
        low, middle, high = (ordered[:, round(share * (_SPOKES - 1))] for share in (0.15, 0.5, 0.85))
        columns[f"{name} level"] = np.arcsinh((tone - middle) / height - 1)
        columns[f"{name} trough"] = np.arcsinh((middle - ordered[:, 0]) / height)
        columns[f"{name} spread"] = np.log(high - low + _FAINTEST)
        steps = abs(ring - np.roll(ring, 1, 1))
        columns[f"{name} roughness"] = np.log(np.median(steps, axis=1) + _FAINTEST / 4)
        columns[f"{name} rival"] = np.arcsinh((ordered[:, -1] - middle) / height)
    columns |= _neighbours(centres, peaks, np.column_stack([np.log(height), np.log(suspects.area), 9 * sign]))
    columns |= zip(_RATES, rates[:, np.intp(is_light)], strict=True)
    in_order = [np.broadcast_to(columns[name], suspects.count) for name in FEATURES]
    return np.stack(in_order, 1, dtype=np.float32)


def _neighbours(centres: Array, peaks: FloatArray, traits: FloatArray) -> dict[str, FloatArray]:
    """Rivets, buttons and a cloth's dots have many similar neighbours, and dust does not."""
    places = np.column_stack([centres.real, centres.imag])
    distances, others = spatial.KDTree(places).query(places, range(2, _NEIGHBOURS + 2), 0, 2, _NEIGHBOURHOOD)
    is_near, others = np.isfinite(distances), np.minimum(others, len(places) - 1)
    kinds = {
        "sure neighbours": peaks[others] > _LIKELY,
        "weak neighbours": peaks[others] <= _LIKELY,
        "twins": (abs(traits[others] - traits[:, None]) < np.log(_TWIN)).all(axis=2),
    }
    return {name: np.log1p((is_near & each).sum(axis=1)) for name, each in kinds.items()}
