"""The default: choose for each hole what suits its geometry and the data.

A hole's depth is d = max over its pixels of the distance to the nearest known one. In a photograph, a hole
with d > 18 goes to `texture`, which draws one plausible content. Every other goes to `patch`, whose
conditional mean E[hole | surroundings] has the least expected error. A guide selects `guided`, dates or
uneven slices `series`, and more than three axes `laplace`. Each gives its equations and references.
"""

from dataclasses import replace

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import portion
from graphfill.imaging.blocks import block_any, expanded
from graphfill.imaging.filters import dilated_by_box
from graphfill.imaging.regions import connected
from graphfill.inpainting.measures import CELL, cell_depths
from graphfill.inpainting.methods import suits_series
from graphfill.inpainting.options import MOST_DATES, FillOptions
from graphfill.inpainting.problem import Fill, Problem

# Deeper than this, about 36 pixels across, a predicted mean looks like a smear.
_WIDE = 18
# Texture needs real patches to copy: outside the holes, this share of the pixels must be known.
_ENOUGH_KNOWN = 0.3


def fill(problem: Problem, options: FillOptions) -> Fill:
    if problem.guide is not None:
        from graphfill.inpainting.methods import guided

        return guided.fill(problem, options)
    if options.topology.spherical:
        from graphfill.inpainting.geometry.equirectangular import on_padded_sphere

        return on_padded_sphere(problem, options, fill)
    if options.topology.dated or _is_uneven_series(problem, options):
        from graphfill.inpainting.methods import series

        return series.fill(problem, options)
    if problem.missing.ndim > 3 or options.uneven_steps:
        from graphfill.inpainting import isotropic

        return isotropic.fill(problem, options)
    from graphfill.inpainting.methods.patch import fill_by_patches

    depths = cell_depths(problem, options.wraps)
    wide = holes_for_texture(problem, depths, options.wraps)
    if wide is None:
        return fill_by_patches(problem, options, depths, problem.missing)
    return _with_texture(problem, options, depths, wide)


def _is_uneven_series(problem: Problem, options: FillOptions) -> bool:
    """Patches take their steps to be even, so a volume whose steps are not is better filled as a series."""
    is_open = suits_series(replace(options, graph="lattice", spacing=None))
    return bool(options.uneven_steps) and is_open and len(problem.known) <= MOST_DATES


def holes_for_texture(problem: Problem, depths: FloatArray, wrap: bool) -> BoolArray | None:
    """Wide holes in a flat photograph, whole, but without any scratch or scatter that runs into them."""
    if problem.content != "photo" or depths.ndim != 2 or depths.max() <= _WIDE:
        return None
    margins = [size // 2 * wrap for size in depths.shape]
    around = np.pad(depths, [(each, each) for each in margins], mode="wrap")
    wide = dilated_by_box(connected(around > 0, around > _WIDE, diagonals=False), 2)
    wide = expanded(wide[margins[0] :, margins[1] :], CELL, problem.shape) & problem.missing
    known = np.count_nonzero(problem.known)
    near_known = CELL**2 * int(np.count_nonzero(block_any(problem.known, CELL)))
    return wide if known >= _ENOUGH_KNOWN * min(near_known, problem.known.size) else None


def _with_texture(problem: Problem, options: FillOptions, depths: FloatArray, wide: BoolArray) -> Fill:
    """Mend the narrow holes first, so that texture can be copied from where they were."""
    from graphfill.inpainting.methods import texture
    from graphfill.inpainting.methods.patch import fill_by_patches

    narrow = problem.missing & ~wide
    if not narrow.any():
        return texture.fill(problem, options)
    first_half, second_half = (portion(problem.progress, step, 2) for step in (0, 1))
    first = fill_by_patches(replace(problem, progress=first_half), options, depths, narrow)
    in_wide = wide[problem.missing]
    rest = problem.with_known(narrow, first.values[~in_wide])
    second = texture.fill(replace(rest, progress=second_half, share=1.0), options)
    first.values[in_wide] = second.values
    details = {**first.details, **second.details, "texture_pixels": len(second.values)}
    return replace(first, method=f"patch+{second.method}", details=details)
