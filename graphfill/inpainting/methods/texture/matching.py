"""The patch graph of one level: each patch that touches a hole is linked to a known patch like it."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import FloatArray, IntArray
from graphfill.inpainting.methods.texture import kernels
from graphfill.inpainting.methods.texture.pyramid import Level

# Confidence falls by this factor with each pixel into a hole, so that structure flows inwards.
_DECAY = 1.5
_DECAY_DEPTH = 8
# Beside a known pixel's 1, the weight of an estimated one when patches are compared.
_HOLE_TRUST = 0.3
# A match as far away as the hole is deep costs this share more: near texture has the right scale and light.
_REMOTENESS = 0.3
_SEARCHES_PER_RING = 4


class Matching:
    """Alternates between matching patches and letting them vote for the holes of `level.features`."""

    def __init__(self, level: Level, random: np.random.Generator) -> None:
        self.level = level
        self._random = random
        shape = level.known.shape
        near = ndimage.maximum_filter(
            level.holes, 2 * level.radius + 1, mode="wrap" if level.wraps else "nearest"
        )
        self._points = np.argwhere(near & (level.known | level.holes)).astype(np.int32, order="C")
        self._holes = self._among_holes(self._points)
        self._field = np.zeros((*shape, 2), dtype=np.int32)
        self._says = np.zeros(shape, dtype=np.float32)
        self._trust = level.known.astype(np.float32)
        self._trust[*self._holes.T] = _HOLE_TRUST * self._confidence(self._holes)
        self._remoteness = _REMOTENESS / float(level.depth.max() + level.radius)
        self.energy = np.inf

    def grow_inwards(self) -> None:
        """Start from nothing: match ring after ring, each on what is known or already estimated."""
        self._match_at_random(self._points)
        trust, self._trust = self._trust, self.level.known.astype(np.float32)
        depths = np.ceil(self.level.depth[*self._points.T])
        order = np.argsort(depths, kind="stable")
        for ring in np.split(self._points[order], np.flatnonzero(np.diff(depths[order])) + 1):
            for turn in range(_SEARCHES_PER_RING):
                self._search(ring, turn, max(self.level.known.shape))
            holes = self._among_holes(ring)
            self.vote(holes)
            self._trust[*holes.T] = trust[*holes.T]

    def inherit(self, coarse: "Matching") -> None:
        """Start from the level above: the same links, at twice the size."""
        parents = self._points // 2
        matches = np.minimum(2 * coarse._field[*parents.T] + self._points % 2, np.array(self._says.shape) - 1)
        valid = self.level.sources[*matches.T]
        self._field[*self._points.T] = matches
        self._says[*self._points.T] = coarse._says[*parents.T] * valid
        if not valid.all():
            self._match_at_random(self._points[~valid])
        # A hole too small to exist above gets no vote, and keeps the mean of its surroundings.
        self.level.features[*self._holes.T] = coarse.level.features[*(self._holes // 2).T]
        self.vote()

    def refine(self, rounds: int, reach: int | None = None) -> None:
        """Seek better matches within `reach` pixels of the present ones, by default anywhere."""
        for turn in range(rounds):
            if turn:
                self.vote()
            self._search(self._points, turn, reach or max(self.level.known.shape))

    def vote(self, holes: IntArray | None = None) -> None:
        """Estimate these pixels, by default all in the holes, from the present matches."""
        holes = self._holes if holes is None else holes
        kernels.vote(self.level.features, self._field, self._says, holes, self.level.radius, self.level.wraps)

    def origins(self) -> IntArray:
        """For each pixel in or beside a hole, the flat index of the one known pixel that it copies."""
        origins = np.zeros(self._says.shape, dtype=np.int64)
        # Leaving out the patches' rims keeps every origin's neighbours known, as the blend needs.
        kernels.elect(self._field, self._says, self._points, self.level.radius - 1, self.level.wraps, origins)
        return origins

    def _among_holes(self, points: IntArray) -> IntArray:
        return points[self.level.holes[*points.T]]

    def _confidence(self, points: IntArray) -> FloatArray:
        return _DECAY ** -np.minimum(self.level.depth[*points.T], _DECAY_DEPTH)

    def _match_at_random(self, points: IntArray) -> None:
        picks = self._random.choice(np.flatnonzero(self.level.sources), len(points))
        self._field[*points.T] = np.column_stack(np.unravel_index(picks, self._says.shape))

    def _search(self, points: IntArray, turn: int, reach: int) -> None:
        """Good matches spread in the order of the visit, so odd turns run backwards."""
        level = self.level
        points = points[::-1].copy() if turn % 2 else points
        costs = np.empty(len(points))
        seed = int(self._random.integers(2**62))
        arrays = (level.features, self._trust, level.sources, self._field, points, costs)
        kernels.search(*arrays, level.radius, level.wraps, reach, self._remoteness, seed)
        self.energy = float(costs.mean())
        self._says[*points.T] = self._confidence(points) / (0.1 + costs / (self.energy + 1e-12))
