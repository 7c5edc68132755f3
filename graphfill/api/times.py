"""The dates of an array: those that the caller gives, or a DataArray's own axis of time."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from graphfill.api.operand import Operand
from graphfill.errors import InputError
from graphfill.io.dates import is_time_name
from graphfill.layer import Dates, Layer


def with_dates(given: Operand, times: Any, is_series: bool) -> Layer:
    """The layer, with its dates if it has an axis of time. With `is_series`, the first axis counts as one."""
    layer, values = given.layer, given.values
    names = [
        name for axis, name in enumerate(getattr(values, "dims", ())) if axis != given.layout.channel_axis
    ]
    axis = next((axis for axis, name in enumerate(names) if _is_time(values, name)), None)
    if len(layer.shape) != 3:
        if times is not None:
            raise InputError(
                f"times needs dates, rows and columns, but the image has {layer.shape} beside any channels."
            )
        return layer
    days = None if times is None else _days(times, layer.shape[axis or 0])
    if days is None and axis is not None and names[axis] in values.coords:
        # A coordinate of labels gives no more than the order.
        with suppress(InputError):
            days = _days(values[names[axis]].values, layer.shape[axis])
    if (days is None and axis is None and not is_series) or layer.shape[axis or 0] == 1:
        return layer
    dates = Dates((), 0, days or (None,) * layer.shape[axis or 0], axis or 0)
    return replace(layer, dates=dates, levels=() if axis else days or ())


def _is_time(values: Any, name: Any) -> bool:
    return is_time_name(str(name)) or values[name].dtype.kind == "M"


def _days(times: Any, count: int) -> tuple[float, ...]:
    """Dates of any library, as days from the first. Numbers stay as they are."""
    times = np.asarray(times)
    if times.shape != (count,):
        raise InputError(
            f"times has shape {times.shape}, but the image has {count} dates. Give one for each."
        )
    if times.dtype.kind not in "iuf":
        try:
            times = times.astype("M8[us]") if times.dtype.kind in "MU" else times
            times = (times - times[0]).astype("m8[us]") / np.timedelta64(1, "D")
        except (TypeError, ValueError) as error:
            raise InputError(f"times holds neither dates nor numbers: {error}") from error
    if not np.isfinite(times).all():
        raise InputError("times has a date that is not known. Drop it, and its slice of the image.")
    return tuple(times.astype(np.float64).tolist())
