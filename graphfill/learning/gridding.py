"""Turn scattered samples into an image: each fixes its pixel, and a graph of pixels fills the rest."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.graphs.network import Network
from graphfill.inpainting.geometry.topology import pixel_areas, pixel_graph
from graphfill.inpainting.isotropic import smoothest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem
from graphfill.learning.tasks import extend_values

# Slopes are continued for about this many times the samples' spacing, which curbs overshoot.
_REACH = 3.0
_MOST_STRETCH = 10.0


@dataclass(frozen=True)
class Grid:
    """Row 0 is at the top, where y is greatest.

    `bounds` are the least and greatest x, then y, of the pixels' centres. None is the whole globe, from
    180 degrees west.
    """

    shape: tuple[int, int]
    bounds: tuple[float, ...] | None
    geographic: bool = False

    def pixels_of(self, coordinates: FloatArray) -> IntArray:
        """Each point's flat index, or -1 outside."""
        (rows, columns), (x, y) = self.shape, coordinates.T
        if self.bounds is None:
            row = np.minimum(np.floor((90 - y) * rows / 180), rows - 1)
            return (row * columns + np.floor((x + 180) * columns / 360) % columns).astype(np.int64)
        left, right, bottom, top = self.bounds
        if self.geographic:
            x = x - 360 * np.round((x - (left + right) / 2) / 360)
        row = np.rint((top - y) / (top - bottom) * (rows - 1))
        column = np.rint((x - left) / (right - left) * (columns - 1))
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, row * columns + column, -1).astype(np.int64)

    def topology(self) -> FillOptions:
        if self.bounds is None:
            return FillOptions(graph="sphere")
        left, right, bottom, top = self.bounds
        width = (right - left) * (np.cos(np.radians(top + bottom) / 2) if self.geographic else 1.0)
        stretch = width / (self.shape[1] - 1) / ((top - bottom) / (self.shape[0] - 1))
        # Beyond that, x and y are surely in different units, and the smoothers would stall.
        stretch = float(np.clip(stretch, 1 / _MOST_STRETCH, _MOST_STRETCH))
        return FillOptions(spacing=(1 / min(stretch, 1), max(stretch, 1)))


def gridded(
    grid: Grid, pixels: IntArray, values: FloatArray, method: str, label_weight: float | None
) -> FloatArray:
    """The image in which each of `pixels` holds the mean of its `values`."""
    counts, sums = (np.bincount(pixels, each, grid.shape[0] * grid.shape[1]) for each in (None, values))
    known = (counts > 0).reshape(grid.shape)
    image = (sums / np.maximum(counts, 1)).reshape(grid.shape)
    if known.all() or np.ptp(image[known]) == 0:
        return np.where(known, image, image[known][0])
    if method in ("auto", "laplace"):
        image[~known] = _smooth_surface(grid, image, known, bending=method == "auto")
        return image
    problem, options = _problem(image, known), grid.topology()
    nodes = pixel_graph(problem, options, problem.usable)
    # A cell's side over its area is the inverse of an edge's length, and its weight is side over length.
    areas = pixel_areas(problem, options, nodes.pixels)
    lengths = np.sqrt((areas[nodes.graph.tails] + areas[nodes.graph.heads]) / (2 * nodes.graph.weights))
    column = np.where(known, image, np.nan).reshape(-1, 1)
    return extend_values(Network(nodes.graph, lengths), column, method, label_weight).reshape(grid.shape)


def _smooth_surface(grid: Grid, image: FloatArray, known: BoolArray, bending: bool) -> FloatArray:
    """The unknown pixels of a membrane, or with `bending` of a thin plate under a little tension."""
    # A lattice's border pulls slopes flat, so the plate is fitted about the samples' own plane.
    trend = _plane(image, known) if bending and grid.bounds is not None else np.zeros(grid.shape)
    tension = float(known.mean()) / _REACH**2 if bending else None
    solution = smoothest(_problem(image - trend, known), grid.topology(), tension)
    return trend[~known] + solution.values[:, 0]


def _plane(image: FloatArray, known: BoolArray) -> FloatArray:
    """The least-squares plane. It is level across samples that lie nearly in a line."""
    places, mean = np.argwhere(known), image[known].mean()
    centre = places.mean(axis=0)
    scaled = (places - centre) / known.shape
    slopes = np.linalg.lstsq(scaled, image[known] - mean, rcond=0.05)[0] / known.shape
    rows, columns = np.ogrid[: known.shape[0], : known.shape[1]]
    return mean + slopes[0] * (rows - centre[0]) + slopes[1] * (columns - centre[1])


def _problem(image: FloatArray, known: BoolArray) -> Problem:
    return Problem(np.where(known, image, image[known][0])[..., None], known, ~known, "data")
