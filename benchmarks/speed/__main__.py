"""Measure the named rows, or all of them."""

import argparse
import platform

from benchmarks.common import data_folder
from benchmarks.speed import bandwidth, default_fill, large, release, scaling, startup, weighted
from benchmarks.speed.processes import OUT, Photo
from graphfill._util.threads import available_cores, thread_count

ROWS = {
    "laplace": large.laplace,
    "biharmonic": large.biharmonic,
    "auto": large.auto,
    "scratches": large.scratches,
    "cube": default_fill.cube,
    "demo": default_fill.demo,
    "weighted": weighted.anisotropic,
    "guide": weighted.guided,
    "budget": large.budget,
    "scaling": scaling.measure,
    "wide": scaling.wide_holes,
    "help": startup.help_time,
    "compile": startup.first_run,
    "jobs": startup.batch,
    "bandwidth": bandwidth.measure,
    "release": release.targets,
    "unchanged": release.others,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    rows = parser.parse_args().rows or list(ROWS)
    for row in sorted(set(rows) - set(ROWS)):
        parser.error(f"There is no row {row}. The rows are {', '.join(ROWS)}.")
    OUT.mkdir(parents=True, exist_ok=True)
    photo = Photo.find(data_folder())
    print(f"{platform.platform()}, {available_cores()} cores, {thread_count()} threads; {photo}.\n")
    for row in rows:
        ROWS[row](photo)


if __name__ == "__main__":
    main()
