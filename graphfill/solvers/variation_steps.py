"""The two halves of a total-variation iteration, each for a span of nodes.

Node i owns the arcs `starts[i]` to `starts[i + 1]`. The dual variable is kept as the flux along each
arc, so that divergence is a plain sum. A node writes only what it owns, so spans run side by side.
"""

import numpy as np

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import FloatArray, IntArray


@kernel
def ascend(
    first: int,
    last: int,
    starts: IntArray,
    heads: IntArray,
    capacities: FloatArray,
    ahead: FloatArray,
    steps: FloatArray,
    softness: FloatArray,
    one_sided: bool,
    relaxation: float,
    flux: FloatArray,
) -> None:
    """Push flux along the gradient of `ahead`, then project each node's dual vector on the unit ball."""
    channels = len(ahead)
    for node in range(first, last):
        begin, end = starts[node], starts[node + 1]
        step, rising, falling = steps[node], 0.0, 0.0
        for channel in range(channels):
            here = ahead[channel, node]
            for arc in range(begin, end):
                capacity = capacities[arc]
                dual = flux[channel, arc] / capacity + step * capacity * (ahead[channel, heads[arc]] - here)
                rising += max(dual, 0.0) ** 2
                falling += min(dual, 0.0) ** 2
        if not one_sided:
            rising = falling = rising + falling
        least = 1 + step * softness[node]
        up, down = relaxation / max(np.sqrt(rising), least), relaxation / max(np.sqrt(falling), least)
        for channel in range(channels):
            here = ahead[channel, node]
            for arc in range(begin, end):
                pushed = flux[channel, arc] + step * capacities[arc] ** 2 * (
                    ahead[channel, heads[arc]] - here
                )
                projected = up * max(pushed, 0.0) + down * min(pushed, 0.0)
                flux[channel, arc] = (1 - relaxation) * flux[channel, arc] + projected


@kernel
def descend(
    first: int,
    last: int,
    starts: IntArray,
    opposites: IntArray,
    flux: FloatArray,
    data: FloatArray,
    slack: FloatArray,
    channel_slack: FloatArray,
    inertia: FloatArray,
    relaxation: float,
    extrapolation: float,
    values: FloatArray,
    ahead: FloatArray,
) -> float:
    """Move each node by the flux's divergence and towards its datum. Return the sum of squared moves."""
    moved = 0.0
    for channel in range(len(values)):
        for node in range(first, last):
            leeway = slack[node] * channel_slack[channel]
            if leeway == 0:
                continue
            divergence = 0.0
            for arc in range(starts[node], starts[node + 1]):
                divergence += flux[channel, arc] - flux[channel, opposites[arc]]
            value, pull = values[channel, node], 1 / leeway
            move = (divergence + pull * (data[channel, node] - value)) / (inertia[node] + pull)
            values[channel, node] = value + relaxation * move
            ahead[channel, node] = value + extrapolation * move
            moved += move * move
    return moved
