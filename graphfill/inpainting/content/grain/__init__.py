"""Give a predicted mean the grain and fine detail that it lacks, by copying them from nearby.

The picture is split into three octaves, d_k = s_(k-1) - s_k, where s_0 is the picture and s_k is s_(k-1)
smoothed by the taps (1, 2, 1) / 4, spaced 2^(k-1) apart. An octave's amplitude in a cell of 8 by 8 pixels
is a capped mean of |d_k| in grey, which an edge hardly moves.

For each cell with missing pixels, the twelve known cells nearest in place and colour give the median
amplitudes T_k that it should have, and the fill has F_k. One of the twelve, the donor, has the octaves
e_k with amplitudes D_k. Independent detail adds in variance, so the cell gains

    sum over k of  e_k * sqrt(max(0, T_k^2 - F_k^2)) / D_k,

under overlapping windows whose squares sum to 1. All channels share the gain, so the grain keeps its colour.

References
----------
Heeger and Bergen (1995), Pyramid-based texture analysis/synthesis: matching each octave's statistics.
Starck, Fadili and Murtagh (2007), The undecimated wavelet decomposition and its reconstruction: the octaves.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, cast, put_pixels
from graphfill._util.threads import parallel_map, spans
from graphfill.imaging.blocks import block_any, block_reduce
from graphfill.imaging.filters import dilated_by_box
from graphfill.inpainting.content.grain import kernels
from graphfill.inpainting.content.grain.kernels import CELL, MISSING, MISSING_COUNT, OCTAVES, WorkingPicture
from graphfill.inpainting.problem import Fill, Problem

# Damage is solid, not scattered, where this share of its pixels are the corner of a missing 2 by 2 square,
_SOLID = 0.2
# and its candidate donors have this share of known pixels.
_LEAST_KNOWN = 0.7
# Detail this many times as strong as this quantile of the holes' is the scene's rather than grain. Out of
# place it costs much error, so less of it is added, down to this share of its variance.
_SCENE, _LOW_QUANTILE, _LEAST_SHARE = 1.5, 0.25, 0.25
# One cell measures the fill poorly, so it is pooled with its 8 neighbours, and counted this many times more.
_OWN_WEIGHT = 7
# Donors are shifted at random by up to this many pixels.
_JITTER = 2
# How many filled values set the offset and scale, and how many tiles or cells make one thread's task.
_SCALE_SAMPLES, _AT_ONCE = 1000, 512


def with_grain(
    problem: Problem, fill: Fill, seed: int, scattered_too: bool = False, textured: BoolArray | None = None
) -> Fill:
    """`fill` with grain added, and the count of pixels that got some as `grain_pixels` in its details.

    Parameters
    ----------
    problem, fill
        A flat picture, and the mean that was predicted for its missing pixels.
    seed
        Draws the donors.
    scattered_too
        Whether scattered pixels get grain, and not only dust, strokes and blots.
    textured
        Missing pixels that have their detail already.
    """
    if not (scattered_too or block_reduce(problem.known, CELL, np.logical_and).any()):
        return fill
    holes = np.flatnonzero(problem.missing)
    smooth = holes if textured is None else holes[~textured.take(holes)]
    damaged = _damaged_cells(problem.missing, smooth, 0 if scattered_too else _SOLID)
    if not damaged.any():
        return fill
    picture = _working_picture(problem, fill.values)
    cells, random = _measure(picture, damaged), np.random.default_rng(seed)
    targets = np.ascontiguousarray(np.argwhere(damaged))
    donors, wanted = _choose(cells, targets, random, 0.0 if scattered_too else _LEAST_KNOWN)
    lacking = _lacking(cells, targets, wanted)
    lacks_grain = lacking.any(axis=1)
    grain = _lay(picture, holes, targets[lacks_grain], donors[lacks_grain], lacking[lacks_grain], random)
    changed = grain.any(axis=1)
    if not changed.any():
        return fill
    grainy = fill.values + grain.astype(np.float64) / picture.scale
    low, high = problem.known_range
    values = np.clip(grainy, np.minimum(low, fill.values), np.maximum(high, fill.values))
    return replace(fill, values=values, details={**fill.details, "grain_pixels": int(changed.sum())})


def has_solid_damage(problem: Problem) -> bool:
    """Whether any holes are dust, strokes or blots, rather than scattered pixels."""
    whole_cells = block_reduce(problem.known, CELL, np.logical_and).any()
    return bool(
        whole_cells and _damaged_cells(problem.missing, np.flatnonzero(problem.missing), _SOLID).any()
    )


def _damaged_cells(missing: BoolArray, holes: IntArray, least_solid: float) -> BoolArray:
    width = missing.shape[1]
    shape = tuple(-(-length // CELL) for length in missing.shape)
    owners = holes // width // CELL * shape[1] + holes % width // CELL
    in_square = np.all([missing.take(holes + step, mode="clip") for step in (1, width, width + 1)], axis=0)
    count = np.bincount(owners, minlength=np.prod(shape)).reshape(shape)
    solid = np.bincount(owners[in_square], minlength=count.size).reshape(shape)
    damaged = count > 0
    places = np.argwhere(damaged)
    damaged[*places.T] = _around(solid, places) >= least_solid * _around(count, places)
    return damaged


def _around(cells: Array, places: IntArray) -> Array:
    """For each place, the sum over the 3 by 3 cells round it."""
    last = np.array(cells.shape[:2]) - 1
    return np.sum([cells[*np.clip(places + step, 0, last).T] for step in product((-1, 0, 1), repeat=2)], 0)


def _working_picture(problem: Problem, values: FloatArray) -> WorkingPicture:
    pixels = problem.pixels.copy()
    # Rounded as the result will be, so that the steps of a clean gradient count as its detail.
    put_pixels(pixels, problem.missing, cast(values, pixels.dtype))
    sample = values[:: len(values) // _SCALE_SAMPLES + 1].astype(np.float64)
    offset = float(np.median(sample))
    unit = float(np.median(np.abs(sample - offset))) or abs(offset) or 1.0
    known, missing = (np.ascontiguousarray(each).view(np.uint8) for each in (problem.known, problem.missing))
    rows, columns = problem.shape
    return WorkingPicture(pixels, known, missing, rows, columns, problem.channels, offset, 1 / unit)


def _measure(picture: WorkingPicture, damaged: BoolArray) -> FloatArray:
    """The measures of the tiles in or beside which cells are damaged. The others are left at 0."""
    tiles = np.ascontiguousarray(np.argwhere(dilated_by_box(block_any(damaged, kernels.TILE), 1)))
    cells = np.zeros((*damaged.shape, kernels.MEASURES), np.float32)

    def work(span: tuple[int, int]) -> None:
        kernels.measure(*span, picture, tiles, cells, kernels.Scratch.for_channels(1))

    parallel_map(work, spans(len(tiles), _AT_ONCE))
    return cells


def _choose(
    cells: FloatArray, targets: IntArray, random: np.random.Generator, least_known: float
) -> tuple[IntArray, FloatArray]:
    """Each target's donor, and the amplitudes that it should have."""
    draws = random.random((len(targets), kernels.CANDIDATES), np.float32)
    donors, wanted = np.zeros(len(targets), np.int64), np.zeros((len(targets), OCTAVES), np.float32)

    def work(span: tuple[int, int]) -> None:
        scratch = (np.zeros(kernels.CANDIDATES, dtype) for dtype in (np.float32, np.int64, np.int64))
        kernels.choose(*span, cells, targets, draws, least_known, donors, wanted, *scratch)

    parallel_map(work, spans(len(targets), _AT_ONCE))
    return np.column_stack(np.divmod(donors, cells.shape[1])), wanted


