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

from graphfill._util.arrays import Array, BoolArray, FloatArray, cast, put_pixels
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, portion
from graphfill.inpainting.reach import stranded_pixels
from graphfill.inpainting.second_source.difference import extend_difference
from graphfill.inpainting.second_source.prediction import predict


def fill_from(
    source: Array, problem: Problem, options: FillOptions, method: Callable[[Problem], Fill]
) -> Fill:
    """Fill from `source` wherever it can be trusted, and by `method` alone elsewhere.

    Parameters
    ----------
    source
        On the problem's grid, with any number of channels last, and NaN in its own gaps.
    method
        The ordinary fill.

    Returns
    -------
    Fill
        Its details count the `source_pixels` that were filled from the source, and give the share of the
        known pixels' detail that it predicted, as `source_explains`.
    """
    prediction = predict(problem, source)
    lent = np.zeros(problem.shape, dtype=bool)
    if prediction is not None:
        stranded = stranded_pixels(problem.missing, problem.known & prediction.trusted, options)
        reached = problem.missing if stranded is None else problem.missing & ~stranded
        lent = reached & prediction.trusted
    if prediction is None or not lent.any():
        fill = method(problem)
        return replace(fill, details={**fill.details, "source_pixels": 0, "source_explains": 0.0})
    whole = np.count_nonzero(lent) == np.count_nonzero(problem.missing)
    progress = problem.progress if whole else portion(problem.progress, 0, 2)
    first = extend_difference(
        replace(problem, missing=reached, progress=progress), prediction, options, method
    )
    values = first.values[lent[reached]]
    if not whole:
        values = _with_the_rest(problem, lent, values, method)
    counts = {"source_pixels": int(np.count_nonzero(lent)), "source_explains": round(prediction.explained, 3)}
    return Fill(values, first.method, first.iterations, {**first.details, **counts})


def _with_the_rest(
    problem: Problem, lent: BoolArray, values: FloatArray, method: Callable[[Problem], Fill]
) -> FloatArray:
    """The source's gaps are ordinary holes, whose rims include what it has just lent."""
    pixels = problem.pixels.copy()
    put_pixels(pixels, lent, cast(values, pixels.dtype))
    rest = replace(
        problem,
        pixels=pixels,
        known=problem.known | lent,
        missing=problem.missing & ~lent,
        progress=portion(problem.progress, 1, 2),
    )
    is_lent = lent[problem.missing]
    together = np.empty((len(is_lent), problem.channels))
    together[is_lent], together[~is_lent] = values, method(rest).values
    return together
