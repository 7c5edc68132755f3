"""Each round's settings, which follow from the kind of damage and the pace, never from the picture.

Variances are in units of the block's squared contrast. The table came from coordinate search on crops of
photographs and scans under generated masks. `python -m training.patch` searches on from it.
"""

from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np

from graphfill._util.arrays import BoolArray
from graphfill.imaging.blocks import block_any
from graphfill.imaging.filters import box_filter
from graphfill.imaging.regions import tight_slices
from graphfill.inpainting.canvas import Guess, Slices
from graphfill.inpainting.measures import relief

# A pair runs from the first round to the last.
Entry = float | tuple[float, float]
# The scale of damage. Settings between two kinds are interpolated.
BLOTS, STROKES, HALF_MISSING, MUCH_MISSING, MOSTLY_MISSING, NEARLY_ALL_MISSING = range(6)


@dataclass(frozen=True)
class RoundSettings:
    """One round. Lengths are in pixels."""

    stride: float  # between patches
    # Linking a patch to its neighbours
    search_radius: float
    patch_radius: float  # of the pixels compared
    falloff: float  # of their weights, away from the centre
    guess_weight: float  # of a missing pixel's difference, beside a known one's
    guess_penalty: float  # on candidates that are largely guesses
    locality: float  # how much nearer candidates are preferred
    distance_floor: float  # below which patches count as alike, so that nearness decides
    neighbours: float
    colour_share: float  # of the neighbours, whose weaker components are also used
    # The Gaussian model
    evidence: float  # how many known pixels condition it
    colour_weight: float  # of the weaker components in the covariance
    contrast_freedom: float  # the standard deviation of the mean pattern's strength
    ridge: float  # the prior's variance is ridge + shrinkage * the neighbours' variance
    shrinkage: float
    nugget: float  # the prior's white part
    taper: float  # more of it, at the farthest evidence
    detail_range: float
    shading: float
    level: float
    # Blending
    window: float  # the standard deviation of a prediction's Gaussian window
    misfit_power: float
    misfit_floor: float
    step: float  # over-relaxation
    boost: float  # exaggerates what is new in known pixels, when they are too few to move a mean
    keep: float  # the share of the earlier rounds in the result


@dataclass(frozen=True)
class Pace:
    """Factors on the number of rounds, the stride, how many neighbours lie how far, and the patches' size."""

    rounds: float
    spacing: float
    breadth: float
    reach: float
    size: float = 1.0
    fast_schedule: bool = False


_ROUNDS = (7, 7, 7, 10, 10, 10)
# A column for each kind of damage.
TABLE: dict[str, tuple[Entry, ...]] = {
    "stride": (4, 3, 5, 4, 5, 5),
    "search_radius": ((24, 36), (24, 36), (12, 32), (12, 28), (12, 28), (16, 51)),
    "patch_radius": ((14, 5.6), 3.8, 4.1, (5.4, 3.4), (8, 4.1), (1.7, 1.5)),
    "falloff": (0.5, 5, 6.4, 5, 4, 4),
    "guess_weight": ((0.3, 0.9), (0.075, 0.45), 1.3, (0.7, 1.3), (0.5, 1.3), (1, 2.6)),
    "guess_penalty": (0.24, 0.03, 0.5, 0.5, 0.5, 0.5),
    "locality": (0.39, 0.4, 0.4, 0.22, 0.31, 0.31),
    "distance_floor": (0.003, 0.003, 0.003, 0.003, 0.003, 0.003),
    "neighbours": (100, (56, 110), 64, 100, 110, (110, 160)),
    "colour_share": (0.25, 0.25, 0.25, 0.25, 0.25, 0.25),
    "evidence": (76, (28, 76), (28, 60), 44, 28, (19, 28)),
    "colour_weight": (4.4, 4.4, 12, 10, 7.7, 7.7),
    "contrast_freedom": (0.36, 0.2, 0.2, 0.05, 0.03, 0.03),
    "ridge": ((0.1, 0.01), (1.7, 0.026), (0.044, 0.0044), (2.1, 0.0094), (4, 0.089), (4, 0.089)),
    "shrinkage": ((0.16, 0.05), (0.09, 0.028), 0.031, (0.096, 0.037), 0.11, 0.11),
    "nugget": (0.17, 0.3, 0.6, 1, 1, 0.5),
    "taper": (0.3, 4.4, 0.8, 3.2, 4, 2),
    "detail_range": (2.2, 2.2, 1.5, 1.5, 1.5, 1.5),
    "shading": (2, 0.4, 1, 0.2, 0.1, 0.1),
    "level": (0.5, 1, 0.5, 0.3, 0.24, 0.24),
    "window": (3, 1.7, 2.3, 2.3, 3.3, 3.3),
    "misfit_power": (2, 2, 1, 1.6, 1, 1),
    "misfit_floor": (0.13, 0.05, 0.05, 0.05, 0.05, 0.05),
    "step": ((1.6, 0.63), (1.6, 0.63), (1.2, 0.57), (1.6, 1), (1.8, 1.2), (2.1, 1.4)),
    "boost": (1, 1, 1.3, (3.2, 4.8), (3, 7.7), (12, 15)),
    "keep": (0.2, 0.4, 0.2, 0.3, 0.3, 0.3),
}
# Factors that suit the table to strokes and blots on the fast schedule.
FAST_SCHEDULE: dict[str, tuple[Entry, ...]] = {
    "step": ((1, 1.4),),
    "patch_radius": ((0.51, 1),),
    "evidence": ((0.36, 0.71),),
    "neighbours": ((1.4, 1),),
    "search_radius": ((1.4, 0.85),),
    "guess_weight": ((0.85, 0.71),),
    "window": ((0.85, 1.2),),
    "shrinkage": ((0.85, 1.4),),
    "colour_share": ((0.71, 0.51),),
    "nugget": ((0.71, 1),),
    "misfit_power": ((1, 0.51),),
    "contrast_freedom": ((1.4, 1),),
}
# Terrain and blurred pictures have exact values and long slopes, so their prior is close to a thin plate's.
_ON_A_SURFACE = {
    "nugget": 0.012,
    "taper": 0.012,
    "shading": 6,
    "level": 30,
    "ridge": 0.03,
    "shrinkage": 0.1,
    "boost": 1,
}
# A volume's patches hold as many voxels within a smaller radius.
_IN_A_VOLUME = {"stride": 0.75, "search_radius": 0.3, "patch_radius": 0.45, "window": 0.6}


