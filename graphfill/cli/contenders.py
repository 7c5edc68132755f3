"""Choose the methods of a comparison, and deal each the options that it honours."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions

USUAL_METHODS = ("auto", "laplace", "biharmonic", "edge", "patch")

_DEFAULTS = {item.name: item.default for item in fields(FillOptions)} | {"guide": None}
# These shape the mask or name a file to read, and so are part of the problem that all methods meet.
_OF_THE_PROBLEM = ("guide", "oracle", "connectivity")


def takers(given: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each given option that only some methods honour, those methods."""
    found = {
        option: [name for name, method in METHODS.items() if option in method.honours]
        for option, default in _DEFAULTS.items()
        if given.get(option, default) != default
    }
    found["border"] = ["laplace"] if given["border"] == "along" else []
    return {option: names for option, names in found.items() if names}


def chosen_methods(given: Mapping[str, Any]) -> list[str]:
    """Those named; or else the usual ones that run on the graph, and one for each option that needs it."""
    if given["method"]:
        return given["method"]
    names = [name for name in USUAL_METHODS if given["graph"] in METHODS[name].graphs]
    for able in takers(given).values():
        names += [] if set(able) & set(names) else able[:1]
    return names


def share_of(method: str, chosen: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """An option that none of the chosen honours stays in, to be judged as `fill` would judge it."""
    others = [option for option, able in takers(given).items() if method not in able and {*able} & {*chosen}]
    return {**given, **{option: _DEFAULTS[option] for option in others}, "method": method}


def problem_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """What says which pixels and files to read, under the one method that accepts all of it."""
    tuning = [option for option in takers(given) if option not in _OF_THE_PROBLEM]
    return {**given, **{option: _DEFAULTS[option] for option in tuning}, "method": "laplace"}
