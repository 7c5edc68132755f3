"""Move between an array as its owner holds it and the form that the rest of the package works on."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from graphfill._util.arrays import Array
from graphfill.errors import InputError, UsageError


def require_pixels(array: Array, name: str) -> None:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype} values. Convert it to real numbers first.")
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{name} has shape {array.shape}, and so holds no picture.")


@dataclass(frozen=True)
class Layout:
    """An array's own axes. Arranged, it has at least two spatial axes, and then always one of channels."""

    spatial: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: int | None) -> "Layout":
        if channel_axis is None:
            return cls(shape, None)
        if (
            not isinstance(channel_axis, Integral)
            or not -len(shape) <= channel_axis < len(shape)
            or len(shape) < 2
        ):
            raise UsageError(f"An array of shape {shape} cannot have its channels on axis {channel_axis}.")
        axis = channel_axis % len(shape)
        return cls(shape[:axis] + shape[axis + 1 :], axis)

    def arranged(self, array: Array) -> Array:
        pixels = array[..., None] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -1)
        return pixels[None] if len(self.spatial) == 1 else pixels

    def original(self, pixels: Array) -> Array:
        pixels = pixels[0] if len(self.spatial) == 1 else pixels
        array = pixels[..., 0] if self.channel_axis is None else np.moveaxis(pixels, -1, self.channel_axis)
        return np.ascontiguousarray(array)
