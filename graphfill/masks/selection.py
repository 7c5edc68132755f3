"""What is missing, as the user said it. This module stays free of NumPy, because `--help` reads it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

from graphfill._util.boxes import Box
from graphfill.detect import DETECTORS, FindOptions
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.options import flag, require_number

RULES = ("random", "low_gradient", "keep", "optimal")
KEEP_CHOICES = ("center", "border")
FIT_CHOICES = ("scale", "top-left", "top-right", "bottom-left", "bottom-right")
_DAYS = {
    "s": ("second", 1 / 86400),
    "min": ("minute", 1 / 1440),
    "h": ("hour", 1 / 24),
    "d": ("day", 1.0),
    "w": ("week", 7.0),
    "mo": ("month", 31.0),
    "y": ("year", 366.0),
}
_NEEDS = {"value_tolerance": "value", "find_shade": "find", "find_size": "find"}


@dataclass(frozen=True)
class Level:
    """A threshold, written either in the data's units or as a percentage."""

    amount: float
    percent: bool = False

    @classmethod
    def parse(cls, setting: "str | float | Level", flag: str) -> "Level":
        text = str(setting).strip()
        try:
            level = cls(float(text.removesuffix("%")), text.endswith("%"))
        except ValueError:
            level = cls(math.nan)
        if not math.isfinite(level.amount) or (level.percent and not 0 <= level.amount <= 100):
            raise UsageError(f"{flag} takes a number, or a percentage from 0% to 100%, not {text!r}.")
        return level

    def __str__(self) -> str:
        return f"{self.amount:.15g}{'%' if self.percent else ''}"


@dataclass(frozen=True)
class Span:
    """A count of steps in time, or with a `unit` a duration."""

    amount: float
    unit: str = ""

    @classmethod
    def parse(cls, setting: object) -> "Span":
        if isinstance(setting, timedelta):
            setting = f"{setting / timedelta(days=1):f}d"
        match = re.fullmatch(r"(\d{1,9}(\.\d+)?) ?([a-z]*)", str(setting).strip().lower())
        units = [unit for unit in _DAYS if match and match[3] in (unit, _DAYS[unit][0], f"{_DAYS[unit][0]}s")]
        if not (match and float(match[1]) and (units or not (match[2] or match[3]))):
            raise UsageError(
                f"--max-gap takes a count of steps, or a duration in {', '.join(_DAYS)}, such as 10d, "
                f"not {setting!r}."
            )
        return cls(float(match[1]), "".join(units))

    @property
    def length(self) -> float:
        """In steps, or in days."""
        return self.amount * (_DAYS[self.unit][1] if self.unit else 1)

    def __str__(self) -> str:
        return f"{self.amount:.15g}{self.unit}"


@dataclass(frozen=True)
class Colour:
    """A `--value`. One written as #rrggbb is on a scale of 255, whatever the picture's depth."""

    levels: tuple[float, ...]
    hexadecimal: bool = False

    @classmethod
    def parse(cls, text: str) -> "Colour":
        try:
            if not text.startswith("#"):
                return cls(tuple(float(part) for part in text.split(",")))
            if len(levels := bytes.fromhex(text[1:])) == 3:
                return cls(tuple(levels), hexadecimal=True)
        except ValueError:
            pass
        raise UsageError(f"--value takes a number, R,G,B or '#rrggbb', not {text!r}.")

    def __str__(self) -> str:
        if self.hexadecimal:
            return "#" + bytes(int(level) for level in self.levels).hex()
        return ",".join(repr(level).removesuffix(".0") for level in self.levels)


