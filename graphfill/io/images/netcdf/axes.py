"""What a NetCDF variable's axes are: its rows and columns, its time, and their coordinates."""

import re
from typing import Any

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.io.dates import is_time_name, time_units
from graphfill.io.images.netcdf.objects import attributes, holds_numbers, scaling, visible, words

_PATTERNS = {
    "X": r"degrees?_?E(ast)?|(grid_)?lon(gitude)?|projection_x_(angular_)?coordinate|x",
    "Y": r"degrees?_?N(orth)?|(grid_)?lat(itude)?|projection_y_(angular_)?coordinate|y",
}
_BANDS = re.compile(r"(\w*_|n)?(band|channel|wavelength)s?(_\w*|\d*)|rgba?", re.IGNORECASE)
# A coordinate that was never written holds a fill value beyond this.
_UNWRITTEN = 1e30


def coordinate(variable: Any, axis: int) -> Any:
    """The variable that has the name of this axis, and lies along it. None if there is none."""
    name = variable.dimensions[axis]
    found = visible(variable.group(), name)
    return found if found is not None and found.dimensions == (name,) and holds_numbers(found) else None


def values_of(coordinate: Any) -> FloatArray:
    scale, offset = scaling(attributes(coordinate))
    return np.ravel(coordinate[...]).astype(np.float64) * scale + offset


def direction(variable: Any) -> str:
    """The letter X or Y for a horizontal coordinate, and otherwise empty."""
    attrs = attributes(variable)
    said = [str(attrs.get(key, "")) for key in ("axis", "standard_name", "units")]
    # A grid may well be called x or y.
    said += [variable.name] if variable.ndim == 1 or len(variable.name) > 1 else []
    return next(filter(None, map(_direction_named, said)), "")


def _direction_named(word: str) -> str:
    return next((axis for axis in "XY" if re.fullmatch(_PATTERNS[axis], word, re.IGNORECASE)), "")


def lying_along(variable: Any, horizontal: list[Any]) -> list[Any]:
    """Those of a file's horizontal coordinates that could place a variable, preferring any that it names."""
    fitting = [each for each in horizontal if each.ndim and set(each.dimensions) <= set(variable.dimensions)]
    named = {word.rpartition("/")[2] for word in words(variable, "coordinates")}
    return [each for each in fitting if each.name in named] or fitting


def plane_of(variable: Any, placing: list[Any]) -> tuple[int, int]:
    """The axes of its rows and columns, in the file's order. `placing` is from `lying_along`."""
    names, every = variable.dimensions, range(variable.ndim)
    kinds = [
        _direction_named(names[axis]) if (own := coordinate(variable, axis)) is None else direction(own)
        for axis in every
    ]
    flat = [axis for axis in every if not is_time(variable, axis) and not _BANDS.fullmatch(names[axis])]
    horizontal = [axis for axis in every if kinds[axis]] if kinds.count("X") == kinds.count("Y") == 1 else []
    spanned = [axis for axis in flat if any(names[axis] in each.dimensions for each in placing)]
    *_, rows, columns = next(axes for axes in (horizontal, spanned, flat, every) if len(axes) >= 2)
    return rows, columns


def is_time(variable: Any, axis: int) -> bool:
    attrs = {} if (own := coordinate(variable, axis)) is None else attributes(own)
    said = (variable.dimensions[axis], str(attrs.get("axis")), str(attrs.get("standard_name")))
    return any(map(is_time_name, said)) or has_days(own)


def has_days(coordinate: Any) -> bool:
    return coordinate is not None and time_units(str(attributes(coordinate).get("units"))) is not None


def levels_of(coordinate: Any) -> list[float] | None:
    """A coordinate's values, in days if it has units of time. None unless all are numbers."""
    if coordinate is None or not holds_numbers(coordinate):
        return None
    unit, zero = time_units(str(attributes(coordinate).get("units"))) or (1, 0)
    values = values_of(coordinate) * unit + zero
    return values.tolist() if (np.abs(values) < _UNWRITTEN).all() else None


def only_day(variable: Any) -> float | None:
    """From an axis of length 1, or a scalar coordinate."""
    every = variable.group().variables
    for name in (*variable.dimensions, *words(variable, "coordinates"), "time"):
        if name in every and every[name].size == 1 and has_days(every[name]):
            return next(iter(levels_of(every[name]) or ()), None)
    return None
