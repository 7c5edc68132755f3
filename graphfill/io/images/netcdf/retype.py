"""Copy a file object by object, with some grids unpacked to floating point, which cannot be done in place."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfill.errors import InputError
from graphfill.io.images.netcdf.conventions import Grid, as_cells
from graphfill.io.images.netcdf.objects import attributes, holds_numbers, numbers, path_of, set_attributes
from graphfill.io.physical import physical

_PACKING = ("_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def copy_retyped(group: Any, copy: Any, types: dict[str, tuple[Grid, np.dtype]]) -> None:
    """`types` names the grids that become physical values, with NaN for no data."""
    set_attributes(copy, attributes(group))
    for name, dimension in group.dimensions.items():
        copy.createDimension(name, None if dimension.isunlimited() else len(dimension))
    for name, variable in group.variables.items():
        if obstacle := obstacle_to_copying(variable):
            raise InputError(
                f"{name} has {obstacle}, which cannot be carried over when another variable "
                "changes its type. Leave out --dtype, or write a .tif."
            )
        copy_variable(variable, copy, types.get(path_of(variable)))
    for name, inner in group.groups.items():
        copy_retyped(inner, copy.createGroup(name), types)


def obstacle_to_copying(variable: Any) -> str | None:
    if variable.dtype is not str:
        return None if isinstance(variable.datatype, np.dtype) else "a type of the file's own"
    try:
        variable[...]
    except UnicodeDecodeError:
        return "strings that are not UTF-8"
    return None


def copy_variable(variable: Any, group: Any, retyped: tuple[Grid, np.dtype] | None = None) -> None:
    """Into a group that has its dimensions."""
    variable.set_auto_chartostring(False)
    attrs, values, dtype = attributes(variable), variable[...], variable.dtype
    if retyped:
        grid, dtype = retyped
        values = physical(replace(grid.page, pixels=grid.decoded(values)), dtype).pixels
        attrs = _unpacked(attrs, grid, dtype)
    settings = _storage(variable) | {"fill_value": _fill_value(variable, attrs, dtype)}
    attrs.pop("_FillValue", None)
    new = group.createVariable(variable.name, dtype, variable.dimensions, **settings)
    new.set_auto_maskandscale(False)
    new.set_auto_chartostring(False)
    if dtype is str and "_Encoding" in attrs:
        set_attributes(new, {"_Encoding": attrs["_Encoding"]})
    if np.size(values):
        new[tuple(map(slice, np.shape(values))) or ...] = values
    # These come last, or one of them could have the values rounded.
    set_attributes(new, attrs)


def _fill_value(variable: Any, attrs: dict[str, Any], dtype: np.dtype) -> Any:
    """Old files may give it a type other than the variable's, which the library no longer writes."""
    if not holds_numbers(variable):
        return attrs.get("_FillValue")
    native = dtype.newbyteorder("=")
    return next(iter(as_cells(numbers(attrs, "_FillValue"), native, native)), None)


def _unpacked(attrs: dict[str, Any], grid: Grid, dtype: np.dtype) -> dict[str, Any]:
    kept = {key: value for key, value in attrs.items() if key not in (*_PACKING, *_LIMITS)}
    ends = np.sort(grid.page.physical(np.array(grid.page.valid))).astype(dtype)
    kept |= {key: end for key, end in zip(_LIMITS[1:], ends, strict=True) if np.isfinite(end)}
    if "actual_range" in kept:
        # It is worked out again, in the new type.
        kept["actual_range"] = np.zeros(2, dtype)
    return kept | {"_FillValue": dtype.type(np.nan)}


def _storage(variable: Any) -> dict[str, Any]:
    filters, chunks = variable.filters() or {}, variable.chunking()
    # The rarer filters take settings of their own, and are replaced by zlib.
    method = next((each for each in ("zlib", "zstd", "bzip2") if filters.get(each)), None)
    method = method or ("zlib" if filters.get("szip") or filters.get("blosc") else None)
    return {
        "compression": method,
        "complevel": filters.get("complevel") or 4,
        "shuffle": bool(filters.get("shuffle")),
        "fletcher32": bool(filters.get("fletcher32")),
        "chunksizes": chunks if isinstance(chunks, list) else None,
        "endian": variable.endian() if variable.endian() == "big" else "native",
    }
