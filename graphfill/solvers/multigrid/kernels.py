"""The multigrid's inner loops, each over the segments from `first` up to `last`.

A vector has a row for each channel. A table has a row for each segment, and holds positions in such a row.
"""

from typing import Any

from graphfill._jit import WIDTH, kernel
from graphfill._jit.simd import any_set, evens, interleaved, larger, load, masked, store, zeros
from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill.solvers.multigrid import FIXED, FREE


@kernel(inline=True)
def _laplacian(
    x: FloatArray, row: int, at: int, states: Array, interior: Array, reached: IntArray, weights: FloatArray
) -> Any:
    """L x on segment `at`. Summing differences keeps single precision accurate where x is smooth."""
    centre, product = load(x, row + at * WIDTH), zeros(x)
    if interior[at] and len(weights) == 4:
        # The usual case, written out so that it needs no loop and no masks.
        up, down = load(x, row + reached[at, 0]), load(x, row + reached[at, 3])
        left, right = load(x, row + reached[at, 1]), load(x, row + reached[at, 2])
        vertical, horizontal = (centre - up) + (centre - down), (centre - left) + (centre - right)
        product = weights[0] * vertical + weights[1] * horizontal
    else:
        for tap in range(len(weights)):
            there = reached[at, tap]
            product = product + weights[tap] * masked(centre - load(x, row + there), states, there, FIXED)
    return product


@kernel
def lattice_step(
    first: int,
    last: int,
    out: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    source: FloatArray,
    of_x: float,
    of_rhs: float,
    of_product: float,
    least: int,
    states: Array,
    interior: Array,
    reached: IntArray,
    weights: FloatArray,
) -> None:
    """out = of_x x + of_rhs rhs + of_product L source, in the cells whose state is at least `least`."""
    channels, size = out.shape
    for channel in range(channels):
        for segment in range(first, last):
            here = channel * size + segment * WIDTH
            result = of_x * load(x, here) + of_rhs * load(rhs, here)
            if of_product:
                product = _laplacian(source, channel * size, segment, states, interior, reached, weights)
                result = result + of_product * product
            store(out, here, masked(result, states, segment * WIDTH, least))


@kernel
def chebyshev_step(
    first: int,
    last: int,
    older: FloatArray,
    x: FloatArray,
    momentum: float,
    rate: float,
    pressure: float,
    states: Array,
    interior: Array,
    reached: IntArray,
    weights: FloatArray,
) -> None:
    """older = x + momentum (x - older) + rate (pressure - L x), and x itself where a cell is not free."""
    channels, size = x.shape
    for channel in range(channels):
        for segment in range(first, last):
            here = channel * size + segment * WIDTH
            product = _laplacian(x, channel * size, segment, states, interior, reached, weights)
            change = momentum * (load(x, here) - load(older, here)) + rate * (pressure - product)
            store(older, here, load(x, here) + masked(change, states, segment * WIDTH, FREE))


@kernel
def stencil_step(
    first: int,
    last: int,
    out: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    of_x: float,
    of_rhs: float,
    of_product: float,
    scale: FloatArray,
    scaled: bool,
    reached: IntArray,
    stencils: FloatArray,
) -> None:
    """out = of_x x + of_rhs rhs + of_product A x, where `scaled` multiplies the last two by `scale`."""
    channels, size = out.shape
    taps = reached.shape[1]
    for segment in range(first, last):
        here = segment * WIDTH
        for channel in range(channels):
            row = channel * size
            product = zeros(out)
            for tap in range(taps if of_product else 0):
                weight = load(stencils, (segment * taps + tap) * WIDTH)
                product = product + weight * load(x, row + reached[segment, tap])
            change = of_rhs * load(rhs, row + here) + of_product * product
            if scaled:
                change = change * load(scale, here)
            store(out, row + here, of_x * load(x, row + here) + change)


@kernel
def restrict(
    first: int,
    last: int,
    out: FloatArray,
    fine: FloatArray,
    states: Array,
    below: IntArray,
    weights: FloatArray,
) -> None:
    """The transpose of `prolong`. Each line below a segment has two segments."""
    for segment in range(first, last):
        for channel in range(len(out)):
            left = right = zeros(out)
            for line in range(len(weights)):
                there = channel * fine.shape[1] + below[segment, line, 0]
                sides = load(fine, there - 1) + load(fine, there + 1)
                left = left + weights[line] * (load(fine, there) + 0.5 * sides)
                there = channel * fine.shape[1] + below[segment, line, 1]
                sides = load(fine, there - 1) + load(fine, there + 1)
                right = right + weights[line] * (load(fine, there) + 0.5 * sides)
            here = segment * WIDTH
            store(out, channel * out.shape[1] + here, masked(evens(left, right), states, here, FREE))


@kernel
def prolong(
    first: int, last: int, out: FloatArray, keep: float, coarse: FloatArray, states: Array, above: IntArray
) -> None:
    """out = keep out + the multilinear interpolation of `coarse`, from half a segment on each line above."""
    lines = above.shape[1]
    for segment in range(first, last):
        for channel in range(len(out)):
            own = following = zeros(out)
            for line in range(lines):
                there = channel * coarse.shape[1] + above[segment, line]
                own = own + load(coarse, there)
                following = following + load(coarse, there + 1)
            mean = 0.5 / lines * interleaved(own + own, own + following)
            here = channel * out.shape[1] + segment * WIDTH
            store(out, here, keep * load(out, here) + masked(mean, states, segment * WIDTH, FREE))


@kernel
def record_response(
    first: int, last: int, stencils: FloatArray, probe: FloatArray, response: FloatArray, reached: IntArray
) -> None:
    """Add each cell's response to its stencil, at the one tap that reaches a cell where the probe is 1."""
    channels, size = probe.shape
    taps = reached.shape[1]
    for segment in range(first, last):
        for tap in range(taps):
            there, entry = reached[segment, tap], (segment * taps + tap) * WIDTH
            for channel in range(channels):
                probed = load(probe, channel * size + there)
                if any_set(probed):
                    found = probed * load(response, channel * size + segment * WIDTH)
                    store(stencils, entry, load(stencils, entry) + found)


@kernel
def combine(
    first: int, last: int, out: FloatArray, keep: FloatArray, other: FloatArray, add: FloatArray
) -> None:
    """out = keep out + add other, with factors for each channel."""
    channels, size = out.shape
    for channel in range(channels):
        kept, added = keep[channel], add[channel]
        for here in range(channel * size + first * WIDTH, channel * size + last * WIDTH, WIDTH):
            store(out, here, kept * load(out, here) + added * load(other, here))


@kernel
def measure(
    first: int, last: int, found: FloatArray, x: FloatArray, one: FloatArray, other: FloatArray
) -> None:
    """For each channel and lane: x . one, x . other, and the largest square in x."""
    channels, size = x.shape
    for channel in range(channels):
        with_one = with_other = peak = zeros(x)
        for here in range(channel * size + first * WIDTH, channel * size + last * WIDTH, WIDTH):
            values = load(x, here)
            with_one = with_one + values * load(one, here)
            with_other = with_other + values * load(other, here)
            peak = larger(peak, values * values)
        store(found, channel * WIDTH, with_one)
        store(found, (channels + channel) * WIDTH, with_other)
        store(found, (2 * channels + channel) * WIDTH, peak)
