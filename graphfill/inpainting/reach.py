"""Which missing pixels no known pixel can reach."""

import numpy as np

from graphfill._util.arrays import BoolArray
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem


def stranded_pixels(missing: BoolArray, known: BoolArray, options: FillOptions) -> BoolArray | None:
    """The missing pixels with no path to a known one in the options' graph, or None if all have one."""
    if not missing.any():
        return None
    if not known.any():
        return missing
    if np.count_nonzero(missing) + np.count_nonzero(known) == missing.size:
        return None
    from scipy import ndimage

    # Labelling is far cheaper than a graph, and leaves in doubt only paths across a seam.
    neighbours = ndimage.generate_binary_structure(missing.ndim, missing.ndim if options.diagonals else 1)
    labels, count = ndimage.label(missing | known, neighbours)
    anchored = np.zeros(count + 1, dtype=bool)
    anchored[labels[known]] = True
    anchored[0] = True
    if anchored.all():
        return None
    stranded = ~anchored[labels]
    if options.wraps or options.graph == "sphere":
        stranded = _stranded_across_seams(stranded, (missing | known) & ~stranded, options)
    return stranded if stranded.any() else None


def _stranded_across_seams(doubtful: BoolArray, reached: BoolArray, options: FillOptions) -> BoolArray:
    from graphfill.inpainting.topology import pixel_graph

    nodes = pixel_graph(Problem(reached[..., None], reached, doubtful), options)
    stranded = np.zeros(doubtful.shape, dtype=bool)
    stranded.reshape(-1)[nodes.pixels] = nodes.graph.stranded(reached.reshape(-1)[nodes.pixels])
    return stranded
