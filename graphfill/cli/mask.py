"""`graphfill mask`."""

from pathlib import Path
from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, verbosity


@click.command("mask", cls=SectionedCommand, short_help="Write the mask that fill would use.")
@click.argument("image", metavar="INPUT", type=PATH)
@flags.common(
    "-o", "--output", type=PATH, metavar="FILE", required=True, help="The mask, or - for standard output."
)
@flags.mask
@flags.sources
@flags.rules
@flags.connectivity
@flags.graph
@flags.file_format
@flags.reading
@verbosity
def command(image: Path, **given: Any) -> None:
    """\b
    Examples:
      graphfill mask photo.png --random 0.9 --seed 1 -o mask.png
      graphfill mask scan.png --value '#ff0000' --dilate 1 -o mask.png

    Write the mask that the same options would give `fill`. White is filled.
    """
    from graphfill.cli.running import parse

    request, settings = parse("mask", given | {"inputs": (image,)})
    from graphfill.commands.mask import write_mask

    write_mask(request, settings)
