"""How much of a layer a search marked. This module stays free of NumPy, because every result holds one."""

from collections.abc import Mapping
from dataclasses import dataclass

from graphfill.detect import DETECTORS


@dataclass(frozen=True)
class Extent:
    """Areas are in pixels.

    Attributes
    ----------
    found, doubtful
        The counts of defects that are marked, and of suspects that are left.
    area
        That of the picture, or of one slice of a volume. The other areas are those of the worst slice.
    shares
        For each detector, the share of the values that it marked.
    largest
        The area of the largest defect that is counted as a component.
    """

    found: int
    doubtful: int
    area: int
    shares: Mapping[str, float]
    largest: int
    doubtful_area: int

    @property
    def implausible(self) -> dict[str, float]:
        """The shares that are more than real damage of their kind usually covers."""
        return {name: share for name, share in self.shares.items() if share > DETECTORS[name].plausible_share}
