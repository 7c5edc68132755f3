"""Choose a report's format by its name, and write it."""

from collections.abc import Sequence
from pathlib import Path

from graphfill.errors import UsageError
from graphfill.io.atomic import STREAM, check_destination, deliver
from graphfill.report.preview import Figure
from graphfill.report.result import Result
from graphfill.report.tables import as_csv, as_json

_TABLES = {".json": as_json, ".csv": as_csv}
_PAGE = ".html"


def is_page(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == _PAGE


def check_report(path: Path, page: bool = False) -> None:
    """Refuse, before the work, a report that could not be written. `page` says whether HTML is on offer."""
    if path == STREAM:
        return
    endings = [*_TABLES, _PAGE] if page else list(_TABLES)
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
    """Only a page uses more than the results; see `as_html`."""
    if is_page(path):
        from graphfill.report.html import as_html

        deliver(path, as_html(results, command, compared, overview))
    else:
        deliver(path, _TABLES.get(path.suffix.lower(), as_json)([result.row() for result in results]))
