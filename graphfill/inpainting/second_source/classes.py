"""Borrow classes from another map, whose codes may differ: each code stands for the class it mostly meets."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray
from graphfill.inpainting.problem import Problem
from graphfill.inpainting.second_source.neighbourhoods import sample

_SAMPLES, _FEWEST_MEETINGS = 100_000, 20


def borrowed_classes(problem: Problem, source: Array) -> tuple[BoolArray, Array, float]:
    """The pixels that the source settles, their values, and the share of known pixels that it gets right.

    A code is trusted if it halves the mistakes of two guesses that need no source: always naming its class,
    and copying a known pixel as far off as the holes are deep.
    """
    valid = np.asarray(np.isfinite(source).all(axis=-1))
    lent, pixels = np.zeros(problem.shape, dtype=bool), problem.pixels.reshape(-1, problem.channels)
    seen, wanted = sample(problem.known & valid, _SAMPLES), np.flatnonzero(problem.missing & valid)
    if not len(seen) or not len(wanted):
        return lent, pixels[:0], 0.0
    codes = np.unique(source.reshape(valid.size, -1)[np.r_[seen, wanted]], axis=0, return_inverse=True)[
        1
    ].ravel()
    palette, classes = np.unique(pixels[seen], axis=0, return_inverse=True)
    pairs, counts = np.unique(codes[: len(seen)] * len(palette) + classes.ravel(), return_counts=True)
    order = np.argsort(counts)
    best, right = np.zeros((2, codes.max() + 1), np.intp)
    # The commonest pair of each code is written last.
    best[pairs[order] // len(palette)], right[pairs[order] // len(palette)] = (
        pairs[order] % len(palette),
        counts[order],
    )
    meetings = np.bincount(codes[: len(seen)], minlength=len(best))
    chance = np.maximum(_agreement(problem, seen), np.bincount(classes.ravel())[best] / len(seen))
    trusted = (meetings >= _FEWEST_MEETINGS) & (right >= (1 + chance) / 2 * meetings)
    asked = codes[len(seen) :]
    lent.flat[wanted[trusted[asked]]] = True
    return lent, palette[best[asked[trusted[asked]]]], float(right.sum() / len(seen))


def _agreement(problem: Problem, seen: Array) -> float:
    depth = int(np.ceil(np.median(ndimage.distance_transform_edt(~problem.known)[problem.missing])))
    pixels, others = problem.pixels.reshape(-1, problem.channels), (seen + depth) % problem.known.size
    same = (pixels[seen] == pixels[others]).all(axis=1)[problem.known.flat[others]]
    return float(same.mean()) if len(same) else 0.0