@dataclass(frozen=True)
class Rectangle:
    """X, Y, width and height. A negative X or Y counts from the right or the bottom."""

    sides: tuple[Level, ...]
    flag: str = "--box"

    @classmethod
    def parse(cls, text: str, flag: str) -> "Rectangle":
        form = f"{flag} takes X,Y,W,H in pixels or percentages, such as 10,20,300,40 or -25%,-10%,24%,8%"
        try:
            sides = [Level(float(part.strip().removesuffix("%")), "%" in part) for part in text.split(",")]
        except ValueError:
            sides = []
        if len(sides) != 4 or not all(abs(side.amount) < 1e12 for side in sides):
            raise UsageError(f"{form}, not {text!r}.")
        if min(side.amount for side in sides[2:]) <= 0:
            raise UsageError(f"{form}. W and H must be above 0, but this is {text!r}.")
        return cls(tuple(sides), flag)

    def on(self, whole: Box) -> Box:
        """Every pixel that it touches, which may reach past the picture, but must meet it."""
        height, width = whole.shape
        x, y, across, down = (
            side.amount * length / 100 if side.percent else side.amount
            for side, length in zip(self.sides, (width, height) * 2, strict=True)
        )
        left, top = round(x + width * (x < 0), 6), round(y + height * (y < 0), 6)
        box = Box(
            math.floor(top),
            math.floor(left),
            math.ceil(round(top + down, 6)),
            math.ceil(round(left + across, 6)),
        )
        if not (box & whole).area:
            raise InputError(
                f"{self.flag} {self} lies outside the picture, which is {width}x{height}. "
                "X and Y count from the top left, or if negative from the right and the bottom."
            )
        return box

    def __str__(self) -> str:
        return ",".join(map(str, self.sides))


@dataclass(frozen=True)
class Sensitivity:
    """One detector's own sensitivity."""

    kind: str
    amount: float

    def __str__(self) -> str:
        return f"{self.kind}={self.amount}"


def parse_sensitivities(texts: Iterable[str]) -> tuple[float | None, tuple[Sensitivity, ...]]:
    """From [KIND=]S, the sensitivity for all kinds and those for one. The last of each counts."""
    amounts: dict[str | None, float] = {}
    for text in (part for each in texts for part in (each.split(",") if "=" in each else [each])):
        kind, equals, number = text.rpartition("=")
        try:
            amounts[kind.strip() if equals else None] = float(number)
        except ValueError:
            raise UsageError(
                f"--find-sensitivity takes a number from 0 to 1, alone or as in dust=0.7, not {text!r}."
            ) from None
    own = (Sensitivity(kind, amount) for kind, amount in amounts.items() if kind is not None)
    return amounts.get(None), tuple(own)


