"""One round of Gaussian interpolation on the patch graph, compiled.

Pictures are flat float32 planes and patches are lists of flat offsets, so the same code serves
pictures and volumes. The caller pads the planes, so that no offset leaves them.
"""

import numpy as np
from numpy import float32

from graphfill._jit import kernel
from graphfill._jit.simd import below, count_bits, get, load, lowest_bit, put, root, spread, store, total
from graphfill._util.arrays import Array
from graphfill.inpainting.canvas import KNOWN, OUTSIDE, TARGET
from graphfill.inpainting.methods.patch.stencils import Model, Planes, Scratch, Stencils


@kernel(fast_math=True)
def predict_cells(
    first: int, last: int, cells: Array, planes: Planes, stencils: Stencils, model: Model, work: Scratch
) -> None:
    """Predict a patch in each cell that holds a target, and add it to `planes.sums`."""
    limit = float32(1)
    for number in range(first, last):
        cell, centre = get(cells, number), -1
        for rank in range(stencils.cell.size):
            if get(planes.state, cell + get(stencils.cell, rank)) == TARGET:
                centre = cell + get(stencils.cell, rank)
                break
        if centre < 0:
            continue
        count = _find_evidence(centre, planes, stencils, model, work)
        if count == 0:
            continue
        _measure_candidates(centre, planes, stencils, model, work)
        limit = _threshold(work.distances, model.neighbours, limit)
        variance = _sample(centre, count, limit, planes, stencils, model, work)
        prior = model.ridge + model.shrinkage * variance
        misfit = _solve(count, model.channels, prior, stencils, model, work)
        # A model that explains the known pixels poorly will do no better on the missing ones.
        trust = float32((misfit + model.misfit_floor) ** -model.misfit_power * prior**-0.15)
        _predict(centre, count, prior, trust, planes, stencils, model, work)
        # The last limit is the next search's first guess, unless candidates ran out.
        limit = limit if 0 < limit < 1e6 else float32(1)


@kernel(fast_math=True)
def _find_evidence(centre: int, planes: Planes, stencils: Stencils, model: Model, work: Scratch) -> int:
    """List the known pixels nearest to the centre, repeating some to make a multiple of four."""
    found = 0
    for rank in range(stencils.disc.size):
        put(work.evidence, found, get(stencils.disc, rank))
        put(work.in_prior, found, get(stencils.disc_in_prior, rank))
        found += get(planes.state, centre + get(stencils.disc, rank)) == KNOWN
        if found == model.evidence:
            break
    count = (found + 3) // 4 * 4
    for spare in range(found, count):
        put(work.evidence, spare, get(work.evidence, spare - found))
        put(work.in_prior, spare, get(work.in_prior, spare - found))
    return count


@kernel(fast_math=True)
def _measure_candidates(centre: int, planes: Planes, stencils: Stencils, model: Model, work: Scratch) -> None:
    """Each nearby patch's weighted squared distance from this one, 64 patches at a time."""
    values, offsets, scales, levels = planes.values, work.compared, work.scales, work.levels
    used, weights = 0, float32(0)
    for rank in range(stencils.falloff.size):
        pixel = centre + get(stencils.disc, rank)
        state = get(planes.state, pixel)
        scale = get(stencils.falloff, rank) * (float32(1) if state == KNOWN else model.guess_weight)
        scale = float32(0) if state == OUTSIDE else scale
        put(offsets, used, pixel)
        put(scales, used, scale)
        put(levels, used, scale * get(values, pixel))
        weights += scale * scale
        used += int(scale > 0)
    runs = stencils.runs
    for run in range(0, runs.size, 4):
        r0, r1, r2, r3 = get(runs, run), get(runs, run + 1), get(runs, run + 2), get(runs, run + 3)
        d0 = d1 = d2 = d3 = spread(weights * model.distance_floor)
        for item in range(used):
            pixel, factor, level = get(offsets, item), spread(get(scales, item)), spread(get(levels, item))
            t0, t1 = load(values, pixel + r0) * factor - level, load(values, pixel + r1) * factor - level
            d0, d1 = d0 + t0 * t0, d1 + t1 * t1
            t2, t3 = load(values, pixel + r2) * factor - level, load(values, pixel + r3) * factor - level
            d2, d3 = d2 + t2 * t2, d3 + t3 * t3
        place = run
        for distance in (d0, d1, d2, d3):
            penalty = load(planes.penalty, centre + get(runs, place)) * load(stencils.remoteness, 16 * place)
            store(work.distances, 16 * place, distance * penalty)
            place += 1


