"""The sizes and records that the kernels share with their caller, which must not import numba."""

from typing import NamedTuple

import numpy as np

from graphfill._jit import ahead, native
from graphfill._util.arrays import Array, FloatArray

CELL = 8
OCTAVES = 3
# The filters reach this far.
MARGIN = 2**OCTAVES - 1
# Cells are measured in squares of this many each way, which share the filters' margins.
TILE = 4
# A donor is one of this many cells, which lie up to this many cells away.
CANDIDATES, REACH = 12, 4
# It overlaps the next cells by this many pixels, and fades out over twice as many.
OVERLAP = 2
SIDE = CELL + 2 * OVERLAP
# What is measured of a cell: the amplitude of each octave in its known pixels and in its missing ones,
# the counts of both, the share of the known ones that are exactly flat, and its mean in up to three bands.
KNOWN, MISSING, KNOWN_COUNT, MISSING_COUNT, FLAT, COLOUR = 0, 3, 6, 7, 8, 9
MEASURES = 12


class KernelCall(native.Call):
    module = "graphfill.inpainting.grain.kernels"


class Filled(NamedTuple):
    """The filled picture, to be read as (value - offset) * scale, and its pixels' states, as bytes."""

    picture: Array
    known: Array
    missing: Array
    rows: int
    columns: int
    bands: int
    offset: float
    scale: float


class Scratch(NamedTuple):
    """One thread's room for a square's planes and their octaves."""

    planes: FloatArray
    spare: FloatArray
    octaves: FloatArray
    sizes: FloatArray
    gains: FloatArray

    @classmethod
    def for_bands(cls, bands: int) -> "Scratch":
        square = (TILE * CELL + 2 * MARGIN) ** 2
        counts = bands + 4, 1, OCTAVES * bands, 1, 1
        return cls(*(np.zeros(count * square, np.float32) for count in counts))


def signatures(picture: Array) -> list[ahead.Signature]:
    """The kernels as they will be called for a picture of this dtype."""
    states, work = np.empty(0, np.uint8), Scratch.for_bands(1)
    filled = Filled(np.empty(0, picture.dtype), states, states, 0, 0, 0, 0.0, 1.0)
    indices, places = np.empty(0, np.int64), np.empty((0, 0), np.int64)
    row, table, cells = (np.empty((0,) * axes, np.float32) for axes in (1, 2, 3))
    return [
        KernelCall.signature("measure", filled, places, cells, work),
        KernelCall.signature("choose", cells, places, table, 0.0, indices, table, row, indices, indices),
        KernelCall.signature("lay", filled, indices, places, table, row, table, row, work),
    ]
