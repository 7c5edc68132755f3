"""How much memory this process may hold."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from graphfill.errors import UsageError

_ROOT = Path("/")
_UNITS = "kMGTP"
# For each version of control groups: its line in /proc/self/cgroup, its folder, and its limit's file.
_CGROUPS = (
    (r"^0::/(.*)", "sys/fs/cgroup", "memory.max"),
    (r"^\d+:[\w,]*\bmemory\b[\w,]*:/(.*)", "sys/fs/cgroup/memory", "memory.limit_in_bytes"),
)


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
    for line, folder, name in _CGROUPS:
        if own := re.search(line, _text(_ROOT / "proc/self/cgroup"), re.MULTILINE):
            for group in (Path(own[1]), *Path(own[1]).parents):
                if (size := _number(_ROOT / folder / group / name)) is not None:
                    yield Limit(size + _swap(_ROOT / folder / group, size, swap), "allowed in this container")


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
