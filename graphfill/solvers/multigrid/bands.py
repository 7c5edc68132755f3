"""Take several sweeps over one band of rows while it is in the processor's cache."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from graphfill._util.arrays import FloatArray
from graphfill._util.threads import parallel_map, spans
from graphfill.solvers.multigrid.native import Call
from graphfill.solvers.multigrid.strips import Strips

_STRIPS_PER_BAND, _SWEEPS_PER_BAND = 16_000, 16


class Sweep(NamedTuple):
    """A call that writes one vector, and the vector that it needs joined across the seam."""

    call: Call
    source: FloatArray


def run_sweeps(strips: Strips, sweeps: Sequence[Sweep], reach: int = 1) -> None:
    """Give the result of whole sweeps in turn, where each reads up to `reach` rows away.

    In a band each sweep covers that many rows fewer, as it needs the last one's rows on both sides. A second
    pass catches up on the wedges that this leaves between the bands.
    """
    starts = strips.layer_starts
    height = _STRIPS_PER_BAND // (strips.widest_layer * len(sweeps[0].source))
    if any(strips.wraps) or height < 4 * reach or len(sweeps) == 1:
        for call, source in sweeps:
            strips.join(source)
            strips.map(call)
        return
    rows = len(starts) - 1
    seams = range(height, rows, height)
    # The picture's own top and bottom never recede.
    bands = list(zip([-height, *seams], [*seams, rows + height], strict=True))
    for first, last in spans(len(sweeps), min(height // (2 * reach), _SWEEPS_PER_BAND)):
        parallel_map(partial(_run_tapered, sweeps[first:last], starts, reach), bands)
        parallel_map(
            partial(_run_tapered, sweeps[first:last], starts, -reach), zip(seams, seams, strict=True)
        )


def _run_tapered(sweeps: Sequence[Sweep], starts: list[int], taper: int, band: tuple[int, int]) -> None:
    for index, (call, _) in enumerate(sweeps):
        top, bottom = max(band[0] + taper * index, 0), min(band[1] - taper * index, len(starts) - 1)
        if top < bottom and starts[top] < starts[bottom]:
            call(starts[top], starts[bottom])
