"""NetCDF, classic and 4, through netCDF4. Each slice of each grid is a page, in its stored values.

The output is a copy of the input in which the filled slices are written again. So all else is kept,
whether or not graphfill understands it.
"""

import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from graphfill import __version__
from graphfill._util.arrays import Array
from graphfill.errors import InputError, import_extra
from graphfill.io import gdal
from graphfill.io.images.netcdf_cf import Grid, attributes, grids, variables
from graphfill.io.physical import changes, physical
from graphfill.io.picture import Encoded, Metadata, Page, Picture
from graphfill.io.reading import CorruptError, Reading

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
def _opened(path: Path, mode: str = "r") -> Iterator[Any]:
    # The library would take a relative name that looks like an address for one. Latin-1 passes any bytes.
    with netCDF4.Dataset(os.fsencode(path.absolute()).decode("latin-1"), mode, encoding="latin-1") as dataset:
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

    def __init__(self, dataset: Any, reading: Reading) -> None:
        self._dataset, self._reading = dataset, reading
        self.grids = grids(dataset, netCDF4.default_fillvals)
        if not self.grids:
            raise InputError(f"{reading.name} holds no variable with rows and columns. Give a gridded file.")

    def keep(self, kept: Iterable[Grid]) -> None:
        """Read only these grids from now on, and count them against the limit."""
        self.grids = list(kept)
        largest = max(self.grids, key=lambda grid: math.prod(grid.shape))
        self.dimension = largest.dimensions[largest.outer[0]] if largest.outer else None
        self.length = largest.shape[largest.outer[0]] if largest.outer else 1
        self.values = sum(math.prod(grid.shape) for grid in self.grids)
        self._reading.admit(self.values, 1)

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
    return np.moveaxis(variable[_region(grid, steps)], grid.plane, (-2, -1))


@contextmanager
def open_series(path: Path, reading: Reading) -> Iterator[Series]:
    _refuse_links(path, reading.name)
    try:
        with _opened(path):
            pass
    except OSError as error:
        raise CorruptError(f"it is damaged or cut short, or is some other HDF5 ({error.strerror})") from error
    with _opened(path) as dataset:
        yield Series(dataset, reading)


def read(stream: BinaryIO, reading: Reading) -> Picture:
    def whole(path: Path, content: bytes | None) -> Picture:
        with open_series(path, reading) as series:
            series.keep(series.grids)
            require_whole(series, path)
            return series.picture(None, stream.read() if content is None else content)

    if reading.path is not None and reading.path.is_file():
        return whole(reading.path, None)
    with _scratch(content := stream.read()) as path:
        return whole(path, content)


