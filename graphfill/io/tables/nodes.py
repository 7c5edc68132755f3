"""Edge lists, and the tables that give some nodes a value or a label."""

import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill.errors import InputError
from graphfill.io.tables import Column, Table, heading, read_table
from graphfill.io.tables.cells import is_absent, is_number, parse_number

log = logging.getLogger("graphfill")

VALUE = Column(("value", "values", "val", "voltage", "potential"))
_NODE_NAMES = ("node", "index", "vertex", "row", "point", "id", "name")
_EDGES = (
    Column(("source", "from", "src", "node1", "tail"), numeric=False),
    Column(("target", "to", "dst", "node2", "head"), numeric=False),
    Column(("weight", "weights", "conductance", "w"), required=False),
    Column(("resistance", "ohms"), required=False, named=True),
)
_LABELS = (Column(("index", *_NODE_NAMES)), Column(("label", "labels", "class", "category"), numeric=False))
_WHOLE = re.compile(r"(0|-?[1-9]\d{0,14})([.,]0+)?|\d\.\d+e\+\d\d", re.ASCII)


@dataclass(frozen=True)
class EdgeList:
    """`ends` has a row for each of the file's edges, with two places in `names`."""

    names: list[str]
    ends: IntArray
    weights: FloatArray


def read_edges(path: Path) -> EdgeList:
    """Nodes come in order of appearance, or in numerical order if all are whole numbers."""
    table = read_table(path, _EDGES)
    cells = [name for pair in zip(table.texts("source"), table.texts("target"), strict=True) for name in pair]
    wholes = {name: _whole_number(name) for name in dict.fromkeys(cells)}
    names = list(wholes)
    if None not in wholes.values():
        cells = [str(wholes[name]) for name in cells]
        names = sorted(set(cells), key=int)
    else:
        _warn_of_lookalikes(path, names, "nodes")
    places = {name: place for place, name in enumerate(names)}
    return EdgeList(names, np.array([places[name] for name in cells]).reshape(-1, 2), _weights(table))


def read_values(path: Path, nodes: Sequence[str] | int, identifiers: Sequence[str] = ()) -> FloatArray:
    """A value or NaN for each node. `nodes` is their names, or their count if they are row numbers."""
    table = read_table(path, (Column(_NODE_NAMES, numeric=isinstance(nodes, int)), VALUE))
    if isinstance(nodes, int):
        size, places = nodes, _row_numbers(table, "node", nodes, identifiers)
    else:
        size, places = len(nodes), _places(table, nodes)
    numbers = table.numbers("value", gaps=True)
    given = np.flatnonzero(~np.isnan(numbers))
    if not len(given):
        raise InputError(f"{path} gives no node a value. Fill in at least one.")
    _require_agreement(table, "node", given, places, numbers)
    values = np.full(size, np.nan)
    values[places[given]] = numbers[given]
    return values


def read_labels(path: Path, size: int, identifiers: Sequence[str] = ()) -> Array:
    """The text of each of `size` points' label, which is empty if it has none."""
    table = read_table(path, _LABELS)
    places = _row_numbers(table, "index", size, identifiers)
    texts = np.array(table.texts("label", gaps=True), dtype=object)
    # A spreadsheet may write one class as both 1 and 1.0.
    wholes = {text: _whole_number(text) for text in set(texts)}
    plain = {text: str(whole) for text, whole in wholes.items() if whole is not None and str(whole) in wholes}
    texts[:] = [plain.get(text, text) for text in texts]
    given = np.flatnonzero(texts != "")
    if not len(given):
        raise InputError(f"{path} gives no point a label. Fill in at least one.")
    _require_agreement(table, "index", given, places, texts)
    _warn_of_lookalikes(path, dict.fromkeys(texts[given]), "classes")
    for text in sorted({text for text in texts[given] if is_absent(text) or text == "-1"}):
        log.warning("%s: %r is read as a class. Leave the cell empty for a point with no label.", path, text)
    labels = np.full(size, "", dtype=object)
    labels[places[given]] = texts[given]
    return labels


def _warn_of_lookalikes(path: Path, names: Iterable[str], kind: str) -> None:
    """Names that differ only in case, a final full stop or Unicode form may be typing errors."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            advice = "If they are one, spell them alike."
            log.warning("%s: %r and %r look alike, but are different %s. %s", path, first, name, kind, advice)
            return


def _whole_number(name: str) -> int | None:
    """7, 7.0 and NumPy's 7.000e+00 are one node. 007 is a name."""
    number = float(name.replace(",", ".")) if _WHOLE.fullmatch(name) else 0.5
    return int(number) if number.is_integer() else None


def _weights(table: Table) -> FloatArray:
    if "weight" in table.places:
        weights = table.numbers("weight")
        table.refuse(weights < 0, "weight", "is negative. A weight is a conductance: make it 0 or more.")
        return weights
    if "resistance" in table.places:
        resistances = table.numbers("resistance")
        table.refuse(resistances < 1e-300, "resistance", "is not above 0. Merge nodes that a wire joins.")
        return 1 / resistances
    for place, (name, cell) in enumerate(zip(table.header, table.rows[0].cells, strict=False)):
        if name and place not in table.places.values() and is_number(cell):
            advice = "Name it weight or resistance to use it."
            log.warning("%s: every edge weighs 1, and the column %r is unused. %s", table.path, name, advice)
    return np.ones(len(table.rows))


def _row_numbers(table: Table, column: str, size: int, identifiers: Sequence[str]) -> IntArray:
    """`identifiers` are the points' own columns of names, which a column of the same heading might mean."""
    if table.header and (name := heading(table.header[table.places[column]])) in identifiers:
        if name != column:
            raise InputError(
                f"{table.path}: its column {name!r} is ambiguous: the points have one too, but are found "
                f"by row number. Give row numbers from 0, in a column named {column}."
            )
        log.warning("%s: its %s counts rows from 0; the points' own %s is unused.", table.path, name, name)
    places = table.whole_numbers(column)
    table.refuse(places >= size, column, f"is unknown: there are {size} points, numbered 0 to {size - 1}.")
    return places


def _places(table: Table, names: Sequence[str]) -> IntArray:
    """A name that matches no node exactly may match a single one in another case, or as a number."""
    exact = {name: place for place, name in enumerate(names)}
    loose: dict[str, int] = {}
    for name, place in exact.items():
        loose[name.casefold()] = -1 if name.casefold() in loose else place

    def find(name: str) -> int:
        number = parse_number(name, table.decimal_mark)
        whole = str(int(number)) if number is not None and number.is_integer() else name
        return exact.get(name, loose.get(name.casefold(), exact.get(whole, -1)))

    places = np.array([exact[name] if name in exact else find(name) for name in table.texts("node")])
    table.refuse(places < 0, "node", "is unknown: no edge has it. Check its spelling, or delete the row.")
    return places


def _require_agreement(table: Table, column: str, rows: IntArray, places: IntArray, entries: Array) -> None:
    earliest: dict[int, int] = {}
    for row in rows.tolist():
        other = earliest.setdefault(places[row], row)
        if entries[other] != entries[row]:
            name, line = table.cells(column)[row], table.rows[other].line
            raise table.fault(row, f"the {column} {name!r} is given differently on line {line}. Keep one.")
