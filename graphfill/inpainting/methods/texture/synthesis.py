"""The schedule: draft the holes' layout at a small scale, then add detail level by level."""

import math
from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import IntArray
from graphfill._util.threads import parallel_map
from graphfill.inpainting.methods.texture.matching import Matching
from graphfill.inpainting.methods.texture.pyramid import Level
from graphfill.inpainting.problem import Progress


@dataclass(frozen=True)
class Effort:
    """How many layouts are drafted, and the rounds of matching on the first level and on the last."""

    drafts: int
    most_rounds: int
    fewest_rounds: int


_EFFORTS = {"fast": Effort(1, 4, 1), "normal": Effort(6, 6, 2), "best": Effort(18, 12, 4)}
# Drafts are compared on the finest level whose holes are no deeper than this.
_DRAFT_DEPTH = 24
# Holes with more pixels than this on that level are many or thin, and another draft would gain little.
_DRAFT_PIXELS = 10_000
# This many levels below the drafts the layout is settled, and a match need only shift a little.
_FREE_LEVELS = 3
_SHIFT = 4


def synthesise(levels: list[Level], effort: str, seed: int, progress: Progress) -> IntArray:
    """For each pixel in or beside a hole, the flat index of the known pixel that it copies."""
    random, plan = np.random.default_rng(seed), _EFFORTS[effort]
    detailed = sum(level.depth.max() > _DRAFT_DEPTH for level in levels[:-1])
    matching = _best_draft(levels[detailed:], plan, random)
    for number, level in enumerate(reversed(levels[:detailed])):
        matching = _descend(matching, level, random)
        rounds = max(plan.most_rounds >> number, plan.fewest_rounds)
        matching.refine(rounds, None if number < _FREE_LEVELS else _SHIFT)
        progress(level.known.size / levels[0].known.size)
    return matching.origins()


def _best_draft(levels: list[Level], plan: Effort, random: np.random.Generator) -> Matching:
    """One draft can go astray, so make several, begun at different scales, and keep the most consistent."""
    count = math.ceil(plan.drafts * min(1, _DRAFT_PIXELS / np.count_nonzero(levels[0].holes)))
    sources = random.spawn(count)

    def draft(number: int) -> Matching:
        own = levels[: len(levels) - number % len(levels)]
        own = [replace(level, features=level.features.copy()) for level in own] if count > 1 else own
        return _draft(own, plan.most_rounds, sources[number])

    # Smooth patches always match well, so energy alone would flood a hole with sky or water.
    best = min(
        parallel_map(draft, range(count)), key=lambda each: each.energy / (each.level.roughness() + 1e-6)
    )
    best.vote()
    best.refine(plan.most_rounds)
    return best


def _draft(levels: list[Level], rounds: int, random: np.random.Generator) -> Matching:
    matching = Matching(levels[-1], random)
    matching.grow_inwards()
    matching.refine(rounds)
    for level in reversed(levels[:-1]):
        matching = _descend(matching, level, random)
        matching.refine(rounds)
    return matching


def _descend(coarse: Matching, level: Level, random: np.random.Generator) -> Matching:
    matching = Matching(level, random)
    matching.inherit(coarse)
    return matching
