"""`graphfill interpolate`."""

import re
from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import PATH, Numbers, verbosity
from graphfill.learning import FOR_VALUES


def _size(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    sides = re.fullmatch(r"(\d{1,9})[xX](\d{1,9})", text)
    if not sides or min(map(int, sides.groups())) < 2:
        raise click.BadParameter(f"{text!r} is not a width and a height of at least 2, such as 360x180.")
    return int(sides[1]), int(sides[2])


def _columns(context: click.Context, option: click.Parameter, text: str | None) -> tuple[str, ...]:
    names = () if text is None else tuple(name.strip() for name in text.split(","))
    if "" in names or len(set(names)) < len(names):
        raise click.BadParameter(f"{text!r} is not a list of different columns, such as lon,lat or 2,3.")
    return names


@click.command("interpolate", short_help="Fill in values on any graph, or grid scattered samples.")
@click.option("--edges", type=PATH, metavar="FILE", help="A table of source,target[,weight].")
@click.option("--points", type=PATH, metavar="FILE", help="A .npy array or a table, with one row a point.")
@click.option("--mesh", type=PATH, metavar="FILE", help="A surface: OBJ, PLY, OFF, STL and others.")
@click.option(
    "--columns",
    metavar="X,Y[,Z]",
    callback=_columns,
    help="The coordinates in --points, by name or by number from 1. With --grid, Z is the value.",
)
@click.option(
    "--crs", metavar="CRS", help="Their system, such as EPSG:32632. Default for lon,lat: EPSG:4326."
)
@click.option(
    "--values", type=PATH, metavar="FILE", help="A table of node,value. Points and vertices count from 0."
)
@flags.table_output("A table of node,value, or with --grid an image.")
@click.option("--currents", type=PATH, metavar="FILE", help="Also write source,target,current for --edges.")
@click.option(
    "--grid", metavar="WxH", callback=_size, help="Make an image from --points of x,y,value or lon,lat,value."
)
@click.option(
    "--bounds",
    "--extent",
    type=Numbers("XMIN,XMAX,YMIN,YMAX"),
    help="The grid's outermost pixels. Default: the samples' own, or for lon,lat the whole globe.",
)
@click.option(
    "--limits",
    type=flags.Limits(),
    help="Hold the values in; either end may be empty. A grid stops at 0 if no sample is negative.",
)
@click.option(
    "--save-error", type=PATH, metavar="FILE", help="Also write each pixel's standard error, for --grid."
)
@flags.graph_method(
    FOR_VALUES, "which is wgl for points, a cross-validated spline for a grid, and otherwise laplace"
)
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill interpolate --edges circuit.csv --values volts.csv -o all.csv --currents amps.csv
      graphfill interpolate --mesh part.obj --values probes.csv -o all.csv
      graphfill interpolate --points stations.csv --grid 360x180 -o map.tif --save-error error.tif

    Give every node of a graph a value, from those that have one.
    """
    from graphfill.commands.graphs import Interpolation, interpolate_files

    job = Interpolation(**given)
    job.check()
    if job.grid is None:
        interpolate_files(job)
        return
    from graphfill.commands.grid import grid_file

    grid_file(job, *job.grid)