@dataclass(frozen=True)
class Selection:
    """Everything that says what is missing, but for the files. Fields are named as their flags are."""

    invert: bool = False
    mask_channel: int | None = None
    mask_threshold: Level | None = None
    mask_layer: tuple[str, ...] = ()
    mask_values: tuple[float, ...] | None = None
    mask_bits: int | None = None
    mask_fit: str | None = None
    layer: tuple[str, ...] = ()
    ignore_layer: tuple[str, ...] = ()
    invert_ignore: bool = False
    value: tuple[Colour, ...] = ()
    value_tolerance: float | None = None
    alpha: bool = False
    nodata: bool = False
    box: tuple[Rectangle, ...] = ()
    find: tuple[str, ...] = ()
    find_shade: str | None = None
    find_size: int | None = None
    # The default for the kinds that `find_sensitivity` does not name.
    sensitivity: float | None = None
    find_sensitivity: tuple[Sensitivity, ...] = ()
    within: tuple[Rectangle, ...] = ()
    dilate: int = 0
    enclosed: bool = False
    at_border: bool = False
    max_hole: int | None = None
    max_distance: float | None = None
    max_width: int | None = None
    max_gap: Span | None = None
    skip_never_seen: bool = False
    skip_unreachable: bool = False
    random: float | None = None
    low_gradient: Level | None = None
    circle: tuple[tuple[float, ...], ...] = ()
    keep: str | None = None
    add_noise: float | None = None
    optimal: float | None = None
    tonal: bool = False
    # Set when the caller wants each suspect's confidence, which takes memory.
    with_confidence: bool = False

    def __post_init__(self) -> None:
        for name in ("value_tolerance", "dilate", "max_hole", "max_distance", "max_width"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), positive=name.startswith("max"))
        self._check_sampling()
        for name in set(self.find) - set(DETECTORS):
            raise UsageError(f"--find must be one of {', '.join(DETECTORS)}, not {name!r}.")
        for name, needed in _NEEDS.items():
            if getattr(self, name) is not None and not getattr(self, needed):
                raise UsageError(f"{flag(name)} needs {flag(needed)}.")
        if self.enclosed and self.at_border:
            raise UsageError(
                "--enclosed and --at-border are opposites. Choose one, or neither for all holes."
            )
        self._check_search()

    def _check_sampling(self) -> None:
        for name in ("random", "optimal"):
            if (fraction := getattr(self, name)) is not None:
                require_number(name, fraction)
                if fraction > 1:
                    raise UsageError(
                        f"{flag(name)} takes a fraction from 0 to 1, such as 0.9, not {fraction:g}."
                    )
        if self.keep not in (None, *KEEP_CHOICES):
            raise UsageError(f"--keep must be {' or '.join(KEEP_CHOICES)}, not {self.keep!r}.")
        if any(radius < 0 for _, _, radius in self.circle):
            raise UsageError("--circle takes X,Y,R with a radius of at least 0.")
        if self.add_noise is not None and not (self.samples and abs(self.add_noise) <= 300):
            raise UsageError(
                "--add-noise takes an SNR in dB, and goes with a sampling rule; --random 0 adds noise alone."
            )
        spoilers = [name for name in self.rules if name != "optimal"] + ["dilate"] * bool(self.dilate)
        if self.optimal is not None and spoilers:
            raise UsageError(
                f"{flag(spoilers[0])} would remove pixels that --optimal has chosen. Leave one out."
            )
        if self.tonal and not self.samples:
            raise UsageError(
                "--tonal reads the intact picture, so it needs a sampling rule, such as --optimal 0.95."
            )

    def _check_search(self) -> None:
        if self.sensitivity is not None and not self.find:
            raise UsageError("--find-sensitivity needs --find.")
        for own in self.find_sensitivity:
            if own.kind not in DETECTORS:
                raise UsageError(
                    f"--find-sensitivity {own} names no kind of damage. The kinds are {', '.join(DETECTORS)}."
                )
            if own.kind not in self.find:
                raise UsageError(
                    f"--find-sensitivity {own} is for a kind that is not searched for. "
                    f"Add --find {own.kind}, or leave it out."
                )
        if self.finds_infrared and self.mask_layer and self.mask_channel is not None:
            raise UsageError("--mask-channel and --mask-layer both name the infrared. Choose one.")
        for kind in (None, *self.find):
            self.find_options(kind)

    def find_options(self, kind: str | None) -> FindOptions:
        usual = FindOptions.sensitivity if self.sensitivity is None else self.sensitivity
        sensitivity = next((own.amount for own in self.find_sensitivity if own.kind == kind), usual)
        return FindOptions(self.find_shade or "auto", self.find_size, sensitivity)

    @property
    def learns_from_batch(self) -> bool:
        return any(DETECTORS[name].learns_from_batch for name in self.find)

    @property
    def finds_infrared(self) -> bool:
        """If so, `mask_layer` and `mask_channel` name the infrared, and no part of a mask."""
        return any(DETECTORS[name].needs_infrared for name in self.find)

    @property
    def marks(self) -> bool:
        """Whether anything but a file says where the picture is damaged."""
        return self.states_damage or bool(self.find)

    @property
    def states_damage(self) -> bool:
        """Whether anything but a file or a search says so."""
        return bool(self.alpha or self.value or self.box)

    @property
    def has_mask_rule(self) -> bool:
        """Whether the user says which of a mask's values mark a pixel."""
        return self.mask_threshold is not None or self.names_mask_values

    @property
    def names_mask_values(self) -> bool:
        """Whether that is by their classes or their bits."""
        return self.mask_values is not None or self.mask_bits is not None

    @property
    def names_own_mask(self) -> bool:
        """Whether, with no mask file, a part of each picture is its mask."""
        return (bool(self.mask_layer) or self.mask_channel is not None) and not self.finds_infrared

    @property
    def filters(self) -> bool:
        """Whether some holes are to be left whole."""
        return self.enclosed or self.at_border or self.max_hole is not None

    @property
    def cuts_holes(self) -> bool:
        """Whether a part of a hole may be left."""
        return bool(self.max_width or self.max_distance or self.within or self.limits_in_time)

    @property
    def limits_in_time(self) -> str | None:
        """The option, if any, that chooses among gaps by what other dates have seen."""
        return "--max-gap" if self.max_gap else "--skip-never-seen" if self.skip_never_seen else None

    @property
    def samples(self) -> bool:
        """Whether a rule removes pixels from a picture that is intact."""
        return bool(self.circle or self.rules)

    @property
    def rules(self) -> list[str]:
        """The names of the rules that sample the whole picture."""
        return [name for name in RULES if getattr(self, name) is not None]

    @property
    def optimising(self) -> list[str]:
        """The names of the options that fit the kept pixels to the method, by many fills."""
        return ["optimal"] * (self.optimal is not None) + ["tonal"] * self.tonal
