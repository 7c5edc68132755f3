"""Measure the holes in a block, so that the settings follow from their geometry."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from graphfill.inpainting.methods.depth import cells
from graphfill.inpainting.methods.patch.canvas import Box, Guess
from graphfill.inpainting.methods.patch.settings import (
    BLOTS,
    HALF_MISSING,
    MOSTLY_MISSING,
    MUCH_MISSING,
    NEARLY_ALL_MISSING,
    STROKES,
)
from graphfill.inpainting.methods.relief import relief

_NEARBY = 9
_SURFACE_TO_PHOTOGRAPH = (0.7, 1.2)
# Pixels lost independently have an outline of 1, on this scale, and a line one pixel wide about 0.6.
_SCATTERED_OUTLINE = 0.75
# The kind of damage, by the share of the pixels that are missing.
_SCATTER = {0: STROKES, 0.5: HALF_MISSING, 0.75: MUCH_MISSING, 0.89: MOSTLY_MISSING, 0.95: NEARLY_ALL_MISSING}


@dataclass(frozen=True)
class Survey:
    """`damage` and `smoothness` are as `schedule` takes them. `area` counts cells of side 4 with a target."""

    block: Box
    damage: float
    smoothness: float
    area: int


def survey(guess: Guess, block: Box) -> Survey:
    around = tuple(slice(max(part.start - _NEARBY, 0), part.stop + _NEARBY) for part in block)
    holes = guess.wanted[around]
    area = int(np.count_nonzero(cells(guess.wanted[block], 4, np.logical_or)))
    density = ndimage.uniform_filter(holes.astype(np.float32), _NEARBY)
    outline = sum(np.count_nonzero(np.diff(holes, axis=axis)) for axis in range(holes.ndim))
    axes = sum(size > 1 for size in holes.shape)
    by_chance = 2 * axes * float((density * (1 - density)).sum(dtype=np.float64))
    crowding = float(density[holes].mean(dtype=np.float64))
    if outline > _SCATTERED_OUTLINE * by_chance:
        damage = np.interp(crowding, list(_SCATTER), list(_SCATTER.values()))
    else:
        damage = np.interp(crowding, (0.45, 0.72), (STROKES, BLOTS))
    roughness = relief(guess.problem.pixels[around], guess.problem.known[around]).roughness
    smoothness = np.interp(roughness, _SURFACE_TO_PHOTOGRAPH, (1, 0))
    # Coarse steps let blocks share their tables.
    return Survey(block, round(4 * damage) / 4, round(3 * smoothness) / 3, area)
