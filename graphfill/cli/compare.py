"""`graphfill compare`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, SectionedCommand, several, verbosity
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import CHOICES

_USUAL = [name for name, method in METHODS.items() if method.compared]


@click.command("compare", cls=SectionedCommand, short_help="Rank several methods on a picture or a folder.")
@flags.inputs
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
    help="A contact sheet; or with several fractions, thresholds or betas a plot, as .png, .svg or .pdf.",
)
@flags.report
@flags.reference
@flags.common("--estimate", is_flag=True, help="Estimate the PSNR even though there is a reference.")
@flags.effort
@flags.guide
@flags.from_
@flags.mask_dir
@flags.sources
@flags.rule(
    "--random", **several(click.FLOAT, list, ()), metavar="F,...", help="Remove each fraction F in turn."
)
@flags.rule(
    "--low-gradient",
    **several(click.STRING, list, ()),
    metavar="T,...",
    help="Each threshold in turn: a gradient, or the share kept, as in 30%.",
)
@flags.rule(
    "--optimal",
    **several(click.FLOAT, list, ()),
    metavar="F,...",
    help="Remove each fraction F, keeping the best pixels. It runs beside any other rule, as its rival.",
)
@flags.tonal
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
@flags.lattice(
    "--connectivity",
    **several(click.Choice(CHOICES["connectivity"]), list, ()),
    metavar="N,...",
    help="Each count of neighbours in turn: 4 or 8; 6 or 26 in a volume.",
)
@flags.lattice(
    "--beta", **several(click.FLOAT, list, ()), metavar="B,...", help="Each beta in turn. [default: 30]"
)
@flags.lattice(
    "--weights",
    **several(click.Choice(CHOICES["weights"]), list, ()),
    metavar="KIND,...",
    help="Each in turn: isotropic, anisotropic.",
)
@flags.equalize
@flags.graph
@flags.geometry
@flags.tuning
@flags.solver
@flags.peak
@flags.threads
@flags.recursive
@flags.reading
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill compare photo.png --mask scratches.png -o sheet.png
      graphfill compare photo.png --random 0.9 --method laplace,patch --report methods.html
      graphfill compare photo.png --random 0.1,0.5,0.9 --repeats 5 -o curves.png
      graphfill compare photo.png --random 0.95 --optimal 0.95 --method laplace -o rules.png
      graphfill compare photos/ --random 0.9 --oracle --beta 5,10,30 --method laplace

    Fill each INPUT by each method, and print a table with the best first: by PSNR if there is a reference,
    and otherwise by its estimate. Figures are means over the pictures.
    An option goes to those methods that honour it.
    """
    from graphfill.cli.comparing import compare_methods

    compare_methods(given)
