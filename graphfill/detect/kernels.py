"""The network's inner loops. A grid is (rows, columns, planes), with a rim of zeros one cell wide."""

import numpy as np

from graphfill._jit import WIDTH, kernel
from graphfill._jit.simd import get, larger, load, spread, store
from graphfill._util.arrays import FloatArray


@kernel
def convolve(
    first: int,
    last: int,
    grid: FloatArray,
    weights: FloatArray,
    bias: FloatArray,
    stride: int,
    floor: float,
    result: FloatArray,
) -> None:
    """These rows of max(floor, weights * grid + bias). `weights` is (vector, row, column, input, lane)."""
    size, inputs, outputs = weights.shape[1], weights.shape[3], len(bias)
    columns, step, rim = result.shape[1] - 2, stride * inputs, 1 - size // 2
    least = spread(np.float32(floor))
    for row in range(first, last):
        # Six cells at once, so that each weight that is loaded serves six sums. More would not fit in AVX2.
        for output in range(0, outputs, WIDTH):
            for start in range(0, columns, 6):
                column = min(start, columns - 6)
                one = two = three = four = five = six = load(bias, output)
                for down in range(size):
                    source = ((row * stride + down + rim) * grid.shape[1] + column * stride + rim) * inputs
                    taps = (output * size + down * WIDTH) * size * inputs
                    for tap in range(size * inputs):
                        weight = load(weights, taps + tap * WIDTH)
                        one += get(grid, source + tap) * weight
                        two += get(grid, source + tap + step) * weight
                        three += get(grid, source + tap + 2 * step) * weight
                        four += get(grid, source + tap + 3 * step) * weight
                        five += get(grid, source + tap + 4 * step) * weight
                        six += get(grid, source + tap + 5 * step) * weight
                target = ((row + 1) * result.shape[1] + column + 1) * outputs + output
                store(result, target, larger(one, least))
                store(result, target + outputs, larger(two, least))
                store(result, target + 2 * outputs, larger(three, least))
                store(result, target + 3 * outputs, larger(four, least))
                store(result, target + 4 * outputs, larger(five, least))
                store(result, target + 5 * outputs, larger(six, least))


@kernel
def add_enlarged(first: int, last: int, fine: FloatArray, coarse: FloatArray) -> None:
    """Add each cell of `coarse` to the four that it covers in these rows of `fine`."""
    planes = fine.shape[2]
    for row in range(first, last):
        for column in range(fine.shape[1] - 2):
            target = ((row + 1) * fine.shape[1] + column + 1) * planes
            source = ((row // 2 + 1) * coarse.shape[1] + column // 2 + 1) * planes
            for plane in range(0, planes, WIDTH):
                store(fine, target + plane, load(fine, target + plane) + load(coarse, source + plane))
