"""What the CF conventions say of a NetCDF variable: whether it is a grid, where, and what marks no data."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, cast
from graphfill.georeference import Georeference, located
from graphfill.io.dates import is_time_name, time_units
from graphfill.io.picture import Page
from graphfill.layer import Dates

# Attributes whose values name variables that are coordinates.
_REFERENCES = ("bounds", "climatology", "coordinates", "grid_mapping", "cell_measures", "formula_terms")
_FLAG_WORDS = re.compile(r"\w*mask|\w*flags?|qc|qa|qual(ity)?|lsm|status", re.IGNORECASE)
_ANCILLARY_WORDS = re.compile(r"err(or)?|unc(ertainty)?|std(dev|err)?|nobs|dtime", re.IGNORECASE)
_AXIS_PATTERNS = {
    "X": r"degrees?_?E(ast)?|(grid_)?lon(gitude)?|projection_x_coordinate|x",
    "Y": r"degrees?_?N(orth)?|(grid_)?lat(itude)?|projection_y_coordinate|y",
}
# Coordinates may stray from a regular grid by this share of a cell, as Gaussian latitudes do.
_TOLERANCE = 0.1
# A coordinate that was never written holds a fill value beyond this.
_UNWRITTEN = 1e30


@dataclass(frozen=True)
class Grid:
    """A variable with rows and columns.

    Attributes
    ----------
    page
        What every slice has in common, with no pixels.
    plane
        The axes of its rows and columns.
    markers, valid
        Every value that means "no data", and the least and greatest that mean anything.
    time
        Its axis of time, if it has one.
    levels
        The coordinates of those other axes that have any. Times are in days, if `in_days`.
    day
        Its time, if it has only one.
    """

    page: Page
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    plane: tuple[int, int]
    markers: tuple[float, ...]
    valid: tuple[float, float]
    time: int | None
    levels: dict[int, list[float]]
    in_days: bool
    day: float | None

    @property
    def outer(self) -> list[int]:
        """The axes that count its slices."""
        return [axis for axis in range(len(self.shape)) if axis not in self.plane]

    @property
    def steps(self) -> tuple[str | None, int]:
        """The name and length of the first such axis, which is usually time."""
        return (self.dimensions[self.outer[0]], self.shape[self.outer[0]]) if self.outer else (None, 1)

    def placed(self, index: tuple[int, ...]) -> Page:
        """The page of the slice with this index on the outer axes, with its place in a volume and in time."""
        number, places = self.page.number or 0, dict(zip(self.outer, index, strict=True))
        levels = {axis: self.levels[axis][at] for axis, at in places.items() if axis in self.levels}
        # The last axis that has more than one slice is a volume's depth.
        counted = [axis for axis in places if self.shape[axis] > 1]
        page = replace(
            self.page,
            stack=(number, *(places[axis] for axis in counted[:-1])),
            levels=tuple(levels[axis] for axis in counted[-1:] if axis in levels),
        )
        if self.time is None or self.time not in counted:
            return page
        series = (number, *(at for axis, at in places.items() if axis != self.time))
        return replace(
            page, dates=Dates(series, places[self.time], (levels.get(self.time) if self.in_days else None,))
        )

    def absent(self, values: Array) -> BoolArray:
        low, high = self.valid
        absent = ~((values >= low) & (values <= high))
        for marker in self.markers:
            absent |= values == marker
        return absent

    def decoded(self, stored: Array) -> Array:
        """A copy in which the page's one nodata value stands for every way of saying "no data"."""
        values = self.signed(stored).copy()
        if self.page.nodata is not None:
            values[self.absent(values)] = self.page.nodata
        return values

    def signed(self, stored: Array) -> Array:
        """With the signedness that `_Unsigned` gives."""
        return stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self.page.pixels.dtype)

    def readable(self, filled: Array) -> Array:
        """Filled values, moved as little as will stop a reader from taking them for "no data"."""
        low, high = self.valid
        values = np.where(filled < low, low, np.where(filled > high, high, filled)).astype(filled.dtype)
        empty = np.zeros(values.shape, dtype=bool)
        if self.page.nodata is not None:
            empty = (filled == self.page.nodata) | np.isnan(filled)
            values[empty] = filled[empty]
        for _ in self.markers:
            clash = np.isin(values, self.markers) & ~empty
            middle = np.median(values[~clash & ~empty]) if (~clash & ~empty).any() else 0
            step = np.abs(16 * np.spacing(values[clash])) if values.dtype.kind == "f" else 1
            values[clash] = np.where(values[clash] < middle, values[clash] + step, values[clash] - step)
        return values


def attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.ncattrs():
        # The library cannot decode every type that a file may define.
        with suppress(KeyError):
            found[name] = item.getncattr(name)
    return found


def variables(group: Any) -> Iterator[Any]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from variables(inner)


def path_of(variable: Any) -> str:
    return f"{variable.group().path}/{variable.name}".lstrip("/")


