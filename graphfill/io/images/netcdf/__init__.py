"""NetCDF, classic and 4, through netCDF4. Each slice of each grid is a page, in its stored values.

The output is a copy of the input in which the filled slices are written again. So all else is kept,
whether or not graphfill understands it.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill._util.text import listed
from graphfill._util.threads import spans
from graphfill.errors import InputError
from graphfill.io.images.netcdf.conventions import Grid, grids
from graphfill.io.images.netcdf.export import add_variable
from graphfill.io.images.netcdf.files import dataset_at, scratch, writing_to
from graphfill.io.images.netcdf.integrity import require_sound
from graphfill.io.images.netcdf.objects import variables
from graphfill.io.images.netcdf.retype import copy_retyped
from graphfill.io.images.netcdf.steps import Variables
from graphfill.io.images.netcdf.update import update_range, updating
from graphfill.io.physical import physical
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading, guarded

_NATIVE = "the NetCDF attributes and coordinates"
# SciPy alone takes names for Latin-1.
_RECODING = "import xarray; xarray.load_dataset('in.nc', engine='scipy', decode_cf=False).to_netcdf('out.nc')"


class _Slice(NamedTuple):
    """The whole file, unless it is read in parts, and a slice's place in it."""

    content: bytes
    grid: Grid
    place: tuple[int, ...]


class Series:
    """An open file, whose slices are read a few steps at a time along its largest grid's first axis."""

    def __init__(self, dataset: Any, reading: Reading, files: ExitStack) -> None:
        self._reading, self._variables = reading, Variables(dataset, files)
        # Coordinates are read before any grid is counted.
        longest = max((each.size for each in variables(dataset) if each.ndim == 1), default=0)
        if longest > reading.max_pixels:
            reading.admit(int(longest), 1)
        self.grids, passed_over = grids(dataset)
        notices = [
            f"Kept as they are, as {reason}: {listed(names)}." for reason, names in passed_over.items()
        ]
        reading.notices += notices
        if not self.grids:
            said = f"{reading.name} holds no variable with rows and columns to fill. Give a gridded file."
            raise InputError(" ".join([said, *notices]))

    @property
    def values(self) -> int:
        return sum(math.prod(grid.shape) for grid in self.grids)

    @property
    def outline(self) -> Picture:
        """A page of one pixel for each grid."""
        pages = (grid.page for grid in self.grids)
        return self._reading.picture(
            replace(page, pixels=np.zeros((1, 1), page.pixels.dtype)) for page in pages
        )

    def keep(self, names: Collection[str] | None = None) -> None:
        """Read only these grids from now on, or all of them, and count them against the limit."""
        self.grids = [grid for grid in self.grids if names is None or grid.page.name in names]
        largest = max(self.grids, key=lambda grid: math.prod(grid.shape))
        self.dimension, self.length = largest.steps
        self._reading.admit(self.values, 1)

    def parts(self, values: int, volumes: bool) -> list[range]:
        """Runs of steps with about so many values. A volume whose depth is those steps is not cut."""
        running = [grid for grid in self.grids if self.runs_along(grid)]
        if volumes and any(math.prod(grid.shape[axis] for axis in grid.outer[1:]) == 1 for grid in running):
            return [range(self.length)]
        steps = max(1, values * self.length // (sum(math.prod(grid.shape) for grid in running) or 1))
        return [range(*span) for span in spans(self.length, steps)]

    def runs_along(self, grid: Grid) -> bool:
        """Whether the grid's steps are the series' own."""
        return self.dimension is not None and grid.steps == (self.dimension, self.length)

    def picture(self, steps: range | None = None, content: bytes = b"") -> Picture:
        """The slices at these steps, and every slice of the grids that have no such steps."""
        pages = []
        for grid in self.grids:
            part = steps if steps is not None and self.runs_along(grid) else None
            with guarded(self._reading.name, "NetCDF"):
                block = grid.decoded(self._variables.slices(grid, part))
            names = tuple(filter(None, (_NATIVE, grid.unread)))
            for place in np.ndindex(block.shape[:-2]):
                index = (part[place[0]], *place[1:]) if part else place
                metadata = Metadata(day=grid.day, native=_Slice(content, grid, index), native_names=names)
                pages.append(replace(grid.placed(index), pixels=block[place], metadata=metadata))
        return self._reading.picture(pages)


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[Series]:
    require_sound(path, reading.name)
    with ExitStack() as stack:
        try:
            dataset = stack.enter_context(dataset_at(path))
            # The file's own attributes are not needed before the end, when a failure would waste the fill.
            dataset.ncattrs()
            series = Series(dataset, reading, stack)
        except OSError as error:
            raise CorruptError(
                f"it is damaged, or cut short, or some other HDF5 ({error.strerror})"
            ) from error
        except UnicodeDecodeError as error:
            raise InputError(
                f"{reading.name} has a name that is not UTF-8, {error.object[:40]!r}. If it is not damaged, "
                f'and is a classic file, this converts it: python -c "{_RECODING}"'
            ) from error
        yield series


def read(stream: BinaryIO, reading: Reading) -> Picture:
    with ExitStack() as stack:
        path = reading.path
        if path is None or not path.is_file():
            path = stack.enter_context(scratch(stream.read()))
        series = stack.enter_context(opened(path, reading))
        series.keep()
        return series.picture(None, path.read_bytes())


def write(picture: Picture, quality: int | None) -> Encoded:
    native: _Slice | None = picture.pages[0].metadata.native
    if native is None:
        with scratch() as path:
            with writing_to(path), dataset_at(path, "w") as dataset:
                added = [add_variable(dataset, page, index) for index, page in enumerate(picture.pages)]
            notices = tuple(dict.fromkeys(notice for _, own in added for notice in own))
            return Encoded(path.read_bytes(), notices, exact=all(exact for exact, _ in added))
    content, pages = native.content, picture.pages
    types = {
        page.name: (grid, page.pixels.dtype)
        for page in pages
        if page.pixels.dtype != (grid := page.metadata.native.grid).page.pixels.dtype
    }
    if types:
        content, pages = _retyped(content, pages, types)
    with scratch(content) as path:
        with updating(path) as update:
            update.put(pages)
        if update.changed or types:
            content = path.read_bytes()
    return Encoded(content, exact=update.exact and not types)


def _retyped(
    content: bytes, pages: tuple[Page, ...], types: dict[str, tuple[Grid, np.dtype]]
) -> tuple[bytes, tuple[Page, ...]]:
    """The file with those grids in floating point, and the pages as slices of that file."""
    with scratch(content) as old, scratch() as new:
        with (
            writing_to(new),
            dataset_at(old) as dataset,
            dataset_at(new, "w", dataset.data_model) as copy,
            ExitStack() as files,
        ):
            copy_retyped(dataset, copy, types)
            new_grids = {grid.page.name: grid for grid in grids(copy)[0]}
            for name in types:
                update_range(copy[name], new_grids[name], Variables(copy, files))
        content = new.read_bytes()

    def moved(page: Page) -> Page:
        native = page.metadata.native._replace(grid=new_grids[page.name])
        return replace(physical(page, page.pixels.dtype), metadata=replace(page.metadata, native=native))

    return content, tuple(moved(page) if page.name in types else page for page in pages)
