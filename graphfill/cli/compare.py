"""`graphfill compare`."""

from pathlib import Path
from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, several, verbosity
from graphfill.inpainting.methods import METHODS

_USUAL = [name for name, method in METHODS.items() if method.compared]


@click.command("compare", cls=SectionedCommand, short_help="Run several methods on one picture.")
@click.argument("image", metavar="INPUT", type=PATH)
@flags.mask
@flags.find
@flags.common(
    "--method",
    **several(click.Choice(list(METHODS)), list, ()),
    metavar="NAME,...",
    help=f"Any of {', '.join(METHODS)}. Repeatable. [default: {', '.join(_USUAL)}]",
)
@flags.common(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="A contact sheet; or with several fractions a plot, as .png, .svg or .pdf.",
)
@flags.report
@flags.reference
@flags.common("--estimate", is_flag=True, help="Estimate the PSNR even though there is a reference.")
@flags.effort
@flags.guide
@flags.sources
@flags.rule(
    "--random", **several(click.FLOAT, list, ()), metavar="F,...", help="Remove each fraction F in turn."
)
@flags.rule(
    "--repeats",
    type=click.IntRange(min=1),
    metavar="N",
    default=1,
    help="Average over N masks, seeded from --seed on. [default: 1]",
)
@flags.other_rules
@flags.add_noise
@flags.oracle
@flags.weights
@flags.graph
@flags.geometry
@flags.tuning
@flags.solver
@flags.peak
@flags.threads
@flags.reading
@verbosity
def command(image: Path, **given: Any) -> None:
    """\b
    Examples:
      graphfill compare photo.png --mask scratches.png -o sheet.png
      graphfill compare photo.png --random 0.9 --method laplace,patch --report methods.html
      graphfill compare photo.png --random 0.1,0.5,0.9 --repeats 5 -o curves.png

    Fill INPUT by each method, and print a table with the best first: by PSNR if there is a reference,
    and otherwise by its estimate. An option goes to those methods that honour it.
    """
    from graphfill.cli.comparing import compare_methods

    compare_methods(given | {"inputs": (image,)})