@kernel(fast_math=True)
def _threshold(distances: Array, wanted: int, guess: float32) -> float32:
    """A distance with nearly `wanted` candidates below it, and never more. Cheaper than sorting."""
    low, high = float32(0), float32(np.inf)
    for _ in range(32):
        count = 0
        for place in range(0, distances.size, 16):
            count += count_bits(below(load(distances, place), spread(guess)))
        if count > wanted:
            high = guess
        else:
            low = guess
            if count >= wanted - wanted // 16:
                break
        ratio = (wanted + 1) / (count + 1)
        step = float32(0.97 * (0.25 if ratio < 0.25 else 4.0 if ratio > 4 else ratio))
        guess = guess * step if low == 0 or high == np.inf else float32(0.5) * (low + high)
    return low


@kernel(fast_math=True)
def _gather(
    rows: Array, start: int, source: Array, origin: int, offsets: Array, first: int, stop: int
) -> None:
    for j in range(first, stop, 4):
        a, b = get(source, origin + get(offsets, j)), get(source, origin + get(offsets, j + 1))
        c, d = get(source, origin + get(offsets, j + 2)), get(source, origin + get(offsets, j + 3))
        put(rows, start + j, a)
        put(rows, start + j + 1, b)
        put(rows, start + j + 2, c)
        put(rows, start + j + 3, d)


@kernel(fast_math=True)
def _sample(
    centre: int, count: int, limit: float32, planes: Planes, stencils: Stencils, model: Model, work: Scratch
) -> float32:
    """Fill `work.samples` with the neighbours' weighted deviations at the evidence; return their variance."""
    channels, size = model.channels, planes.state.size
    pitch, samples, mean = (count + channels + 15) // 16 * 16, work.samples, work.mean
    squares, stop = spread(0), 0
    for channel in range(channels):
        if channel == 1:
            limit = _threshold(work.distances, model.colour_neighbours, limit * float32(0.7))
        first, weights, origin = stop, float32(0), centre + channel * size
        for run in range(stencils.runs.size):
            chosen = below(load(work.distances, 16 * run), spread(limit))
            while chosen:
                lane = lowest_bit(chosen)
                chosen &= chosen - 1
                # The weight falls to nothing at the limit, so the exact limit hardly matters.
                weight = root(abs(float32(1.001) - get(work.distances, 16 * run + lane) / limit))
                put(work.origins, stop, origin + get(stencils.runs, run) + lane)
                put(work.weights, stop, weight)
                weights += weight
                stop += 1
        put(work.stops, channel, stop)
        for row in range(first, stop):
            put(work.weights, row, get(work.weights, row) / weights)
            store(samples, (row + 1) * pitch - 16, spread(0))
            _gather(samples, row * pitch, planes.values, get(work.origins, row), work.evidence, 0, count)
        sums = spread(0)
        for j in range(0, pitch, 16):
            part = spread(0)
            for row in range(first, stop):
                part += load(samples, row * pitch + j) * spread(get(work.weights, row))
            store(mean, j, part)
            sums += part
        level = total(sums) / float32(count)
        put(work.mean_levels, channel, level)
        for j in range(count):
            residual = get(planes.observed, origin + get(work.evidence, j)) - get(mean, j)
            put(work.solution, channel * pitch + j, residual)
            # Some of the mean's pattern stays in the samples, so that its strength can vary too.
            put(mean, j, get(mean, j) + model.contrast_freedom * (level - get(mean, j)))
        for row in range(first, stop):
            scale = root(get(work.weights, row) * (model.colour_weight if channel else float32(1)))
            put(work.roots, row, scale)
            for j in range(0, pitch, 16):
                deviation = (load(samples, row * pitch + j) - load(mean, j)) * spread(scale)
                store(samples, row * pitch + j, deviation)
                squares += deviation * deviation
    return total(squares) / float32(count)


