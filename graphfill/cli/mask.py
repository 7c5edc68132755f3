"""`graphfill mask`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, verbosity
from graphfill.inpainting.methods import METHODS


@click.command("mask", cls=SectionedCommand, short_help="Write or preview the mask that fill would use.")
@flags.inputs
@flags.mask
@flags.find
@flags.common(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="The mask, or - for standard output. [default: NAME_mask.png]",
)
@flags.common("--out-dir", type=PATH, metavar="DIR", help="Write the masks here, for fill --mask-dir.")
@flags.common(
    "--preview",
    type=PATH,
    metavar="FILE",
    help="The picture with marks outlined in magenta, and doubt in cyan. In a batch, a folder.",
)
@flags.mask_dir
@flags.sources
@flags.rules
@flags.optimal
@flags.tonal
@flags.rule(
    "--method",
    type=click.Choice(list(METHODS)),
    metavar="NAME",
    default="auto",
    help="What --optimal chooses for: laplace or biharmonic. [default: laplace]",
)
@flags.tension
@flags.connectivity
@flags.graph
@flags.file_format
@flags.jobs
@flags.threads
@flags.recursive
@flags.reading
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill mask scan.png --find dust --preview look.png
      graphfill mask scans/ --find dust --out-dir masks/
      graphfill mask photo.png --random 0.9 --seed 1 -o mask.png

    Write the mask that the same options would give `fill`. White is filled.
    """
    from graphfill.cli.running import fill_files

    fill_files("mask", given | {"scheduler": None})