def _lacking(cells: FloatArray, targets: IntArray, wanted: FloatArray) -> FloatArray:
    """The amplitudes to add to each target."""
    if not wanted.any():
        return wanted
    counts = cells[..., MISSING_COUNT, None]
    totals = cells[..., MISSING : MISSING + OCTAVES] * counts
    total, count = (_around(each, targets) + _OWN_WEIGHT * each[*targets.T] for each in (totals, counts))
    low = np.quantile(wanted[wanted.any(axis=1)], _LOW_QUANTILE, axis=0)
    share = np.clip(_SCENE * low / (wanted + 1e-30), _LEAST_SHARE, 1)
    return np.sqrt(share * np.maximum(wanted**2 - (total / count) ** 2, 0)).astype(np.float32)


def _lay(
    picture: WorkingPicture,
    holes: IntArray,
    targets: IntArray,
    donors: IntArray,
    amplitudes: FloatArray,
    random: np.random.Generator,
) -> FloatArray:
    """The grain of each hole pixel. Donors are shifted and turned at random, to hide repeats."""
    corners = donors * CELL - kernels.OVERLAP + random.integers(-_JITTER, _JITTER + 1, donors.shape)
    corners = np.maximum(np.minimum(corners, np.array(picture.known.shape) - kernels.SIDE), 0)
    moves = np.column_stack([targets * CELL - kernels.OVERLAP, corners, random.integers(0, 2, len(donors))])
    rise = np.sin(np.pi / 2 * np.minimum((np.arange(kernels.SIDE) + 0.5) / (2 * kernels.OVERLAP), 1))
    fade = (rise * rise[::-1]).astype(np.float32)
    grain, weights = np.zeros((len(holes), picture.channels), np.float32), np.zeros(len(holes), np.float32)

    def work(part: IntArray) -> None:
        arrays = moves[part], amplitudes[part], fade, grain, weights
        kernels.lay(0, len(part), picture, holes, *arrays, kernels.Scratch.for_channels(picture.channels))

    # Only neighbouring windows overlap, so within one of these four classes no two threads share a pixel.
    for parity in product((0, 1), repeat=2):
        members = np.flatnonzero((targets % 2 == parity).all(axis=1))
        parallel_map(work, [members[slice(*span)] for span in spans(len(members), _AT_ONCE)])
    return grain / np.sqrt(np.maximum(weights, 1e-12))[:, None]
