"""A connection to a Dask scheduler, which turns its failures into plain errors."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from graphfill import __version__
from graphfill.errors import GraphfillError, InputError, UsageError, import_extra

_CONNECT_SECONDS = 5
# How long a cluster may have no worker: at the start, and once it has lost the ones it had.
_FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 10, 60
# Enough to keep every thread busy, without holding a large raster's every window.
_TASKS_A_THREAD = 4


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    # Dask would log, with tracebacks, the very failures that are reported here in a line.
    if not logging.getLogger("graphfill").isEnabledFor(logging.DEBUG):
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        distributed.comm.get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        raise UsageError(f"--scheduler takes an address such as tcp://HOST:8786, not {address!r}.") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from error
    try:
        cluster = Cluster(client, address)
        cluster.require_workers()
        yield cluster
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


@dataclass
class Cluster:
    client: Any
    address: str

    def require_workers(self) -> None:
        self._threads(patience=_FIRST_WORKER_SECONDS)
        # Workers answer for their own installs, so this must not be a function of graphfill's.
        from importlib.metadata import version

        for worker, answer in self.client.run(version, "graphfill", on_error="return").items():
            if isinstance(answer, ImportError) or (isinstance(answer, str) and answer != __version__):
                found = f"graphfill {answer}" if isinstance(answer, str) else "no graphfill"
                raise InputError(f"The worker {worker} has {found}. Install {__version__} on every machine.")

    def outcomes(
        self, work: Callable[..., Any], items: Iterable[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield each item's index, and `work(item)` or a `GraphfillError`, as they come.

        Dask runs a dead worker's tasks again. This raises only if the whole cluster is lost.
        """
        from distributed import wait

        waiting = enumerate(items)
        running: dict[Any, int] = {}
        try:
            while True:
                room = _TASKS_A_THREAD * self._threads(_NEXT_WORKER_SECONDS) - len(running)
                for index, item in islice(waiting, max(0, room)):
                    running[self.client.submit(work, item, pure=False, priority=-index)] = index
                if not running:
                    return
                with suppress(Exception):
                    wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                for future in [each for each in running if each.done()]:
                    yield running.pop(future), self._outcome(future)
        finally:
            # Dask cancels a task once nobody wants it.
            for future in running:
                future.release()

    def _threads(self, patience: float) -> int:
        deadline = time.monotonic() + patience
        while not (threads := self._count_threads()):
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self.address} has had no workers for {patience:g} s. "
                    f"Start some with `dask worker {self.address}`."
                )
            time.sleep(0.2)
        return threads

    def _count_threads(self) -> int:
        try:
            return sum(self.client.nthreads().values())
        except Exception as error:
            raise InputError(
                f"The scheduler at {self.address} was lost. Start it again, and resume with --skip-existing."
            ) from error

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except GraphfillError as error:
            return error
        except (KilledWorker, MemoryError):
            return InputError("Its workers kept dying or ran out of memory. Give each more (--memory-limit).")
        except Exception as error:
            return InputError(f"The cluster could not run it ({type(error).__name__}: {error}).")
