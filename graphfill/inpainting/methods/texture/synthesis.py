"""Link the holes' patches to known ones: draft the layout at a small scale, then add detail.

A draft fills the reduced hole ring by ring, or as one shifted piece, and is refined by rounds of search and
vote. Of several drafts, the one whose patches agree best for its roughness is kept. Its links are then
doubled and refined up to full size, where each pixel copies one known pixel, so that no averaging blurs it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.progress import Progress
from graphfill._util.threads import parallel_map
from graphfill.imaging.blocks import expanded
from graphfill.imaging.filters import dilated_by_box
from graphfill.inpainting.methods.texture import kernels
from graphfill.inpainting.methods.texture.lines import draw_lines
from graphfill.inpainting.methods.texture.pyramid import FEATURES, Scale, fix_pixels


@dataclass(frozen=True)
class Effort:
    """How many layouts are grown from the rim, and how many begun as one piece; the rounds of matching on
    the first scale and on the last; and the most pixels of a scale on which rarity is measured.
    """

    grown: int
    whole: int
    most_rounds: int
    fewest_rounds: int
    rarity_pixels: int


_EFFORTS = {
    "fast": Effort(1, 0, 4, 1, 10_000),
    "normal": Effort(4, 3, 6, 2, 40_000),
    "best": Effort(16, 4, 12, 4, 160_000),
}
# Drafts are compared on the finest scale whose holes are no deeper than this.
_DRAFT_DEPTH = 24
# Holes with more pixels than this on that scale are many or thin, and another draft would gain little.
_DRAFT_PIXELS = 10_000
# This many scales below the drafts the layout is final, and a match need only shift a little.
_FREE_SCALES = 3
_SHIFT = 4
# Confidence falls by this factor with each pixel into a hole, so that structure flows inwards.
_DECAY = 1.5
_DECAY_DEPTH = 8
# Beside a known pixel's 1, the weight of an estimated one when patches are compared.
_HOLE_TRUST, _LINE_TRUST = 0.3, 0.5
# A match as far away as the hole is deep costs this share more: near texture has the right scale and light.
_REMOTENESS = 0.3
_SEARCHES_PER_RING = 4
# A patch is rare if the most similar is this many times as far as usual. It costs this much of the excess.
_RARE, _RARITY_WEIGHT = 1.5, 4.0
# A hole copied as one piece has no seams, so it must beat the grown drafts by this factor. At the border it
# need not, since a grown draft is less reliable without a rim on the far side.
_WHOLE_PENALTY = 1.35
# With more rounds, whatever the hole cuts would spread into the piece.
_WHOLE_ROUNDS = 3
_MOST_WHOLE_HOLES, _MOST_WHOLE_PIXELS = 4, 200_000


class Matching:
    """Alternates between matching patches and letting them vote for the holes of `scale.features`."""

    def __init__(self, scale: Scale, random: np.random.Generator) -> None:
        self.scale = scale
        self._random = random
        shape = scale.known.shape
        near = dilated_by_box(scale.holes, scale.radius, scale.wraps)
        self._points = np.argwhere(near & (scale.known | scale.holes)).astype(np.int32, order="C")
        self._holes = self._among_holes(self._points)
        self._field = np.zeros((*shape, 2), dtype=np.int32)
        self._votes = np.zeros(shape, dtype=np.float32)
        self._trust = (scale.known + _LINE_TRUST * scale.fixed).astype(np.float32)
        self._trust[*self._holes.T] = _HOLE_TRUST * self._confidence(self._holes)
        self._remoteness = _REMOTENESS / float(scale.depth.max() + scale.radius)
        self._costs: FloatArray = np.array([np.inf])

    def grow_inwards(self) -> None:
        """Start from nothing: match ring after ring, each on what is known or already estimated."""
        self._match_at_random(self._points)
        trust, self._trust = self._trust, self._trust * (self.scale.known | self.scale.fixed)
        depths = np.ceil(self.scale.depth[*self._points.T])
        order = np.argsort(depths, kind="stable")
        for ring in np.split(self._points[order], np.flatnonzero(np.diff(depths[order])) + 1):
            for turn in range(_SEARCHES_PER_RING):
                self._search(ring, turn, max(self.scale.known.shape))
            holes = self._among_holes(ring)
            self.vote(holes)
            self._trust[*holes.T] = trust[*holes.T]

    def inherit(self, coarse: "Matching") -> "Matching":
        """Start from the scale above: the same links, at twice the size."""
        parents = self._points // 2
        last: IntArray = np.array(self._votes.shape) - 1
        matches = np.minimum(2 * coarse._field[*parents.T] + self._points % 2, last)
        valid = self.scale.sources[*matches.T]
        self._field[*self._points.T] = matches
        self._votes[*self._points.T] = coarse._votes[*parents.T] * valid
        if not valid.all():
            self._match_at_random(self._points[~valid])
        # A hole too small to exist above gets no vote, and keeps the mean of its surroundings.
        self.scale.features[*self._holes.T] = coarse.scale.features[*(self._holes // 2).T]
        self.vote()
        return self

    def shift_whole(self, rank: int) -> bool:
        """Start each hole as one piece, from the place of this `rank` in fitting its rim, if there is one."""
        scale = self.scale
        labels, count = ndimage.label(ndimage.maximum_filter(scale.holes, 2 * scale.radius + 1))
        if count > _MOST_WHOLE_HOLES or labels.size > _MOST_WHOLE_PIXELS or scale.wraps:
            return False
        owners, holes = labels[*self._points.T], scale.holes[*self._points.T]
        self._match_at_random(self._points)
        self._votes[*self._points.T] = 1e-6
        for own in (owners == each for each in np.unique(owners)):
            shift = _best_shift(scale, self._points[own & ~holes], self._points[own & holes], rank)
            if shift is None:
                return False
            matches = np.clip(self._points[own] + shift, 0, np.array(labels.shape) - 1)
            valid = scale.sources[*matches.T]
            self._field[*self._points[own][valid].T] = matches[valid]
            self._votes[*self._points[own][valid].T] = 1
        self.vote()
        return True

    def refine(self, rounds: int, reach: int | None = None) -> None:
        """Seek better matches within `reach` pixels of the present ones, by default anywhere."""
        for turn in range(rounds):
            if turn:
                self.vote()
            self._search(self._points, turn, reach or max(self.scale.known.shape))

    def vote(self, holes: IntArray | None = None) -> None:
        """Estimate these pixels, by default all in the holes, from the present matches."""
        holes = self._holes if holes is None else holes
        scale = self.scale
        arrays = scale.features, self._field, self._votes, holes
        kernels.vote(0, len(holes), *arrays, scale.radius, scale.wraps)

    def origins(self) -> IntArray:
        """For each pixel in or beside a hole, the flat index of the one known pixel that it copies."""
        origins = np.zeros(self._votes.shape, dtype=np.int64)
        # Leaving out the patches' rims keeps every origin's neighbours known, as the blend needs.
        reach, points = self.scale.radius - 1, self._points
        kernels.elect(0, len(points), self._field, self._votes, points, reach, self.scale.wraps, origins)
        return origins

    def misfit(self) -> float:
        """How badly the patches agree. The roots keep one object that the hole cuts from deciding."""
        mean_cost = float(np.sqrt(self._costs.mean()) * np.sqrt(self._costs).mean())
        # Smooth patches always match well, so the costs alone would favour a hole full of sky or water.
        return mean_cost / (self.scale.roughness() + 1e-6)

    def _among_holes(self, points: IntArray) -> IntArray:
        return points[self.scale.holes[*points.T] & ~self.scale.fixed[*points.T]]

    def _confidence(self, points: IntArray) -> FloatArray:
        return _DECAY ** -np.minimum(self.scale.depth[*points.T], _DECAY_DEPTH)

    def _match_at_random(self, points: IntArray) -> None:
        picks = self._random.choice(np.flatnonzero(self.scale.sources), len(points))
        self._field[*points.T] = np.column_stack(np.unravel_index(picks, self._votes.shape))

    def _search(self, points: IntArray, turn: int, reach: int) -> None:
        """Good matches spread in the order of the visit, so odd turns run backwards."""
        scale = self.scale
        points = points[::-1].copy() if turn % 2 else points
        costs = np.empty(len(points))
        seed = int(self._random.integers(2**62))
        arrays = (scale.features, self._trust, scale.sources, scale.rarity, self._field, points, costs)
        settings = scale.radius, scale.wraps, reach, 0, self._remoteness, seed
        kernels.search(0, len(points), *arrays, *settings, *_scratch(scale))
        self._costs = costs
        self._votes[*points.T] = self._confidence(points) / (0.1 + costs / (costs.mean() + 1e-12))


def synthesise(scales: list[Scale], effort: str, seed: int, progress: Progress) -> IntArray:
    """For each pixel in or beside a hole, the flat index of the known pixel that it copies."""
    random, plan = np.random.default_rng(seed), _EFFORTS[effort]
    _set_rarity(scales, plan.rarity_pixels, random)
    detailed = sum(scale.depth.max() > _DRAFT_DEPTH for scale in scales[:-1])
    fix_pixels(scales[detailed:], draw_lines(scales[detailed]))
    matching = _best_draft(scales[detailed:], plan, random)
    for number, scale in enumerate(reversed(scales[:detailed])):
        matching = Matching(scale, random).inherit(matching)
        rounds = max(plan.most_rounds >> number, plan.fewest_rounds)
        matching.refine(rounds, None if number < _FREE_SCALES else _SHIFT)
        progress(scale.known.size / scales[0].known.size)
    return matching.origins()


def _set_rarity(scales: list[Scale], most_pixels: int, random: np.random.Generator) -> None:
    """Put a cost on copying what occurs only once: a sign, a window, a face.

    A patch's distance from the most similar other is large in any rough texture too. So only the
    excess over what is usual in its row, or in its column, counts.
    """
    for scale, coarser in zip(scales[::-1], [None, *scales[:0:-1]], strict=True):
        if coarser is not None:
            scale.rarity[:] = expanded(coarser.rarity, 2, scale.sources.shape)
        if scale.sources.size > most_pixels * (10 if coarser is None else 1):
            continue
        distances = _nearest_patch_distances(scale, random)
        known = np.ma.masked_invalid(distances)
        usual = np.maximum(*(np.ma.median(known, axis, keepdims=True).filled(0) for axis in (0, 1)))
        excess = _RARITY_WEIGHT * np.nan_to_num(distances - _RARE * usual, posinf=0)
        np.maximum(scale.rarity, excess, out=scale.rarity)


def _nearest_patch_distances(scale: Scale, random: np.random.Generator) -> FloatArray:
    """For each source, the mean squared difference from the most similar one that does not overlap it."""
    points = np.argwhere(scale.sources).astype(np.int32, order="C")
    field, costs = np.zeros((*scale.sources.shape, 2), np.int32), np.empty(len(points))
    field[*points.T] = random.permutation(points)
    arrays = scale.features, scale.known.astype(np.float32), scale.sources, np.zeros_like(scale.rarity), field
    for _ in range(2):
        points = points[::-1].copy()
        reach, seed = max(scale.sources.shape), int(random.integers(2**62))
        settings = scale.radius, False, reach, 2 * scale.radius + 1, 0.0, seed
        kernels.search(0, len(points), *arrays, points, costs, *settings, *_scratch(scale))
    distances = np.full(scale.sources.shape, np.nan)
    distances[*points.T] = costs
    return distances


def _scratch(scale: Scale) -> tuple[FloatArray, ...]:
    """The last arguments of `kernels.search`."""
    side = 2 * scale.radius + 1
    return scale.features.ravel(), *np.zeros((2, side, side * FEATURES), np.float32)


def _best_shift(scale: Scale, rim: IntArray, inside: IntArray, rank: int) -> IntArray | None:
    if not (len(rim) and len(inside)):
        return None
    rim, inside = (np.ascontiguousarray(each[:: len(each) // 150 + 1]) for each in (rim, inside))
    inside = np.roll(inside, len(inside) // 2, axis=0)
    costs = np.empty(scale.sources.shape)
    kernels.shift_costs(0, len(costs), scale.features, scale.sources, scale.rarity, rim, inside, costs)
    for _ in range(rank + 1):
        best = np.array(np.unravel_index(costs.argmin(), costs.shape))
        if np.isinf(costs[*best]):
            return None
        costs[tuple(slice(max(each - 8, 0), each + 9) for each in best)] = np.inf
    return best - inside[0]


def _best_draft(scales: list[Scale], plan: Effort, random: np.random.Generator) -> Matching:
    """One draft can be poor, so make several, begun at different scales, and keep the most consistent."""
    grown = math.ceil(plan.grown * min(1, _DRAFT_PIXELS / np.count_nonzero(scales[0].holes)))
    generators = random.spawn(grown + plan.whole)
    holes = scales[0].holes
    penalty = 1.0 if holes[[0, -1]].any() or holes[:, [0, -1]].any() else _WHOLE_PENALTY

    def copied(scale: Scale) -> Scale:
        return replace(scale, features=scale.features.copy())

    def draft(number: int) -> tuple[float, Matching]:
        if number < grown:
            own = scales[: len(scales) - number % len(scales)]
            own = [*map(copied, own)] if len(generators) > 1 else own
            matching = _draft(own, plan.most_rounds, generators[number])
            return matching.misfit(), matching
        matching = Matching(copied(scales[0]), generators[number])
        if matching.shift_whole(number - grown):
            matching.refine(_WHOLE_ROUNDS)
        return penalty * matching.misfit(), matching

    misfits, drafts = zip(*parallel_map(draft, range(len(generators))), strict=True)
    number = int(np.argmin(misfits))
    best: Matching = drafts[number]
    if number < grown:
        best.vote()
        best.refine(plan.most_rounds)
    return best


def _draft(scales: list[Scale], rounds: int, random: np.random.Generator) -> Matching:
    matching = Matching(scales[-1], random)
    matching.grow_inwards()
    matching.refine(rounds)
    for scale in reversed(scales[:-1]):
        matching = Matching(scale, random).inherit(matching)
        matching.refine(rounds)
    return matching
