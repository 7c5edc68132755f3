"""NetCDF, classic and 4, through netCDF4. Each slice of each grid is a page, in its stored values.

The output is a copy of the input in which the filled slices are written again. So all else is kept,
whether or not graphfill understands it.
"""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill import __version__
from graphfill._util.arrays import Array
from graphfill.errors import InputError, import_extra
from graphfill.io.images.netcdf.conventions import Grid, attributes, grids, variables
from graphfill.io.images.netcdf.export import add_variable
from graphfill.io.images.netcdf.integrity import least_size, refuse_links
from graphfill.io.images.netcdf.retype import copy_retyped
from graphfill.io.physical import changes, physical
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading, guarded

netCDF4 = import_extra("netCDF4", "netcdf", "NetCDF")

# Under these attributes the libraries round whatever is written, known cells included.
_ROUNDING = re.compile(r"least_significant_digit|_Quantize\w+")
_SET_ASIDE = "graphfill"
_BLOCK = 1 << 22


class _Source(NamedTuple):
    """The whole file, unless it is read in parts, and a slice's place in it."""

    content: bytes
    grid: Grid
    place: tuple[int, ...]


@contextmanager
def _opened(path: Path, mode: str = "r", model: str = "NETCDF4") -> Iterator[Any]:
    # The library would take a relative name that looks like an address for one. Latin-1 passes any bytes.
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

    def __init__(self, dataset: Any, size: int, reading: Reading) -> None:
        self._dataset, self._size, self._reading = dataset, size, reading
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
        self.dimension = largest.dimensions[largest.outer[0]] if largest.outer else None
        self.length = largest.shape[largest.outer[0]] if largest.outer else 1
        self._reading.admit(self.values, 1)
        if self._dataset.data_model.startswith("NETCDF3") and self._size < least_size(self._dataset):
            raise InputError(f"{self._reading.name} is cut short. Copy or export it again.")

    def parts(self, values: int, volumes: bool) -> list[range]:
        """Runs of steps with about so many values. A volume whose depth is those steps is not cut."""
        running = [grid for grid in self.grids if self.runs_along(grid)]
        if volumes and any(math.prod(grid.shape[axis] for axis in grid.outer[1:]) == 1 for grid in running):
            return [range(self.length)]
        steps = max(1, values * self.length // (sum(math.prod(grid.shape) for grid in running) or 1))
        return [range(start, min(start + steps, self.length)) for start in range(0, self.length, steps)]

    def runs_along(self, grid: Grid) -> bool:
        first = grid.outer[:1]
        return [(grid.dimensions[axis], grid.shape[axis]) for axis in first] == [
            (self.dimension, self.length)
        ]

    def picture(self, steps: range | None = None, content: bytes = b"") -> Picture:
        """The slices at these steps, and every slice of the grids that have no such steps."""
        pages = []
        for grid in self.grids:
            part = steps if steps is not None and self.runs_along(grid) else None
            with guarded(self._reading.name, "NetCDF"):
                block = grid.decoded(_slices(self._dataset[grid.page.name], grid, part))
            for place in np.ndindex(block.shape[:-2]):
                index = (part[place[0]], *place[1:]) if part else place
                metadata = Metadata(
                    native=_Source(content, grid, index),
                    native_names=("the NetCDF attributes and coordinates",),
                )
                # The last axis that has more than one slice is a volume's depth.
                counted = [at for at, axis in zip(index, grid.outer, strict=True) if grid.shape[axis] > 1]
                stack = (grid.page.number or 0, *counted[:-1])
                pages.append(replace(grid.page, pixels=block[place], stack=stack, metadata=metadata))
        return self._reading.picture(pages)


def _region(grid: Grid, steps: range | None) -> tuple[slice, ...]:
    cut = [slice(0, length) for length in grid.shape]
    if steps is not None:
        cut[grid.outer[0]] = slice(steps.start, steps.stop)
    return tuple(cut)


def _slices(variable: Any, grid: Grid, steps: range | None) -> Array:
    """Stored values, with rows and columns last."""
    chunks = variable.chunking()
    if (
        steps
        and isinstance(chunks, list)
        and chunks[grid.outer[0]] == 1
        and variable.get_var_chunk_cache()[0]
    ):
        # No chunk is met twice, so the library's cache would only take memory.
        variable.set_var_chunk_cache(0)
    return np.moveaxis(variable[_region(grid, steps)], grid.plane, (-2, -1))


@contextmanager
def opened(path: Path, reading: Reading) -> Iterator[Series]:
    refuse_links(path, reading.name)
    with ExitStack() as stack:
        try:
            dataset = stack.enter_context(_opened(path))
        except OSError as error:
            raise CorruptError(
                f"it is damaged, or cut short, or some other HDF5 ({error.strerror})"
            ) from error
        yield Series(dataset, path.stat().st_size, reading)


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

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.exact = dataset, True
        self.changed: dict[str, tuple[Grid, int]] = {}

    def put(self, pages: Iterable[Page]) -> None:
        by_name: dict[str, list[Page]] = {}
        for page in pages:
            by_name.setdefault(page.metadata.native.grid.page.name, []).append(page)
        for name, slices in by_name.items():
            self._put(self._dataset[name], slices[0].metadata.native.grid, slices)

    def _put(self, variable: Any, grid: Grid, pages: list[Page]) -> None:
        """One read and one write for them all, since a compressed chunk may span many slices."""
        firsts = [page.metadata.native.place[0] for page in pages] if grid.outer else []
        steps = range(min(firsts), max(firsts) + 1) if firsts else None
        stored, count = _slices(variable, grid, steps), 0
        block = grid.signed(stored)
        for page in pages:
            index = page.metadata.native.place
            plane = block[(index[0] - steps.start, *index[1:]) if steps else ()]
            where = changes(grid.decoded(plane), page.pixels)
            plane[where] = values = grid.readable(page.pixels[where])
            self.exact = self.exact and not changes(values, page.pixels[where]).any()
            count += int(np.count_nonzero(where))
        if count:
            variable[_region(grid, steps)] = np.moveaxis(
                block.view(stored.dtype.newbyteorder("=")), (-2, -1), grid.plane
            )
            self.changed[grid.page.name] = grid, count + self.changed.get(grid.page.name, (grid, 0))[1]

    def describe(self) -> None:
        """Make the attributes true of the new values."""
        for name, (grid, _) in self.changed.items():
            _renew_range(self._dataset[name], grid)
        if self.changed:
            counts = ", ".join(f"{count} cells of {name}" for name, (_, count) in self.changed.items())
            key = next((key for key in self._dataset.ncattrs() if key.lower() == "history"), "history")
            earlier, line = attributes(self._dataset).get(key, ""), f"graphfill {__version__} filled {counts}"
            if isinstance(earlier, list):
                self._dataset.setncattr_string(key, [*earlier, line])
            else:
                self._dataset.setncattr(key, f"{str(earlier).rstrip()}\n{line}".lstrip().encode())


def _renew_range(variable: Any, grid: Grid) -> None:
    if "actual_range" not in variable.ncattrs():
        return
    length = grid.shape[grid.outer[0]] if grid.outer else 1
    stride, ends = max(1, _BLOCK * length // math.prod(grid.shape)), []
    for start in range(0, length, stride):
        values = grid.signed(
            _slices(variable, grid, range(start, min(start + stride, length)) if grid.outer else None)
        )
        if (values := values[~grid.absent(values)]).size:
            ends += [values.min(), values.max()]
    old = np.asarray(variable.getncattr("actual_range"))
    if ends and old.dtype.kind in "iuf":
        # CF wants physical values. Integers on a packed variable are stored ones.
        new = (
            physical(replace(grid.page, pixels=np.array(ends)), np.float64).pixels
            if old.dtype.kind == "f"
            else np.array(ends)
        )
        variable.setncattr("actual_range", np.array([new.min(), new.max()]).astype(old.dtype))


@contextmanager
def updating(path: Path) -> Iterator[Update]:
    """`path` is a copy of the input, to be changed in place."""
    try:
        with _opened(path, "r+") as dataset:
            _rename(dataset, lambda key: _SET_ASIDE + key if _ROUNDING.fullmatch(key) else key)
        with _opened(path, "r+") as dataset:
            update = Update(dataset)
            yield update
            update.describe()
            _rename(
                dataset,
                lambda key: rest if _ROUNDING.fullmatch(rest := key.removeprefix(_SET_ASIDE)) else key,
            )
    except (RuntimeError, AttributeError) as error:
        if not str(error).startswith("NetCDF:"):
            raise
        raise InputError(
            f"The NetCDF library could not write the result ({error}). Make room on the disk, or rewrite "
            "the input with nccopy."
        ) from error


def _rename(dataset: Any, renamed: Callable[[str], str]) -> None:
    for variable in variables(dataset):
        for key in variable.ncattrs():
            if renamed(key) != key:
                variable.renameAttribute(key, renamed(key))


def write(picture: Picture, quality: int | None) -> Encoded:
    source: _Source | None = picture.pages[0].metadata.native
    if source is None:
        with _scratch() as path:
            with _opened(path, "w") as dataset:
                kept = [add_variable(dataset, page, index) for index, page in enumerate(picture.pages)]
            return Encoded(path.read_bytes(), exact=all(kept))
    content, pages = source.content, picture.pages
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
        return Encoded(
            path.read_bytes() if update.changed or types else content, exact=update.exact and not types
        )


def _retyped(
    content: bytes, pages: tuple[Page, ...], types: dict[str, tuple[Grid, np.dtype]]
) -> tuple[bytes, tuple[Page, ...]]:
    """The file with those grids in floating point, and the pages as slices of that file."""
    with _scratch(content) as old, _scratch() as new:
        with _opened(old) as dataset, _opened(new, "w", dataset.data_model) as copy:
            copy_retyped(dataset, copy, types)
            renewed = {grid.page.name: grid for grid in grids(copy, netCDF4.default_fillvals)}
            for name in types:
                _renew_range(copy[name], renewed[name])
        content = new.read_bytes()

    def moved(page: Page) -> Page:
        native = page.metadata.native._replace(grid=renewed[page.name])
        return replace(physical(page, page.pixels.dtype), metadata=replace(page.metadata, native=native))

    return content, tuple(moved(page) if page.name in types else page for page in pages)
