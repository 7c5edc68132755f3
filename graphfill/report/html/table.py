"""The sortable table of a batch or a comparison."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from graphfill.report.html.markup import Markup, image, tag
from graphfill.report.result import Result


@dataclass(frozen=True)
class _Column:
    """`form` is a number's format, and empty for text."""

    heading: str
    value: Callable[[Result], Any]
    form: str = ""


def _warnings(result: Result) -> str | None:
    starts = (textwrap.shorten(text.partition(". ")[0], 45, placeholder="…") for text in result.warnings)
    return "; ".join(starts) or None


_BATCH = (
    _Column("Warnings", _warnings),
    _Column("Method", lambda result: None if result.filled == 0 else result.method),
    _Column("Defects found", attrgetter("found"), ","),
    _Column("Doubtful", attrgetter("doubtful"), ","),
    _Column("Pixels un-blended", attrgetter("unblended"), ","),
    _Column("Pixels filled", attrgetter("filled"), ","),
)
_SWEEP = (
    _Column("File", attrgetter("input")),
    _Column("Fraction missing", attrgetter("fraction"), "g"),
    _Column("Low gradient", lambda result: result.settings.get("low_gradient")),
    _Column("Seed", lambda result: result.settings.get("seed"), "d"),
)
_SCORES = (
    _Column("PSNR, dB", attrgetter("psnr"), ".2f"),
    _Column("In holes, dB", attrgetter("psnr_hole"), ".2f"),
    _Column("Detail", attrgetter("detail_ratio"), ".2f"),
    _Column("Estimate in holes, dB", attrgetter("psnr_hole_estimate"), ".1f"),
    _Column("SSIM", attrgetter("ssim"), ".4f"),
    _Column("Seconds", attrgetter("seconds"), ".2f"),
)


def results_table(results: Sequence[Result], names: Sequence[str], compared: bool) -> Markup:
    """Row N opens the template `entry-N`. An empty column is left out."""
    varying = [column for column in _SWEEP if len(set(map(column.value, results))) > 1]
    columns = [
        column
        for column in (*(varying if compared else _BATCH), *_SCORES)
        if any(column.value(result) is not None for result in results)
    ]
    headings = [_heading("Method" if compared else "File"), _heading("Status")]
    headings += [_heading(column.heading, bool(column.form)) for column in columns]
    rows = (_row(index, *pair, columns) for index, pair in enumerate(zip(results, names, strict=True)))
    caption = tag("caption", "Choose a name to see its pictures, or a heading to sort. Failures stay first.")
    table = tag("table", caption, tag("thead", tag("tr", *headings)), tag("tbody", *rows))
    return tag("div", table, class_="results")


def _heading(text: str, numeric: bool = False) -> Markup:
    return tag("th", tag("button", text, type="button"), scope="col", class_="number" if numeric else None)


def _row(index: int, result: Result, name: str, columns: Sequence[_Column]) -> Markup:
    thumbnail = image(result.preview.thumbnail, "", loading="lazy") if result.preview else None
    opener = tag(
        "button",
        tag("span", thumbnail, class_="thumbnail"),
        tag("bdi", name),
        type="button",
        aria_haspopup="dialog",
        data_entry=index,
    )
    cells = [tag("th", opener, scope="row"), tag("td", tag("span", result.status, class_="status"))]
    if result.error:
        cells.append(tag("td", result.error, colspan=max(1, len(columns)), class_="reason"))
    else:
        cells += [_cell(column.value(result), column.form) for column in columns]
    return tag("tr", *cells, class_=result.status)


def _cell(value: Any, form: str) -> Markup:
    if value is None or not form:
        return tag("td", value)
    return tag("td", format(value, form), class_="number", data_value=value)
