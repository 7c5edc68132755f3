"""`graphfill score`."""

from pathlib import Path
from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, verbosity


@click.command("score", cls=SectionedCommand, short_help="PSNR and SSIM of any tool's output.")
@click.argument("result", type=PATH)
@click.argument("reference", type=PATH)
@flags.mask
@flags.common("--report", type=PATH, metavar="FILE", help="A .json or .csv report; - prints JSON.")
@flags.mask_dir
@flags.mask_reading
@flags.common("--value", metavar="V", multiple=True, help="In a reference of one channel, V is no reading.")
@flags.layer
@flags.peak
@flags.recursive
@flags.reading
@verbosity
def command(result: Path, **given: Any) -> None:
    """\b
    Examples:
      graphfill score restored.png original.png
      graphfill score restored/ originals/ --mask holes.png --report scores.csv

    Print the PSNR and SSIM of RESULT against REFERENCE, which are two files or two folders. With a
    mask, also print the PSNR of the pixels that it marks.
    """
    from graphfill.cli.running import parse

    request, settings = parse("score", given | {"inputs": (result,)})
    from graphfill.cli.running import conclude
    from graphfill.commands.score import score_files
    from graphfill.io.atomic import STREAM
    from graphfill.report.summary import printable, score_line

    results = []
    for scored in score_files(request, settings):
        results.append(scored)
        if scored.status == "ok":
            click.echo(printable(score_line(scored)), err=request.report == STREAM)
    conclude(results, request)
