"""Which missing pixels a known pixel can reach, and which none can."""

import numpy as np

from graphfill._util.arrays import BoolArray
from graphfill.imaging.regions import unconnected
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
    if options.topology.dated and known.ndim > 2:
        # A cell that is usable on any date joins all its dates.
        seen = np.asarray(known.any(axis=0))
        never = stranded_pixels(missing.any(axis=0) & ~seen, seen, options)
        return None if never is None else missing & never
    # Labelling is far cheaper than building a graph, and misses only the paths across a seam.
    if (stranded := unconnected(missing | known, known, options.diagonals)) is None:
        return None
    if options.has_seam:
        from graphfill.inpainting.geometry.topology import pixel_graph

        reached = (missing | known) & ~stranded
        nodes = pixel_graph(Problem(reached[..., None], reached, stranded), options)
        stranded = np.zeros(stranded.shape, dtype=bool)
        stranded.put(nodes.pixels, nodes.graph.stranded(reached.take(nodes.pixels)))
    return stranded if stranded.any() else None


def reached_pixels(missing: BoolArray, known: BoolArray, options: FillOptions) -> BoolArray:
    """The missing pixels that are not stranded."""
    stranded = stranded_pixels(missing, known, options)
    return missing if stranded is None else missing & ~stranded
