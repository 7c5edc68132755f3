"""Where a NetCDF variable lies on the Earth."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from graphfill.georeference import Georeference, flipped, located
from graphfill.io import gdal
from graphfill.io.images.netcdf.axes import coordinate, direction, values_of
from graphfill.io.images.netcdf.mappings import parameters_in, system_of
from graphfill.io.images.netcdf.objects import attributes, numbers, visible, words

# Coordinates may stray from a regular grid by this share of a cell, as Gaussian latitudes do.
_TOLERANCE = 0.1
_METRES = re.compile(r"(m|met(re|er)s?)([ _]\w+)?|1|none|unknown|", re.IGNORECASE)
_EPSG = re.compile(r"(?:urn:ogc:def:crs:|\+init=)?EPSG::?(\d+)", re.IGNORECASE)
_UNIT_SIZE = re.compile(r'UNIT\["[^"]*",\s*([\d.]+)')


class Place(NamedTuple):
    """`period` is that of a longitude that goes round the Earth. `unread` names what no other format gets."""

    georeference: Georeference | None
    period: tuple[int, int] | None
    unread: str = ""


class _Axis(NamedTuple):
    """An even coordinate: -2 along the rows or -1 along the columns, its step, and its first cell's edge."""

    position: int
    step: float
    edge: float
    units: str
    is_longitude: bool
    is_rotated: bool

    @property
    def terms(self) -> tuple[float, float, float]:
        return self.step * (self.position == -1), self.step * (self.position == -2), self.edge


def place_of(variable: Any, plane: tuple[int, int], has_coordinates: bool) -> Place:
    axes = {
        kind: axis
        for position, index in zip((-2, -1), plane, strict=True)
        if (own := coordinate(variable, index)) is not None
        and (kind := direction(own))
        and (axis := _even(own, position))
    }
    x, mapping = axes.get("X"), _mapping(variable, plane)
    period = _period(x, variable.shape[plane[x.position]]) if x else None
    if transform := _declared_transform(variable, plane, mapping):
        x = None
    elif x and "Y" in axes:
        transform = (*x.terms, *axes["Y"].terms)
    else:
        unread = "the georeferencing, since its coordinates are no even grid"
        return Place(None, period, unread * has_coordinates)
    crs, length, unread = _system(variable, mapping, x)
    if x and _is_in_metres(crs) and length == 1 and not _METRES.fullmatch(x.units):
        # GDAL would take the numbers for metres, and so misplace the grid.
        return Place(
            None, period, f"the georeferencing, since its system is in metres but its axes in {x.units}"
        )
    place = located(tuple(length * term for term in transform), crs)
    if place and x and x.is_longitude and crs.startswith("EPSG:") and x.units.startswith("degree"):
        # A bare code does not always tell.
        place = replace(place, geographic=True)
    return Place(place, period, unread)


def _even(coordinate: Any, position: int) -> _Axis | None:
    values, attrs = values_of(coordinate), attributes(coordinate)
    if len(values) < 2:
        return None
    units = re.sub(r"[^\w .]", "?", str(attrs.get("units", "")).strip(), flags=re.ASCII)
    is_angle = units.startswith("degree") or coordinate.name.lower().startswith(("lon", "lat"))
    if is_longitude := is_angle and direction(coordinate) == "X":
        values = np.unwrap(values, period=360)
        # GDAL too counts these from the west.
        values -= 360 * (values.min() > 180 and values.max() <= 540)
    step = (values[-1] - values[0]) / (len(values) - 1)
    deviation = np.abs(values - values[0] - step * np.arange(len(values))).max()
    if not step or not deviation <= _TOLERANCE * abs(step):
        return None
    is_rotated = "grid_" in str(attrs.get("standard_name"))
    return _Axis(position, step, values[0] - step / 2, units, is_longitude, is_rotated)


def _period(x: _Axis, length: int) -> tuple[int, int] | None:
    turn = 360 / abs(x.step)
    # Some grids repeat their first meridian.
    goes_round = x.is_longitude and abs(turn - round(turn)) < _TOLERANCE and 0 <= length - round(turn) <= 2
    return (x.position, round(turn)) if goes_round else None


def _mapping(variable: Any, plane: tuple[int, int]) -> dict[str, Any]:
    """The attributes of its grid mapping. Of "a: x y b: lat lon", that is the one for its own axes."""
    text, own = " ".join(words(variable, "grid_mapping")), {variable.dimensions[axis] for axis in plane}
    listed = re.findall(r"(\S+?) ?:((?: ?[^\s:]+(?= |$))*)", text)
    name = next((name for name, axes in listed if own <= set(axes.split())), text)
    found = visible(variable.group(), name) if name else None
    return {} if found is None else attributes(found)


def _declared_transform(variable: Any, plane: tuple[int, int], mapping: dict[str, Any]) -> tuple[float, ...]:
    """GDAL's own attribute, which alone can place a grid that is rotated, or one cell wide."""
    terms, axes = numbers(mapping, "GeoTransform"), [coordinate(variable, axis) for axis in plane]
    has_axes = all(axis is not None and len(axis) > 1 and direction(axis) for axis in axes)
    # GDAL gives a rotated grid axes too, which ignore the rotation.
    if len(terms) != 6 or (has_axes and terms[2] == terms[4] == 0):
        return ()
    (c, a, b, f, d, e), rows, root = map(float, terms), variable.shape[plane[0]], variable.group()
    while root.parent is not None:
        root = root.parent
    # In a file of its own, GDAL stores the bottom row first.
    return flipped((a, b, c, d, e, f), rows) if "GDAL" in root.ncattrs() else (a, b, c, d, e, f)


def _system(variable: Any, mapping: dict[str, Any], x: _Axis | None) -> tuple[str, float, str]:
    """The coordinate system, the length in it of the axes' unit, and what is unread."""
    own = attributes(variable).get("crs")
    if crs := _spelt_out(mapping.get("spatial_ref"), mapping.get("crs_wkt")):
        return crs, 1, ""
    parameters = parameters_in(mapping)
    name = dict(parameters).get("grid_mapping_name")
    if name and gdal.is_installed() and (found := system_of(parameters, x.units if x else "")):
        return *found, ""
    if crs := _spelt_out(own, mapping.get("srid")):
        return crs, 1, ""
    cause = (
        "only the geo extra reads" if name and not gdal.is_installed() else "is not given as GDAL reads it"
    )
    unread = f"the coordinate system, which {cause}"
    if x and x.is_longitude and not x.is_rotated and name in (None, "latitude_longitude"):
        return "EPSG:4326", 1, unread * bool(name)
    if not (parameters or own or (x and x.is_rotated)):
        return "", 1, ""
    # With no system at all it would be taken to share that of any other grid. This one equals only its like.
    label = re.sub(r"[^\w.+-]+", " ", f"{parameters} {own or ''} {x.units if x else ''}", flags=re.ASCII)
    return f'LOCAL_CS["Unread grid mapping: {label.strip()}"]', 1, unread


def _spelt_out(*values: Any) -> str:
    """The first that is WKT or a code of EPSG's."""
    for text in (value.strip() for value in values if isinstance(value, str)):
        if code := _EPSG.fullmatch(text):
            return f"EPSG:{code[1]}"
        if "[" in text:
            return text.encode(errors="replace").decode()
    return ""


def _is_in_metres(crs: str) -> bool:
    sizes = _UNIT_SIZE.findall(crs)
    return "PROJC" in crs and bool(sizes) and sizes[-1] in ("1", "1.0")
