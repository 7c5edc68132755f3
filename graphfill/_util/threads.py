"""One pool of threads for all compiled kernels, which release the GIL."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock, current_thread
from typing import TypeVar

from graphfill._util import interrupts

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "GRAPHFILL_THREADS"
_POOL_NAME = "graphfill-kernel"


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_quotas(Path("/"))])


def control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders, of either version, that may limit this process's "cpu" or "memory" in a container."""
    with suppress(OSError):
        listing = (root / "proc/self/cgroup").read_text(errors="replace")
        for names, own in re.findall(r"^\d+:([^:]*):/(.*)", listing, re.MULTILINE):
            if not names or controller in names.split(","):
                mount = root / "sys/fs/cgroup" / (controller if names else "")
                yield from (mount / group for group in (Path(own), *Path(own).parents))


@cache
def _quotas(root: Path) -> list[int]:
    """Limits on processor time, in cores. A container sees every core of its host all the same."""
    quotas = []
    for group in control_groups(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # No limit is written as "max", or as -1.
            with suppress(OSError, ValueError):
                time, period = map(int, " ".join((group / name).read_text() for name in names).split())
                quotas += [math.ceil(time / period)] if min(time, period) > 0 else []
    return quotas


def thread_count() -> int:
    """How many threads a fill may use: `GRAPHFILL_THREADS`, or else every core that it may use."""
    setting = os.environ.get(THREADS_VARIABLE, "")
    return int(setting) if setting.isdecimal() and int(setting) > 0 else available_cores()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `work` to each item, on several threads, and return the results in order.

    Cut the work into items by the data alone, never by `thread_count()`, wherever the cut could
    change a sum's rounding. Keep each item short: Ctrl-C is noticed only between them.
    """
    # The pool's threads do not inherit the caller's checkpoint.
    tasks, checkpoint = list(items), interrupts.CHECKPOINT.get()

    def checked(task: Item) -> Result:
        interrupts.check()
        checkpoint()
        return work(task)

    threads = thread_count()
    # A nested call would wait for the very threads that it occupies.
    if threads == 1 or len(tasks) < 2 or current_thread().name.startswith(_POOL_NAME):
        return [checked(task) for task in tasks]
    return list(_pool(threads, os.getpid()).map(checked, tasks))


class _OneBlasThread:
    """The limit is the process's, so the first caller to enter sets it, and the last to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._inside = Lock(), 0

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1, "blas")
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def one_blas_thread() -> _OneBlasThread:
    """A context in which no sum's rounding depends on BLAS's threads. Any number of threads may be in it."""
    return _one_blas_thread


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into (start, stop) pairs of at most `size`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]
