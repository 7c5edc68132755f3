"""The cells of a text table, whatever its encoding, line ends, separator and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from graphfill.errors import InputError

# A semicolon comes before the comma, which may be the decimal mark beside it.
_SEPARATORS = "\t;|,"
_SNIFFED_LINES = 200
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT_STARTS = ("#", "%", "```")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[ \t]*$', re.IGNORECASE | re.MULTILINE)
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s*#.*|\s#\s.*")
_BARE_NUMBERS = re.compile(r"[-+\d.eE \t]+")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_ABSENT = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d?\d?([{other} '\u2019]\d\d\d)+|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Row(NamedTuple):
    """`cells` are trimmed, and the last is never empty. `line` counts from 1."""

    line: int
    cells: list[str]


class Rows(NamedTuple):
    """`separator` is a space where any white space separates. `comments` are those above the rows."""

    rows: list[Row]
    separator: str
    comments: list[Row]


def read_rows(path: Path, byte_limit: int | None = None) -> Rows:
    """The rows that are neither blank nor comments, from the whole lines within `byte_limit`."""
    text = _read_text(path, byte_limit)
    if declared := _DECLARED_SEPARATOR.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _sniff(text)
    lines = text.split("\n")
    comments = []
    for index, line in enumerate(lines):
        if _is_comment(line.lstrip(), separator):
            comments += [Row(index + 1, _cells(line.lstrip("#% \t"), separator))]
            lines[index] = ""
    rows = [row for row in _split(path, lines, separator) if row.cells]
    if not rows:
        raise InputError(f"{path} has no rows. Export the table again.")
    return Rows(rows, separator, [comment for comment in comments if comment.line < rows[0].line])


def _read_text(path: Path, byte_limit: int | None) -> str:
    try:
        with path.open("rb") as file:
            content = file.read() if byte_limit is None else file.read(byte_limit) + file.readline()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not a text table. Save the sheet as CSV.")
    text = _decode(content)
    if re.search(r"[\x00-\x08]", text):
        raise InputError(f"{path} holds control characters, so it is not a text table. Save it as CSV.")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "")).replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        # Windows' own code page. Its five undefined bytes are kept distinct, so that no two names merge.
        return content.decode("cp1252", "backslashreplace")


def _is_comment(line: str, separator: str) -> bool:
    """A name may start with #, so a line with separators is a comment only if a space follows the #."""
    if not line.startswith(_COMMENT_STARTS):
        return False
    return separator == " " or separator not in line or line[1] in "#% \t"


def _sniff(text: str) -> str:
    head = io.StringIO(re.sub(r'"[^"]*"', "text", text[: 1 << 20]))
    lines = [_TRAILING_COMMENT.sub("", line).strip(" \n") for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith(_COMMENT_STARTS)][:_SNIFFED_LINES] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    # Bare numbers that are lined up with both tabs and spaces.
    if all(_BARE_NUMBERS.fullmatch(line) for line in lines) and any(" " in line for line in lines):
        return " "
    for mark, count in counts.items():
        if 2 * count > len(lines):
            return mark
    # Titles may outnumber a short table's rows.
    return next((mark for mark in _SEPARATORS if counts[mark] and mark in lines[-1]), " ")


def _split(path: Path, lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        return [Row(number, _cells(line, separator)) for number, line in enumerate(lines, 1)]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, first = [], 1
    try:
        for cells in reader:
            # An unclosed quote makes one cell of all the lines after it.
            if cells and cells[-1].endswith("\n") and reader.line_num == len(lines):
                raise csv.Error("a quote is never closed")
            rows.append(Row(first, _trimmed(cells)))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {first}: {error}. Check that line's quotes.") from error
    return rows


def _cells(line: str, separator: str) -> list[str]:
    if separator != " ":
        return _trimmed(line.split(separator))
    line = _TRAILING_COMMENT.sub("", line)
    return [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str, mark: str) -> float | None:
    """The value, given its decimal `mark`: NaN if the cell says that it has none, None if it is text."""
    cell = _to_ascii(cell)
    if is_absent(cell):
        return math.nan
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))


def is_absent(cell: str) -> bool:
    return cell.casefold() in _ABSENT


def is_number(cell: str) -> bool:
    cell = _to_ascii(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def unambiguous_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in _NUMBER if parse_number(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
    return None


def _to_ascii(cell: str) -> str:
    """Full-width digits, no-break spaces and the true minus sign become ASCII."""
    if cell.isascii() or any(unicodedata.category(letter) == "No" for letter in cell):
        return cell
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def as_text(cell: str) -> str:
    """The cell, after an apostrophe if a spreadsheet would otherwise evaluate it."""
    evaluated = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if evaluated and cell != "-" and not _PLAIN_NUMBER.fullmatch(cell) else cell