def grids(dataset: Any, default_fills: dict[str, float]) -> list[Grid]:
    """The variables that are grids of numbers. Coordinates, their bounds and the like are not."""
    every = list(variables(dataset))

    def named_by(*keys: str) -> set[str]:
        texts = (str(attributes(each).get(key, "")) for each in every for key in keys)
        return {word.rpartition("/")[2] for text in texts for word in text.split()}

    coordinates, ancillary = named_by(*_REFERENCES), named_by("ancillary_variables")
    found = []
    for number, variable in enumerate(every):
        numeric = np.dtype(variable.dtype).kind in "iuf" and "VLType" not in type(variable.datatype).__name__
        if not numeric or variable.ndim < 2 or 0 in variable.shape:
            continue
        is_bounds = re.search(r"_(bnds|bounds)$", variable.name) is not None
        if not (is_bounds or variable.name in coordinates or _axis(variable)):
            found.append(_grid(variable, number, variable.name in ancillary, default_fills))
    if all(grid.page.role != "data" for grid in found):
        found = [
            replace(grid, page=replace(grid.page, role="data")) if grid.page.role == "ancillary" else grid
            for grid in found
        ]
    return found


def _grid(variable: Any, number: int, ancillary: bool, default_fills: dict[str, float]) -> Grid:
    attrs, stored = attributes(variable), np.dtype(variable.dtype).newbyteorder("=")
    unsigned = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower(), stored.kind)
    dtype = stored if stored.kind == "f" else np.dtype(f"{unsigned}{stored.itemsize}")
    scale, offset = _scaling(attrs)
    # Bytes have too few values to spare one by default.
    default = [default_fills[stored.str[1:]]] if stored.itemsize > 1 and "_FillValue" not in attrs else []
    declared = (_numbers(attrs, "_FillValue"), _numbers(attrs, "missing_value"), np.array(default, stored))
    markers = list(dict.fromkeys(each for values in declared for each in _as_cells(values, stored, dtype)))
    valid = _valid_range(attrs, stored, dtype, scale, offset)
    if not markers and dtype.kind != "f":
        limits = np.iinfo(dtype)
        markers += [end for end in (limits.max, limits.min) if not valid[0] <= end <= valid[1]][:1]
    axes = [_coordinate(variable.group(), name) for name in variable.dimensions]
    kinds = [
        _axis(axis) if axis is not None else _axis_named(name)
        for axis, name in zip(axes, variable.dimensions, strict=True)
    ]
    plane = (variable.ndim - 2, variable.ndim - 1)
    if kinds.count("X") == kinds.count("Y") == 1:
        plane = min(map(kinds.index, "XY")), max(map(kinds.index, "XY"))
    georeference, period = _georeference(variable, [axes[axis] for axis in plane])
    page = Page(
        np.empty((0, 0), dtype),
        peak=int(np.iinfo(dtype).max) if dtype.kind == "u" else None,
        nodata=markers[0] if markers else None,
        measured=True,
        name=path_of(variable),
        number=number,
        role=_role(variable, attrs, ancillary),
        scale=float(scale),
        offset=float(offset),
        georeference=georeference,
        period=period,
    )
    outer = {axis: each for axis, each in enumerate(axes) if axis not in plane}
    levels = {axis: found for axis, each in outer.items() if (found := _levels(each))}
    time = next((axis for axis, each in outer.items() if _is_time(variable.dimensions[axis], each)), None)
    in_days = time in levels and time_units(str(attributes(axes[time or 0]).get("units"))) is not None
    return Grid(
        page,
        variable.shape,
        variable.dimensions,
        plane,
        tuple(markers),
        valid,
        time,
        levels,
        in_days,
        _only_day(variable),
    )


def _only_day(variable: Any) -> float | None:
    """From an axis of length 1, or a scalar coordinate."""
    every = variable.group().variables
    for name in (*variable.dimensions, *str(attributes(variable).get("coordinates", "")).split(), "time"):
        if name in every and every[name].size == 1 and time_units(str(attributes(every[name]).get("units"))):
            return next(iter(_levels(every[name]) or ()), None)
    return None


def _is_time(name: str, coordinate: Any) -> bool:
    attrs = {} if coordinate is None else attributes(coordinate)
    words = (name, str(attrs.get("axis")), str(attrs.get("standard_name")))
    return any(map(is_time_name, words)) or time_units(str(attrs.get("units"))) is not None


def _levels(coordinate: Any) -> list[float] | None:
    """A coordinate's values, in days if it has units of time. None unless all are numbers."""
    if coordinate is None or np.dtype(coordinate.dtype).kind not in "iuf":
        return None
    attrs = attributes(coordinate)
    (scale, offset), (unit, zero) = _scaling(attrs), time_units(str(attrs.get("units"))) or (1, 0)
    values = (np.ravel(coordinate[...]).astype(np.float64) * scale + offset) * unit + zero
    return values.tolist() if (np.abs(values) < _UNWRITTEN).all() else None


def _numbers(attrs: dict[str, Any], name: str, *default: float) -> Array:
    value = attrs.get(name, default)
    try:
        if isinstance(value, str):
            return np.array(value.replace(",", " ").split(), float)
        return np.atleast_1d(value)
    except ValueError:
        return np.array(default)


