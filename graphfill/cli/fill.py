"""`graphfill fill`."""

from typing import Any

import click

from graphfill.cli import flags
from graphfill.cli.shared import SectionedCommand, verbosity


@click.command("fill", cls=SectionedCommand, short_help="Restore missing pixels.")
@flags.inputs
@flags.mask
@flags.find
@flags.output
@flags.reference
@flags.estimate
@flags.method
@flags.effort
@flags.guide
@flags.from_
@flags.mask_dir
@flags.sources
@flags.batch
@flags.more_output
@flags.save_error
@flags.rules
@flags.optimal
@flags.tonal
@flags.add_noise
@flags.oracle
@flags.weights
@flags.graph
@flags.geometry
@flags.render
@flags.tuning
@flags.solver
@flags.reading
@verbosity
def command(**given: Any) -> None:
    """\b
    Examples:
      graphfill fill photo.png --mask scratches.png -o restored.png
      graphfill fill scans/ --find dust --out-dir clean/ --report clean.html
      graphfill fill scans/ --mask-dir masks/ --out-dir restored/ --report batch.csv
      graphfill fill terrain.tif --enclosed -o filled.tif
      graphfill fill depth.png --value 0 --method farthest --guide colour.png -o dense.png
      graphfill fill photo.png --random 0.9 --seed 1 -o restored.png --report psnr.json
      graphfill fill photo.png --optimal 0.95 --tonal -o restored.png --report psnr.json

    Restore the missing pixels of each INPUT: a file, a folder, or - for standard input. Every other
    pixel, the bit depth and the metadata are kept. Ways to say what is missing unite; with none, NaN
    and declared nodata are filled.
    """
    from graphfill.cli.running import fill_files

    fill_files("fill", given)
