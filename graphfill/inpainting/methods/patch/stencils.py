"""A round's settings as the tables of offsets and weights that the kernel follows, and its working memory."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graphfill._util.arrays import Array, IntArray, aligned
from graphfill.inpainting.methods.patch.settings import RoundSettings

MOST_CHANNELS = 4
# By the number of axes: how far evidence may lie from a patch's centre, and how far it predicts.
EVIDENCE_REACH = {2: 15, 3: 4}
PREDICTION_REACH = {2: 7, 3: 3}
_NEAR = 5.0
_SHADING_RANGE = 4.0

Spacing = tuple[float, ...] | None


class Planes(NamedTuple):
    """A padded part of the picture, flat. `values` has a row a channel, and `sums` one more for weights."""

    values: Array
    state: Array
    penalty: Array
    sums: Array
    observed: Array


class Stencils(NamedTuple):
    """Flat offsets from a patch's centre. A run or a line is 16 pixels along the last axis."""

    cell: Array  # where a cell's patch may be centred, the best place first
    disc: Array  # where evidence may lie, nearest first
    falloff: Array  # for the first pixels of the disc, the root of their weight in comparing patches
    runs: Array  # the candidates for neighbours; a multiple of four runs
    remoteness: Array  # a factor on each candidate's distance
    lines: Array  # the pixels predicted; a multiple of three lines
    window: Array  # each predicted pixel's weight
    prior: Array  # the prior covariance of two pixels, by the offset between them
    prior_centre: int
    disc_in_prior: Array
    lines_in_prior: Array


class Model(NamedTuple):
    """One round's numbers, as `RoundSettings` describes them."""

    evidence: int
    neighbours: int
    colour_neighbours: int
    guess_weight: np.float32
    distance_floor: np.float32
    colour_weight: np.float32
    contrast_freedom: np.float32
    ridge: np.float32
    shrinkage: np.float32
    nugget: np.float32
    misfit_floor: np.float32
    misfit_power: np.float32
    taper: np.float32
    noise: np.float32 = np.float32(0)
    channels: int = 1


class Scratch(NamedTuple):
    """One thread's working memory."""

    evidence: Array
    in_prior: Array
    compared: Array
    origins: Array
    stops: Array
    distances: Array
    samples: Array
    factor: Array
    solution: Array
    mean: Array
    mean_levels: Array
    scales: Array
    levels: Array
    weights: Array
    roots: Array
    blend: Array


def scratch(stencils: Stencils, model: Model) -> Scratch:
    pitch = model.evidence + MOST_CHANNELS + 20
    rows = model.neighbours + (MOST_CHANNELS - 1) * model.colour_neighbours
    compared = len(stencils.falloff) + 1
    indices = [np.empty(size, np.int32) for size in (pitch, pitch, compared, rows, MOST_CHANNELS)]
    sizes = (
        *(16 * len(stencils.runs), rows * pitch, pitch * pitch, MOST_CHANNELS * pitch, pitch, MOST_CHANNELS),
        *(compared, compared, rows, rows, rows),
    )
    return Scratch(*indices, *(aligned((size,)) for size in sizes))


@dataclass(frozen=True)
class Round:
    """`Stencils` whose offsets are still rows of coordinates, and so suit a picture of any width."""

    stencils: Stencils
    model: Model
    stride: int

    @property
    def reach(self) -> IntArray:
        """How far from a patch's centre, along each axis, the kernel may read or write."""
        runs = np.abs(self.stencils.runs).max(axis=0)
        runs[-1] += 1
        return runs + np.maximum(EVIDENCE_REACH[len(runs)], [0] * (len(runs) - 1) + [9])

    def flattened(self, shape: tuple[int, ...]) -> Stencils:
        tables = self.stencils._asdict()
        tables |= {name: _flat(tables[name], shape) for name in ("cell", "disc", "runs", "lines")}
        return Stencils(**tables)


