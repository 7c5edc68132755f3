"""Numbers as spreadsheets write them: either decimal mark, and separators between thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d?\d?([{other} '\u2019]\d\d\d)+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def parse_number(cell: str, mark: str) -> float | None:
    """The value, given its decimal `mark`: NaN if the cell says that it has none, None if it is text."""
    cell = _plain(cell)
    if is_absent(cell):
        return math.nan
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))


def is_absent(cell: str) -> bool:
    return cell.casefold() in _ABSENT


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in _NUMBER if parse_number(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
    return None


def _plain(cell: str) -> str:
    """Full-width digits, no-break spaces and the true minus sign become ASCII."""
    if cell.isascii() or any(unicodedata.category(letter) == "No" for letter in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
