"""Read and write tables. A header names the columns in any order; without one, their order does."""

import csv
import io
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.errors import InputError
from graphfill.io.tables.cells import Row, as_text, is_number, parse_number, read_rows, unambiguous_mark

log = logging.getLogger("graphfill")

LINES_ABOVE_DATA = 30
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


@dataclass(frozen=True)
class Column:
    """`names` are those that a header may give it, the documented one first. If `named`, one must."""

    names: tuple[str, ...]
    numeric: bool = True
    required: bool = True
    named: bool = False


@dataclass(frozen=True)
class Table:
    """The data rows of a file. `places` maps each column that was found to its position in a row."""

    path: Path
    rows: list[Row]
    separator: str
    header: list[str]
    places: dict[str, int]
    numeric: tuple[str, ...]

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[row].line}: {problem}")

    def cells(self, column: str) -> list[str]:
        place = self.places[column]
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def texts(self, column: str, *, gaps: bool = False) -> list[str]:
        """The cells, less the apostrophe that escapes a formula. Only with `gaps` may one be empty."""
        cells = self.cells(column)
        if "" in cells and not gaps:
            raise self.fault(cells.index(""), f"the {column} is empty. Fill it in, or delete the row.")
        return [cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell for cell in cells]

    def numbers(self, column: str, *, gaps: bool = False) -> FloatArray:
        """The column as finite numbers. With `gaps`, a cell that is empty or says NaN or n/a is NaN."""
        cells = self.cells(column)
        numbers = self._parse(cells)
        unusable = np.isinf(numbers) if gaps else ~np.isfinite(numbers)
        if unusable.any() and is_number(cell := cells[unusable.argmax()]) and self.decimal_mark not in cell:
            self.refuse(unusable, column, f"does not fit this file's decimal mark, {self.decimal_mark!r}.")
        self.refuse(unusable, column, "is not a finite number. Correct it, or delete the row.")
        return numbers

    def whole_numbers(self, column: str) -> IntArray:
        numbers = self.numbers(column)
        unusable = (numbers % 1 != 0) | (numbers < 0) | (numbers > 2**53)
        self.refuse(unusable, column, "is not a whole number of at least 0. Correct it, or delete the row.")
        return numbers.astype(np.int64)

    def refuse(self, wrong: BoolArray, column: str, problem: str) -> None:
        """Raise an error that quotes the column's first wrong cell, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.fault(row, f"the {column} {self.cells(column)[row]!r} {problem}")

    def _parse(self, cells: list[str]) -> FloatArray:
        """Text comes out as infinity."""
        if self.decimal_mark == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        parsed = (parse_number(cell, self.decimal_mark) for cell in cells)
        return np.array([np.inf if number is None else number for number in parsed])

    @cached_property
    def decimal_mark(self) -> str:
        if mark := unambiguous_mark(cell for column in self.numeric for cell in self.cells(column)):
            return mark
        usual, other = ",." if self.separator == ";" else ".,"
        for column in self.numeric:
            self.refuse(
                np.array([other in cell and is_number(cell) for cell in self.cells(column)]),
                column,
                f"is ambiguous: {other!r} may mark decimals or thousands. "
                "Save it with no separator between thousands, or with one more decimal place.",
            )
        return usual


def heading(cell: str) -> str:
    """A column's name without its case, spacing, punctuation and unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", cell)).casefold())


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    """Find `columns` in a file, below any titles."""
    rows, separator, comments = read_rows(path)
    ordered = [column for column in columns if not column.named]
    # NumPy's savetxt writes its header as a comment.
    commented = [comment for comment in comments[-1:] if len(comment.cells) == len(rows[0].cells)]
    candidates = [row for row in commented + rows[:LINES_ABOVE_DATA] if not any(map(is_number, row.cells))]
    header = max(candidates, key=lambda row: len(_named(row.cells, columns)), default=None)
    if header is None or len(_named(header.cells, columns)) < 2:
        header = _unfamiliar_header(rows, ordered)
    first_line = header.line if header else 0
    body = [row for row in rows if row.line > first_line]
    names = header.cells if header and len(header.cells) > 1 else []
    if not body:
        raise InputError(f"{path} has no rows of data. It needs the columns {_listed(columns)}.")
    places = _place_by_name(path, names, columns) if names else _place_in_order(path, body, ordered)
    numeric = tuple(column.names[0] for column in columns if column.numeric and column.names[0] in places)
    if names and body[1:] and _holds_units(body[0], [places[name] for name in numeric]):
        body = body[1:]
    table = Table(path, body, separator, names, places, numeric)
    check_widths(table, len(names) or len(ordered))
    return table


