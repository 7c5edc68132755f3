"""Point clouds, scattered samples and lists of pixels, from an array or a table with one row a point."""

import logging
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill._util.text import listed
from graphfill.errors import InputError, UsageError
from graphfill.io.tables import LINES_ABOVE_DATA, Column, Table, check_widths, heading, read_table
from graphfill.io.tables.cells import Row, is_absent, is_number, read_rows
from graphfill.io.tables.nodes import VALUE

log = logging.getLogger("graphfill")

_LONGITUDE, _LATITUDE = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
_EAST, _NORTH = ("x", "easting", "east"), ("y", "northing", "north")
_FAMILIAR = {*_LONGITUDE, *_LATITUDE, *_EAST, *_NORTH, *VALUE.names}
_NOT_COORDINATES = ("", "id", "index", "node", "name", "label", "class", "unnamed0")
_LARGE_FILE = 1 << 22
DEGREE_LIMITS = (360, 90)
_PIXEL_COLUMNS = (
    Column(("x", "column", "col")),
    Column(("y", "row")),
    Column(("timestamp", "time"), numeric=False, required=False),
)


@dataclass(frozen=True)
class Points:
    """If `geographic`, the coordinates are longitude and latitude. `values` are NaN where there is none.

    `identifiers` are the headings of columns that name the points otherwise than by their row numbers.
    """

    coordinates: Array
    geographic: bool = False
    values: FloatArray | None = None
    identifiers: tuple[str, ...] = ()


def read_points(path: Path, *, with_values: bool = False, columns: Sequence[str] = ()) -> Points:
    """The coordinates are `columns`, or else the numeric ones. `with_values`, one named value is not."""
    if _is_array(path):
        array = _read_array(path)
        return Points(array[:, _array_places(path, array, columns)] if columns else array)
    table, whole = _read_table(path, _LARGE_FILE)
    if not columns:
        _name_other_columns(table)
    value = _find(table, VALUE.names) if with_values else None
    axes = [name for name in _chosen(table, columns) or table.numeric if name != value]
    if not axes:
        raise InputError(f"{path} has no column of coordinates. Give it one row of numbers for each point.")
    sphere = _find_axes(replace(table, numeric=tuple(axes)), _LONGITUDE, _LATITUDE)
    geographic = len(sphere) == 2 and (len(axes) == 2 or (with_values and not columns))
    if not whole:
        if not (geographic or value or columns) and (numbers := _read_plain(table)) is not None:
            if with_values:
                _name_coordinates(table, axes, axes)
            return Points(numbers)
        table = _read_table(path)[0]
    if with_values and not value and len(axes) > 1 and "" in table.cells(axes[-1]):
        raise table.fault(
            table.cells(axes[-1]).index(""),
            f"the {axes[-1]} is empty. Fill it in, or to interpolate that column, name it value.",
        )
    used = sphere if geographic else axes
    coordinates = _coordinates(table, used, geographic)
    if with_values:
        _name_coordinates(table, used, [] if columns else axes)
    _warn_of_blank_rows(table)
    values = table.numbers(value, gaps=True) if value else None
    return Points(coordinates, geographic, values, _identifiers(table))


def read_samples(path: Path, *, with_values: bool, columns: Sequence[str] = ()) -> Points:
    """The columns x,y or lon,lat, and `with_values` a third. `columns` names the first two, or all."""
    if _is_array(path):
        return _array_samples(path, with_values, columns)
    table, whole = _read_table(path, _LARGE_FILE)
    plain = None if whole else _read_plain(table)
    if not whole and plain is None:
        table = _read_table(path)[0]
    names = _sample_columns(table, with_values, _chosen(table, columns))
    axes = names[:2]
    geographic = heading(axes[0]) in _LONGITUDE and heading(axes[1]) in _LATITUDE
    if heading(axes[0]) in _LATITUDE and heading(axes[1]) in _LONGITUDE:
        raise UsageError(f"--columns takes x, and then y. Give {','.join([*axes[::-1], *columns[2:]])}.")
    log.info("%s: using the columns %s.", path, listed(names))
    if plain is not None:
        numbers = plain[:, [table.places[name] for name in names]]
        if not geographic or (np.abs(numbers[:, :2]) <= DEGREE_LIMITS).all():
            return Points(numbers[:, :2], geographic, numbers[:, 2] if with_values else None)
        # Only the full parser can name the line.
        table = _read_table(path)[0]
    values = table.numbers(names[2], gaps=True) if with_values else None
    return Points(_coordinates(table, axes, geographic), geographic, values)


def _sample_columns(table: Table, with_values: bool, chosen: list[str]) -> list[str]:
    """The names of x and y, and `with_values` of the value."""
    sphere, plane = _find_axes(table, _LONGITUDE, _LATITUDE), _find_axes(table, _EAST, _NORTH)
    axes = chosen[:2] or max(sphere, plane, key=len) or list(table.numeric[:2])
    value = chosen[2] if chosen[2:] else _find(table, VALUE.names)
    rest = [value] if value else [name for name in table.numeric if name not in {*axes, *sphere, *plane}]
    if len(axes) != 2 or value in axes or (with_values and len(rest) != 1):
        raise InputError(
            f"{table.path} has the columns {', '.join(table.places)}. For --grid, name them "
            f"{_wanted(with_values)}, or choose with --columns {'X,Y,VALUE' if with_values else 'X,Y'}."
        )
    return axes + rest * with_values


