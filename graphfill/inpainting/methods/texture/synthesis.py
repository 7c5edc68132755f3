"""Link the holes' patches to known ones: draft the layout at a small scale, then add detail."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.threads import parallel_map
from graphfill.inpainting.methods.texture import kernels
from graphfill.inpainting.methods.texture.pyramid import Scale
from graphfill.inpainting.problem import Progress


@dataclass(frozen=True)
class Effort:
    """How many layouts are drafted, and the rounds of matching on the first scale and on the last."""

    drafts: int
    most_rounds: int
    fewest_rounds: int


_EFFORTS = {"fast": Effort(1, 4, 1), "normal": Effort(6, 6, 2), "best": Effort(18, 12, 4)}
# Drafts are compared on the finest scale whose holes are no deeper than this.
_DRAFT_DEPTH = 24
# Holes with more pixels than this on that scale are many or thin, and another draft would gain little.
_DRAFT_PIXELS = 10_000
# This many scales below the drafts the layout is settled, and a match need only shift a little.
_FREE_SCALES = 3
_SHIFT = 4
# Confidence falls by this factor with each pixel into a hole, so that structure flows inwards.
_DECAY = 1.5
_DECAY_DEPTH = 8
# Beside a known pixel's 1, the weight of an estimated one when patches are compared.
_HOLE_TRUST = 0.3
# A match as far away as the hole is deep costs this share more: near texture has the right scale and light.
_REMOTENESS = 0.3
_SEARCHES_PER_RING = 4


class Matching:
    """Alternates between matching patches and letting them vote for the holes of `scale.features`."""

    def __init__(self, scale: Scale, random: np.random.Generator) -> None:
        self.scale = scale
        self._random = random
        shape = scale.known.shape
        near = ndimage.maximum_filter(
            scale.holes, 2 * scale.radius + 1, mode="wrap" if scale.wraps else "nearest"
        )
        self._points = np.argwhere(near & (scale.known | scale.holes)).astype(np.int32, order="C")
        self._holes = self._among_holes(self._points)
        self._field = np.zeros((*shape, 2), dtype=np.int32)
        self._says = np.zeros(shape, dtype=np.float32)
        self._trust = scale.known.astype(np.float32)
        self._trust[*self._holes.T] = _HOLE_TRUST * self._confidence(self._holes)
        self._remoteness = _REMOTENESS / float(scale.depth.max() + scale.radius)
        self.energy = np.inf

    def grow_inwards(self) -> None:
        """Start from nothing: match ring after ring, each on what is known or already estimated."""
        self._match_at_random(self._points)
        trust, self._trust = self._trust, self.scale.known.astype(np.float32)
        depths = np.ceil(self.scale.depth[*self._points.T])
        order = np.argsort(depths, kind="stable")
        for ring in np.split(self._points[order], np.flatnonzero(np.diff(depths[order])) + 1):
            for turn in range(_SEARCHES_PER_RING):
                self._search(ring, turn, max(self.scale.known.shape))
            holes = self._among_holes(ring)
            self.vote(holes)
            self._trust[*holes.T] = trust[*holes.T]

    def inherit(self, coarse: "Matching") -> None:
        """Start from the scale above: the same links, at twice the size."""
        parents = self._points // 2
        matches = np.minimum(2 * coarse._field[*parents.T] + self._points % 2, np.array(self._says.shape) - 1)
        valid = self.scale.sources[*matches.T]
        self._field[*self._points.T] = matches
        self._says[*self._points.T] = coarse._says[*parents.T] * valid
        if not valid.all():
            self._match_at_random(self._points[~valid])
        # A hole too small to exist above gets no vote, and keeps the mean of its surroundings.
        self.scale.features[*self._holes.T] = coarse.scale.features[*(self._holes // 2).T]
        self.vote()

    def refine(self, rounds: int, reach: int | None = None) -> None:
        """Seek better matches within `reach` pixels of the present ones, by default anywhere."""
        for turn in range(rounds):
            if turn:
                self.vote()
            self._search(self._points, turn, reach or max(self.scale.known.shape))

    def vote(self, holes: IntArray | None = None) -> None:
        """Estimate these pixels, by default all in the holes, from the present matches."""
        holes = self._holes if holes is None else holes
        kernels.vote(self.scale.features, self._field, self._says, holes, self.scale.radius, self.scale.wraps)

    def origins(self) -> IntArray:
        """For each pixel in or beside a hole, the flat index of the one known pixel that it copies."""
        origins = np.zeros(self._says.shape, dtype=np.int64)
        # Leaving out the patches' rims keeps every origin's neighbours known, as the blend needs.
        kernels.elect(self._field, self._says, self._points, self.scale.radius - 1, self.scale.wraps, origins)
        return origins

    def _among_holes(self, points: IntArray) -> IntArray:
        return points[self.scale.holes[*points.T]]

    def _confidence(self, points: IntArray) -> FloatArray:
        return _DECAY ** -np.minimum(self.scale.depth[*points.T], _DECAY_DEPTH)

    def _match_at_random(self, points: IntArray) -> None:
        picks = self._random.choice(np.flatnonzero(self.scale.sources), len(points))
        self._field[*points.T] = np.column_stack(np.unravel_index(picks, self._says.shape))

    def _search(self, points: IntArray, turn: int, reach: int) -> None:
        """Good matches spread in the order of the visit, so odd turns run backwards."""
        scale = self.scale
        points = points[::-1].copy() if turn % 2 else points
        costs = np.empty(len(points))
        seed = int(self._random.integers(2**62))
        arrays = (scale.features, self._trust, scale.sources, self._field, points, costs)
        kernels.search(*arrays, scale.radius, scale.wraps, reach, self._remoteness, seed)
        self.energy = float(costs.mean())
        self._says[*points.T] = self._confidence(points) / (0.1 + costs / (self.energy + 1e-12))


def synthesise(scales: list[Scale], effort: str, seed: int, progress: Progress) -> IntArray:
    """For each pixel in or beside a hole, the flat index of the known pixel that it copies."""
    random, plan = np.random.default_rng(seed), _EFFORTS[effort]
    detailed = sum(scale.depth.max() > _DRAFT_DEPTH for scale in scales[:-1])
    matching = _best_draft(scales[detailed:], plan, random)
    for number, scale in enumerate(reversed(scales[:detailed])):
        matching = _descend(matching, scale, random)
        rounds = max(plan.most_rounds >> number, plan.fewest_rounds)
        matching.refine(rounds, None if number < _FREE_SCALES else _SHIFT)
        progress(scale.known.size / scales[0].known.size)
    return matching.origins()


def _best_draft(scales: list[Scale], plan: Effort, random: np.random.Generator) -> Matching:
    """One draft can go astray, so make several, begun at different scales, and keep the most consistent."""
    count = math.ceil(plan.drafts * min(1, _DRAFT_PIXELS / np.count_nonzero(scales[0].holes)))
    sources = random.spawn(count)

    def draft(number: int) -> Matching:
        own = scales[: len(scales) - number % len(scales)]
        own = [replace(scale, features=scale.features.copy()) for scale in own] if count > 1 else own
        return _draft(own, plan.most_rounds, sources[number])

    # Smooth patches always match well, so energy alone would flood a hole with sky or water.
    best = min(
        parallel_map(draft, range(count)), key=lambda each: each.energy / (each.scale.roughness() + 1e-6)
    )
    best.vote()
    best.refine(plan.most_rounds)
    return best


def _draft(scales: list[Scale], rounds: int, random: np.random.Generator) -> Matching:
    matching = Matching(scales[-1], random)
    matching.grow_inwards()
    matching.refine(rounds)
    for scale in reversed(scales[:-1]):
        matching = _descend(matching, scale, random)
        matching.refine(rounds)
    return matching


def _descend(coarse: Matching, scale: Scale, random: np.random.Generator) -> Matching:
    matching = Matching(scale, random)
    matching.inherit(coarse)
    return matching
