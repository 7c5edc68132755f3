"""Write filled slices into a copy of the file that they came from."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from graphfill import __version__
from graphfill._util.threads import spans
from graphfill.io.images.netcdf.conventions import Grid
from graphfill.io.images.netcdf.files import Writing, dataset_at, kept_open, writing_to
from graphfill.io.images.netcdf.objects import attributes, holds_numbers, path_of, set_attributes, variables
from graphfill.io.images.netcdf.steps import VALUES_AT_ONCE, Variables
from graphfill.io.physical import changes
from graphfill.io.picture import Page

# Under these attributes the libraries round whatever is written, known cells included.
_ROUNDING = re.compile(r"least_significant_digit|_Quantize\w+")
# The library's error for an HDF5 file that does not record the order of its objects.
_CANNOT_WRITE = -103


class Update:
    """Writes pages into a copy of the file that they were read from."""

    def __init__(self, dataset: Any, files: ExitStack, writing: Writing) -> None:
        self._dataset, self._variables, self._writing = dataset, Variables(dataset, files), writing
        self.exact = True
        self.changed: dict[str, tuple[Grid, int]] = {}

    def put(self, pages: Iterable[Page]) -> None:
        by_name: dict[str, list[Page]] = {}
        for page in pages:
            by_name.setdefault(page.metadata.native.grid.page.name, []).append(page)
        with self._writing():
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
            if not where.any():
                continue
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
            update_range(self._dataset[name], grid, self._variables)
        if self.changed:
            counts = ", ".join(f"{count} cells of {name}" for name, (_, count) in self.changed.items())
            key = next((key for key in self._dataset.ncattrs() if key.lower() == "history"), "history")
            earlier, line = attributes(self._dataset).get(key, ""), f"graphfill {__version__} filled {counts}"
            lines = (
                [*earlier, line] if isinstance(earlier, list) else f"{str(earlier).rstrip()}\n{line}".lstrip()
            )
            set_attributes(self._dataset, {key: lines})


def update_range(variable: Any, grid: Grid, source: Variables) -> None:
    if "actual_range" not in variable.ncattrs():
        return
    _, length = grid.steps
    stride, ends = max(1, VALUES_AT_ONCE * length // math.prod(grid.shape)), []
    for span in spans(length, stride):
        values = grid.signed(source.slices(grid, range(*span) if grid.outer else None))
        if (values := values[~grid.absent(values)]).size:
            ends += [values.min(), values.max()]
    old = np.asarray(variable.getncattr("actual_range"))
    if ends and old.dtype.kind in "iuf":
        # CF wants physical values. Integers on a packed variable are stored ones.
        new = grid.page.physical(np.array(ends)) if old.dtype.kind == "f" else np.array(ends)
        variable.setncattr("actual_range", np.array([new.min(), new.max()]).astype(old.dtype))


@contextmanager
def updating(path: Path, destination: Path | None = None) -> Iterator[Update]:
    """`path` is a copy of the input, to be changed in place: a scratch file, or the partial `destination`."""
    writing = partial(writing_to, path, destination)
    with writing():
        editor = _editor(path)
    with kept_open(editor, writing) as dataset, ExitStack() as files:
        update = Update(dataset, files, writing)
        yield update
        with writing():
            update.finish()


def _editor(path: Path) -> AbstractContextManager[Any]:
    try:
        with dataset_at(path, "r+") as dataset:
            hidden = [
                (path_of(each), key)
                for each in variables(dataset)
                for key in each.ncattrs()
                if _hinders(each, key)
            ]
            for name, key in hidden:
                # A classic file takes no longer name, unless all its values are moved.
                dataset[name].renameAttribute(key, key.swapcase())
    except OSError as error:
        if error.errno != _CANNOT_WRITE:
            raise
        from graphfill.io.images.netcdf.hdf5 import hdf5_at

        return hdf5_at(path)
    return _reopened(path, hidden)


@contextmanager
def _reopened(path: Path, hidden: list[tuple[str, str]]) -> Iterator[Any]:
    """The library notes the rounding when it opens a file. In the end the attributes get their names back."""
    with dataset_at(path, "r+") as dataset:
        yield dataset
        for name, key in hidden:
            dataset[name].renameAttribute(key.swapcase(), key)


def _hinders(variable: Any, key: str) -> bool:
    if key == "_FillValue" and holds_numbers(variable) and variable.group().data_model.startswith("NETCDF3"):
        # Old files may give it another type than the variable's, and then the library writes no cell.
        return np.asarray(variable.getncattr(key)).dtype.str[1:] != variable.dtype.str[1:]
    return _ROUNDING.fullmatch(key) is not None
