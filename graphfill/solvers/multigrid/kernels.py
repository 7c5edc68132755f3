"""The multigrid's inner loops, each over the strips from `first` up to `last`.

A vector has a row for each channel. A table of strips holds the positions of their first cells.
"""

from graphfill.arrays import Array, FloatArray, IntArray
from graphfill.compiled import kernel
from graphfill.solvers.multigrid.lanes import any_set, evens, interleaved, larger, load, masked, store, zeros
from graphfill.solvers.multigrid.strips import FIXED, FREE, WIDTH


@kernel
def lattice_step(
    first: int,
    last: int,
    out: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    source: FloatArray,
    factors: tuple[float, float, float],
    least: int,
    states: Array,
    beside: IntArray,
    taps: IntArray,
    weights: FloatArray,
) -> None:
    """out = a x + b rhs + c L source, in the cells whose state is at least `least`."""
    of_x, of_rhs, of_product = factors
    channels, size = out.shape
    for strip in range(first, last):
        here = strip * WIDTH
        for channel in range(channels):
            row = channel * size
            centre = load(source, row + here)
            # Summing differences keeps single precision accurate where the values are smooth.
            product = zeros(out)
            for tap in range(len(taps)):
                there = beside[strip, taps[tap, 0]] + taps[tap, 1]
                difference = masked(centre - load(source, row + there), states, there, FIXED)
                product = product + weights[tap] * difference
            result = of_x * load(x, row + here) + of_rhs * load(rhs, row + here) + of_product * product
            store(out, row + here, masked(result, states, here, least))


@kernel
def stencil_step(
    first: int,
    last: int,
    out: FloatArray,
    x: FloatArray,
    rhs: FloatArray,
    factors: tuple[float, float, float],
    scale: FloatArray,
    scaled: bool,
    beside: IntArray,
    taps: IntArray,
    stencils: FloatArray,
) -> None:
    """out = a x + b rhs + c A x, where `scaled` multiplies the last two terms by `scale`."""
    of_x, of_rhs, of_product = factors
    channels, size = out.shape
    for strip in range(first, last):
        here = strip * WIDTH
        for channel in range(channels):
            row = channel * size
            product = zeros(out)
            for tap in range(len(taps) if of_product else 0):
                there = beside[strip, taps[tap, 0]] + taps[tap, 1]
                product = product + load(stencils, (strip * len(taps) + tap) * WIDTH) * load(x, row + there)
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
    """The transpose of `prolong`. Each line below a strip has two strips."""
    for strip in range(first, last):
        for channel in range(len(out)):
            left = right = zeros(out)
            for line in range(len(weights)):
                there = channel * fine.shape[1] + below[strip, line, 0]
                sides = load(fine, there - 1) + load(fine, there + 1)
                left = left + weights[line] * (load(fine, there) + 0.5 * sides)
                there = channel * fine.shape[1] + below[strip, line, 1]
                sides = load(fine, there - 1) + load(fine, there + 1)
                right = right + weights[line] * (load(fine, there) + 0.5 * sides)
            here = strip * WIDTH
            store(out, channel * out.shape[1] + here, masked(evens(left, right), states, here, FREE))


@kernel
def prolong(
    first: int, last: int, out: FloatArray, keep: float, coarse: FloatArray, states: Array, above: IntArray
) -> None:
    """out = keep out + the multilinear interpolation of `coarse`, from half a strip on each line above."""
    lines = above.shape[1]
    for strip in range(first, last):
        for channel in range(len(out)):
            own = following = zeros(out)
            for line in range(lines):
                there = channel * coarse.shape[1] + above[strip, line]
                own = own + load(coarse, there)
                following = following + load(coarse, there + 1)
            mean = 0.5 / lines * interleaved(own + own, own + following)
            here = channel * out.shape[1] + strip * WIDTH
            store(out, here, keep * load(out, here) + masked(mean, states, strip * WIDTH, FREE))


@kernel
def record_response(
    first: int,
    last: int,
    stencils: FloatArray,
    probe: FloatArray,
    response: FloatArray,
    beside: IntArray,
    taps: IntArray,
) -> None:
    """Credit each cell's response to the one tap that reaches a cell where the probe is 1."""
    channels, size = probe.shape
    for strip in range(first, last):
        for tap in range(len(taps)):
            there = beside[strip, taps[tap, 0]] + taps[tap, 1]
            entry = (strip * len(taps) + tap) * WIDTH
            for channel in range(channels):
                reached = load(probe, channel * size + there)
                if any_set(reached):
                    found = reached * load(response, channel * size + strip * WIDTH)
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