@lru_cache(maxsize=256)
def prepare(settings: RoundSettings, dimensions: int, spacing: Spacing = None) -> Round:
    """With a `spacing`, the prior goes by true distance."""
    stride = round(settings.stride)
    reach = EVIDENCE_REACH[dimensions]
    disc, radii = _ball(reach, dimensions)
    compared = radii[radii <= settings.patch_radius] / settings.patch_radius
    runs, remoteness = _candidates(settings, dimensions)
    lines, window = _window(settings, dimensions)
    steps = np.divide(spacing, math.prod(spacing) ** (1 / dimensions)) if spacing else np.ones(dimensions)
    prior = _prior(settings, steps)
    cell = _box([np.arange(stride) - stride // 2] * dimensions)
    stencils = Stencils(
        cell=cell[np.argsort((cell**2).sum(axis=1), kind="stable")],
        disc=disc,
        falloff=(1 / (1 + settings.falloff * compared**2)).astype(np.float32),
        runs=runs,
        remoteness=remoteness,
        lines=lines,
        window=window,
        prior=prior.ravel(),
        prior_centre=prior.size // 2,
        disc_in_prior=_flat(disc, prior.shape),
        lines_in_prior=_flat(lines, prior.shape),
    )
    model = Model(
        # With up to four channels beside it, the evidence then fills whole vectors.
        max(16 * round((settings.evidence + 4) / 16) - 4, 12),
        round(settings.neighbours),
        round(settings.neighbours * settings.colour_share),
        **{name: np.float32(getattr(settings, name)) for name in Model._fields[3:-2]},  # type: ignore[arg-type]
    )
    return Round(stencils, model, stride)


def _flat(points: IntArray, shape: tuple[int, ...]) -> IntArray:
    return (points @ np.cumprod([1, *shape[:0:-1]])[::-1]).astype(np.int32)


def _box(axes: list[Array]) -> IntArray:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@lru_cache
def _ball(reach: int, dimensions: int) -> tuple[IntArray, Array]:
    """The points within `reach`, nearest first and each beside its opposite, with their distances."""
    points = _box([np.arange(-reach, reach + 1)] * dimensions)
    radii = np.linalg.norm(points, axis=1)
    order = np.lexsort((np.abs(np.arange(len(points)) - len(points) // 2), radii))
    order = order[radii[order] <= reach]
    return points[order], radii[order]


def _run_radii(starts: IntArray) -> Array:
    along = starts[:, -1:] + np.arange(16)
    return np.sqrt((starts[:, :-1] ** 2).sum(axis=1, keepdims=True) + along**2)


def _candidates(settings: RoundSettings, dimensions: int) -> tuple[IntArray, Array]:
    """Runs that cover a ball, each row of it with as few as will do."""
    radius = settings.search_radius
    rows = _box([np.arange(-int(radius), int(radius) + 1)] * (dimensions - 1))
    rows = rows[np.linalg.norm(rows, axis=1) <= radius]
    counts = np.maximum(np.rint(np.sqrt(radius**2 - (rows**2).sum(axis=1)) / 8), 1).astype(int)
    row, run = np.nonzero(np.arange(counts.max()) < counts[:, None])
    starts = np.column_stack([rows[row], 16 * run - 8 * counts[row] + rows[row].sum(axis=1) % 2])
    nearest = np.argsort(_run_radii(starts).mean(axis=1), kind="stable")
    starts = starts[np.sort(nearest[: len(starts) // 4 * 4])]
    radii = _run_radii(starts)
    # A patch must not learn from itself: it would only confirm its own guesses.
    remoteness = np.where(radii > 0, (1 + radii / _NEAR) ** settings.locality, np.inf)
    return starts, remoteness.astype(np.float32).ravel()


def _window(settings: RoundSettings, dimensions: int) -> tuple[IntArray, Array]:
    # It must reach every pixel of the cell, wherever in the cell the patch is centred.
    reach = min(max(round(2.3 * settings.window), round(settings.stride) - 1), PREDICTION_REACH[dimensions])
    starts = _box([np.arange(-reach, reach + 1)] * (dimensions - 1) + [np.array([-8])])
    window = np.exp(-0.5 * (_run_radii(starts) / settings.window) ** 2)
    window[window < 1e-3] = 0
    spare = [(0, -len(starts) % 3), (0, 0)]
    return np.pad(starts, spare, mode="edge"), np.pad(window, spare).astype(np.float32).ravel()


def _prior(settings: RoundSettings, steps: Array) -> Array:
    """A short range for detail, a long one for shading, and a constant. Each is positive definite."""
    dimensions = len(steps)
    reach = max(2 * EVIDENCE_REACH[dimensions], EVIDENCE_REACH[dimensions] + 8)
    axes = np.ogrid[(slice(-reach, reach + 1),) * dimensions]
    squares = sum((axis * step) ** 2 for axis, step in zip(axes, steps, strict=True))
    detail = (1 + squares / settings.detail_range**2) ** -2.0
    shading = (1 + squares / _SHADING_RANGE**2) ** -1.0
    return np.asarray(detail + settings.shading * shading + settings.level, dtype=np.float32)
