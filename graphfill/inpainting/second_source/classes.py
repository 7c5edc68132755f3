"""Take classes from a second map, whose codes may differ: each stands for the class that it overlaps most."""

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import Array, BoolArray
from graphfill.inpainting.problem import Problem
from graphfill.inpainting.second_source.neighbourhoods import sample

_SAMPLES, _FEWEST_OF_A_CODE = 100_000, 20


def mapped_classes(problem: Problem, second: Array) -> tuple[BoolArray, Array, float]:
    """The pixels that the second source fills, their values, and the share of known ones that it gets right.

    A code is trusted if it halves the mistakes of two simpler guesses: always naming its class,
    and copying a known pixel as far off as the holes are deep.
    """
    valid = np.asarray(np.isfinite(second).all(axis=-1))
    filled, pixels = np.zeros(problem.shape, dtype=bool), problem.flat_pixels
    seen, wanted = sample(problem.known & valid, _SAMPLES), np.flatnonzero(problem.missing & valid)
    if not len(seen) or not len(wanted):
        return filled, pixels[:0], 0.0
    rows = second.reshape(valid.size, -1)[np.r_[seen, wanted]]
    codes = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    palette, classes = np.unique(pixels[seen], axis=0, return_inverse=True)
    pairs, counts = np.unique(codes[: len(seen)] * len(palette) + classes.ravel(), return_counts=True)
    order = np.argsort(counts)
    best, right = np.zeros((2, codes.max() + 1), np.intp)
    # The commonest pair of each code is written last.
    pair_codes, pair_classes = np.divmod(pairs[order], len(palette))
    best[pair_codes], right[pair_codes] = pair_classes, counts[order]
    totals = np.bincount(codes[: len(seen)], minlength=len(best))
    chance = np.maximum(_agreement(problem, seen), np.bincount(classes.ravel())[best] / len(seen))
    trusted = (totals >= _FEWEST_OF_A_CODE) & (right >= (1 + chance) / 2 * totals)
    asked = codes[len(seen) :]
    filled.flat[wanted[trusted[asked]]] = True
    return filled, palette[best[asked[trusted[asked]]]], float(right.sum() / len(seen))


def _agreement(problem: Problem, seen: Array) -> float:
    depth = int(np.ceil(np.median(ndimage.distance_transform_edt(~problem.known)[problem.missing])))
    pixels, others = problem.flat_pixels, (seen + depth) % problem.known.size
    same = (pixels[seen] == pixels[others]).all(axis=1)[problem.known.flat[others]]
    return float(same.mean()) if len(same) else 0.0
