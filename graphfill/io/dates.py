"""Dates in the names of files, pages and bands, in CF's units of time, and in EXIF."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from graphfill.errors import InputError

_YEAR, _APART = r"(?<!\d)(?P<year>(?:1[6-9]|2[01])\d\d)", r"[-_.:/]?"
_MINUTES = rf"(?:{_APART}(?P<minute>[0-5]\d)(?:{_APART}(?P<second>[0-5]\d))?)?"
_CLOCK = rf"(?:[_ -]?[TS]?(?P<hour>[01]\d|2[0-3]){_MINUTES})?"
_YEAR_LAST = r"(?<!\d)(?P<{}>\d\d?)[-_.](?P<{}>\d\d?)[-_.](?P<year>\d{{4}})"
_UNPADDED = rf"{_YEAR}[-_./](?P<month>\d\d?)[-_./](?P<day>\d\d?)"
# From the most exact on. The forms of one row are rivals.
_FORMS = (
    (rf"{_YEAR}{_APART}(?P<month>\d\d){_APART}(?P<day>\d\d){_CLOCK}",),
    (_UNPADDED,),
    (_YEAR_LAST.format("day", "month"), _YEAR_LAST.format("month", "day")),
    # GOES ends its stamps with tenths of a second.
    (rf"{_YEAR}{_APART}(?P<ordinal>\d\d\d){_CLOCK}(?(second)\d?)",),
    (rf"{_YEAR}{_APART}(?P<month>\d\d)",),
    (rf"{_YEAR}[-_./](?P<month>\d\d?)",),
    (_YEAR,),
)
# A month has three dekads or six pentads, which are numbered as its first days would be.
_PARTS_OF_A_MONTH, _MONTH = (3, 6), 30
_UNITS = {"s": 1 / 86400, "mi": 1 / 1440, "h": 1 / 24, "d": 1, "w": 7, "mo": 365.25 / 12, "y": 365.25}
_UNITS |= {"mil": 1e-3 / 86400, "mic": 1e-6 / 86400, "n": 1e-9 / 86400}
_SINCE = re.compile(r"\s*(\w+)\s+since\s+(?:(\d+)-(\d+)-(\d+)(?:[T ](\d+):(\d+))?)?", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_EXIF, _TAKEN, _WRITTEN = 0x8769, 0x9003, 0x0132


def days_in_names(names: Sequence[str]) -> list[float] | None:
    """The dates in the first form in which all the names have one, and not all the same.

    Raises `InputError` if only some have a date, or if the day cannot be told from the month.
    """
    undated = None
    for forms in _FORMS:
        found = [[_days_in(name, form) for name in names] for form in forms]
        readings = {each for own in found if (each := _most_varied(own))}
        if len(readings) > 1:
            raise InputError(
                f"In {names[0]} and the like, the day cannot be told from the month. "
                "Put the year first, as in 2024-03-05."
            )
        if readings and not (undated and len(set(*readings)) < len(names)):
            return _spread(readings.pop()) if forms == (_UNPADDED,) else list(readings.pop())
        best = max(found, key=_count)
        if len(names) / 2 < _count(best) < len(names) and forms != (_YEAR,):
            undated = undated or names[best.index([])]
    if undated:
        raise InputError(f"{undated} has no date in its name, but others have. Rename it, or move it away.")
    return None


def _spread(days: tuple[float, ...]) -> list[float]:
    """If these are numbered parts of several months, their first days. Otherwise they stay."""
    numbers = [(_EPOCH + timedelta(day)).day - 1 for day in days]
    if (parts := max(numbers) + 1) not in _PARTS_OF_A_MONTH or len(days) <= parts:
        return list(days)
    return [day + number * (_MONTH / parts - 1) for day, number in zip(days, numbers, strict=True)]


def _count(found: list[list[float]]) -> int:
    return sum(map(bool, found))


def _most_varied(found: list[list[float]]) -> tuple[float, ...] | None:
    """Of the names' first dates, their second and so on. A version's date is the same in all."""
    best = max(zip(*found, strict=False), key=lambda column: len(set(column)), default=())
    return best if len(set(best)) > 1 else None


def _days_in(text: str, form: str) -> list[float]:
    days = []
    for match in re.finditer(rf"(?={form}(?!\d))", text):
        parts = {"month": 1, "day": 1} | {key: int(part) for key, part in match.groupdict().items() if part}
        ordinal = parts.pop("ordinal", 1)
        with suppress(ValueError):
            days += [_days(datetime(**parts) + timedelta(ordinal - 1))] * (1 <= ordinal <= 366)  # type: ignore[arg-type]
    return days


def _days(moment: datetime) -> float:
    return (moment - _EPOCH) / timedelta(1)


def is_time_name(name: str) -> bool:
    """Whether an axis of this name is time."""
    return (
        re.fullmatch(r"t|(\w+_)?time(_\w+|\d+)?|dates?|days?|months?|years?", name, re.IGNORECASE) is not None
    )


def time_units(units: str) -> tuple[float, float] | None:
    """For "hours since 1900-01-01", the days in a unit, and the day of its zero. Calendars count alike."""
    if not (match := _SINCE.match(units)):
        return None
    word, zero = match[1].lower(), 0.0
    with suppress(ValueError, TypeError):
        zero = _days(datetime(*(int(part) for part in match.groups()[1:] if part)))  # type: ignore[arg-type]
    unit = next((_UNITS[word[:length]] for length in (3, 2, 1) if word[:length] in _UNITS), None)
    return None if unit is None else (unit, zero)


def day_in_exif(exif: bytes | None) -> float | None:
    """When the picture was taken, or failing that written."""
    from PIL import Image

    tags = Image.Exif()
    tags.load(exif or b"")
    return day_in_text(str(tags.get_ifd(_EXIF).get(_TAKEN) or tags.get(_WRITTEN)))


def day_in_text(text: str) -> float | None:
    """The first date of the form 2024-03-05, with its time if it has one."""
    return next(iter(_days_in(text, _FORMS[0][0])), None)
