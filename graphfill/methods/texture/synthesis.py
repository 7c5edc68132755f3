"""Find, for every patch that touches a hole, a known patch such that overlapping ones agree."""

import numpy as np
from scipy import ndimage

from graphfill.arrays import IntArray
from graphfill.methods.problem import Progress
from graphfill.methods.texture.pyramid import Level

P = dict(decay=1.3, remote=0.1, coh=0.9, sharp=2.0, rounds=8, band=2, hole=0.5, starts=1, fine=2, first=12, deep=8, el=2)


class Matching:
    """The matches of one level, and the estimate of its holes that they vote for."""

    def __init__(self, level: Level, random: np.random.Generator) -> None:
        self.level, self.random = level, random
        mode = "wrap" if level.wraps else "constant"
        self.targets = ndimage.maximum_filter(level.holes, 2 * level.radius + 1, mode=mode)
        self.targets &= level.known | level.holes
        self.points = np.argwhere(self.targets).astype(np.int32)
        self.holes = np.argwhere(level.holes).astype(np.int32)
        self.field = np.full((*level.known.shape, 2), -1, dtype=np.int32)
        self.costs = np.zeros(level.known.shape, dtype=np.float32)
        self.says = np.zeros(level.known.shape, dtype=np.float32)
        self.confidence = np.float32(P["decay"]) ** -np.minimum(level.depth, P["deep"])
        self.trust = np.where(level.holes, P["hole"] * self.confidence, level.known).astype(np.float32)
        self.remoteness = P["remote"] / float(level.depth.max() + level.radius)

    def scatter(self, points: IntArray) -> None:
        """Match these points at random."""
        choices = np.flatnonzero(self.level.sources)
        picks = choices[self.random.integers(len(choices), size=len(points))]
        self.field[*points.T] = np.column_stack(np.divmod(picks, self.level.sources.shape[1]))

    def grow_inwards(self) -> None:
        """A first estimate, ring by ring, each matched on what is known or already estimated."""
        from graphfill.methods.texture.kernels import vote

        level = self.level
        self.scatter(self.points)
        trust, self.trust = self.trust, level.known.astype(np.float32)
        rings = np.ceil(level.depth[*self.points.T]).astype(int)
        order = np.argsort(rings, kind="stable")
        for ring in np.split(self.points[order], np.flatnonzero(np.diff(rings[order])) + 1):
            for turn in range(4):
                self.search(ring[:: -1 if turn % 2 else 1], max(level.known.shape))
            self.weigh(ring)
            ring = ring[level.holes[*ring.T]]
            vote(level.features, self.field, self.says, ring, level.radius, level.wraps)
            self.trust[*ring.T] = trust[*ring.T]

    def inherit(self, coarse: "Matching") -> None:
        """Start from the level above: the same offsets, doubled."""
        parents = self.points // 2
        matches = 2 * coarse.field[*parents.T] + self.points % 2
        matches = np.clip(matches, 0, np.array(self.level.known.shape) - 1)
        valid = self.level.sources[*matches.T]
        self.field[*self.points.T] = matches
        if not valid.all():
            self.scatter(self.points[~valid])
        self.level.features[*self.holes.T] = coarse.level.features[*(self.holes // 2).T]
        self.says[*self.points.T] = coarse.says[*parents.T] * valid
        self.vote()

    def refine(self, rounds: int, reach: int) -> None:
        for turn in range(rounds):
            self.search(self.points[:: -1 if turn % 2 else 1], reach)
            self.weigh(self.points)
            self.vote()

    def search(self, points: IntArray, reach: int) -> None:
        from graphfill.methods.texture.kernels import search

        level = self.level
        search(
            level.features, self.trust, level.sources, self.field, self.costs, np.ascontiguousarray(points),
            level.radius, level.wraps, float(reach), self.remoteness, P["coh"], int(self.random.integers(2**62)),
        )  # fmt: skip

    def weigh(self, points: IntArray) -> None:
        costs = self.costs[*points.T].astype(np.float64)
        relative = costs / (np.mean(costs) + 1e-12)
        self.says[*points.T] = self.confidence[*points.T] * (relative + 0.1) ** -P["sharp"]

    def vote(self) -> None:
        from graphfill.methods.texture.kernels import vote

        vote(self.level.features, self.field, self.says, self.holes, self.level.radius, self.level.wraps)

    def origins(self) -> IntArray:
        from graphfill.methods.texture.kernels import elect

        chosen = np.zeros(len(self.points), dtype=np.int64)
        elect(self.field, self.says, self.points, min(P["el"], self.level.radius - 1), self.level.wraps, chosen)
        origins = np.zeros(self.level.known.shape, dtype=np.int64)
        origins[*self.points.T] = chosen
        return origins


def synthesise(levels: list[Level], effort: str, seed: int, progress: Progress) -> IntArray:
    """For each pixel in or beside a hole, the flat index of the known pixel that it copies."""
    random = np.random.default_rng(seed)
    matching = Matching(levels[-1], random)
    matching.grow_inwards()
    matching.refine(P["first"], max(levels[-1].known.shape))
    for number, level in enumerate(levels[-2::-1], 1):
        coarse, matching = matching, Matching(level, random)
        matching.inherit(coarse)
        matching.refine(max(P["rounds"] >> (number - 1), P["fine"]), max(level.known.shape) if number < 4 else 4)
        progress(0.8 * level.known.size / levels[0].known.size)
    return matching.origins()
