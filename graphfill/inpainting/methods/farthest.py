"""For depth: a hole between two surfaces continues the one with the larger values.

A depth camera has no reading where a near object shadows what is behind it, so such a hole belongs to the
farther surface. Chords cross each hole along the rows, the columns and the diagonals. One whose ends differ
by more than the slopes behind them explain spans a jump j, and guesses its farther end. Any other guesses a
straight line. Each missing pixel takes the guess g of its shortest chord, preferring those with a jump.
The fill then minimises

    sum_edges w_ik (x_i - x_k)^2,    w = (1 + (g_i - g_k)^2 / (c j)^2)^-2,

where a known pixel's guess is its value. So the near surface lets go of the hole, and the guesses' streaks
are smoothed. With no jump, w = 1, and this is `laplace`. With a guide it is `guided`, without the known
pixels on the near side of the jumps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphfill._jit import kernel
from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.progress import portion
from graphfill.graphs.lattice import grow, lattice_steps
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.geometry.topology import pixel_graph
from graphfill.inpainting.methods import nearest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE
from graphfill.solvers.dirichlet import harmonic_extension

# A camera's noise and steps grow with distance, so a jump is at least this share of the depth.
_LEAST_JUMP = 0.03
# A surface explains this many times its own rise over a chord's length, and its mean step.
_RISE, _ROUGHNESS = 2.0, 6.0
# It is followed for the chord's length, within these limits. A window's margin holds the longer.
_LEAST_BEHIND, _MOST_BEHIND = 8, 32
# A ragged outline has short chords from the near surface to itself, so one with no jump counts as longer.
_NO_JUMP = 4.0
# The share c of the jump at which an edge's weight is a quarter, and the least weight.
_CONTRAST, _WEIGHT_FLOOR = 0.15, 1e-6
# Under a guide, the near surface is left out for this many pixels beside a jump.
_BESIDE = 3
_ACROSS_SEAM = 128


class _Chords(NamedTuple):
    """For each pixel its guess, as a distance from the camera, and its best chord's jump and cost."""

    known: BoolArray
    missing: BoolArray
    guesses: FloatArray
    jumps: FloatArray
    costs: FloatArray


def fill(problem: Problem, options: FillOptions) -> Fill:
    """Each channel is a depth map of its own."""
    fills: list[Fill] = []
    for channel in range(problem.channels):
        progress = portion(problem.progress, channel, problem.channels)
        own = replace(problem, pixels=problem.pixels[..., [channel]], progress=progress)
        fills.append((_by_weights if own.guide is None else _by_guide)(own, options))
    problem.progress(1.0)
    return replace(fills[0], values=np.hstack([each.values for each in fills]), method="farthest")


def _by_guide(problem: Problem, options: FillOptions) -> Fill:
    from scipy.ndimage import maximum_filter

    from graphfill.inpainting.methods import guided

    guesses, jumps = _guesses(problem, options)
    halfway = np.where(jumps > 0, guesses - jumps / 2, -np.inf)
    near = guesses < maximum_filter(halfway, 2 * _BESIDE + 1, mode="wrap" if options.wraps else "nearest")
    # A hole with nothing else round it keeps its rim.
    if (stranded := stranded_pixels(problem.missing, problem.known & ~near, options)) is not None:
        near &= ~grow(stranded, diagonals=True, wrap=options.wraps)
    return guided.fill(replace(problem, known=problem.known & ~near), options)


def _by_weights(problem: Problem, options: FillOptions) -> Fill:
    nodes = pixel_graph(problem, options)
    graph, (guesses, jumps) = nodes.graph, (each.take(nodes.pixels) for each in _guesses(problem, options))
    scales = _CONTRAST * np.maximum(jumps[graph.tails], jumps[graph.heads])
    with np.errstate(all="ignore"):
        steps = np.where(scales > 0, (guesses[graph.tails] - guesses[graph.heads]) / scales, 0)
        graph = graph.reweighted(graph.weights * np.fmax((1 + steps**2) ** -2, _WEIGHT_FLOOR))
    values, known = problem.values_at(nodes.pixels), problem.known.take(nodes.pixels)
    solution = harmonic_extension(graph, values, known, options.solver, options.tol or DEFAULT_TOLERANCE)
    return Fill(solution.values, "farthest", solution.iterations, {"solver": solution.solver})


