"""Reports as JSON and as CSV, with the same keys, and the choice of a report's format by its name."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from graphfill import __version__
from graphfill.errors import UsageError
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.report.result import Figure, Result

_HTML = ".html"
REPORT_VERSION = 1
Row = Mapping[str, object]


def is_html(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == _HTML


def check_report(path: Path, page: bool = False) -> None:
    """Refuse, before the work, a report that could not be written. `page` says whether HTML is on offer."""
    if path == STREAM:
        return
    endings = [*_TABLES, _HTML] if page else list(_TABLES)
    if path.suffix.lower() not in endings:
        raise UsageError(f"--report {path} must end in {' or '.join(endings)}, or be - to print JSON.")
    check_destination(path)


def write_report(
    path: Path,
    results: Sequence[Result],
    command: str,
    compared: bool = False,
    overview: Figure | None = None,
) -> None:
    """Only HTML uses more than the results; see `as_html`."""
    if is_html(path):
        from graphfill.report.html import as_html

        deliver(path, as_html(results, command, compared, overview))
    else:
        deliver(path, _TABLES.get(path.suffix.lower(), as_json)([result.row() for result in results]))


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
    # This imports NumPy, which must not load until the command has limited its threads.
    from graphfill.io.tables.cells import as_text

    if isinstance(value, str):
        return as_text(value)
    return "" if value is None else json.dumps(value, ensure_ascii=False)


_TABLES = {".json": as_json, ".csv": as_csv}
