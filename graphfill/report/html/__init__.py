"""A report as one page that needs no other file and no network."""

from base64 import b64encode
from collections.abc import Sequence
from hashlib import sha256
from importlib.resources import files

from graphfill import __version__
from graphfill.report.html.entry import command_block, entry
from graphfill.report.html.markup import Markup, image, tag
from graphfill.report.html.table import results_table
from graphfill.report.ranking import method_label
from graphfill.report.result import Figure, Result
from graphfill.report.summary import batch_line

_OVERVIEW = "The methods side by side, or their PSNR against the fraction missing. The table has the figures."


def as_html(
    results: Sequence[Result], command: str, compared: bool = False, overview: Figure | None = None
) -> bytes:
    """`compared` says that the results are one picture's, and `overview` is then their sheet or plot."""
    if len(results) == 1 and not compared and results[0].status != "failed":
        title, main = results[0].input, tag("main", entry(results[0], level=2))
    else:
        inputs = {result.input for result in results}
        subject = results[0].input if len(inputs) == 1 else f"{len(inputs)} pictures"
        title = f"Methods compared on {subject}" if compared else batch_line(results)
        main = tag("main", *_listing(results, command, compared, overview))
    style, script = (files(__name__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("title", f"{title} - graphfill"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Markup(style)),
    )
    header = tag("header", tag("p", f"graphfill {__version__}", class_="brand"), tag("h1", title))
    page = tag("html", head, tag("body", header, main, tag("script", Markup(script))), lang="en")
    return f"<!doctype html>\n{page}\n".encode()


def _listing(
    results: Sequence[Result], command: str, compared: bool, overview: Figure | None
) -> list[Markup]:
    failures_first = sorted(results, key=lambda result: result.status != "failed")
    names = [method_label(result) if compared else result.input for result in failures_first]
    # A template's pictures are not decoded until its entry is opened.
    entries = [
        tag("template", entry(result, level=3), id=f"entry-{index}")
        for index, result in enumerate(failures_first)
    ]
    return [
        command_block(command, "Repeat this run", level=2),
        tag("noscript", tag("p", "Sorting the table and opening its entries need JavaScript.")),
        tag("figure", image(overview, _OVERVIEW), class_="overview") if overview else Markup(),
        results_table(failures_first, names, compared),
        _viewer(),
        *entries,
    ]


def _viewer() -> Markup:
    buttons = (tag("button", name, type="button", id=name.lower()) for name in ("Previous", "Next", "Close"))
    bar = tag("div", tag("h2", id="viewer-title", aria_live="polite"), *buttons, class_="bar")
    return tag("dialog", bar, tag("div", id="viewer-entry"), aria_labelledby="viewer-title")


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
