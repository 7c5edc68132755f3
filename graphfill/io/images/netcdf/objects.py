"""Find a NetCDF file's variables, and read and write their attributes."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from graphfill._util.arrays import Array


def variables(group: Any) -> Iterator[Any]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from variables(inner)


def path_of(variable: Any) -> str:
    return f"{variable.group().path}/{variable.name}".lstrip("/")


def visible(group: Any, name: str) -> Any:
    """The variable that a name means in a group: its own, an enclosing group's, or that at a path."""
    while group is not None:
        with suppress(IndexError, KeyError):
            if hasattr(found := group[name], "datatype"):
                return found
        group = group.parent
    return None


def attributes(item: Any) -> dict[str, Any]:
    """Bytes of text that are not UTF-8 become surrogates, which `set_attributes` turns back."""
    found = {}
    for name in item.ncattrs():
        # The library cannot decode every type that a file may define.
        with suppress(KeyError):
            found[name] = _decoded(item.getncattr(name, encoding="latin-1"))
    return found


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    return value.encode("latin-1").decode(errors="surrogateescape") if isinstance(value, str) else value


def set_attributes(item: Any, attrs: dict[str, Any]) -> None:
    for key, value in attrs.items():
        item.setncattr(key, _encoded(value))


def _encoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_encoded, value))
    return value.encode(errors="surrogateescape") if isinstance(value, str) else value


def words(variable: Any, *keys: str) -> list[str]:
    """Those of some attributes that list names."""
    attrs = attributes(variable)
    return [word for key in keys for word in str(attrs.get(key, "")).split()]


def numbers(attrs: dict[str, Any], name: str, *default: float) -> Array:
    value = attrs.get(name, default)
    try:
        if isinstance(value, str):
            return np.array(value.replace(",", " ").split(), float)
        return np.atleast_1d(value)
    except ValueError:
        return np.array(default)


def scaling(attrs: dict[str, Any]) -> tuple[float, float]:
    return numbers(attrs, "scale_factor", 1)[0].item(), numbers(attrs, "add_offset", 0)[0].item()


def holds_numbers(variable: Any) -> bool:
    return np.dtype(variable.dtype).kind in "iuf" and "VLType" not in type(variable.datatype).__name__
