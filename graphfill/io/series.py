"""Open a NetCDF file whose slices stay on disk, and write them back a few at a time."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from graphfill.io.atomic import replacing
from graphfill.io.catalogue import FORMATS
from graphfill.io.formats import sniff_file
from graphfill.io.reading import Reading, guarded

if TYPE_CHECKING:
    from graphfill.io.images.netcdf import Series
    from graphfill.io.images.netcdf.update import Update


@contextmanager
def open_series(path: Path, max_pixels: int) -> Iterator["Series | None"]:
    """None for a file of another format, or for a pipe."""
    if not (format := sniff_file(path)) or not FORMATS[format].series:
        yield None
        return
    from graphfill.io.images import netcdf

    with ExitStack() as stack:
        with guarded(str(path), FORMATS[format].title):
            series = stack.enter_context(netcdf.opened(path, Reading(str(path), format, max_pixels, path)))
        yield series


@contextmanager
def write_series(source: Path, path: Path) -> Iterator["Update"]:
    """The file appears only if the block succeeds."""
    from graphfill.io.images.netcdf.update import updating

    with replacing(path) as partial:
        shutil.copyfile(source, partial)
        with updating(partial, path) as update:
            yield update
