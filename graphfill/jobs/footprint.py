"""Refuse work that cannot fit in memory, before it starts.

Every figure here is a floor, so that work which would fit is never refused.
"""

from pathlib import Path

import numpy as np

from graphfill._util.arrays import BoolArray
from graphfill.errors import InputError
from graphfill.inpainting.damaged import Damaged
from graphfill.inpainting.options import FillOptions
from graphfill.io.atomic import STREAM
from graphfill.io.formats import declared_size
from graphfill.jobs.job import Settings
from graphfill.pipeline import tiles as windows
from graphfill.pipeline.memory import describe_bytes, memory_limit

_INTERPRETER = 30_000_000
# The fewest bytes that a missing pixel takes: for itself, and for each channel. A test keeps them true.
_PER_MISSING = {"auto": (8, 16), "laplace": (8, 16), "patch": (8, 16), "biharmonic": (10, 40)}
_ANY_METHOD, _WITH_MATRIX = (8, 4), (200, 8)
_SMALLER = "Crop it, or use a larger machine."


def holding(pixels: int, pixel_bytes: int) -> int:
    """A picture, its restored copy, and what is missing and known in it."""
    return pixels * (2 * pixel_bytes + 2)


def solving(missing: int, channels: int, options: FillOptions) -> int:
    """What a method adds to that, for its work on the missing pixels."""
    if options.graph == "foveal":
        return 0
    shared, each = _PER_MISSING.get(options.method, _ANY_METHOD)
    has_matrix = options.solver in ("amg", "direct") or options.paper_weights
    if has_matrix and options.method in ("laplace", "biharmonic"):
        shared, each = _WITH_MATRIX
    # A mosaic's four colours are filled in turn.
    return missing * (shared + each * channels) // (4 if options.graph == "bayer" else 1)


def solving_layers(values: int, layers: int, colours: int, options: FillOptions) -> int:
    """`solving`, for a count over all layers. Bands with holes of their own are filled one by one."""
    return solving(values // layers, colours if layers == 1 else 1, options)


def fits(need: int, settings: Settings) -> bool:
    limit = memory_limit(settings.max_memory)
    return limit is None or _INTERPRETER + need <= limit.size


def require(need: int, settings: Settings, work: str, advice: str = _SMALLER) -> None:
    """`work` starts the message: "Filling it" needs ..."""
    limit = memory_limit(settings.max_memory)
    if limit is not None and _INTERPRETER + need > limit.size:
        raise InputError(
            f"{work} needs at least {describe_bytes(_INTERPRETER + need)} of memory, but only "
            f"{describe_bytes(limit.size)} is {limit.source}. {advice}"
        )


def require_for_file(path: Path, settings: Settings) -> None:
    """Judge from the header alone. A file over the pixel limit is left for its reader to refuse."""
    declared = declared_size(path) if path != STREAM and path.is_file() else None
    if declared is not None and declared[0] <= settings.max_pixels:
        advice = f"{_SMALLER} A TIFF of one page, or a .npy, can be filled window by window."
        require(holding(*declared), settings, f"Holding its {declared[0]:,} pixels", advice)


def require_for_sheets(sheets: list[Damaged], options: FillOptions, settings: Settings) -> None:
    """All are held, and they are filled in turn."""
    held = sum(
        holding(each.missing[..., 0].size, each.pixels.itemsize * each.pixels.shape[-1]) for each in sheets
    )
    for sheet in sheets:
        need = held + _for_holes(sheet, sheet.missing, options)
        # Finding the windows takes a moment, so it is done only when they decide the matter.
        if not fits(need, settings) and windows.is_cut_in_memory(sheet, options):
            cores = (sheet.missing[window.core.slices] for window in windows.cut_held(sheet))
            need = held + max((_for_holes(sheet, core, options) for core in cores), default=0)
        require(need, settings, "Filling it")


def _for_holes(sheet: Damaged, missing: BoolArray, options: FillOptions) -> int:
    colours = sheet.pixels.shape[-1] - sheet.alpha
    return solving_layers(int(np.count_nonzero(missing)), missing.shape[-1], colours, options)
