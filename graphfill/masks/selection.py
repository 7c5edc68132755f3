"""What is missing, as the user said it. This module stays free of NumPy, because `--help` reads it."""

import math
from dataclasses import dataclass

from graphfill.errors import UsageError
from graphfill.inpainting.options import require_number

KEEP_CHOICES = ("center", "border")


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
class Selection:
    """Everything that says what is missing, but for the files. Fields are named as their flags are."""

    invert: bool = False
    mask_channel: int | None = None
    mask_threshold: Level | None = None
    value: Colour | None = None
    value_tolerance: float | None = None
    alpha: bool = False
    nodata: bool = False
    dilate: int = 0
    enclosed: bool = False
    max_hole: int | None = None
    random: float | None = None
    low_gradient: Level | None = None
    circle: tuple[tuple[float, ...], ...] = ()
    keep: str | None = None
    add_noise: float | None = None

    def __post_init__(self) -> None:
        for name in ("value_tolerance", "random"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name))
        if self.random is not None and self.random > 1:
            raise UsageError(f"--random takes a fraction from 0 to 1, such as 0.9, not {self.random:g}.")
        if self.keep not in (None, *KEEP_CHOICES):
            raise UsageError(f"--keep must be {' or '.join(KEEP_CHOICES)}, not {self.keep!r}.")
        if any(radius < 0 for _, _, radius in self.circle):
            raise UsageError("--circle takes X,Y,R with a radius of at least 0.")
        if self.value_tolerance is not None and self.value is None:
            raise UsageError("--value-tolerance needs --value.")
        if self.add_noise is not None and not (self.samples and abs(self.add_noise) <= 300):
            raise UsageError(
                "--add-noise takes an SNR in dB, and goes with a sampling rule; --random 0 adds noise alone."
            )

    @property
    def marks(self) -> bool:
        """Whether anything but a file says where the picture is damaged."""
        return self.alpha or self.value is not None

    @property
    def filters(self) -> bool:
        """Whether some holes are to be left."""
        return self.enclosed or self.max_hole is not None

    @property
    def samples(self) -> bool:
        """Whether a rule removes pixels from a picture that is intact."""
        return bool(self.circle) or any(
            rule is not None for rule in (self.random, self.low_gradient, self.keep)
        )
