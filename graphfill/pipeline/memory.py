"""How much memory this process may hold, and refusing work that cannot fit before it starts.

Every estimate here is a lower bound, so that work which would fit is never refused.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from graphfill._util.threads import control_groups
from graphfill.errors import InputError, UsageError
from graphfill.inpainting.methods import METHODS
from graphfill.inpainting.options import FillOptions
from graphfill.io.atomic import is_file
from graphfill.io.formats import declared_size
from graphfill.pipeline.job import Settings

_ROOT = Path("/")
_UNITS = "kMGTP"
# The file of the limit, in each version of control groups.
_LIMITS = ("memory.max", "memory.limit_in_bytes")
_INTERPRETER = 30_000_000
# As `Method.memory`, for a local method that builds its sparse matrix, or its approximate factor.
_WITH_MATRIX, _WITH_FACTOR = (200, 8), (70, 16)
# For each pixel, the vectors of `--optimal` or `--tonal`, and their coarse grids.
OPTIMISING = 50
_SMALLER = "Crop it, or use a larger machine."


class Limit(NamedTuple):
    """`source` finishes the sentence "only 2 GB is ..."."""

    size: int
    source: str


def memory_limit(max_memory: int | None = None) -> Limit | None:
    """The tightest limit, or None if the system tells of none. Swap counts as memory."""
    limits = [*_machine(), *_resource_limits()]
    limits += [] if max_memory is None else [Limit(max_memory, "allowed by --max-memory")]
    return min(limits, default=None)


def parse_size(text: str) -> int:
    """Bytes, from a size such as 500M, 1.5GB or 2GiB."""
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?) ?(?:([kmgtp])(i?))?b?", text.strip().lower())
    if match is None or not float(match[1]):
        raise UsageError(f"--max-memory takes a size such as 500M or 2G, not {text!r}.")
    power = _UNITS.lower().index(match[2]) + 1 if match[2] else 0
    return round(float(match[1]) * (1024 if match[3] else 1000) ** power)


def describe_bytes(size: float) -> str:
    power = sum(size >= 999.5 * 1000**step for step in range(len(_UNITS)))
    return f"{size / 1000**power:.3g} {_UNITS[power - 1]}B" if power else f"{size:.0f} bytes"


def _machine() -> Iterator[Limit]:
    figures = _text(_ROOT / "proc/meminfo") + _text(_ROOT / "proc/self/status")
    sizes = {
        name: 1024 * int(size) for name, size in re.findall(r"^(\w+):\s+(\d+) kB", figures, re.MULTILINE)
    }
    swap = sizes.get("SwapFree", 0)
    # Other systems grow their swap on demand, so nothing certain can be said of them.
    if "MemAvailable" in sizes:
        yield Limit(sizes["MemAvailable"] + sizes.get("VmRSS", 0) + swap, "free on this machine")
    for group in control_groups(_ROOT, "memory"):
        for name in _LIMITS:
            if (size := _number(group / name)) is not None:
                yield Limit(size + _swap(group, size, swap), "allowed in this container")


def _swap(group: Path, size: int, free: int) -> int:
    both = _number(group / "memory.memsw.limit_in_bytes")
    allowed = _number(group / "memory.swap.max") if both is None else both - size
    return free if allowed is None else min(allowed, free)


def _resource_limits() -> Iterator[Limit]:
    if os.name != "posix":
        return
    import resource

    for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Limit(size, f"allowed by ulimit {flag}")


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _number(path: Path) -> int | None:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else None


def holding(pixels: int, pixel_bytes: int) -> int:
    """A picture, its restored copy, and what is missing and known in it."""
    return pixels * (2 * pixel_bytes + 2)


def solving(missing: int, channels: int, options: FillOptions) -> int:
    """What a method adds to that, for its work on the missing pixels."""
    if not options.topology.on_pixels:
        return 0
    method = METHODS[options.method]
    shared, each = method.memory
    if method.local and options.solver in ("amg", "direct"):
        shared, each = _WITH_MATRIX
    elif method.local and (options.solver == "cholesky" or options.paper_weights):
        shared, each = _WITH_FACTOR
    # A mosaic's four colours are filled in turn.
    return missing * (shared + each * channels) // options.topology.colour_period**2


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
    declared = declared_size(path) if is_file(path) else None
    if declared is not None and declared[0] <= settings.max_pixels:
        advice = f"{_SMALLER} A TIFF of one page, or a .npy, can be filled window by window."
        require(holding(*declared), settings, f"Holding its {declared[0]:,} pixels", advice)
