"""Reports as JSON and as CSV, with the same keys."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence

from graphfill import __version__
from graphfill.io.tables.cells import as_text

REPORT_VERSION = 1

Row = Mapping[str, object]


def as_json(rows: Sequence[Row]) -> bytes:
    report = {"version": REPORT_VERSION, "graphfill": __version__, "results": _plain(rows)}
    return json.dumps(report, indent=2, allow_nan=False).encode() + b"\n"


def as_csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows([_cell(_plain(value)) for value in row.values()] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _plain(value: object) -> object:
    """Only what strict JSON can hold: no NumPy scalars, no NaN and no infinity."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_text(value)
    return "" if value is None else json.dumps(value, ensure_ascii=False)
