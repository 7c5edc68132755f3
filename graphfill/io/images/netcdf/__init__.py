"""NetCDF, classic and 4, through netCDF4. Each slice of each grid is a page, in its stored values.

The output is a copy of the input in which the filled slices are written again. So all else is kept,
whether or not graphfill understands it.
"""

import math
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill import __version__
from graphfill._util.threads import spans
from graphfill.errors import InputError, import_extra
from graphfill.io.images.netcdf.conventions import Grid, attributes, grids, variables
from graphfill.io.images.netcdf.export import add_variable
from graphfill.io.images.netcdf.integrity import least_size, refuse_links
from graphfill.io.images.netcdf.retype import copy_retyped
from graphfill.io.images.netcdf.steps import Variables
from graphfill.io.physical import changes, physical
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading, guarded

netCDF4 = import_extra("netCDF4", "netcdf", "NetCDF")

# Under these attributes the libraries round whatever is written, known cells included.
_ROUNDING = re.compile(r"least_significant_digit|_Quantize\w+")
# They are given this prefix while the file is written.
_DISABLED = "graphfill"
_VALUES_AT_ONCE = 1 << 22
_NATIVE_NAMES = ("the NetCDF attributes and coordinates",)


class _Slice(NamedTuple):
    """The whole file, unless it is read in parts, and a slice's place in it."""

    content: bytes
    grid: Grid
    place: tuple[int, ...]


@contextmanager
def _dataset_at(path: Path, mode: str = "r", model: str = "NETCDF4") -> Iterator[Any]:
    # The library could mistake a relative path for a URL. Latin-1 passes any bytes through.
    name = os.fsencode(path.absolute()).decode("latin-1")
    with netCDF4.Dataset(name, mode, format=model, encoding="latin-1") as dataset:
        dataset.set_auto_maskandscale(False)
        yield dataset


@contextmanager
def _scratch(content: bytes = b"") -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "grids.nc"
        path.write_bytes(content)
        yield path


class Series:
    """An open file, whose slices are read a few steps at a time along its largest grid's first axis."""

    def __init__(self, dataset: Any, size: int, reading: Reading, files: ExitStack) -> None:
        self._dataset, self._size, self._reading = dataset, size, reading
        self._variables = Variables(dataset, files)
        self.grids = grids(dataset, netCDF4.default_fillvals)
        if not self.grids:
            raise InputError(f"{reading.name} holds no variable with rows and columns. Give a gridded file.")

    @property
    def values(self) -> int:
        return sum(math.prod(grid.shape) for grid in self.grids)

    def keep(self, names: Collection[str] | None = None) -> None:
        """Read only these grids from now on, or all of them, and count them against the limit."""
        self.grids = [grid for grid in self.grids if names is None or grid.page.name in names]
        largest = max(self.grids, key=lambda grid: math.prod(grid.shape))
        self.dimension, self.length = largest.steps
        self._reading.admit(self.values, 1)
        if self._dataset.data_model.startswith("NETCDF3") and self._size < least_size(self._dataset):
            raise InputError(f"{self._reading.name} is cut short. Copy or export it again.")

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
            for place in np.ndindex(block.shape[:-2]):
                index = (part[place[0]], *place[1:]) if part else place
                metadata = Metadata(
                    day=grid.day, native=_Slice(content, grid, index), native_names=_NATIVE_NAMES
                )
                pages.append(replace(grid.placed(index), pixels=block[place], metadata=metadata))
        return self._reading.picture(pages)


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[Series]:
    refuse_links(path, reading.name)
    with ExitStack() as stack:
        try:
            dataset = stack.enter_context(_dataset_at(path))
        except OSError as error:
            raise CorruptError(
                f"it is damaged, or cut short, or some other HDF5 ({error.strerror})"
            ) from error
        yield Series(dataset, path.stat().st_size, reading, stack)


def read(stream: BinaryIO, reading: Reading) -> Picture:
    with ExitStack() as stack:
        path = reading.path
        if path is None or not path.is_file():
            path = stack.enter_context(_scratch(stream.read()))
        series = stack.enter_context(opened(path, reading))
        series.keep()
        return series.picture(None, path.read_bytes())