def require_whole(series: Series, path: Path) -> None:
    """The library reads zeros past the end of a classic file, so its least size is worked out here."""
    dataset = series._dataset
    if not dataset.data_model.startswith("NETCDF3"):
        return
    count = 8 if dataset.data_model.endswith("64BIT_DATA") else 4
    offset = 4 if dataset.data_model.endswith("CLASSIC") else 8

    def padded(size: int) -> int:
        return size + -size % 4

    def counted(value: Any) -> int:
        return count + padded(
            len(value.encode(errors="ignore").replace(b"\xef\xbf\xbd", b"?"))
            if isinstance(value, str)
            else np.asarray(value).nbytes
        )

    def listed(item: Any) -> int:
        return 4 + count + sum(counted(name) + 4 + counted(value) for name, value in attributes(item).items())

    size = 12 + 3 * count + sum(counted(name) + count for name in dataset.dimensions) + listed(dataset)
    every = dataset.variables.values()
    in_records = [each for each in every if each.ndim and each.get_dims()[0].isunlimited()]
    for each in every:
        size += counted(each.name) + count * (2 + each.ndim) + listed(each) + 4 + offset
        records = len(each) if each in in_records and len(in_records) > 1 else 1
        size += records * padded(math.prod(each.shape) * each.dtype.itemsize // max(records, 1))
    # The last variable's padding is optional.
    if path.stat().st_size < size - 3:
        raise CorruptError("it is cut short")


def _refuse_links(path: Path, name: str) -> None:
    """HDF5 can keep values in other files, which netCDF4 would follow, and write to."""
    try:
        import h5py
    except ImportError:
        return

    def target(file: Any, member: str, link: Any) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return str(link.filename)
        item = file[member] if isinstance(link, h5py.HardLink) else None
        if isinstance(item, h5py.Dataset) and item.is_virtual:
            return next((str(each.file_name) for each in item.virtual_sources()), None)
        return str(item.external[0][0]) if isinstance(item, h5py.Dataset) and item.external else None

    try:
        with h5py.File(path, locking=False) as file:
            found = file.visititems_links(lambda member, link: target(file, member, link))
    except OSError:
        # A classic file has no links, and netCDF4 will say what is wrong with a damaged one.
        return
    if found is not None:
        raise InputError(
            f"{name} refers to values that lie elsewhere, at {found!r}, and graphfill reads only the file "
            "that it is given. Make a whole copy with nccopy."
        )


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
            if page.pixels.dtype != block.dtype:
                raise InputError(
                    f"NetCDF keeps {page.name} as {block.dtype}, so it cannot become {page.pixels.dtype}. "
                    "Leave out --dtype, or write a .tif."
                )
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
            if "actual_range" in self._dataset[name].ncattrs():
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
        raise InputError(
            f"The NetCDF library could not write the result ({error}). Make room on the disk, or rewrite "
            "the input with nccopy."
        ) from error


def _rename(dataset: Any, renamed: Any) -> None:
    for variable in variables(dataset):
        for key in variable.ncattrs():
            if renamed(key) != key:
                variable.renameAttribute(key, renamed(key))


def write(picture: Picture, quality: int | None) -> Encoded:
    source: _Source | None = picture.pages[0].metadata.native
    with _scratch(source.content if source else b"") as path:
        if source is None:
            with _opened(path, "w") as dataset:
                exact = all([_add(dataset, page, index) for index, page in enumerate(picture.pages)])  # noqa: C419
            return Encoded(path.read_bytes(), exact=exact)
        with updating(path) as update:
            update.put(picture.pages)
        return Encoded(path.read_bytes() if update.changed else source.content, exact=update.exact)


def _add(dataset: Any, page: Page, index: int) -> bool:
    """A page of another format becomes a variable. Returns whether it will be read back as it is."""
    pixels = page.pixels if page.channel_axis is None else np.moveaxis(page.pixels, page.channel_axis, 0)
    pixels = np.atleast_2d(pixels).astype({"b1": "u1", "f2": "f4"}.get(pixels.dtype.str[1:], pixels.dtype))
    place, suffix = page.georeference, str(index or "")
    axes = ("lat", "lon") if place and place.geographic else ("y", "x")
    names = [name + suffix for name in (*(f"band{'_' * axis}" for axis in range(pixels.ndim - 2)), *axes)]
    for name, length in zip(names, pixels.shape, strict=True):
        dataset.createDimension(name, length)
    name = re.sub(r"\W", "_", page.name, flags=re.ASCII).lstrip("_") or "data"
    name += f"_{index}" * (name in (*dataset.variables, *dataset.dimensions, "crs"))
    variable = dataset.createVariable(
        name, pixels.dtype, names, zlib=True, fill_value=page.nodata if page.nodata is not None else False
    )
    variable.set_auto_maskandscale(False)
    variable[:] = pixels
    if place and not place.transform[1] and not place.transform[3]:
        _add_coordinates(dataset, variable, page, suffix)
    dataset.Conventions = "CF-1.8"
    return page.pixels.ndim == 2 and pixels.dtype == page.pixels.dtype


def _add_coordinates(dataset: Any, variable: Any, page: Page, suffix: str) -> None:
    assert page.georeference is not None
    place, (rows, columns) = page.georeference, variable.shape[-2:]
    centres = place.position(np.arange(rows) + 0.5, 0.5)[1], place.position(0.5, np.arange(columns) + 0.5)[0]  # type: ignore[arg-type]
    for name, values, axis, angle, units in zip(
        variable.dimensions[-2:],
        centres,
        "YX",
        ("latitude", "longitude"),
        ("degrees_north", "degrees_east"),
        strict=True,
    ):
        coordinate = dataset.createVariable(name, "f8", (name,))
        coordinate[:] = values
        projected = {"standard_name": f"projection_{axis.lower()}_coordinate"}
        coordinate.setncatts(
            {"axis": axis} | ({"standard_name": angle, "units": units} if place.geographic else projected)
        )
    crs = gdal.crs_of(place) if gdal.is_installed() else None
    if text := crs.to_wkt() if crs else place.crs:
        variable.grid_mapping = f"crs{suffix}"
        dataset.createVariable(f"crs{suffix}", "i4").setncatts({"crs_wkt": text, "spatial_ref": text})
