"""Fill holes from a second picture of the same scene.

With the picture T and a prediction P of it from the source, the fill is P + E(T - P), where E is the
chosen method. The source so lends its detail, and the difference, which meets the rim exactly, removes
the seam. If E is the Dirichlet solve, this is seamless cloning, and on terrain the delta surface fill.

References
----------
Perez, Gangnet and Blake (2003), "Poisson image editing".
Grohman, Kroenung and Strebeck (2006), "Filling SRTM voids: the delta surface fill method".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, cast, put_pixels
from graphfill._util.progress import portion
from graphfill.errors import UsageError
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.inpainting.second_source.atlas import Atlas
from graphfill.inpainting.second_source.classes import borrowed_classes
from graphfill.inpainting.second_source.difference import extend_difference
from graphfill.inpainting.second_source.prediction import predict


def fill_from(
    source: Array, problem: Problem, options: FillOptions, ordinary: Callable[[Problem, FillOptions], Fill]
) -> Fill:
    """Fill from `source` wherever it can be trusted, and in the `ordinary` way elsewhere.

    Parameters
    ----------
    source
        On the problem's grid, with any number of channels last, and NaN in its own gaps.

    Returns
    -------
    Fill
        Its details count the `source_pixels` that were filled from the source, and give the share of the
        known pixels' detail that it predicted, as `source_explains`.
    """
    if options.noise or not options.topology.on_pixels:
        raise UsageError(
            "--from mends holes on the picture's own grid. Leave out --noise and --graph foveal."
        )
    lent, fill, explained = _lend(source, replace(problem, progress=portion(problem.progress, 0, 2)), options)
    count = int(np.count_nonzero(lent))
    if not count:
        fill, explained = ordinary(problem, options), 0.0
    elif count < np.count_nonzero(problem.missing):
        # The source's gaps are ordinary holes, whose rims include what it has just lent.
        rest = ordinary(_after(problem, lent, fill.values), options)
        is_lent = lent[problem.missing]
        values = np.empty((len(is_lent), problem.channels), np.result_type(fill.values, rest.values))
        values[is_lent], values[~is_lent] = fill.values, rest.values
        fill = replace(rest, values=values)
    problem.progress(1.0)
    return replace(
        fill, details={**fill.details, "source_pixels": count, "source_explains": round(explained, 3)}
    )


def _lend(source: Array, problem: Problem, options: FillOptions) -> tuple[BoolArray, Fill, float]:
    """The pixels that the source settles, their fill, and how well it predicts."""
    if problem.content == "classes":
        lent, values, right = borrowed_classes(problem, source)
        return lent, Fill(values, "nearest"), right
    # Only on the plain lattice is a piece of the picture the same wherever it lies.
    movable = options.topology.plain and not options.wraps and not METHODS[options.method].whole
    if not movable or (atlas := Atlas.round(problem.missing)) is None:
        return _lend_detail(source, problem, options)
    lent, fill, explained = _lend_detail(atlas.packed(source), atlas.posed(problem), options)
    lent, values = atlas.unpacked(lent, fill.values, problem.shape)
    return lent, replace(fill, values=values), explained


def _lend_detail(source: Array, problem: Problem, options: FillOptions) -> tuple[BoolArray, Fill, float]:
    nothing = np.zeros(problem.shape, dtype=bool), Fill(np.empty(0), options.method), 0.0
    if (prediction := predict(problem, source)) is None:
        return nothing
    stranded = stranded_pixels(problem.missing, problem.known & prediction.trusted, options)
    reached = problem.missing if stranded is None else problem.missing & ~stranded
    if not (lent := reached & prediction.trusted).any():
        return nothing
    fill = extend_difference(replace(problem, missing=reached), prediction, options)
    return lent, replace(fill, values=fill.values[lent[reached]]), prediction.explained


def _after(problem: Problem, lent: BoolArray, values: Array) -> Problem:
    pixels = problem.pixels.copy()
    put_pixels(pixels, lent, values if values.dtype == pixels.dtype else cast(values, pixels.dtype))
    known, missing = problem.known | lent, problem.missing & ~lent
    return replace(
        problem, pixels=pixels, known=known, missing=missing, progress=portion(problem.progress, 1, 2)
    )
