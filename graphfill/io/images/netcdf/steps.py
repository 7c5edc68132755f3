"""Read and write some steps of a variable, decoding each chunk about once whatever its shape."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import product
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from graphfill._util.arrays import Array
from graphfill._util.threads import spans
from graphfill.io.images.netcdf.conventions import Grid
from graphfill.io.images.netcdf.files import closed, writing_to

# A variable is spooled if the parts would otherwise decode each chunk more often than this.
_MOST_DECODINGS = 2
VALUES_AT_ONCE = 1 << 22


class Variables:
    """Reads and writes some steps of the grids, through a spool where their chunks span many more."""

    def __init__(self, dataset: Any, files: ExitStack) -> None:
        self._dataset, self._files = dataset, files
        self._stores: dict[str, Any] = {}

    def slices(self, grid: Grid, steps: range | None) -> Array:
        """Stored values, with rows and columns last."""
        return np.moveaxis(self._store(grid, steps)[_region(grid, steps)], grid.plane, (-2, -1))

    def put(self, grid: Grid, steps: range | None, block: Array) -> None:
        self._store(grid, steps)[_region(grid, steps)] = np.moveaxis(block, (-2, -1), grid.plane)

    def flush(self) -> None:
        for store in self._stores.values():
            if isinstance(store, _Spool):
                store.flush()

    def _store(self, grid: Grid, steps: range | None) -> Any:
        if (name := grid.page.name) not in self._stores:
            self._stores[name] = variable = self._dataset[name]
            chunks = variable.chunking()
            span = min(chunks[grid.outer[0]], grid.steps[1]) if steps and isinstance(chunks, list) else 0
            is_spooled = span > _MOST_DECODINGS * len(steps or ())
            if span == 1 or is_spooled:
                # No chunk is read twice, so the library's cache would only take memory.
                variable.set_var_chunk_cache(0)
            if is_spooled:
                self._stores[name] = _Spool(variable, self._files)
        return self._stores[name]


def _region(grid: Grid, steps: range | None) -> tuple[slice, ...]:
    cut = [slice(0, length) for length in grid.shape]
    if steps is not None:
        cut[grid.outer[0]] = slice(steps.start, steps.stop)
    return tuple(cut)


class _Spool:
    """A variable in a plain scratch file, indexed by slices. `flush` writes it back, if it has changed."""

    def __init__(self, variable: Any, files: ExitStack) -> None:
        self._variable, self._has_changed = variable, False
        self._dtype = np.dtype(variable.dtype).newbyteorder("=")
        size = variable.size * self._dtype.itemsize
        # Writing through a map would end the process if the disk were full, so the room is taken first.
        with writing_to():
            self._file = files.enter_context(closed(TemporaryFile()))  # noqa: SIM115
            for start, stop in spans(size, VALUES_AT_ONCE):
                self._file.write(bytes(stop - start))
            self._file.flush()
        for block in self._blocks():
            self._mapped()[block] = variable[block]

    def __getitem__(self, region: tuple[slice, ...]) -> Array:
        return np.array(self._mapped()[region])

    def __setitem__(self, region: tuple[slice, ...], values: Array) -> None:
        self._mapped()[region], self._has_changed = values, True

    def flush(self) -> None:
        for block in self._blocks() if self._has_changed else ():
            self._variable[block] = self[block]

    def _mapped(self) -> Array:
        """A new map each time, since the pages of one that stayed would count as this process's memory."""
        return np.memmap(self._file, self._dtype, "r+", shape=self._variable.shape)

    def _blocks(self) -> Iterator[tuple[slice, ...]]:
        """Whole chunks, with as many along the last axes as make a good size."""
        shape, sides = self._variable.shape, list(self._variable.chunking())
        for axis in reversed(range(len(sides))):
            sides[axis] *= max(1, min(VALUES_AT_ONCE // math.prod(sides), -(-shape[axis] // sides[axis])))
        return product(*([slice(*span) for span in spans(*each)] for each in zip(shape, sides, strict=True)))