def _array_samples(path: Path, with_values: bool, columns: Sequence[str]) -> Points:
    array = _read_array(path, gaps_from=0 if columns else 2)
    places = _array_places(path, array, columns) or [0, 1]
    if with_values and len(places) == 2:
        places += [place for place in range(array.shape[1]) if place not in places]
    if (len(places) if columns or with_values else array.shape[1]) != 2 + with_values or array.shape[1] < 2:
        raise InputError(
            f"{path} has {array.shape[1]} columns, but --grid needs {_wanted(with_values)}. "
            "Choose among more by number, with --columns."
        )
    array = array[:, places].astype(np.float64)
    _require_finite(path, array, gaps_from=2)
    return Points(array[:, :2], False, array[:, 2] if with_values else None)


def _wanted(with_values: bool) -> str:
    return "x,y,value or lon,lat,value" if with_values else "x,y or lon,lat"


def _chosen(table: Table, columns: Sequence[str]) -> list[str]:
    """The table's names for `columns`, each of which is a heading, or a number from 1."""
    names, found = list(table.places), []
    for column in columns:
        matches = (
            [name for name in names if name == column]
            or [name for name in names if heading(name) == heading(column)]
            or [name for number, name in enumerate(names, 1) if str(number) == column]
        )
        if len(matches) != 1 or matches[0] in found:
            raise InputError(
                f"{table.path} has the columns {', '.join(names)}, and {column!r} does not single out "
                "another. Give --columns their names, or their numbers from 1."
            )
        found += matches
    return found


def _array_places(path: Path, array: Array, columns: Sequence[str]) -> list[int]:
    if not all(column.isdecimal() and 1 <= int(column) <= array.shape[1] for column in columns):
        raise InputError(
            f"{path} is an array, with no names. Give --columns numbers from 1 to {array.shape[1]}."
        )
    return [int(column) - 1 for column in columns]


def _name_coordinates(table: Table, used: list[str], numeric: list[str]) -> None:
    """Say which columns are the coordinates, and warn if other `numeric` ones stand beside a map's axes."""
    log.info("%s: the coordinates are %s.", table.path, listed(used))
    sphere, plane = _find_axes(table, _LONGITUDE, _LATITUDE), _find_axes(table, _EAST, _NORTH)
    axes = sphere if len(sphere) == 2 else plane + _find_axes(table, ("z",))
    others = [name for name in numeric if name not in axes]
    if len(axes) < 2 or not others:
        return
    if others[0] in used:
        problem = f"distances also count {listed(others)}. If that is not meant, add --columns"
    else:
        problem, axes = (
            f"distances leave out {listed(others)}. To count more, add --columns",
            axes + others[:1],
        )
    log.warning("%s: %s %s.", table.path, problem, shlex.quote(",".join(axes)))


def _warn_of_blank_rows(table: Table) -> None:
    gaps = [above.line + 1 for above, below in pairwise(table.rows) if below.line > above.line + 1]
    if gaps:
        log.warning("%s, line %d: a row with no point is left out of the numbering.", table.path, gaps[0])


def _identifiers(table: Table) -> tuple[str, ...]:
    numbers = [str(row) for row in range(len(table.rows))]
    named = (name for name in table.places if name and heading(name) in _NOT_COORDINATES)
    return tuple(heading(name) for name in named if table.cells(name) != numbers)


