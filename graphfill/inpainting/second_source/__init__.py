"""Fill holes from the second source: another picture of the same scene.

With the picture T and a prediction P of it from the second source, the fill is P + E(T - P), where E is the
chosen method. P supplies the detail, and the difference, which meets the rim exactly, removes the seam.
If E is the Dirichlet solve, this is seamless cloning, and on terrain the delta surface fill.

References
----------
Perez, Gangnet and Blake (2003), "Poisson image editing".
Grohman, Kroenung and Strebeck (2006), "Filling SRTM voids: the delta surface fill method".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray
from graphfill._util.progress import portion
from graphfill.errors import UsageError
from graphfill.inpainting.geometry.reach import reached_pixels
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.inpainting.second_source.atlas import Atlas
from graphfill.inpainting.second_source.classes import mapped_classes
from graphfill.inpainting.second_source.difference import extend_difference
from graphfill.inpainting.second_source.prediction import predict


def fill_from_second_source(
    second: Array, problem: Problem, options: FillOptions, ordinary: Callable[[Problem, FillOptions], Fill]
) -> Fill:
    """Fill from the second source wherever it can be trusted, and in the `ordinary` way elsewhere.

    Parameters
    ----------
    second
        On the problem's grid, with any number of channels last, and NaN in its own gaps.

    Returns
    -------
    Fill
        Its details count the `source_pixels` that were filled from it, and give the share of the known
        pixels' detail that it predicted, as `source_explains`.
    """
    if options.noise or not options.topology.on_pixels:
        raise UsageError(
            "--from mends holes on the picture's own grid. Leave out --noise and --graph foveal."
        )
    if METHODS[options.method].ranks:
        raise UsageError(f"--method {options.method} cannot honour --from. Leave one out.")
    first_half, second_half = (portion(problem.progress, step, 2) for step in (0, 1))
    filled, fill, explained = _partial_fill(second, replace(problem, progress=first_half), options)
    count = int(np.count_nonzero(filled))
    if not count:
        fill, explained = ordinary(problem, options), 0.0
    elif count < np.count_nonzero(problem.missing):
        # The second source's gaps are ordinary holes, whose rims include the pixels just filled.
        rest = ordinary(replace(problem.with_known(filled, fill.values), progress=second_half), options)
        is_filled = filled[problem.missing]
        values = np.empty((len(is_filled), problem.channels), np.result_type(fill.values, rest.values))
        values[is_filled], values[~is_filled] = fill.values, rest.values
        fill = replace(rest, values=values)
    problem.progress(1.0)
    details = {**fill.details, "source_pixels": count, "source_explains": round(explained, 3)}
    return replace(fill, details=details)


def _partial_fill(second: Array, problem: Problem, options: FillOptions) -> tuple[BoolArray, Fill, float]:
    """The pixels that can be filled from the second source, their fill, and how well it predicts."""
    if problem.content == "classes":
        filled, values, right = mapped_classes(problem, second)
        return filled, Fill(values, "nearest"), right
    # Only on the plain lattice is a piece of the picture the same wherever it lies.
    movable = options.topology.plain and not options.wraps and not METHODS[options.method].whole
    if not movable or (atlas := Atlas.round(problem.missing)) is None:
        return _by_prediction(second, problem, options)
    filled, fill, explained = _by_prediction(atlas.packed(second), atlas.posed(problem), options)
    filled, values = atlas.unpacked(filled, fill.values, problem.shape)
    return filled, replace(fill, values=values), explained


def _by_prediction(second: Array, problem: Problem, options: FillOptions) -> tuple[BoolArray, Fill, float]:
    nothing = np.zeros(problem.shape, dtype=bool), Fill(np.empty(0), options.method), 0.0
    if (prediction := predict(problem, second)) is None:
        return nothing
    reached = reached_pixels(problem.missing, problem.known & prediction.trusted, options)
    if not (filled := reached & prediction.trusted).any():
        return nothing
    fill = extend_difference(replace(problem, missing=reached), prediction, options)
    return filled, replace(fill, values=fill.values[filled[reached]]), prediction.explained
