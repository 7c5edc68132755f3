"""The table of detectors. Each is a module with `find(pixels, usable, options) -> Found`, imported late.

`pixels` is one flat picture of any dtype, channels last and without alpha. `usable` is None, or
says which pixels hold data: the others are neither read nor marked. A detector is the one stage
that may look at damaged pixels.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

from graphfill.errors import UsageError

if TYPE_CHECKING:
    from graphfill._util.arrays import Array, BoolArray
    from graphfill.masks.find.overlay import Overlay


@dataclass(frozen=True)
class Detector:
    """What a detector finds, and the share of a picture above which its marks are implausible."""

    summary: str
    plausible_share: float
    needs_several: bool = False


DETECTORS = {
    "dust": Detector("specks, hairs and fine scratches", plausible_share=0.08),
    "cracks": Detector("creases and cracks in prints and plates", plausible_share=0.2),
    "pixels": Detector("hot, dead and stuck pixels, and impulse noise", plausible_share=0.25),
    "overlay": Detector("a logo, caption or spot that the pictures share", 0.15, needs_several=True),
}
SHADES = ("auto", "light", "dark", "both")


@dataclass(frozen=True)
class FindOptions:
    """`size` is the widest defect in pixels. `peak` is white in a depth such as 12 bits.

    `overlay` is what was learned from all the pictures of a batch.
    """

    shade: str = "auto"
    size: int | None = None
    sensitivity: float = 0.5
    peak: int | None = None
    bayer: bool = False
    overlay: "Overlay | None" = None

    def __post_init__(self) -> None:
        if self.shade not in SHADES:
            raise UsageError(f"--find-shade must be one of {', '.join(SHADES)}, not {self.shade!r}.")
        if self.size is not None and self.size < 1:
            raise UsageError(f"--find-size is a width of 1 pixel or more, not {self.size}.")
        if not 0 <= self.sensitivity <= 1:
            raise UsageError(f"--sensitivity runs from 0 to 1, not {self.sensitivity}.")


@dataclass(frozen=True)
class Found:
    """What a detector marks.

    `mask` is True where a pixel is to be filled; its last axis has one layer, or one a channel.
    `count` is the number of defects. `unblended` is None, or the whole picture in its own dtype,
    with the veil lifted from pixels that still hold the scene; those are not in `mask`. If they
    are damage in their own right, and not a hole's faint fringe, `lifted` says where they are.
    """

    mask: "BoolArray"
    count: int
    notices: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unblended: "Array | None" = None
    lifted: "BoolArray | None" = None


def run(name: str, pixels: "Array", usable: "BoolArray | None", options: FindOptions) -> Found:
    """Run one detector on one picture, and warn if it marks implausibly much."""
    if name not in DETECTORS:
        raise UsageError(f"--find must be one of {', '.join(DETECTORS)}, not {name!r}.")
    found: Found = import_module(f"{__name__}.{name}").find(pixels, usable, options)
    share = float(found.mask.mean()) if found.mask.size else 0.0
    if share <= DETECTORS[name].plausible_share:
        return found
    warning = (
        f"--find {name} marked {share:.0%} of the picture, which is implausibly much: real detail may go. "
        "Look with `graphfill mask --preview`, and lower --sensitivity."
    )
    return replace(found, warnings=(*found.warnings, warning))
