"""Fill a map of classes, a label image or pixel art with its own values only, by the random walker.

For each class k, the chance u_k that a walk from a missing pixel first meets a known pixel of that class
solves the Dirichlet problem L u_k = 0, with u_k = 1 on the class and 0 on the other known pixels. The pixel
takes the class with the greatest chance.

Where more than twelve classes touch the holes, classes that lie apart share one indicator, by graph
colouring, and the winning indicator stands for its nearest class. So the cost has a bound. Before the
walk, a row or a column that repeats exactly on both sides of a hole is continued across it.

References
----------
Grady (2006), Random walks for image segmentation.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from graphfill._jit import kernel
from graphfill._jit.search import position_in
from graphfill._util.arrays import Array, BoolArray, IntArray
from graphfill._util.progress import portion
from graphfill._util.threads import spans
from graphfill.imaging.filters import dilated_by_box
from graphfill.inpainting import methods
from graphfill.inpainting.geometry.reach import stranded_pixels
from graphfill.inpainting.geometry.topology import pixel_graph
from graphfill.inpainting.methods import nearest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

_MOST_INDICATORS, _AT_ONCE = 12, 4
_LONGEST_PERIOD = 32
# A repeat must be seen for this many pixels, and two periods, on each side.
_LEAST_FLANK = 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    """The method in `options` extends the indicators. Values keep their dtype, so labels stay exact."""
    # The known pixel that each missing one copies.
    origins, patterned = _repeats(problem, options)
    holes, left = np.flatnonzero(problem.missing), origins < 0
    values, outcome = problem.flat_pixels[origins], Fill(np.empty(0), "laplace")
    if left.any():
        rest = problem
        if not left.all():
            repeated = problem.missing.copy()
            repeated.flat[holes[left]] = False
            rest = problem.with_known(repeated, values[~left])
            # A continued pattern should not spread as a region, so it seeds no walk if others can.
            seeds = rest.known.copy()
            seeds.flat[holes[patterned]] = False
            if patterned.any() and stranded_pixels(rest.missing, seeds, options) is None:
                rest = replace(rest, known=seeds)
        values[left], outcome = _walk(rest, options)
    problem.progress(1.0)
    return replace(outcome, values=values, method=outcome.method.replace("laplace", "random-walker"))


def _walk(problem: Problem, options: FillOptions) -> tuple[Array, Fill]:
    # Methods that look beyond the rim need the indicators there too.
    seeds = np.flatnonzero(_rim(problem, options) if options.method == "laplace" else problem.known)
    palette, classes = _distinct(problem.flat_pixels[seeds])
    labels = np.zeros(problem.shape, np.int32)
    labels.flat[seeds] = classes
    shared = len(palette) > _MOST_INDICATORS
    colours = _colouring(problem, options, labels, len(palette)) if shared else np.arange(len(palette))
    count = np.count_nonzero(problem.missing)
    best, winners = np.full(count, -np.inf, np.float32), np.zeros(count, np.uint8)
    batches, outcome = spans(colours.max() + 1, _AT_ONCE), Fill(np.empty(0), options.method)
    for step, (first, stop) in enumerate(batches if len(palette) > 1 else ()):
        indicators = np.zeros((*problem.shape, stop - first), np.uint8)
        indicators.reshape(-1, stop - first)[seeds] = colours[classes, None] == np.arange(first, stop)
        batch = replace(problem, pixels=indicators, progress=portion(problem.progress, step, len(batches)))
        outcome = methods.run(replace(batch, content="photo"), options)
        for colour, chances in enumerate(outcome.values.T, first):
            winners[chances > best] = colour
            np.maximum(best, chances, out=best, casting="same_kind")
    found = _nearest_classes(problem, options, labels, seeds, colours, winners) if shared else winners
    return palette[found], replace(outcome, details={**outcome.details, "classes": len(palette)})


def _rim(problem: Problem, options: FillOptions) -> BoolArray:
    """The known pixels at which a walk can end."""
    if options.topology.spherical or problem.guide is not None:
        return problem.known
    return dilated_by_box(problem.missing, 1, wrap=True) & problem.known


def _distinct(rows: Array) -> tuple[Array, IntArray]:
    """The distinct rows, and each row's number among them. By channels is far quicker than by whole rows."""
    numbers = np.zeros(len(rows), np.int64)
    for channel in rows.T:
        levels, ranks = np.unique(channel, return_inverse=True)
        numbers = np.unique(numbers * len(levels) + ranks, return_inverse=True)[1] if numbers.any() else ranks
    palette = np.empty((numbers.max() + 1, rows.shape[1]), rows.dtype)
    palette[numbers] = rows
    return palette, numbers


def _nearest_labels(problem: Problem, options: FillOptions, labels: IntArray) -> IntArray:
    return nearest.fill(replace(problem, pixels=labels[..., None]), options).values[:, 0].astype(np.int32)


