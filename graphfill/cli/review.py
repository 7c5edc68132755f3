"""`graphfill review`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, verbosity


@click.command("review", cls=SectionedCommand, short_help="Check and correct repairs in the browser.")
@flags.inputs
@flags.find
@flags.common(
    "--mask-dir",
    type=PATH,
    metavar="DIR",
    multiple=True,
    help="Keep the masks here, as NAME_mask.png. One that is there is used in place of a search. "
    "[default: beside the pictures]",
)
@flags.common("--out-dir", type=PATH, metavar="DIR", help="Write each finished picture here, restored.")
@flags.common(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="Listen on this port. [default: a free one]",
)
@flags.common("--no-browser", is_flag=True, help="Only print the page's address.")
@flags.mask
@flags.method
@flags.effort
@flags.guide
@flags.from_
@flags.sources
@flags.rules
@flags.weights
@flags.graph
@flags.geometry
@flags.tuning
@flags.solver
@flags.encoding
@flags.threads
@flags.recursive
@flags.reading
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill review scans/ --find dust --find cracks --mask-dir masks/ --out-dir clean/
      graphfill review photo.jpg

    Open a page that shows each INPUT restored, and in which a click, a brush or a tracing corrects its
    mask. Every edit is saved at once. `graphfill fill --mask-dir` gives the same pixels from the masks.
    """
    from graphfill.cli.console import log
    from graphfill.cli.running import SOME_FAILED, parse

    request, settings = parse("review", given)
    from graphfill.review.serving import serve
    from graphfill.review.subjects import plan_review

    def announce(address: str) -> None:
        log.info("The page is at this address. Every edit is saved at once, and Ctrl-C stops.")
        click.echo(address)

    entries = serve(plan_review(request, settings), given["port"], not given["no_browser"], announce)
    failed = sum(bool(entry.error or entry.failed_write) for entry in entries)
    done = sum(entry.is_done for entry in entries)
    log.info("%d of %d done%s.", done, len(entries), f"; {failed} failed" if failed else "")
    if failed:
        click.get_current_context().exit(SOME_FAILED)
