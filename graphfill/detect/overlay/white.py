"""White in a batch. A mark's colour is a share of white, so all pictures of one dtype use the same."""

from dataclasses import dataclass, field

import numpy as np

from graphfill.detect.scan import Scan

_DEPTHS = (8, 10, 12, 14, 16)
# The usual highlight of pictures that run from 0 to 1, and the least of those that hold counts
_UNIT_RANGE, _LEAST_COUNTS = (0.1, 2), 30


@dataclass(frozen=True)
class Whites:
    """The highlight of each picture that was added, by its dtype."""

    highlights: dict[str, list[float]] = field(default_factory=dict)

    def add(self, scan: Scan) -> None:
        self.highlights.setdefault(scan.pixels.dtype.name, []).append(_highlight(scan))

    def of(self, scan: Scan) -> float:
        """The declared white, or else that of the least depth that holds the batch, as 12 bits in 16."""
        dtype = scan.pixels.dtype
        # A peak that only repeats the dtype's declares nothing.
        if scan.peak and (dtype.kind not in "iu" or scan.peak < np.iinfo(dtype).max):
            return float(scan.peak)
        highlights = self.highlights.get(dtype.name) or [_highlight(scan)]
        whites = (2.0**depth - 1 for depth in _DEPTHS if max(highlights) < 2**depth)
        if dtype.kind == "u":
            return next(whites, float(np.iinfo(dtype).max))
        usual = float(np.median(highlights))
        if usual <= 0 or _UNIT_RANGE[0] < usual <= _UNIT_RANGE[1]:
            return 1.0
        return next(whites, max(highlights)) if usual > _LEAST_COUNTS else max(highlights)


def _highlight(scan: Scan) -> float:
    """Unsigned values never pass white. Others may, so a few bright pixels do not count."""
    if scan.pixels.dtype.kind == "u" or scan.is_blank:
        return float(np.nan_to_num(scan.extended.max() * 1.0))
    return min(float((scan.levels.black + scan.levels.span).max()), float(scan.extended.max()))
