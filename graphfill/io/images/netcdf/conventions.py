"""What the CF conventions say of a NetCDF variable: whether it is a grid, and what marks no data."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, cast
from graphfill.inpainting.allowed import Allowed
from graphfill.io.images.netcdf import axes
from graphfill.io.images.netcdf.files import netCDF4
from graphfill.io.images.netcdf.objects import (
    attributes,
    holds_numbers,
    numbers,
    path_of,
    scaling,
    variables,
    words,
)
from graphfill.io.images.netcdf.place import place_of
from graphfill.io.picture import Page
from graphfill.layer import Dates

# The most corners that a cell's bounds are taken to have, where only their name says what they are.
_MOST_CORNERS = 4
_FLAG_WORDS = re.compile(r"\w*mask|\w*flags?|qc|qa|qual(ity)?|lsm|status", re.IGNORECASE)
_ANCILLARY_WORDS = re.compile(r"err(or)?|unc(ertainty)?|std(dev|err)?|nobs|dtime", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """A variable with rows and columns.

    Attributes
    ----------
    page
        What every slice has in common, with no pixels.
    plane
        The axes of its rows and columns.
    time
        Its axis of time, if it has one.
    levels
        The coordinates of those other axes that have any. Times are in days, if `in_days`.
    day
        Its time, if it has only one.
    placed_by
        The paths of its horizontal coordinates.
    unread
        What the file says of its place and the page does not, as a phrase.
    """

    page: Page
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    plane: tuple[int, int]
    time: int | None
    levels: dict[int, list[float]]
    in_days: bool
    day: float | None
    placed_by: tuple[str, ...]
    unread: str

    @property
    def outer(self) -> list[int]:
        """The axes that count its slices."""
        return [axis for axis in range(len(self.shape)) if axis not in self.plane]

    @property
    def steps(self) -> tuple[str | None, int]:
        """The name and length of the first such axis, which is usually time."""
        return (self.dimensions[self.outer[0]], self.shape[self.outer[0]]) if self.outer else (None, 1)

    @property
    def markers(self) -> tuple[float, ...]:
        """Every value that means "no data"."""
        return () if self.page.nodata is None else (self.page.nodata, *self.page.reserved)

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
        low, high = self.page.valid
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

    def readable(self, changed: Array) -> Array:
        """New values that no reader takes for "no data". A fill's are so already, but added noise is not."""
        allowed = Allowed(changed.dtype, None, None, self.page.valid, self.markers)
        return np.where(changed == self.page.nodata, changed, allowed.nearest(changed))


def grids(dataset: Any) -> tuple[list[Grid], dict[str, list[str]]]:
    """The variables that are grids of numbers. Also, under each reason, those that only look like one."""
    every = list(variables(dataset))

    def named_by(*keys: str) -> set[str]:
        return {word.rpartition("/")[2] for each in every for word in words(each, *keys)}

    bounds, ancillary = named_by("bounds", "climatology"), named_by("ancillary_variables")
    coordinates = named_by("coordinates", "grid_mapping", "cell_measures")
    corners = {each.dimensions[-1] for each in every if each.name in bounds and each.ndim > 1}
    horizontal = [each for each in every if axes.direction(each)]
    found: list[Grid] = []
    passed_over: dict[str, list[str]] = {}
    for number, variable in enumerate(every):
        if variable.ndim < 2 or 0 in variable.shape or np.dtype(variable.dtype).kind in "SU":
            continue
        is_called_bounds = (
            variable.name.endswith(("_bnds", "_bounds")) and variable.shape[-1] <= _MOST_CORNERS
        )
        if is_called_bounds or variable.name in bounds or variable.dimensions[-1] in corners:
            continue
        if not holds_numbers(variable):
            passed_over.setdefault("not plain numbers", []).append(path_of(variable))
        elif variable.name in coordinates or axes.direction(variable):
            passed_over.setdefault("coordinates or sizes of cells", []).append(path_of(variable))
        else:
            placing = axes.lying_along(variable, horizontal)
            found.append(_grid(variable, number, variable.name in ancillary, placing))
    if all(grid.page.role != "data" for grid in found):
        found = [
            replace(grid, page=replace(grid.page, role="data")) if grid.page.role == "ancillary" else grid
            for grid in found
        ]
    return found, passed_over