def _guesses(problem: Problem, options: FillOptions) -> tuple[FloatArray, FloatArray]:
    """Each pixel's guess, which with no chord is the nearest value, and the jump that it spans, or 0."""
    depths = problem.completed(nearest.fill(problem, options).values)[..., 0] - (options.zero or 0)
    planes = problem.known, problem.missing, -depths if options.descending else depths
    margin = _ACROSS_SEAM * options.wraps
    known, missing, depths = (np.ascontiguousarray(np.pad(each, margin, mode="wrap")) for each in planes)
    chords = _Chords(known, missing, depths, np.zeros(known.shape), np.full(known.shape, np.inf, np.float32))
    holes, cell = np.flatnonzero(missing), np.array(options.spacing or (1, 1))
    rounding = float(problem.pixels.dtype.kind != "f")
    for down, across in lattice_steps(2, diagonals=True):
        stride = float(np.hypot(*cell * (down, across)))
        _lay_chords(0, len(holes), holes, chords, down, across, stride, rounding)
    own = tuple(slice(margin, margin + length) for length in problem.shape)
    return chords.guesses[own], chords.jumps[own]


@kernel
def _lay_chords(
    first: int, last: int, holes: IntArray, chords: _Chords, down: int, across: int, stride: float,
    rounding: float,
) -> None:  # fmt: skip
    """Try the chords of one direction that start at these missing pixels. A step is `stride` long."""
    known, guesses = chords.known, chords.guesses
    for number in range(first, last):
        row, column = holes[number] // known.shape[1] - down, holes[number] % known.shape[1] - across
        if not _holds(known, row, column):
            continue
        length = 1
        while _holds(chords.missing, row + length * down, column + length * across):
            length += 1
        end_row, end_column = row + length * down, column + length * across
        if not _holds(known, end_row, end_column):
            continue
        start, end = guesses[row, column], guesses[end_row, end_column]
        if start < end:
            jump = _jump(chords, row, column, down, across, length, rounding)
        else:
            jump = _jump(chords, end_row, end_column, -down, -across, length, rounding)
        cost = np.float32(length * stride * (1.0 if jump else _NO_JUMP))
        for step in range(1, length):
            here = row + step * down, column + step * across
            if cost < chords.costs[here]:
                chords.costs[here], chords.jumps[here] = cost, jump
                guesses[here] = max(start, end) if jump else start + (end - start) * step / length


@kernel
def _jump(
    chords: _Chords, row: int, column: int, down: int, across: int, length: int, rounding: float
) -> float:
    """The rise of the chord from this, its nearer end, if that is a jump, or else 0."""
    far_row, far_column = row + length * down, column + length * across
    near, far = chords.guesses[row, column], chords.guesses[far_row, far_column]
    explained = max(
        _explained(chords, row, column, -down, -across, length, near - far),
        _explained(chords, far_row, far_column, down, across, length, far - near),
    )
    # One stray pixel is no surface.
    sure = far
    if _holds(chords.known, far_row + down, far_column + across):
        sure = min(far, chords.guesses[far_row + down, far_column + across])
    is_jump = explained >= 0 and sure - near > explained + _LEAST_JUMP * abs(far) + rounding
    return far - near if is_jump else 0.0


@kernel
def _explained(
    chords: _Chords, row: int, column: int, down: int, across: int, length: int, rise: float
) -> float:
    """How much of a chord's `rise` the surface behind this end explains, or -1 if too little is known."""
    count, total, rough, largest = 0, 0.0, 0.0, 0.0
    while count < min(max(length, _LEAST_BEHIND), _MOST_BEHIND):
        if not _holds(chords.known, row + down, column + across):
            break
        step = chords.guesses[row + down, column + across] - chords.guesses[row, column]
        total, rough = total + step, rough + abs(step)
        largest = step if abs(step) > abs(largest) else largest
        count, row, column = count + 1, row + down, column + across
    if count < 2:
        return -1.0
    # The largest step may be another outline. If it is small beside the rise, it is a rounded slope's.
    total -= largest if abs(largest) > abs(rise) / 2 else 0.0
    onward = max(total if rise > 0 else -total, 0.0)
    return (_RISE * length * onward + _ROUGHNESS * max(rough - abs(largest), 0.0)) / (count - 1)


@kernel
def _holds(region: BoolArray, row: int, column: int) -> bool:
    return 0 <= row < region.shape[0] and 0 <= column < region.shape[1] and region[row, column]