def check_widths(table: Table, width: int) -> None:
    for index, row in enumerate(table.rows):
        if len(row.cells) > width:
            raise table.fault(
                index,
                f"there are {len(row.cells)} cells, but only {width} columns. Name every column in a "
                "header, and save with semicolons if the numbers have decimal commas.",
            )


def _usual_width(rows: Sequence[Row]) -> int:
    """The commonest length of the first rows. Later ones win a tie, as titles come first."""
    return Counter(len(row.cells) for row in reversed(rows[:200])).most_common(1)[0][0]


def encode_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8 CSV, with numbers in full and text that no spreadsheet evaluates."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def _named(cells: list[str], columns: Sequence[Column]) -> dict[str, int]:
    headings = [heading(cell) for cell in cells]
    found = {column.names[0]: [name for name in column.names if name in headings] for column in columns}
    return {column: headings.index(names[0]) for column, names in found.items() if names}


def _unfamiliar_header(rows: list[Row], columns: Sequence[Column]) -> Row | None:
    """The last row above the data: a title, or text where the rows below have numbers."""
    start = next((index for index, row in enumerate(rows[:LINES_ABOVE_DATA]) if len(row.cells) > 1), 0)
    if any(is_number(row.cells[0]) for row in rows[:start]):
        return None
    if rows[start + 1 :] and not any(re.match(r"[+\-.,]?\d", cell) for cell in rows[start].cells):
        below = [row.cells for row in rows[start + 1 : start + 200]]
        width = _usual_width(rows[start + 1 :])
        holds_numbers = any(column.numeric for column in columns[:width]) and len(rows[start].cells) >= width
        if holds_numbers or all(is_number(cell) for cells in below for cell in cells):
            return rows[start]
    return rows[start - 1] if start else None


def _holds_units(row: Row, numeric: list[int]) -> bool:
    """Words under the numeric columns, and nothing that could be a name under the others."""
    return all(
        not re.match(r"[+\-.,]?\d", cell) if place in numeric else _UNIT.sub("", cell) in ("", "-")
        for place, cell in enumerate(row.cells)
    )


def _place_by_name(path: Path, header: list[str], columns: Sequence[Column]) -> dict[str, int]:
    places = _named(header, columns)
    headings = [heading(cell) for cell in header]
    for place in places.values():
        if headings.count(headings[place]) > 1:
            raise InputError(f"{path} has two columns named {header[place]!r}. Rename or delete one.")
    spare = [place for place, cell in enumerate(header) if cell and place not in places.values()]
    lacking = [column.names[0] for column in columns if column.required and column.names[0] not in places]
    if not places and len(lacking) <= len(spare) <= sum(not column.named for column in columns):
        lacking = [column.names[0] for column in columns[: len(spare)]]
    if lacking and len(lacking) != len(spare):
        raise InputError(
            f"{path} has no column named {lacking[0]!r}; its header has {', '.join(filter(None, header))}. "
            f"Name the columns {_listed(columns)}."
        )
    for name, place in zip(lacking, spare, strict=False):
        log.info("%s: reading the column %r as %s.", path, header[place], name)
        places[name] = place
    return places


def _place_in_order(path: Path, body: list[Row], columns: Sequence[Column]) -> dict[str, int]:
    width = max(len(row.cells) for row in body)
    if width < sum(column.required for column in columns):
        raise InputError(f"{path} has too few columns. It needs {_listed(columns)}.")
    return {column.names[0]: place for place, column in enumerate(columns[:width])}


def _listed(columns: Sequence[Column]) -> str:
    return ",".join(column.names[0] for column in columns if column.required)
