"""Run the networks on a picture, tile by tile and in several orientations, and average their log odds."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill._util.boxes import Box
from graphfill._util.threads import parallel_map
from graphfill.detect import network

# A tile is read with a margin, for the surroundings of its outermost pixels.
_TILE, _MARGIN = 1024, 64
# The picture's own border is mirrored this far.
_MIRRORED = 16
# Each member in turn sees the picture in the next of these views: flips down and across, and a transposition.
_VIEWS = ((1, 1, False), (-1, -1, True), (1, -1, False))
# A picture gets as many views as fit in this many pixels, and one at least.
_VIEWED_PIXELS = 4_500_000


@dataclass(frozen=True)
class Committee:
    """`members` are the networks to use. Cross-validation names the one not fitted on the print."""

    members: tuple[int, ...] = network.MEMBERS
    most_views: int = len(_VIEWS)

    def log_odds(self, output: str, colours: FloatArray) -> FloatArray:
        """One of `network.OUTPUTS`, for each pixel of the planes of a `Positive`."""
        whole = Box.of(colours.shape[1:])
        views = range(int(np.clip(_VIEWED_PIXELS // whole.area, 1, self.most_views)))
        # Tiles of one size, whose corners lie on the network's coarsest grid.
        tiles = whole.cut(*(_rounded_to_cells(length / -(-length // _TILE)) for length in whole.shape))
        total = np.zeros(whole.shape, np.float32)

        def average(tile: Box) -> None:
            part, read = _surroundings(colours, tile)
            odds = parallel_map(lambda view: self._in_view(output, part, view)[tile.within(read)], views)
            total[tile.slices] = sum(odds) / len(views)

        # Threads share the tiles or the views, whichever are more.
        if len(tiles) > len(views):
            parallel_map(average, tiles)
        else:
            for tile in tiles:
                average(tile)
        return total

    def _in_view(self, output: str, colours: FloatArray, view: int) -> FloatArray:
        down, across, is_transposed = _VIEWS[view]
        colours = colours[:, ::down, ::across]
        planes = network.features(colours.swapaxes(1, 2) if is_transposed else colours)
        odds = network.log_odds(planes, self.members[view % len(self.members)], output)
        return (odds.T if is_transposed else odds)[::down, ::across]


def _surroundings(colours: FloatArray, tile: Box) -> tuple[FloatArray, Box]:
    """A tile with its margin, mirrored out to a size that the network takes; and where that starts."""
    whole = Box.of(colours.shape[1:])
    wanted = tile.grown(_MARGIN) & whole.grown(_MIRRORED)
    read = wanted & whole
    padding = [
        (inner.start, max(_rounded_to_cells(length), network.LEAST_SIDE) - inner.stop)
        for inner, length in zip(read.within(wanted), wanted.shape, strict=True)
    ]
    return np.pad(colours[:, *read.slices], [(0, 0), *padding], "symmetric"), wanted


def _rounded_to_cells(length: float) -> int:
    return network.CELL * int(-(-length // network.CELL))