def _is_array(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz")


def _read_array(path: Path, gaps_from: int | None = None) -> Array:
    """Columns from `gaps_from` on may hold NaN."""
    if path.suffix.lower() == ".npz":
        raise InputError(f"{path} is an archive of arrays. Save the points alone, with numpy.save.")
    try:
        # Mapping checks the file's length before any memory is allocated.
        array = np.asarray(np.lib.format.open_memmap(path, mode="r"))
    except (OSError, ValueError, OverflowError, EOFError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Name a .npy array of numbers.") from error
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise InputError(f"{path} holds {array.dtype} of shape {array.shape}. Save a row of numbers a point.")
    array = array.reshape(len(array), -1)
    _require_finite(path, array, gaps_from)
    return array


def _require_finite(path: Path, array: Array, gaps_from: int | None) -> None:
    wrong = np.isinf(array).any(axis=1) | np.isnan(array[:, :gaps_from]).any(axis=1)
    if wrong.any():
        raise InputError(f"{path}, row {wrong.argmax()}: a number is not finite. Correct or delete the row.")


def _read_table(path: Path, byte_limit: int | None = None) -> tuple[Table, bool]:
    """The table within `byte_limit`, and whether that is all of it."""
    whole = byte_limit is None or not path.is_file() or path.stat().st_size <= byte_limit
    rows, separator, comments = read_rows(path, None if whole else byte_limit)
    start = _first_point(path, rows)
    body, width = rows[start:], max(len(row.cells) for row in rows[start : start + LINES_ABOVE_DATA])
    above = rows[:start] or [comment for comment in comments[-1:] if _familiar_names(comment)]
    named = [row for row in reversed(above) if len(row.cells) > 1 or width == 1]
    header = max(named, key=_familiar_names).cells if named else []
    if separator == "," and width == 2 and above and not header and body[0].line == above[-1].line + 1:
        _refuse_split_decimals(path, body)
    names = header or [f"column {place + 1}" for place in range(len(body[0].cells))]
    places = {name if names.count(name) == 1 else f"{name} ({i + 1})": i for i, name in enumerate(names)}
    table = Table(path, body, separator, header, places, ())
    check_widths(table, len(names))
    if any(heading(cell) in ("total", "totals", "sum") for cell in body[-1].cells[:1]):
        raise table.fault(-1, "this looks like a row of totals. Delete it.")
    return replace(table, numeric=tuple(name for name in places if _holds_numbers(table, name))), whole


def _first_point(path: Path, rows: list[Row]) -> int:
    """The index of the first row of data. Points are numbered from it, so none may be skipped."""
    counts = [sum(map(is_number, row.cells)) for row in rows[: 2 * LINES_ABOVE_DATA]]
    if not any(counts):
        raise InputError(f"{path} has no rows of numbers. Give it one row of numbers for each point.")
    usual = Counter(count for count in reversed(counts) if count).most_common(1)[0][0]
    start = next(index for index, count in enumerate(counts) if count >= usual)
    while start and counts[start - 1] and not _is_title(rows[:start], rows[start]):
        start -= 1
    start = next((index for index in range(start) if is_number(rows[index].cells[0])), start)
    # pandas names columns 0, 1, 2 and so on, after an empty cell if it also saves its index.
    first = rows[start].cells
    numbered = first[1:] if not first[0] else first if len(first) > 3 else ["no"]
    return start + (len(rows) > start + 1 and numbered == [str(place) for place in range(len(numbered))])


def _is_title(above: list[Row], point: Row) -> bool:
    """Whether the last row `above` a point is a title that holds a number, and not a point with gaps."""
    row = above[-1]
    if row.line == point.line - 1 or any(_familiar_names(each) > 1 for each in above):
        return False
    places = [place for place, cell in enumerate(point.cells) if is_number(cell)][:2]
    return not all(place < len(row.cells) and is_number(row.cells[place]) for place in places)


def _familiar_names(row: Row) -> int:
    return sum(heading(cell) in _FAMILIAR for cell in row.cells)


def _refuse_split_decimals(path: Path, body: list[Row]) -> None:
    if all(cell.isdigit() for row in body for cell in row.cells[1:]):
        raise InputError(
            f"{path}, line {body[0].line}: {','.join(body[0].cells)!r} is ambiguous: one number with a "
            "decimal comma, or two. Use a decimal point, or name both columns."
        )


def _holds_numbers(table: Table, name: str) -> bool:
    cells = replace(table, rows=table.rows[:200]).cells(name)
    title = heading(table.header[table.places[name]]) if table.header else None
    return title in _FAMILIAR or (title not in _NOT_COORDINATES and any(map(is_number, cells)))


def _name_other_columns(table: Table) -> None:
    head = replace(table, rows=table.rows[:200])
    for name in table.places:
        if name not in table.numeric and not all(map(is_absent, head.cells(name))):
            column = repr(name) if name else "The unnamed column"
            advice = "Points are numbered by row, from 0."
            log.info("%s: %s is left out of the coordinates. %s", table.path, column, advice)


def _find(table: Table, names: tuple[str, ...]) -> str | None:
    found = [column for name in names for column in table.numeric if heading(column) == name]
    if found[1:] and heading(found[0]) == heading(found[1]):
        raise InputError(f"{table.path} has two columns named {heading(found[0])!r}. Rename or delete one.")
    return found[0] if found else None


def _find_axes(table: Table, *axes: tuple[str, ...]) -> list[str]:
    return [column for names in axes if (column := _find(table, names))]


def _coordinates(table: Table, columns: list[str], geographic: bool) -> FloatArray:
    coordinates = np.column_stack([table.numbers(name) for name in columns])
    if geographic:
        for name, degrees, limit in zip(columns, coordinates.T, DEGREE_LIMITS, strict=True):
            table.refuse(np.abs(degrees) > limit, name, f"is beyond {limit} degrees. Check the header.")
    return coordinates


def _read_plain(head: Table) -> FloatArray | None:
    """A large file of bare numbers, without a string for each cell. None if it needs the full parser."""
    if head.decimal_mark != "." or len(head.numeric) < len(head.places):
        return None
    separator = None if head.separator == " " else head.separator
    try:
        numbers = np.loadtxt(
            head.path, delimiter=separator, skiprows=head.rows[0].line - 1, encoding="utf-8-sig", ndmin=2
        )
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def read_pixel_list(path: Path) -> IntArray:
    """The x and y of each pixel in dcraw's dead-pixel file or a table, from 0 at the top left."""
    table = read_table(path, _PIXEL_COLUMNS)
    return np.column_stack([table.whole_numbers("x"), table.whole_numbers("y")])
