"""The equirectangular grid as a graph on the sphere.

Row 0 is the ring around the north pole, and longitude wraps. A map may have any number of rows and
columns: it always covers the whole sphere.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.graphs.lattice import PixelGraph, grid_graph


def colatitudes(rows: int) -> FloatArray:
    """The angle from the north pole to the middle of each row."""
    return (np.arange(rows) + 0.5) * np.pi / rows


def ring_areas(rows: int) -> FloatArray:
    """The area of a pixel in each row, where one on the equator has 1."""
    return np.sin(colatitudes(rows))


def unit_vectors(shape: tuple[int, ...], pixels: IntArray) -> FloatArray:
    """Where the pixels with these flat indices lie in space. Chords rank them as geodesics do."""
    rows, columns = np.divmod(pixels, shape[1])
    theta, phi = colatitudes(shape[0])[rows], columns * (2 * np.pi / shape[1])
    return np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def area_weights(shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    """Each row's eastward and southward weight: the cells' shared side over the distance between them.

    These finite volumes approximate the Laplace-Beltrami operator. A pole's ring is so short that its
    edges tie it into nearly one point.
    """
    rows, columns = shape
    aspect = 2 * rows / columns
    return 1 / (aspect * ring_areas(rows)), aspect * np.sin(colatitudes(rows) + np.pi / (2 * rows))


def paper_weights(shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray]:
    """The geodesic distances that the paper on spherical total variation takes as its weights."""
    rows, columns = shape
    southward = np.pi / (rows + 1)
    eastward = 2 * np.pi * np.sin(southward * np.arange(1, rows + 1)) / columns
    return eastward / southward, np.ones(rows)


def paper_degrees(shape: tuple[int, ...]) -> FloatArray:
    """Each row's degree under those weights. A pole's ring has a neighbour on one side only."""
    eastward, southward = paper_weights(shape)
    meridians = np.pad(southward[:-1], 1)
    return 2 * eastward + meridians[:-1] + meridians[1:]


def grow(region: BoolArray, steps: int = 1) -> BoolArray:
    """`region` and all pixels within `steps` edges of it."""
    for _ in range(steps):
        grown = region | np.roll(region, 1, axis=1) | np.roll(region, -1, axis=1)
        grown[1:] |= region[:-1]
        grown[:-1] |= region[1:]
        region = grown
    return region


def sphere(region: BoolArray, usable: BoolArray, weights: str = "area") -> PixelGraph:
    """The edges between `usable` pixels that have at least one end in `region`."""
    eastward, southward = (paper_weights if weights == "paper" else area_weights)(region.shape)
    kinds = [((0, 1), True, eastward[:, None]), ((1, 0), False, southward[:, None])]
    return grid_graph(region, grow(region) & usable, kinds)
