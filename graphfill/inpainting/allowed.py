"""The values that a filled pixel may take: those that its type holds, within the bounds, and never nodata."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, FloatArray, cast
from graphfill.errors import InputError

# GDAL takes a float within 4.8e-7 of nodata's size for nodata, in double precision too, and may read text
# in single precision. ArcGIS declares the end of float32 to as few as six digits.
_NEAR, _NEAR_ZERO = 2e-6, float(np.finfo(np.float32).tiny)


class Allowed:
    """Making one raises if no value is allowed. All is in stored units.

    Parameters
    ----------
    peak
        The largest integer that the file can hold, where that is less than the dtype's.
    bounds, valid
        The user's least and greatest value, and the file's own.
    reserved
        Values that mean "missing".
    """

    def __init__(
        self,
        dtype: np.dtype,
        peak: int | None,
        bounds: tuple[float | None, float | None] | None,
        valid: tuple[float, float],
        reserved: Iterable[float],
    ) -> None:
        self._dtype, self._peak = dtype, peak
        low, high = bounds or (None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if self._within(low, high) is None:
            held = f"{peak.bit_length()} bits" if peak and dtype.kind == "u" else dtype
            raise InputError(f"No value of {held} lies within --bounds. Widen them, or add --dtype float32.")
        if (ends := self._within(max(low, valid[0]), min(high, valid[1]))) is None:
            raise InputError(
                "--bounds lie outside its valid range, so a fill would be read as nodata. Widen them."
            )
        self._least, self._most = ends
        self._is_limited = ends != self._within(-math.inf, math.inf)
        self._gaps = self._gaps_round(reserved)
        if any(first <= self._least and self._most <= last for first, last in self._gaps):
            raise InputError(
                f"Every value of {dtype} within --bounds means nodata, so the holes would stay. Widen them."
            )

    def nearest(self, exact: Array, known: tuple[FloatArray, FloatArray] | None = None) -> Array:
        """The nearest allowed values. One that must leave nodata keeps to the `known` range if it can."""
        # Labels of 64 bits come as they are, since floating point would merge them.
        values = (
            exact.astype(self._dtype) if exact.dtype.kind in "biu" else cast(exact, self._dtype, self._peak)
        )
        if self._is_limited:
            values.clip(*np.array([self._least, self._most], self._dtype), out=values)
        for first, last in self._gaps:
            landed = (first <= values) & (values <= last)
            if not landed.any():
                continue
            if first <= self._least or self._most <= last:
                values[landed] = self._next(last, 1) if last < self._most else self._next(first, -1)
                continue
            upward = exact[landed] >= first / 2 + last / 2
            if known is not None:
                low, high = (end[np.nonzero(landed)[-1]] for end in known)
                upward = np.where((low < first) == (last < high), upward, last < high)
            above, below = np.array([self._next(last, 1), self._next(first, -1)], self._dtype)
            values[landed] = np.where(upward, above, below)
        return values

    def _within(self, low: float, high: float) -> tuple[Any, Any] | None:
        """The type's outermost values from `low` to `high`, if it has any there."""
        dtype = self._dtype
        if dtype.kind == "f":
            least, most = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        else:
            least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            most = min(most, self._peak or most)
        low, high = max(low, least), min(high, most)
        if low > high:
            return None
        first, last = (float(dtype.type(end)) if dtype.kind == "f" else int(end) for end in (low, high))
        first = self._next(first, 1) if first < low else first
        last = self._next(last, -1) if last > high else last
        return (first, last) if first <= last else None

    def _next(self, value: Any, step: int) -> Any:
        """The type's neighbour of a value, above or below it."""
        kind = self._dtype.type
        if self._dtype.kind != "f":
            return value + step
        return float(np.nextafter(kind(value), kind(step * math.inf)))

    def _gaps_round(self, reserved: Iterable[float]) -> list[tuple[Any, Any]]:
        """The first and last of each run of values that a reader takes for "missing"."""
        gaps: list[tuple[Any, Any]] = []
        for level in sorted(filter(math.isfinite, reserved)):
            gap = self._within(level, level)
            if self._dtype.kind == "f":
                level = cast(np.array([level], np.float64), self._dtype).item()
                margin = max(_NEAR * abs(level), _NEAR_ZERO)
                gap = self._within(level - margin, level + margin)
            if gap and gaps and (gap[0] <= gaps[-1][1] or gap[0] == self._next(gaps[-1][1], 1)):
                gap = gaps.pop()[0], gap[1]
            gaps += [gap] if gap else []
        return gaps
