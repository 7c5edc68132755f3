"""The table of detectors. Each is a module with `find(scan, options) -> Found`, imported late.

A detector is the one stage that may look at damaged pixels. `scan.py` is the input stage of them all, and
`models/` holds what was fitted, with its card.
"""

from dataclasses import dataclass
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Literal

from graphfill.errors import UsageError

if TYPE_CHECKING:
    from graphfill._util.arrays import Array, BoolArray, FloatArray
    from graphfill.detect.overlay import Overlay
    from graphfill.detect.scan import Scan


@dataclass(frozen=True)
class Detector:
    """One row of the table.

    Attributes
    ----------
    plausible_share
        Marking more of a picture than this brings a warning.
    unit
        What counts as one defect: an 8-connected "piece", a "pixel", or a "mark", which may be many pieces.
    needs_several
        Whether it first learns from all the pictures of a batch.
    needs_infrared
        Whether it reads `Scan.infrared`, which is then no part of the picture for any detector.
    needs_counts
        Whether it reads physical values, with the sensor's gain, read noise and saturation.
    """

    summary: str
    plausible_share: float
    unit: Literal["piece", "pixel", "mark"] = "piece"
    needs_several: bool = False
    needs_infrared: bool = False
    needs_counts: bool = False


DETECTORS = {
    "dust": Detector("specks, hairs and fine scratches", plausible_share=0.02),
    "cracks": Detector("creases and cracks in prints and plates", plausible_share=0.03),
    "pixels": Detector("hot, dead and stuck pixels, and impulse noise", plausible_share=0.25, unit="pixel"),
    "overlay": Detector(
        "a logo, caption or spot that the pictures share", 0.15, unit="mark", needs_several=True
    ),
    "infrared": Detector("dust and scratches, by a film scan's infrared", 0.05, needs_infrared=True),
    "cosmic-rays": Detector("hits and tracks in a telescope's frame", 0.05, needs_counts=True),
}
SHADES = ("auto", "light", "dark", "both")


@dataclass(frozen=True)
class FindOptions:
    """`size` is the widest defect in pixels. `overlay` is what was learned from the pictures of a batch."""

    shade: str = "auto"
    size: int | None = None
    sensitivity: float = 0.5
    overlay: "Overlay | None" = None

    def __post_init__(self) -> None:
        if self.shade not in SHADES:
            raise UsageError(f"--find-shade must be one of {', '.join(SHADES)}, not {self.shade!r}.")
        if self.size is not None and self.size < 1:
            raise UsageError(f"--find-size is a width of 1 pixel or more, not {self.size}.")
        if not (isinstance(self.sensitivity, Real) and 0 <= self.sensitivity <= 1):
            raise UsageError(f"--find-sensitivity runs from 0 to 1, not {self.sensitivity!r}.")


@dataclass(frozen=True)
class Found:
    """What a detector marks.

    Attributes
    ----------
    mask
        True where a pixel is to be filled, in one layer or one a channel.
    count
        The number of marks, from a detector whose unit is the mark. Other units are counted in the mask.
    confidence
        Over each suspect, marked or doubtful, the chance that it is damage; elsewhere 0. It has one layer.
        A suspect outside `mask` is doubtful. None means that every mark is certain, and nothing is in doubt.
    unblended
        The whole picture in its own dtype, with the veil lifted from pixels that still hold the scene.
        Those are not in `mask`.
    lifted
        Where they are, if they are damage in their own right and not a hole's faint fringe.
    """

    mask: "BoolArray"
    count: int = 0
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    confidence: "FloatArray | None" = None
    unblended: "Array | None" = None
    lifted: "BoolArray | None" = None


def run(name: str, scan: "Scan", options: FindOptions) -> Found:
    """Run one detector on one picture."""
    found: Found = import_module(f"{__name__}.{name.replace('-', '_')}").find(scan, options)
    return found
