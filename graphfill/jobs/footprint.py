"""Refuse work that cannot fit in memory, before it starts.

Every figure here is a floor, so that work which would fit is never refused.
"""

from pathlib import Path

import numpy as np

from graphfill import windows
from graphfill.damaged import Damaged
from graphfill.errors import InputError
from graphfill.io.formats import declared_size
from graphfill.io.streams import STREAM
from graphfill.jobs.job import Settings
from graphfill.memory import describe_bytes, memory_limit
from graphfill.options import FillOptions

_INTERPRETER = 30_000_000
# The fewest bytes that a missing pixel takes: for itself, and for each channel. A test keeps them true.
_PER_MISSING = {"auto": (8, 16), "laplace": (8, 16), "patch": (8, 16), "biharmonic": (10, 40)}
_ANY_METHOD, _WITH_MATRIX = (8, 4), (200, 8)
_SMALLER = "Crop it, or use a larger machine."


def holding(pixels: int, pixel_bytes: int) -> int:
    """A picture, its restored copy, and what is missing and known in it."""
    return pixels * (2 * pixel_bytes + 2)


def solving(pixels: int, missing: int, channels: int, sample_bytes: int, options: FillOptions) -> int:
    """What a method adds to that: its own copy of the picture, and its work on the missing pixels."""
    if not missing or options.graph == "foveal":
        return 0
    # A mosaic's four colours are filled in turn.
    turns = 4 if options.graph == "bayer" else 1
    shared, each = _PER_MISSING.get(options.method, _ANY_METHOD)
    if options.method in ("laplace", "biharmonic") and (
        options.solver in ("amg", "direct") or options.paper_weights
    ):
        shared, each = _WITH_MATRIX
    return (pixels * channels * sample_bytes + missing * (shared + each * channels)) // turns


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
    held, solved = 0, [0]
    for sheet in sheets:
        pixels, layers = sheet.missing[..., 0].size, sheet.missing.shape[-1]
        held += holding(pixels, sheet.pixels.nbytes // pixels)
        if not windows.is_cut_in_memory(sheet, options):
            # Bands with holes of their own are filled one by one.
            channels = 1 if layers > 1 else sheet.pixels.shape[-1] - sheet.alpha
            missing = int(np.count_nonzero(sheet.missing)) // layers
            solved.append(solving(pixels, missing, channels, sheet.pixels.itemsize, options))
    require(held + max(solved), settings, "Filling it")
