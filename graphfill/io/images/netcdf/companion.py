"""Write a mask or standard errors on a NetCDF file's own axes, under its variables' names, slice by slice."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from graphfill import __version__
from graphfill.io.atomic import deliver, is_pipe, replacing
from graphfill.io.images.netcdf.conventions import Grid
from graphfill.io.images.netcdf.files import Writing, dataset_at, kept_open, scratch, writing_to
from graphfill.io.images.netcdf.objects import attributes, set_attributes, visible, words
from graphfill.io.images.netcdf.retype import copy_variable, obstacle_to_copying
from graphfill.io.picture import Page

# Attributes that name the variables which place a grid's values, and those which place a coordinate's.
_PLACING, _BOUNDING = ("coordinates", "grid_mapping"), ("bounds", "climatology")
# Errors are noise to a compressor, so more effort would gain little.
_COMPRESSION = 1

# A companion variable's attributes, from the name and the attributes of the one that it goes with.
Describe = Callable[[str, dict[str, Any]], dict[str, Any]]


def as_mask(name: str, _: dict[str, Any]) -> dict[str, Any]:
    flags = {"flag_values": np.array([0, 255], np.uint8), "flag_meanings": "kept filled"}
    return {"long_name": f"cells of {name} that are filled", **flags}


def as_error(name: str, own: dict[str, Any]) -> dict[str, Any]:
    described = {"long_name": f"standard error of the filled cells of {name}"}
    if "standard_name" in own:
        described["standard_name"] = f"{own['standard_name']} standard_error"
    return described | {key: own[key] for key in ("units",) if key in own}


class Companion:
    """Takes pages that were read from the file `source`, with other pixels in place of their own."""

    def __init__(self, dataset: Any, source: Path, describe: Describe, writing: Writing) -> None:
        self._dataset, self._source, self._describe, self._writing = dataset, source, describe, writing
        self._variables: dict[str, Any] = {}

    def put(self, pages: Iterable[Page]) -> None:
        for page in pages:
            grid, places = page.metadata.native.grid, iter(page.metadata.native.place)
            index = [slice(None) if axis in grid.plane else next(places) for axis in range(len(grid.shape))]
            with self._writing():
                if grid.page.name not in self._variables:
                    self._variables[grid.page.name] = self._created(grid, page.pixels.dtype)
                self._variables[grid.page.name][tuple(index)] = page.pixels

    def _created(self, grid: Grid, dtype: np.dtype) -> Any:
        with dataset_at(self._source) as source:
            model = source[grid.page.name]
            own = attributes(model)
            # It says which way up a declared transform lies.
            set_attributes(
                self._dataset, {key: text for key, text in attributes(source).items() if key == "GDAL"}
            )
            self._copy_dimensions(model)
            for other in (*_named_by(model, _PLACING), *(source[path] for path in grid.placed_by)):
                self._copy_coordinate(other)
            chunks = [length if axis in grid.plane else 1 for axis, length in enumerate(grid.shape)]
            variable = self._group_like(model.group()).createVariable(
                model.name,
                dtype,
                model.dimensions,
                compression="zlib",
                complevel=_COMPRESSION,
                chunksizes=chunks,
                fill_value=dtype.type(np.nan) if dtype.kind == "f" else False,
            )
            placing = {key: own[key] for key in (*_PLACING, "crs") if key in own}
            set_attributes(variable, self._describe(model.name, own) | placing)
        variable.set_auto_maskandscale(False)
        # Each chunk is written once, so the library's cache would only take memory.
        variable.set_var_chunk_cache(0)
        return variable

    def _copy_coordinate(self, variable: Any) -> None:
        """Copy a coordinate, and its bounds, unless it is there already."""
        group = self._group_like(variable.group())
        if variable.name not in group.variables and not obstacle_to_copying(variable):
            self._copy_dimensions(variable)
            copy_variable(variable, group)
            for other in _named_by(variable, _BOUNDING):
                self._copy_coordinate(other)

    def _copy_dimensions(self, variable: Any) -> None:
        for dimension in variable.get_dims():
            if dimension.name not in (group := self._group_like(dimension.group())).dimensions:
                group.createDimension(dimension.name, None if dimension.isunlimited() else len(dimension))

    def _group_like(self, group: Any) -> Any:
        return self._dataset if group.parent is None else self._dataset.createGroup(group.path)


def _named_by(variable: Any, keys: tuple[str, ...]) -> list[Any]:
    """The coordinates of a variable's dimensions, and the variables that these attributes name."""
    named = " ".join(words(variable, *keys)).replace(":", " ").split()
    found = (visible(variable.group(), name) for name in (*variable.dimensions, *named))
    return [other for other in found if other is not None and other is not variable]


@contextmanager
def writing(path: Path, source: Path | bytes, describe: Describe) -> Iterator[Companion]:
    """The file appears only if the block succeeds. `source` is the input, or its content."""
    is_piped = is_pipe(path)
    with ExitStack() as stack:
        model = source if isinstance(source, Path) else stack.enter_context(scratch(source))
        written = stack.enter_context(scratch() if is_piped else replacing(path))
        explained = partial(writing_to, written, None if is_piped else path)
        with kept_open(dataset_at(written, "w"), explained) as dataset:
            dataset.setncatts({"Conventions": "CF-1.8", "source": f"graphfill {__version__}"})
            yield Companion(dataset, model, describe, explained)
        if is_piped:
            deliver(path, written.read_bytes())
