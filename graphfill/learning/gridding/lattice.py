"""Each sample fixes its pixel, and the graph of pixels fills the rest."""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.graphs.network import Network
from graphfill.inpainting.geometry.topology import pixel_areas, pixel_graph
from graphfill.inpainting.isotropic import smoothest
from graphfill.inpainting.problem import Problem
from graphfill.learning.gridding.grid import Grid
from graphfill.learning.tasks import extend_values


def gridded(
    grid: Grid,
    pixels: IntArray,
    values: FloatArray,
    method: str,
    label_weight: float | None = None,
    tension: float | None = None,
) -> FloatArray:
    """The image in which each of `pixels` holds the mean of its `values`.

    With a `tension`, `laplace` is a thin plate, and not a membrane.
    """
    counts, sums = (np.bincount(pixels, each, grid.shape[0] * grid.shape[1]) for each in (None, values))
    known = (counts > 0).reshape(grid.shape)
    image = (sums / np.maximum(counts, 1)).reshape(grid.shape)
    if known.all() or np.ptp(image[known]) == 0:
        return np.where(known, image, image[known][0])
    problem, options = _problem(image, known), grid.topology()
    if method == "laplace":
        image[~known] = smoothest(problem, options, tension).values[:, 0]
        return image
    nodes = pixel_graph(problem, options, problem.usable)
    # A cell's side over its area is the inverse of an edge's length, and its weight is side over length.
    areas = pixel_areas(problem, options, nodes.pixels)
    lengths = np.sqrt((areas[nodes.graph.tails] + areas[nodes.graph.heads]) / (2 * nodes.graph.weights))
    column = np.where(known, image, np.nan).reshape(-1, 1)
    return extend_values(Network(nodes.graph, lengths), column, method, label_weight).reshape(grid.shape)


def _problem(image: FloatArray, known: BoolArray) -> Problem:
    return Problem(np.where(known, image, image[known][0])[..., None], known, ~known, "data")
