"""What a detector returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill.detect.scan import Scan

# At the usual sensitivity, an unmarked suspect is doubtful above these log odds.
DOUBTFUL_ODDS = -0.5


@dataclass(frozen=True)
class Found:
    """What a detector marks.

    Attributes
    ----------
    mask
        True where a pixel is to be filled, in one layer or one a channel.
    count
        The number of marks, from a detector whose unit is the mark. Any other leaves it 0: count the mask.
    confidence
        Over each suspect, marked or doubtful, the chance that it is damage; elsewhere 0. It has one layer.
        A suspect outside `mask` is doubtful. None means that every mark is certain, and nothing is in doubt.
    unblended
        The whole picture in its own dtype, with a translucent overlay removed from the pixels that still
        show the scene. Those are not in `mask`.
    lifted
        Those pixels, where they count as damage themselves and not as the faint fringe of a hole.
    again
        From a detector that is slow to weigh its suspects: its result at any other sensitivity.
    """

    mask: BoolArray
    count: int = 0
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    confidence: FloatArray | None = None
    unblended: Array | None = None
    lifted: BoolArray | None = None
    again: Callable[[float], "Found"] | None = None


def nothing_in(scan: Scan, *warnings: str) -> Found:
    return Found(np.zeros((*scan.shape, 1), bool), warnings=warnings)