@lru_cache(maxsize=64)
def schedule(damage: float, smoothness: float, pace: Pace, dimensions: int) -> tuple[RoundSettings, ...]:
    """`smoothness` runs from 0 for a sharp photograph to 1 for a surface."""
    kind = min(int(damage), NEARLY_ALL_MISSING - 1)
    rounds = max(round(pace.rounds * _between(_ROUNDS[kind], _ROUNDS[kind + 1], damage - kind)), 2)
    factors = {"stride": pace.spacing, "search_radius": pace.reach, "neighbours": pace.breadth}
    factors |= {"patch_radius": pace.size**1.5, "evidence": pace.size, "window": pace.size}

    def value(name: str, share_done: float) -> float:
        (fast,) = FAST_SCHEDULE.get(name, (1,)) if pace.fast_schedule else (1,)
        entries = *TABLE[name][kind : kind + 2], fast
        low, high, factor = (
            _between(each[0], each[1], share_done) if isinstance(each, tuple) else each for each in entries
        )
        factor *= factors.get(name, 1.0) * (_IN_A_VOLUME.get(name, 1.0) if dimensions == 3 else 1.0)
        usual = _between(low, high, damage - kind)
        return factor * _between(usual, _ON_A_SURFACE.get(name, usual), smoothness)

    names = [field.name for field in fields(RoundSettings)]
    return tuple(
        RoundSettings(*(value(name, done / (rounds - 1)) for name in names)) for done in range(rounds)
    )


def _between(first: float, last: float, share: float) -> float:
    return float(first ** (1 - share) * last**share)


_NEARBY = 9
_SURFACE_TO_PHOTOGRAPH = (0.7, 1.2)
# Pixels lost independently have an outline of 1, on this scale, and a line one pixel wide about 0.6.
_SCATTERED_OUTLINE = 0.75
# The kind of damage, by the share of the pixels that are missing.
_SCATTER = {0: STROKES, 0.5: HALF_MISSING, 0.75: MUCH_MISSING, 0.89: MOSTLY_MISSING, 0.95: NEARLY_ALL_MISSING}


@dataclass(frozen=True)
class Block:
    """`damage` and `smoothness` are as `schedule` takes them. `area` counts cells of side 4 with a target."""

    box: Slices
    damage: float
    smoothness: float
    area: int

    def narrowed(self, wanted: BoolArray) -> "Block | None":
        """The block round fewer targets, or None if it has none left."""
        box = tight_slices(wanted, within=self.box)
        return replace(self, box=box, area=_area(wanted[box])) if wanted[box].size else None


def measure_block(guess: Guess, block: Slices) -> Block:
    """Place a block's holes on the scale of damage, by their outline and their density."""
    around = tuple(slice(max(part.start - _NEARBY, 0), part.stop + _NEARBY) for part in block)
    holes = guess.wanted[around]
    counts = box_filter(holes, _NEARBY)
    density = counts[counts > 0] / _NEARBY**holes.ndim
    outline = sum(np.count_nonzero(np.diff(holes, axis=axis)) for axis in range(holes.ndim))
    axes = sum(size > 1 for size in holes.shape)
    by_chance = 2 * axes * float((density * (1 - density)).sum())
    crowding = float(counts[holes].mean()) / _NEARBY**holes.ndim
    if outline > _SCATTERED_OUTLINE * by_chance:
        damage = np.interp(crowding, list(_SCATTER), list(_SCATTER.values()))
    else:
        damage = np.interp(crowding, (0.45, 0.72), (STROKES, BLOTS))
    roughness = relief(guess.problem.pixels, guess.problem.known, around).roughness
    smoothness = np.interp(roughness, _SURFACE_TO_PHOTOGRAPH, (1, 0))
    # Coarse steps let blocks share their tables.
    return Block(block, round(4 * damage) / 4, round(3 * smoothness) / 3, _area(guess.wanted[block]))


def _area(wanted: BoolArray) -> int:
    return int(np.count_nonzero(block_any(wanted, 4)))