class Update:
    """Writes pages into a copy of the file that they were read from."""

    def __init__(self, dataset: Any, files: ExitStack) -> None:
        self._dataset, self._variables, self.exact = dataset, Variables(dataset, files), True
        self.changed: dict[str, tuple[Grid, int]] = {}

    def put(self, pages: Iterable[Page]) -> None:
        by_name: dict[str, list[Page]] = {}
        for page in pages:
            by_name.setdefault(page.metadata.native.grid.page.name, []).append(page)
        for slices in by_name.values():
            self._put(slices[0].metadata.native.grid, slices)

    def _put(self, grid: Grid, pages: list[Page]) -> None:
        """One read and one write for them all, since a compressed chunk may span many slices."""
        firsts = [page.metadata.native.place[0] for page in pages] if grid.outer else []
        steps = range(min(firsts), max(firsts) + 1) if firsts else None
        stored, count = self._variables.slices(grid, steps), 0
        block = grid.signed(stored)
        for page in pages:
            index = page.metadata.native.place
            plane = block[(index[0] - steps.start, *index[1:]) if steps else ()]
            where = changes(grid.decoded(plane), page.pixels)
            plane[where] = values = grid.readable(page.pixels[where])
            self.exact = self.exact and not changes(values, page.pixels[where]).any()
            count += int(np.count_nonzero(where))
        if count:
            block = block.view(stored.dtype.newbyteorder("="))
            self._variables.put(grid, steps, block)
            self.changed[grid.page.name] = grid, count + self.changed.get(grid.page.name, (grid, 0))[1]

    def finish(self) -> None:
        """Write what is spooled, and update `actual_range` and the history for the new values."""
        self._variables.flush()
        for name, (grid, _) in self.changed.items():
            _update_range(self._dataset[name], grid, self._variables)
        if self.changed:
            counts = ", ".join(f"{count} cells of {name}" for name, (_, count) in self.changed.items())
            key = next((key for key in self._dataset.ncattrs() if key.lower() == "history"), "history")
            earlier, line = attributes(self._dataset).get(key, ""), f"graphfill {__version__} filled {counts}"
            if isinstance(earlier, list):
                self._dataset.setncattr_string(key, [*earlier, line])
            else:
                self._dataset.setncattr(key, f"{str(earlier).rstrip()}\n{line}".lstrip().encode())


def _update_range(variable: Any, grid: Grid, source: Variables) -> None:
    if "actual_range" not in variable.ncattrs():
        return
    _, length = grid.steps
    stride, ends = max(1, _VALUES_AT_ONCE * length // math.prod(grid.shape)), []
    for span in spans(length, stride):
        values = grid.signed(source.slices(grid, range(*span) if grid.outer else None))
        if (values := values[~grid.absent(values)]).size:
            ends += [values.min(), values.max()]
    old = np.asarray(variable.getncattr("actual_range"))
    if ends and old.dtype.kind in "iuf":
        # CF wants physical values. Integers on a packed variable are stored ones.
        new = np.array(ends)
        if old.dtype.kind == "f":
            new = physical(replace(grid.page, pixels=new), np.float64).pixels
        variable.setncattr("actual_range", np.array([new.min(), new.max()]).astype(old.dtype))


@contextmanager
def updating(path: Path) -> Iterator[Update]:
    """`path` is a copy of the input, to be changed in place."""
    try:
        with _dataset_at(path, "r+") as dataset:
            _rename_rounding(dataset, "", _DISABLED)
        with _dataset_at(path, "r+") as dataset, ExitStack() as files:
            update = Update(dataset, files)
            yield update
            update.finish()
            _rename_rounding(dataset, _DISABLED, "")
    except (RuntimeError, AttributeError) as error:
        if not str(error).startswith("NetCDF:"):
            raise
        raise InputError(
            f"The NetCDF library could not write the result ({error}). Make room on the disk, or rewrite "
            "the input with nccopy."
        ) from error


def _rename_rounding(dataset: Any, old_prefix: str, new_prefix: str) -> None:
    for variable in variables(dataset):
        for key in variable.ncattrs():
            if key.startswith(old_prefix) and _ROUNDING.fullmatch(name := key.removeprefix(old_prefix)):
                variable.renameAttribute(key, new_prefix + name)


def write(picture: Picture, quality: int | None) -> Encoded:
    native: _Slice | None = picture.pages[0].metadata.native
    if native is None:
        with _scratch() as path:
            with _dataset_at(path, "w") as dataset:
                kept = [add_variable(dataset, page, index) for index, page in enumerate(picture.pages)]
            return Encoded(path.read_bytes(), exact=all(kept))
    content, pages = native.content, picture.pages
    types = {
        page.name: (grid, page.pixels.dtype)
        for page in pages
        if page.pixels.dtype != (grid := page.metadata.native.grid).page.pixels.dtype
    }
    if types:
        content, pages = _retyped(content, pages, types)
    with _scratch(content) as path:
        with updating(path) as update:
            update.put(pages)
        if update.changed or types:
            content = path.read_bytes()
    return Encoded(content, exact=update.exact and not types)


def _retyped(
    content: bytes, pages: tuple[Page, ...], types: dict[str, tuple[Grid, np.dtype]]
) -> tuple[bytes, tuple[Page, ...]]:
    """The file with those grids in floating point, and the pages as slices of that file."""
    with _scratch(content) as old, _scratch() as new:
        with (
            _dataset_at(old) as dataset,
            _dataset_at(new, "w", dataset.data_model) as copy,
            ExitStack() as files,
        ):
            copy_retyped(dataset, copy, types)
            new_grids = {grid.page.name: grid for grid in grids(copy, netCDF4.default_fillvals)}
            for name in types:
                _update_range(copy[name], new_grids[name], Variables(copy, files))
        content = new.read_bytes()

    def moved(page: Page) -> Page:
        native = page.metadata.native._replace(grid=new_grids[page.name])
        return replace(physical(page, page.pixels.dtype), metadata=replace(page.metadata, native=native))

    return content, tuple(moved(page) if page.name in types else page for page in pages)
