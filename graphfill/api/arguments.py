"""Settings as plain Python values, whichever library's scalars and arrays they come in."""

from collections.abc import Callable, Mapping
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Every other argument of a public function is a setting.
_DATA = {
    *("image", "images", "mask", "guide", "ignore", "source", "times", "infrared", "result", "reference"),
    *("values", "edges", "weights", "points", "triangles", "labels"),
}


def with_plain_settings(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    names = list(signature(function).parameters)
    # Among `**options`, such a name is a setting: a picture's `weights` are a word.
    data = _DATA.intersection(names)

    @wraps(function)
    def call(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        ordered: Any = [
            each if name in data else _plain(each) for name, each in zip(names, args, strict=False)
        ]
        named: Any = {name: each if name in data else _plain(each) for name, each in keywords.items()}
        ordered += args[len(names) :]
        return function(*ordered, **named)

    return call


def _plain(value: Any) -> Any:
    """A Python scalar, or a tuple or a dict of them."""
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        # NumPy gives nanoseconds as a bare count, and extended precision as itself.
        value = array.astype({"m": "m8[us]", "f": "f8"}.get(array.dtype.kind, array.dtype)).tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    return tuple(map(_plain, value)) if isinstance(value, list | tuple | range) else value
