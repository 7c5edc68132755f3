"""Sort a command's parsed arguments into the records that jobs take."""

import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

from graphfill._util.threads import THREADS_VARIABLE
from graphfill.errors import UsageError
from graphfill.execution.plan import Request
from graphfill.inpainting import methods
from graphfill.inpainting.options import FillOptions, flag, require_number
from graphfill.jobs.job import Settings
from graphfill.masks.selection import Colour, Level, Selection
from graphfill.pipeline.memory import parse_size

Record = TypeVar("Record", Request, Selection, FillOptions, Settings)


def parse(command: str, given: Mapping[str, Any]) -> tuple[Request, Settings]:
    """Every conflict between options is refused here, before a file is opened."""
    _limit_threads(given.get("threads"))
    parsed = dict(given)
    for name in ("mask_threshold", "low_gradient"):
        if given.get(name) is not None:
            parsed[name] = Level.parse(given[name], flag(name))
    if given.get("value") is not None:
        parsed["value"] = Colour.parse(given["value"])
    if given.get("max_memory") is not None:
        parsed["max_memory"] = parse_size(given["max_memory"])
    if given.get("peak") is not None:
        require_number("peak", given["peak"], positive=True)
    if given.get("render_mesh") and not given.get("render"):
        raise UsageError("--render-mesh needs --render FILE.")
    drawing = ("mesh" if given.get("render_mesh") else "cells") if given.get("render") else None
    options = _record(FillOptions, parsed | {"render": drawing})
    methods.resolve(options, guided=given.get("guide") is not None)
    settings = parsed | {"command": command, "selection": _record(Selection, parsed), "options": options}
    return _record(Request, parsed), _record(Settings, settings)


def _record(kind: type[Record], given: Mapping[str, Any]) -> Record:
    return kind(**{item.name: given[item.name] for item in fields(kind) if item.name in given})


def _limit_threads(threads: int | None) -> None:
    if threads is not None:
        os.environ[THREADS_VARIABLE] = str(threads)
    # BLAS threads would compete with ours, and would make the rounding of sums depend on their number.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
