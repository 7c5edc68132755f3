"""Remove objects: copy real texture into the holes, coarse to fine, and blend it in without a seam.

The synthesis follows Wexler, Shechtman and Irani (2007), with the search of Barnes et al. (2009) and
the texture features of Newson et al. (2014). The blend is that of Perez, Gangnet and Blake (2003).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill._util.threads import parallel_map
from graphfill.inpainting.methods import patch
from graphfill.inpainting.methods.sphere_padding import on_padded_sphere
from graphfill.inpainting.methods.texture.blend import blend
from graphfill.inpainting.methods.texture.pyramid import build_pyramid
from graphfill.inpainting.methods.texture.rims import like_the_rim, plain_holes
from graphfill.inpainting.methods.texture.synthesis import synthesise
from graphfill.inpainting.methods.texture.windows import Window, windows_around
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem, Progress, no_progress


def fill(problem: Problem, options: FillOptions) -> Fill:
    if options.graph == "sphere":
        return on_padded_sphere(problem, options, fill)
    holes = np.flatnonzero(problem.missing)
    windows = windows_around(problem.missing, options.wraps)
    values = np.empty((len(holes), problem.channels))
    copied = np.zeros(len(holes), dtype=bool)
    shares = np.zeros(len(windows))
    sizes = np.array([np.count_nonzero(window.holes) for window in windows])

    def advance(number: int, share: float) -> None:
        shares[number] = share
        problem.progress(float(shares @ sizes) / len(holes))

    def work(number: int) -> None:
        window = windows[number]
        found = _fill_window(problem, window, options, partial(advance, number))
        if found is not None:
            places = np.searchsorted(holes, window.hole_indices(problem.shape))
            values[places], copied[places] = found, True
        advance(number, 1.0)

    parallel_map(work, range(len(windows)))
    if copied.all():
        return Fill(values, "texture")
    left = problem.missing.copy()
    left.flat[holes[copied]] = False
    rest = patch.fill(replace(problem, missing=left, progress=no_progress), options)
    values[~copied] = rest.values
    reason = f"{len(rest.values)} pixels had too few whole known patches nearby to copy from"
    method = f"texture+{rest.method}" if copied.any() else rest.method
    return Fill(values, method, rest.iterations, {**rest.details, "fallback": reason})


def _fill_window(
    problem: Problem, window: Window, options: FillOptions, progress: Progress
) -> FloatArray | None:
    """The values of the window's holes, or None if it offers nothing to copy."""
    pixels, known = window.cut(problem.pixels), window.cut(problem.known)
    values, holes = np.empty((np.count_nonzero(window.holes), problem.channels)), window.holes
    if not window.wraps:
        plain, colours = plain_holes(pixels, known, holes)
        values[plain[holes]], holes = colours, holes & ~plain
    if not holes.any():
        return values
    known = like_the_rim(pixels, known, holes)
    levels = build_pyramid(pixels, known, holes, window.wraps)
    if not levels:
        return None
    origins = synthesise(levels, options.effort, options.seed, lambda share: progress(0.7 * share))
    del levels
    values[holes[window.holes]] = blend(pixels, known, holes, origins, window.wraps, options)
    return values