def _grid(variable: Any, number: int, ancillary: bool, placing: list[Any]) -> Grid:
    attrs, stored = attributes(variable), np.dtype(variable.dtype).newbyteorder("=")
    unsigned = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower(), stored.kind)
    dtype = stored if stored.kind == "f" else np.dtype(f"{unsigned}{stored.itemsize}")
    scale, offset = scaling(attrs)
    # Bytes have too few values to spare one by default.
    has_default = stored.itemsize > 1 and "_FillValue" not in attrs
    default = [netCDF4.default_fillvals[stored.str[1:]]] if has_default else []
    declared = (numbers(attrs, "_FillValue"), numbers(attrs, "missing_value"), np.array(default, stored))
    markers = list(dict.fromkeys(each for values in declared for each in as_cells(values, stored, dtype)))
    valid = _valid_range(attrs, stored, dtype, scale, offset)
    if not markers and dtype.kind != "f":
        limits = np.iinfo(dtype)
        markers += [end for end in (limits.max, limits.min) if not valid[0] <= end <= valid[1]][:1]
    plane = axes.plane_of(variable, placing)
    place = place_of(variable, plane, bool(placing))
    page = Page(
        np.empty((0, 0), dtype),
        nodata=markers[0] if markers else None,
        reserved=tuple(markers[1:]),
        valid=valid,
        measured=True,
        name=path_of(variable),
        number=number,
        role=_role(variable, attrs, ancillary),
        scale=float(scale),
        offset=float(offset),
        georeference=place.georeference,
        period=place.period,
    )
    outer = {axis: axes.coordinate(variable, axis) for axis in range(variable.ndim) if axis not in plane}
    levels = {axis: found for axis, each in outer.items() if (found := axes.levels_of(each))}
    time = next((axis for axis in outer if axes.is_time(variable, axis)), None)
    return Grid(
        page,
        variable.shape,
        variable.dimensions,
        plane,
        time,
        levels,
        time is not None and time in levels and axes.has_days(outer[time]),
        axes.only_day(variable),
        tuple(map(path_of, placing)),
        place.unread,
    )


def as_cells(values: Array, stored: np.dtype, dtype: np.dtype) -> list[float]:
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
    both, ends = numbers(attrs, "valid_range"), [-math.inf, math.inf]
    separate = [numbers(attrs, "valid_min"), numbers(attrs, "valid_max")]
    for side, end in enumerate([both[:1], both[1:]] if len(both) == 2 else separate):
        if len(end) != 1 or not np.isfinite(end[0]):
            continue
        if dtype.kind == "f" or end.dtype.kind != "f":
            ends[side] = next(iter(as_cells(end, stored, dtype)), ends[side])
        elif scale:
            # A floating-point limit on packed integers is in physical units, as in NCEP's reanalyses.
            side, level = side if scale > 0 else 1 - side, (end.astype(np.float64) - offset) / scale
            ends[side] = cast(level, dtype)[0].item()
    return (ends[0], ends[1]) if ends[0] < ends[1] else (-math.inf, math.inf)


def _role(variable: Any, attrs: dict[str, Any], ancillary: bool) -> str:
    parts, standard = re.split(r"[\W_]+", variable.name), str(attrs.get("standard_name", ""))
    if (
        {"flag_values", "flag_masks", "flag_meanings"} & set(attrs)
        or "EnumType" in type(variable.datatype).__name__
        or standard.endswith(("_flag", "_mask"))
        or any(map(_FLAG_WORDS.fullmatch, parts))
    ):
        return "flags"
    about_errors = standard.endswith(("standard_error", "number_of_observations"))
    return "ancillary" if ancillary or about_errors or any(map(_ANCILLARY_WORDS.fullmatch, parts)) else "data"