@kernel(fast_math=True)
def _add_products(matrix: Array, rows: Array, depth: int, pitch: int, i: int, sign: float32) -> None:
    """Add `sign * rows[:depth].T @ rows[:depth]` to four rows of `matrix`, from the diagonal on."""
    for j in range(i // 16 * 16, pitch, 16):
        a = b = c = d = spread(0)
        for row in range(depth):
            right, left = load(rows, row * pitch + j), row * pitch + i
            a, b = a + right * spread(get(rows, left)), b + right * spread(get(rows, left + 1))
            c, d = c + right * spread(get(rows, left + 2)), d + right * spread(get(rows, left + 3))
        place = i * pitch + j
        for products in (a, b, c, d):
            store(matrix, place, load(matrix, place) + products * spread(sign))
            place += pitch


@kernel(fast_math=True)
def _solve(
    count: int, channels: int, prior: float32, stencils: Stencils, model: Model, work: Scratch
) -> float32:
    """Apply the inverse covariance to each channel's residual. Returns the mean squared whitened residual.

    Cholesky's method, four rows at a time. The residuals are appended as further columns.
    """
    pitch, factor, solution = (count + channels + 15) // 16 * 16, work.factor, work.solution
    for i in range(0, count, 4):
        first = i // 16 * 16
        for row in range(i, i + 4):
            start, origin = row * pitch, stencils.prior_centre - get(work.in_prior, row)
            store(factor, start + pitch - 16, spread(0))
            _gather(factor, start, stencils.prior, origin, work.in_prior, first, count)
            for j in range(first, pitch, 16):
                store(factor, start + j, load(factor, start + j) * spread(prior))
            far = float32(row * row / (count * count))
            diagonal = get(factor, start + row) + prior * (model.nugget + model.taper * far) + model.noise
            put(factor, start + row, diagonal)
            for channel in range(channels):
                put(factor, start + count + channel, get(solution, channel * pitch + row))
        _add_products(factor, work.samples, get(work.stops, channels - 1), pitch, i, float32(1))
        _add_products(factor, factor, i, pitch, i, float32(-1))
        for row in range(i, i + 4):
            # The nugget bounds every true pivot from below, so this only undoes rounding.
            pivot, least = get(factor, row * pitch + row), prior * model.nugget
            inverse = float32(1) / root(pivot if pivot > least else least)
            put(work.mean, row, inverse)
            for later in range(row + 1, i + 4):
                share = spread(get(factor, row * pitch + later) * inverse * inverse)
                for j in range(first, pitch, 16):
                    place = later * pitch + j
                    store(factor, place, load(factor, place) - share * load(factor, row * pitch + j))
            for j in range(first, pitch, 16):
                store(factor, row * pitch + j, load(factor, row * pitch + j) * spread(inverse))
    for j in range(0, channels * pitch, 16):
        store(solution, j, spread(0))
    misfit = float32(0)
    for row in range(count - 1, -1, -1):
        for channel in range(channels):
            sums, whitened = spread(0), get(factor, row * pitch + count + channel)
            for j in range(row // 16 * 16, count, 16):
                sums += load(factor, row * pitch + j) * load(solution, channel * pitch + j)
            put(solution, channel * pitch + row, (whitened - total(sums)) * get(work.mean, row))
            misfit += whitened * whitened
    return misfit / float32(count)


@kernel(fast_math=True)
def _predict(
    centre: int,
    count: int,
    prior: float32,
    trust: float32,
    planes: Planes,
    stencils: Stencils,
    model: Model,
    work: Scratch,
) -> None:
    """The conditional mean is a blend of the neighbours, plus a bump of the prior at each known pixel."""
    channels, size = model.channels, planes.state.size
    pitch, blend = (count + channels + 15) // 16 * 16, work.blend
    lines, in_prior = stencils.lines, stencils.lines_in_prior
    for channel in range(channels):
        solution, first, constant = channel * pitch, 0, float32(0)
        for source in range(channels):
            stop, shares = get(work.stops, source), float32(0)
            for row in range(first, stop):
                sums = spread(0)
                for j in range(0, count, 16):
                    sums += load(work.samples, row * pitch + j) * load(work.solution, solution + j)
                put(blend, row, total(sums) * get(work.roots, row))
                shares += get(blend, row)
            of_mean = float32(source == channel) - (float32(1) - model.contrast_freedom) * shares
            for row in range(first, stop):
                put(blend, row, get(blend, row) + of_mean * get(work.weights, row))
            constant -= model.contrast_freedom * shares * get(work.mean_levels, source)
            first = stop
        for line in range(0, lines.size, 3):
            l0, l1, l2 = get(lines, line), get(lines, line + 1), get(lines, line + 2)
            a = b = c = spread(constant)
            for row in range(first):
                origin, share = get(work.origins, row), spread(get(blend, row))
                a += load(planes.values, origin + l0) * share
                b += load(planes.values, origin + l1) * share
                c += load(planes.values, origin + l2) * share
            p0, p1, p2 = get(in_prior, line), get(in_prior, line + 1), get(in_prior, line + 2)
            for j in range(count):
                origin = stencils.prior_centre - get(work.in_prior, j)
                share = spread(prior * get(work.solution, solution + j))
                a += load(stencils.prior, origin + p0) * share
                b += load(stencils.prior, origin + p1) * share
                c += load(stencils.prior, origin + p2) * share
            place = line
            for predicted in (a, b, c):
                window = load(stencils.window, 16 * place) * spread(trust)
                pixel = centre + get(lines, place)
                value_at, weight_at = channel * size + pixel, channels * size + pixel
                store(planes.sums, value_at, load(planes.sums, value_at) + window * predicted)
                if channel == 0:
                    store(planes.sums, weight_at, load(planes.sums, weight_at) + window)
                place += 1