def _scaling(attrs: dict[str, Any]) -> tuple[float, float]:
    return _numbers(attrs, "scale_factor", 1)[0].item(), _numbers(attrs, "add_offset", 0)[0].item()


def _as_cells(values: Array, stored: np.dtype, dtype: np.dtype) -> list[float]:
    """Those of an attribute's values that the variable's type can represent, converted to it."""
    if dtype.kind == "f":
        return values.astype(dtype).tolist()
    whole = [int(each) for each in values.tolist() if math.isfinite(each) and each == int(each)]
    limits = np.iinfo(stored), np.iinfo(dtype)
    fitting = [each for each in whole if any(limit.min <= each <= limit.max for limit in limits)]
    return [np.array(each % 256**dtype.itemsize, f"u{dtype.itemsize}").view(dtype).item() for each in fitting]


def _valid_range(
    attrs: dict[str, Any], stored: np.dtype, dtype: np.dtype, scale: float, offset: float
) -> tuple[float, float]:
    both, ends = _numbers(attrs, "valid_range"), [-math.inf, math.inf]
    separate = [_numbers(attrs, "valid_min"), _numbers(attrs, "valid_max")]
    for side, end in enumerate([both[:1], both[1:]] if len(both) == 2 else separate):
        if len(end) != 1 or not np.isfinite(end[0]):
            continue
        if dtype.kind == "f" or end.dtype.kind != "f":
            ends[side] = next(iter(_as_cells(end, stored, dtype)), ends[side])
        elif scale:
            # A floating-point limit on packed integers is in physical units, as in NCEP's reanalyses.
            side, level = side if scale > 0 else 1 - side, (end.astype(np.float64) - offset) / scale
            ends[side] = cast(level, dtype)[0].item()
    return (ends[0], ends[1]) if ends[0] < ends[1] else (-math.inf, math.inf)


def _role(variable: Any, attrs: dict[str, Any], ancillary: bool) -> str:
    words, standard = re.split(r"[\W_]+", variable.name), str(attrs.get("standard_name", ""))
    if (
        {"flag_values", "flag_masks", "flag_meanings"} & set(attrs)
        or "EnumType" in type(variable.datatype).__name__
        or standard.endswith(("_flag", "_mask"))
        or any(map(_FLAG_WORDS.fullmatch, words))
    ):
        return "flags"
    about_errors = standard.endswith(("standard_error", "number_of_observations"))
    return "ancillary" if ancillary or about_errors or any(map(_ANCILLARY_WORDS.fullmatch, words)) else "data"


def _coordinate(group: Any, name: str) -> Any:
    while group is not None and name not in group.variables:
        group = group.parent
    variable = None if group is None else group.variables[name]
    is_coordinate = variable is not None and variable.dimensions == (name,) and variable.dtype != str
    return variable if is_coordinate else None


def _axis_named(word: str) -> str:
    return next((axis for axis in "XY" if re.fullmatch(_AXIS_PATTERNS[axis], word, re.IGNORECASE)), "")


def _axis(variable: Any) -> str:
    """The letter X or Y for a horizontal coordinate, and otherwise empty."""
    attrs = attributes(variable)
    words = [str(attrs.get(key, "")) for key in ("axis", "standard_name", "units")]
    # A grid may well be called x or y.
    words += [variable.name] if variable.ndim == 1 or len(variable.name) > 1 else []
    return next(filter(None, map(_axis_named, words)), "")


def _georeference(variable: Any, axes: list[Any]) -> tuple[Georeference | None, tuple[int, int] | None]:
    """The georeference of a regular grid, and the period of a longitude that goes round the Earth."""
    steps, period, degrees = {}, None, False
    for position, axis in zip((-2, -1), axes, strict=True):
        if axis is None or len(axis) < 2 or not (kind := _axis(axis)):
            continue
        attrs = attributes(axis)
        scale, offset = _scaling(attrs)
        values = axis[:].astype(np.float64) * scale + offset
        has_degrees = str(attrs.get("units", "")).startswith("degree")
        is_longitude = kind == "X" and (has_degrees or axis.name.lower().startswith(("lon", "lat")))
        if is_longitude:
            values, degrees = np.unwrap(values, period=360), "grid_" not in str(attrs.get("standard_name"))
        step = (values[-1] - values[0]) / (len(values) - 1)
        deviation = np.abs(values - values[0] - step * np.arange(len(values))).max()
        if not step or not deviation <= _TOLERANCE * abs(step):
            continue
        steps[kind] = (step * (position == -1), step * (position == -2), values[0] - step / 2)
        turn = 360 / abs(step)
        # Some grids repeat their first meridian.
        if is_longitude and abs(turn - round(turn)) < _TOLERANCE and 0 <= len(values) - round(turn) <= 2:
            period = position, round(turn)
    if len(steps) < 2:
        return None, period
    mapping = variable.group().variables.get(str(attributes(variable).get("grid_mapping", "")))
    attrs = {} if mapping is None else attributes(mapping)
    crs = str(attrs.get("crs_wkt") or attrs.get("spatial_ref") or "EPSG:4326" * degrees)
    return located((*steps["X"], *steps["Y"]), crs), period
