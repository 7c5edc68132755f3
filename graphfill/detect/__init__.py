"""The table of detectors. Each is a module with `find(scan, options) -> Found`, imported late.

A detector is the one stage that may look at damaged pixels. `scan.py` is the input stage of them all, and
`models/` holds what was fitted, with its card.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from graphfill.errors import UsageError

if TYPE_CHECKING:
    from graphfill.detect.found import Found
    from graphfill.detect.scan import Scan


@dataclass(frozen=True)
class Detector:
    """One row of the table.

    Attributes
    ----------
    plausible_share
        Marking more of a picture than this brings a warning.
    unit
        One defect is an 8-connected "component", a "pixel", or a "mark" of many components.
    learns_from_batch
        Whether it has `prepare(count, read)`, which learns from all the pictures before any is searched.
    needs_infrared
        Whether it reads `Scan.infrared`, which is then no part of the picture for any detector.
    needs_counts
        Whether it reads physical values, with the sensor's gain, read noise and saturation.
    """

    summary: str
    plausible_share: float
    unit: Literal["component", "pixel", "mark"] = "component"
    learns_from_batch: bool = False
    needs_infrared: bool = False
    needs_counts: bool = False


DETECTORS = {
    "dust": Detector("specks, hairs and fine scratches", plausible_share=0.02),
    "cracks": Detector("creases and cracks in prints and plates", plausible_share=0.03),
    "pixels": Detector("hot, dead and stuck pixels, and impulse noise", plausible_share=0.25, unit="pixel"),
    "overlay": Detector(
        "a logo, caption or spot that the pictures share", 0.15, unit="mark", learns_from_batch=True
    ),
    "infrared": Detector("dust and scratches, by a film scan's infrared", 0.05, needs_infrared=True),
    "cosmic-rays": Detector("hits and tracks in a telescope's frame", 0.05, needs_counts=True),
}
SHADES = ("auto", "light", "dark", "both")


@dataclass(frozen=True)
class FindOptions:
    """`size` is the widest defect in pixels. `learned` is what the detector's own `prepare` returned."""

    shade: str = "auto"
    size: int | None = None
    sensitivity: float = 0.5
    learned: Any = None

    def __post_init__(self) -> None:
        if self.shade not in SHADES:
            raise UsageError(f"--find-shade must be one of {', '.join(SHADES)}, not {self.shade!r}.")
        if self.size is not None and self.size < 1:
            raise UsageError(f"--find-size is a width of 1 pixel or more, not {self.size}.")
        if not (isinstance(self.sensitivity, Real) and 0 <= self.sensitivity <= 1):
            raise UsageError(f"--find-sensitivity runs from 0 to 1, not {self.sensitivity!r}.")


class Remembered:
    """Takes the place of `learned` where one flat picture is searched again and again."""

    def __init__(self, learned: Any) -> None:
        self._learned = learned
        self._last: tuple[float, Found] | None = None

    def run(self, name: str, scan: "Scan", options: FindOptions) -> "Found":
        sensitivity, found = self._last or (None, None)
        if found is not None and sensitivity == options.sensitivity:
            return found
        if found is not None and found.again:
            found = found.again(options.sensitivity)
        else:
            found = run(name, scan, replace(options, learned=self._learned))
        self._last = options.sensitivity, found
        return found


def prepare(names: Iterable[str], count: int, read: Callable[[int], "Scan | None"]) -> dict[str, Any]:
    """What each detector that needs it learns from `count` pictures, which `read` gives by their numbers.

    Each value has a `summary` and `warnings` for the user.
    """
    learners = [name for name in dict.fromkeys(names) if DETECTORS[name].learns_from_batch]
    return {name: _module(name).prepare(count, read) for name in learners}


def run(name: str, scan: "Scan", options: FindOptions) -> "Found":
    """Run one detector on one picture."""
    if isinstance(options.learned, Remembered):
        return options.learned.run(name, scan, options)
    return _module(name).find(scan, options)


def _module(name: str) -> Any:
    return import_module(f"{__name__}.{name.replace('-', '_')}")
