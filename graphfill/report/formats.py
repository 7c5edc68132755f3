"""Choose a report's format by its name, and write it."""

from collections.abc import Sequence
from pathlib import Path

from graphfill.errors import UsageError
from graphfill.io.atomic import check_destination
from graphfill.io.streams import STREAM, deliver
from graphfill.report.tables import Row, as_csv, as_json

_WRITERS = {".json": as_json, ".csv": as_csv}


def check_report(path: Path) -> None:
    """Refuse, before the work, a report that could not be written."""
    if path == STREAM:
        return
    if path.suffix.lower() not in _WRITERS:
        raise UsageError(f"--report {path} must end in {' or '.join(_WRITERS)}, or be - to print JSON.")
    check_destination(path)


def write_report(path: Path, rows: Sequence[Row]) -> None:
    deliver(path, _WRITERS.get(path.suffix.lower(), as_json)(rows))
