"""`graphfill label`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, verbosity
from graphfill.learning import FOR_LABELS


@click.command("label", short_help="Spread a few labels over a point cloud.")
@click.argument("points", type=PATH)
@click.option("--labels", type=PATH, metavar="FILE", required=True, help="A table of index,label.")
@flags.table_output("A table of index,label,confidence.")
@flags.graph_method(FOR_LABELS, "the most accurate")
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill label features.npy --labels few.csv -o all.csv

    Give every point a label, from a few that have one. POINTS is a .npy array or a CSV table with one
    row a point, and an index is a row's number, from 0.
    """
    from graphfill.commands.graphs import label_file

    label_file(**given)
