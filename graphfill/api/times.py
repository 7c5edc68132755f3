"""The dates of an array: those that the caller gives, or a DataArray's own axis of time."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from graphfill.api.operand import Operand
from graphfill.errors import InputError
from graphfill.io.dates import is_time_name
from graphfill.layer import Dates, Layer


def with_dates(given: Operand, times: Any, is_asked: bool, may_join: bool) -> Operand:
    """With dates if it has an axis of time. If a series `is_asked` for, the first axis counts as one."""
    names, axis = _time_axis(given)
    if len(names) == given.array.ndim == 4 and axis in (0, 1) and (is_asked or may_join):
        # Beside time, rows and columns it has a depth, and each depth is a series.
        given, axis = Operand(given.values, 1 - axis), 0
        names = _time_axis(given)[0]
    if len(given.layer.shape) == 3:
        given.layer = _dated(given, names, axis, times, is_asked)
    elif times is not None or (is_asked and len(given.layer.shape) > 3):
        raise InputError(
            f"A series has times, rows and columns, but the image has shape {given.array.shape}. "
            "Name any other axis as channel_axis."
        )
    return given


def _time_axis(given: Operand) -> tuple[list[Any], int | None]:
    """A DataArray's names for the layer's axes, and which of those is time."""
    values, channel_axis = given.values, given.layout.channel_axis
    names = [name for axis, name in enumerate(getattr(values, "dims", ())) if axis != channel_axis]
    is_time = [is_time_name(str(name)) or values[name].dtype.kind == "M" for name in names]
    return names, is_time.index(True) if any(is_time) else None


def _dated(given: Operand, names: list[Any], axis: int | None, times: Any, is_series: bool) -> Layer:
    layer, values = given.layer, given.values
    days = None if times is None else _days(times, layer.shape[axis or 0])
    if days is None and axis is not None and names[axis] in values.coords:
        # A coordinate of labels gives no more than the order.
        with suppress(InputError):
            days = _days(values[names[axis]].values, layer.shape[axis])
    if (days is None and axis is None and not is_series) or layer.shape[axis or 0] == 1:
        return layer
    dates = Dates((), 0, days or (None,) * layer.shape[axis or 0], axis or 0)
    return replace(layer, dates=dates, levels=() if axis else days or ())


def _days(times: Any, count: int) -> tuple[float, ...]:
    """Dates of any library, as days from the first. Numbers stay as they are."""
    times = np.asarray(times)
    if times.shape != (count,):
        raise InputError(
            f"times has shape {times.shape}, but the image has {count} dates. Give one for each."
        )
    if times.dtype.kind not in "iuf":
        try:
            # A period of pandas counts from its start.
            moments = times.astype("M8[us]") if times.dtype.kind in "MU" else times
            moments = [getattr(each, "start_time", each) for each in moments]
            times = np.array([each - moments[0] for each in moments], "m8[us]") / np.timedelta64(1, "D")
        except (TypeError, ValueError) as error:
            raise InputError(f"times holds neither dates nor numbers: {error}") from error
    if not np.isfinite(times).all():
        raise InputError("times has a date that is not known. Drop it, and its slice of the image.")
    return tuple(times.astype(np.float64).tolist())
