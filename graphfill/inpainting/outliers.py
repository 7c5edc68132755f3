"""Keep wild values, such as an undeclared -9999, from the methods that learn from a hole's surroundings.

Such a method takes its scale, its settings and its examples from pixels well away from a hole, so one
wild value there could spoil the fill. A value is wild when it is many times further from the median of the
pixels beside the holes than those themselves are. Holes beside a wild value, which may be real, see it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import Array, BoolArray, channel_range, put_pixels
from graphfill.inpainting.measures import CELL, cells, pixels_of, surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, portion
from graphfill.inpainting.reach import stranded_pixels

# In units of the deviation that three quarters of the pixels beside the holes stay within.
_WILD = 25
_SAMPLES = 20_000
# Holes this near to a wild value see it.
_BESIDE = 8


def wild_pixels(pixels: Array, known: BoolArray, missing: BoolArray, wrap: bool) -> BoolArray | None:
    """The known pixels with a wild value in any channel, or None if there is none."""
    # Eight bits leave no room to be wild.
    if pixels.itemsize == 1:
        return None
    beside = np.flatnonzero(known & surroundings(missing, CELL, wrap))
    if not beside.size:
        return None
    sample = pixels[np.unravel_index(beside[:: len(beside) // _SAMPLES + 1], known.shape)].astype(np.float64)
    wild = np.zeros_like(known)
    with np.errstate(over="ignore", invalid="ignore"):
        for values, plane, low, high in zip(
            sample.T, np.moveaxis(pixels, -1, 0), *channel_range(pixels), strict=True
        ):
            middle, margin = fence(values, low, high)
            if not middle - margin <= low <= high <= middle + margin:
                wild |= known & ((plane < middle - margin) | (plane > middle + margin))
    return wild if wild.any() else None


def fence(values: Array, low: float, high: float) -> tuple[np.float64, np.float64]:
    """A sample's middle, and the deviation beyond which a value is wild, in a channel of this range."""
    # A fill value is an extreme, and may make up most of the sample.
    inner = values[(low < values) & (values < high)]
    values = inner if inner.size and inner.min() < inner.max() else values
    middle = np.quantile(values, 0.5, method="lower")
    deviations = np.abs(values[values != middle] - middle)
    return middle, _WILD * np.quantile(deviations, 0.75, method="lower") if deviations.size else np.float64(0)


def fill_tamed(problem: Problem, options: FillOptions, fill: Callable[[Problem, FillOptions], Fill]) -> Fill:
    """Run `fill` with wild pixels out of the graph, and again with them for the holes beside them."""
    wrap = options.wraps or options.graph == "sphere"
    wild = wild_pixels(problem.pixels, problem.known, problem.missing, wrap)
    if wild is None:
        return fill(problem, options)
    exposed = _holes_beside(wild, problem, wrap)
    known, sheltered = problem.known & ~wild, problem.missing & ~exposed
    if not sheltered.any() or any(
        stranded_pixels(*pair, options) is not None for pair in ((sheltered, known), (exposed, problem.known))
    ):
        return fill(problem, options)
    pixels, steps = problem.pixels.copy(), 1 + int(exposed.any())
    put_pixels(pixels, ~known, pixels[np.unravel_index(known.argmax(), known.shape)][None])
    tame = Problem(pixels, known, sheltered)
    low, high = tame.known_range
    if (low == high).all():
        first = Fill(
            np.tile(low, (int(sheltered.sum()), 1)),
            "laplace" if options.method == "auto" else options.method,
        )
    else:
        progress = portion(problem.progress, 0, steps)
        first = fill(
            replace(problem, pixels=pixels, known=known, missing=sheltered, progress=progress), options
        )
    if not exposed.any():
        return first
    second = fill(replace(problem, missing=exposed, progress=portion(problem.progress, 1, steps)), options)
    values = np.empty((len(first.values) + len(second.values), problem.channels))
    values[sheltered[problem.missing]], values[exposed[problem.missing]] = first.values, second.values
    names = dict.fromkeys(f"{first.method}+{second.method}".split("+"))
    return Fill(
        values, "+".join(names), max(first.iterations, second.iterations), {**second.details, **first.details}
    )


def _holes_beside(wild: BoolArray, problem: Problem, wrap: bool) -> BoolArray:
    """A wide hole goes whole, since its depths feel all its rim. A scratch or a scatter is cut."""
    from scipy import ndimage

    near = surroundings(wild, _BESIDE, wrap)
    blind = ~cells(problem.known, CELL, np.logical_or) & cells(problem.missing, CELL, np.logical_or)
    bodies, _ = ndimage.label(blind, np.ones((3,) * blind.ndim))
    touched = blind & np.isin(bodies, bodies[blind & cells(near, CELL, np.logical_or)])
    return problem.missing & (near | surroundings(pixels_of(touched, problem.shape), _BESIDE, wrap))