def _colouring(problem: Problem, options: FillOptions, labels: IntArray, count: int) -> IntArray:
    """An indicator for each class, unlike those of the classes that it meets in a nearest-neighbour fill."""
    filled = labels.copy()
    filled[problem.missing] = _nearest_labels(problem, options, labels)
    nodes = pixel_graph(problem, options)
    tails, heads = (filled.take(nodes.pixels[ends]) for ends in (nodes.graph.tails, nodes.graph.heads))
    pairs = tails[tails != heads], heads[tails != heads]
    borders = sparse.csr_array((np.ones(len(pairs[0])), pairs), (count, count))
    borders = sparse.csr_array(borders + borders.T)
    order = np.argsort(-borders.sum(axis=1), kind="stable")
    colours, conflicts = np.full(count, -1), np.zeros(_MOST_INDICATORS + 1)
    _colour_greedily(0, count, order, borders.indptr, borders.indices, borders.data, colours, conflicts)
    return colours


@kernel
def _colour_greedily(
    first: int, last: int, order: IntArray, starts: IntArray, others: IntArray, lengths: Array,
    colours: IntArray, conflicts: Array,
) -> None:  # fmt: skip
    """Give each class the colour that is rarest among its neighbours, and then among theirs."""
    for rank in range(first, last):
        own = order[rank]
        for colour in range(len(conflicts)):
            conflicts[colour] = 0
        for link in range(starts[own], starts[own + 1]):
            other = others[link]
            conflicts[colours[other]] += 1000 * lengths[link]
            # A background borders every class, so its neighbours are not near each other.
            if starts[other + 1] - starts[other] <= 64:
                for beyond in range(starts[other], starts[other + 1]):
                    conflicts[colours[others[beyond]]] += 1
        colours[own] = own % _MOST_INDICATORS
        for colour in range(_MOST_INDICATORS):
            if conflicts[colour] < conflicts[colours[own]]:
                colours[own] = colour


def _nearest_classes(
    problem: Problem,
    options: FillOptions,
    labels: IntArray,
    seeds: IntArray,
    colours: IntArray,
    winners: Array,
) -> IntArray:
    """For each missing pixel, the nearest class among those that share its winning indicator."""
    found, holes = _nearest_labels(problem, options, labels), np.flatnonzero(problem.missing)
    differs, seed_colours = colours[found] != winners, colours[labels.take(seeds)]
    for colour in np.intersect1d(winners[differs], seed_colours):
        wanted = differs & (winners == colour)
        known, missing = np.zeros((2, *problem.shape), dtype=bool)
        known.flat[seeds[seed_colours == colour]], missing.flat[holes[wanted]] = True, True
        found[wanted] = _nearest_labels(replace(problem, known=known, missing=missing), options, labels)
    return found


def _repeats(problem: Problem, options: FillOptions) -> tuple[IntArray, BoolArray]:
    """For each missing pixel, the known one that an exact repeat puts there or -1, and whether it varies."""
    holes = np.flatnonzero(problem.missing)
    origins, patterned = np.full(len(holes), -1), np.zeros(len(holes), dtype=bool)
    if options.topology.plain:
        (rows, columns), known, missing = problem.shape, problem.known.ravel(), problem.missing.ravel()
        pixels = np.ascontiguousarray(problem.pixels).reshape(rows * columns, -1).view(np.uint8)
        for step, length in ((columns, rows), (1, columns)):
            _carry_across(0, len(holes), pixels, known, missing, holes, step, length, origins, patterned)
    return origins, patterned


@kernel
def _carry_across(
    start: int,
    stop: int,
    pixels: Array,
    known: BoolArray,
    missing: BoolArray,
    holes: IntArray,
    step: int,
    length: int,
    origins: IntArray,
    patterned: BoolArray,
) -> None:
    """Along lines of `length` pixels, `step` apart, continue each gap's flanks if they share a period."""
    for number in range(start, stop):
        first = holes[number]
        place = first // step % length
        if place == 0 or not known[first - step]:
            continue
        gap = 1
        while place + gap < length and missing[first + gap * step]:
            gap += 1
        for period in range(1, _LONGEST_PERIOD + 1):
            # A constant run is weak evidence, so it must last as long as the gap does.
            flank = max(2 * period, _LEAST_FLANK, gap if period == 1 else 0)
            if place < flank or place + gap + flank > length:
                continue
            offset, changes = -flank, 0
            while offset < gap + flank:
                here, model = first + offset * step, first + (offset % period - period) * step
                if not (known[here] and _same(pixels, here, model)):
                    break
                changes += -flank < offset < 0 and not _same(pixels, here, here - step)
                offset = gap if offset == -1 else offset + 1
            if offset == gap + flank and (period == 1 or changes >= 3):
                for offset in range(gap):
                    hole = position_in(holes, first + offset * step)
                    patterned[hole] = period > 1
                    origins[hole] = first + (offset % period - period) * step
                break


@kernel
def _same(pixels: Array, first: int, second: int) -> bool:
    for byte in range(pixels.shape[1]):  # noqa: SIM110
        if pixels[first, byte] != pixels[second, byte]:
            return False
    return True
