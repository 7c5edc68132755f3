"""Where a picture lies on the Earth. Nothing here needs GDAL."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

Transform = tuple[float, float, float, float, float, float]
# Lengths that differ by less than this fraction count as equal.
_TOLERANCE = 0.01
_OWN_CODE = re.compile(r'(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\s*\]\s*$', re.IGNORECASE)


@dataclass(frozen=True)
class Georeference:
    """The map coordinates of a grid's cells.

    Attributes
    ----------
    transform
        (a, b, c, d, e, f), as `rasterio.Affine` takes them: x = a column + b row + c and
        y = d column + e row + f, from the outer corner of the first cell.
    crs
        "EPSG:4326" or the like, or WKT. Empty if it is unknown, or if only `keys` define it.
        `graphfill.io.systems.crs_of` reads either, and `same_system` there compares two.
    geographic
        Whether x and y are degrees of longitude and latitude.
    keys
        A GeoTIFF's own tags for the system, if it has one. They overrule `crs`.
    tags
        Its tags for both the system and the transform, which another GeoTIFF takes as they are.
    """

    transform: Transform
    crs: str = ""
    geographic: bool = False
    keys: Any = field(default=None, compare=False, repr=False)
    tags: Any = field(default=None, compare=False, repr=False)

    @property
    def has_system(self) -> bool:
        return bool(self.crs or self.keys)

    @property
    def epsg(self) -> int | None:
        code = re.fullmatch(r"EPSG:(\d+)", self.crs) or _OWN_CODE.search(self.crs)
        return int(code[1]) if code else None

    def position(self, row: float, column: float) -> tuple[float, float]:
        a, b, c, d, e, f = self.transform
        return a * column + b * row + c, d * column + e * row + f

    def moved(self, transform: Transform) -> "Georeference":
        """Another grid in the same system."""
        return self if transform == self.transform else replace(self, transform=transform, tags=None)

    def resized(self, shape: tuple[int, ...], new: tuple[int, ...]) -> "Georeference":
        """The same ground, cut into another number of rows and columns."""
        (a, b, c, d, e, f), down, across = self.transform, shape[0] / new[0], shape[1] / new[1]
        return self.moved((a * across, b * down, c, d * across, e * down, f))

    def spacing(self, shape: tuple[int, ...]) -> tuple[float, float] | None:
        """The middle cell's height and width on the ground, the lesser as 1. None if it is square."""
        a, b, _, d, e, _ = self.transform
        latitude = self.position(shape[0] / 2, shape[1] / 2)[1] if self.geographic else 0
        narrowing = math.cos(math.radians(latitude)) if abs(latitude) < 90 else 1
        height, width = math.hypot(b * narrowing, e), math.hypot(a * narrowing, d)
        least = min(height, width)
        return None if max(height, width) < (1 + _TOLERANCE) * least else (height / least, width / least)

    def unlike_globe(self, shape: tuple[int, ...]) -> str | None:
        """A phrase for the grid's extent, unless it covers the whole sphere in longitude and latitude."""
        a, _, _, _, e, _ = self.transform
        across, down = abs(a) * shape[1], abs(e) * shape[0]
        if not self.geographic:
            # The equirectangular projection of the whole Earth is its equator wide, in metres.
            whole = all(math.isclose(length, 4e7, rel_tol=_TOLERANCE) for length in (across, 2 * down))
            return None if whole else f"covers {across:.6g} by {down:.6g} units of a flat map"
        # A grid may repeat its first meridian, and have rows on both poles.
        whole = abs(across - 360) <= 1.5 * abs(a) and abs(down - 180) <= 1.5 * abs(e)
        return None if whole else f"covers {across:.3g} by {down:.3g} degrees"

    def cells_from(self, other: "Georeference", shape: tuple[int, ...]) -> float:
        """How far apart the two put the corners of a grid of this shape, if they are in one system."""
        a, b, _, d, e, _ = self.transform
        apart = 0.0
        for corner in ((0, 0), (0, shape[1]), (shape[0], 0), shape[:2]):
            (x, y), (other_x, other_y) = self.position(*corner), other.position(*corner)
            east = math.remainder(other_x - x, 360) if self.geographic else other_x - x
            north = other_y - y
            apart = max(apart, abs(e * east - b * north), abs(a * north - d * east))
        return apart / abs(a * e - b * d)

    def disagreement(self, other: "Georeference", shape: tuple[int, ...]) -> str | None:
        """A phrase for how `other` differs on a grid of this shape, or None if it is within half a cell."""
        if self.epsg and other.epsg and self.epsg != other.epsg:
            return f"is in EPSG:{other.epsg}, not EPSG:{self.epsg}"
        cells = self.cells_from(other, shape)
        return f"lies up to {cells:,.1f} cells away" if cells > 0.5 + _TOLERANCE else None


def flipped(transform: Transform, rows: int) -> Transform:
    """The same grid, with its rows counted from the other end."""
    a, b, c, d, e, f = transform
    return a, -b, c + b * rows, d, -e, f + e * rows


def located(transform: tuple[float, ...], crs: str = "") -> Georeference | None:
    """Infers `geographic` from `crs`. None if `transform` is the identity, singular or not finite."""
    a, b, c, d, e, f = map(float, transform)
    if not all(map(math.isfinite, transform)) or a * e == b * d or (a, b, c, d, e, f) == (1, 0, 0, 0, 1, 0):
        return None
    crs = crs.strip()
    in_degrees = re.match(r"EPSG:4[0-3]\d\d$|EPSG:4[67]\d\d$|Projection\s+GEOGRAPHIC", crs, re.IGNORECASE)
    geographic = bool(in_degrees) or (bool(re.search("GEOGC(S|RS)", crs)) and "PROJC" not in crs)
    return Georeference((a, b, c, d, e, f), crs, geographic)
