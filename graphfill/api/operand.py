"""The arrays that callers hold, as layers: plain, masked, labelled by xarray, or Pillow's images.

Those libraries are recognised by their attributes, and never imported.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfill._util.arrays import Array, BoolArray, union
from graphfill._util.axes import Layout, require_pixels
from graphfill.errors import InputError, UsageError
from graphfill.layer import Layer
from graphfill.masks.values import compact, equal_to
from graphfill.quality.metrics import depth_peak

# A DataArray that was opened without decoding says here which value is a void.
_VOID_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")
# What a DataArray says of its values that is as true of their errors.
_ERROR_ATTRIBUTES = ("units", "scale_factor", "grid_mapping", "coordinates")


class Operand:
    """An argument, and the way back to its kind. `masked` is where it says itself that it has no data."""

    def __init__(self, values: Any, channel_axis: int | str | None, name: str = "The image") -> None:
        if _is_pillow(values):
            if values.mode in ("P", "PA"):
                values = values.convert("RGBA" if values.has_transparency_data else "RGB")
            if channel_axis is None and len(values.getbands()) > 1:
                channel_axis = -1
        if isinstance(channel_axis, str) and _is_labelled(values) and channel_axis in values.dims:
            channel_axis = values.dims.index(channel_axis)
        values = _with_numpy_mask(values)
        self.values, self.array = values, _array(values, name)
        if isinstance(channel_axis, str):
            raise UsageError(f"{name} has no dimension called {channel_axis!r} for its channels.")
        self.layout = Layout.of(self.array.shape, channel_axis)
        pixels = self.layout.arranged(self.array)
        attributes = values.attrs if _is_labelled(values) else {}
        levels = [
            float(each)
            for key in _VOID_ATTRIBUTES
            for each in np.ravel(attributes.get(key, ()))
            if np.isreal(each)
        ]
        nodata, reserved = next(iter(levels), None), tuple(levels[1:])
        self.layer = Layer(pixels, peak=depth_peak(pixels.dtype), nodata=nodata, reserved=reserved)
        hidden = self.layout.arranged(np.ma.getmaskarray(values)) if np.ma.isMaskedArray(values) else None
        hidden = union(hidden, *(equal_to(pixels, level) for level in levels))
        self.masked = None if hidden is None else compact(hidden)
        self.can_have_voids = pixels.dtype.kind == "f" or hidden is not None

    def with_nan(self) -> Layer:
        """The layer with NaN where it is masked, so that what lies there sets no scale."""
        if self.masked is None:
            return self.layer
        return replace(self.layer, pixels=np.where(self.masked, np.nan, self.layer.pixels), nodata=None)

    def region(self, values: Any, name: str) -> BoolArray:
        """A mask for this operand, with one channel or with all."""
        values, spatial = _with_numpy_mask(self._in_order(values)), self.layout.spatial
        is_named = _is_labelled(values) and _is_labelled(self.values)
        if (
            is_named
            and set(values.dims) < set(self.values.dims)
            and values.shape not in (spatial, spatial[-2:])
        ):
            # Its names say which axes it lacks.
            lacking = {name: length for name, length in self.values.sizes.items() if name not in values.dims}
            values = values.expand_dims(lacking).transpose(*self.values.dims)
        if _is_pillow(values) and (values.mode == "P" or len(values.getbands()) > 1):
            values = values.convert("L")
        # A comparison with a masked array is masked where that is, and says nothing there.
        marks = (_array(values, f"The {name}") != 0) & ~np.ma.getmask(values)
        if marks.shape == self.array.shape and self.layout.channel_axis is not None:
            return np.ascontiguousarray(self.layout.arranged(marks))
        if marks.shape not in (spatial, spatial[-2:]):
            hint = " For a colour image, pass channel_axis=-1." if marks.shape == spatial[:-1] else ""
            raise InputError(
                f"The {name} has shape {marks.shape}, but needs {spatial}: one value a pixel.{hint}"
            )
        return np.ascontiguousarray(Layout.of(spatial, None).arranged(np.broadcast_to(marks, spatial)))

    def aligned(self, values: Any, name: str) -> Layer:
        """Another picture of this one's size. Its channels, if any, are last or where this one's are."""
        values = self._in_order(values)
        shape = Operand(values, None, f"The {name}").array.shape
        for channel_axis in (None, self.layout.channel_axis, -1):
            is_possible = len(shape) == len(self.layout.spatial) + (channel_axis is not None)
            if is_possible and Layout.of(shape, channel_axis).spatial == self.layout.spatial:
                return Operand(values, channel_axis).with_nan()
        raise InputError(
            f"The {name} has shape {shape}, which does not fit the image's {self.layout.spatial}."
        )

    def returned(self, pixels: Array, filled: BoolArray | None) -> Any:
        """The result as the caller's own kind of array."""
        array = self.layout.original(pixels)
        if _is_labelled(self.values):
            return self.values.copy(data=array)
        if not np.ma.isMaskedArray(self.values):
            return array
        masked = np.ma.getmaskarray(self.values).copy()
        if filled is not None:
            masked &= ~self.layout.original(np.broadcast_to(filled, pixels.shape))
        return np.ma.masked_array(array, masked, fill_value=self.values.fill_value)

    def returned_error(self, errors: Array) -> Any:
        """Standard errors as the caller's own kind of array, without the values' packing, nodata or range."""
        array = self.layout.original(errors)
        if not _is_labelled(self.values):
            return np.ma.masked_invalid(array, copy=False) if np.ma.isMaskedArray(self.values) else array
        labelled = self.values.copy(data=array)
        labelled.attrs = {key: each for key, each in labelled.attrs.items() if key in _ERROR_ATTRIBUTES}
        labelled.encoding = {key: each for key, each in labelled.encoding.items() if key == "grid_mapping"}
        return labelled

    def _in_order(self, other: Any) -> Any:
        """Two DataArrays meet by the names of their axes."""
        if not (
            _is_labelled(other) and _is_labelled(self.values) and set(other.dims) <= set(self.values.dims)
        ):
            return other
        other = other.transpose(*(name for name in self.values.dims if name in other.dims))
        for name in set(other.indexes) & set(self.values.indexes):
            own, theirs = self.values.indexes[name], other.indexes[name]
            if len(own) > 1 and theirs[::-1].equals(own):
                other = other.isel({name: slice(None, None, -1)})
        return other


def _array(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array: {error}") from error
    require_pixels(array, name)
    return array


def _with_numpy_mask(values: Any) -> Any:
    """astropy's `Masked` and `CCDData` keep a mask that `np.asarray` would drop."""
    is_astropy = type(values).__module__.startswith("astropy.")
    if not is_astropy or (mask := getattr(values, "mask", None)) is None or np.ma.isMaskedArray(values):
        return values
    data = np.asarray(values.unmasked if hasattr(values, "unmasked") else values.data)
    return np.ma.masked_array(data, np.broadcast_to(mask, data.shape) != 0)


def _is_pillow(values: Any) -> bool:
    return hasattr(values, "getbands")


def _is_labelled(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "attrs")
