"""`graphfill smooth`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import SectionedCommand, verbosity
from graphfill.inpainting.options import SMOOTHING_KEPT
from graphfill.masks.selection import RULES


@click.command("smooth", cls=SectionedCommand, short_help="Smooth a picture, and keep its edges.")
@flags.inputs
@flags.output
@flags.rules
@flags.weights
@flags.batch
@flags.more_output
@flags.graph
@flags.geometry
@flags.render
@flags.solver
@flags.reading
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill smooth photo.png -o smooth.png
      graphfill smooth photo.png --low-gradient 30% -o smoother.png
      graphfill smooth photo.png --keep center -o portrait.png

    Keep sampled pixels of each INPUT, and interpolate the rest with weights from the intact picture.
    With no sampling rule, the flattest 60% are kept.
    """
    from graphfill.cli.running import fill_files

    if not given["circle"] and all(given.get(rule) is None for rule in RULES):
        given["low_gradient"] = SMOOTHING_KEPT
    fill_files("smooth", given | {"method": "laplace", "oracle": given["weights"] != "isotropic"})
