"""Send files, or one raster's windows, to a Dask cluster over a shared file system."""

import logging
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from graphfill import __version__
from graphfill._util import interrupts
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import THREADS_VARIABLE
from graphfill.errors import GraphfillError, InputError, UsageError, import_extra
from graphfill.io.atomic import STREAM, WRITER, is_stream, remove_partial_files
from graphfill.pipeline.fill import Repair, repair
from graphfill.pipeline.job import Inputs, Job, Outputs, Settings, failure, outline
from graphfill.pipeline.notes import Notes, log
from graphfill.pipeline.opening import is_sent_by_windows
from graphfill.pipeline.pose import Task
from graphfill.pipeline.run import run
from graphfill.pipeline.source import streamed
from graphfill.pipeline.windows import Window
from graphfill.report.result import Result

_CONNECT_SECONDS = 5
# How long a cluster may have no worker: at the start, and once it has lost the ones it had.
_FIRST_WORKER_SECONDS, _NEXT_WORKER_SECONDS = 10, 60
# How long nothing may end before paused workers are looked for. One may resume once it has freed memory.
_PAUSED_SECONDS = 15
# Enough to keep every thread busy, without holding a large raster's every window.
_TASKS_A_THREAD = 4
Files = TypeVar("Files", Inputs, Outputs)


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    # Dask would log, with tracebacks, the very failures that are reported here in a line.
    if not log.isEnabledFor(logging.DEBUG):
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        distributed.comm.get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        raise UsageError(f"--scheduler takes an address such as tcp://HOST:8786, not {address!r}.") from error
    try:
        # Dask's table of versions is put in a line, if they turn out to matter.
        with warnings.catch_warnings(action="ignore"):
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"The scheduler at {address} answers, but not as this machine's Dask {distributed.__version__} "
            f"expects ({error}). Install the same version on all."
        ) from error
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
    mismatch: str = ""

    def require_workers(self) -> None:
        self._threads(patience=_FIRST_WORKER_SECONDS)
        # A worker may lack graphfill, so the function that it runs comes from the standard library.
        from importlib.metadata import version

        try:
            self.mismatch = _mismatch(self.client.get_versions())
            answers = self.client.run(version, "graphfill", on_error="return")
        except Exception as error:
            advice = self.mismatch or " Check that every machine has the same Dask and Python."
            raise InputError(f"The workers at {self.address} do not answer ({error}).{advice}") from error
        if self.mismatch:
            log.warning("%s", self.mismatch.strip())
        for worker, answer in answers.items():
            if isinstance(answer, ImportError) or (isinstance(answer, str) and answer != __version__):
                found = f"graphfill {answer}" if isinstance(answer, str) else "no graphfill"
                raise InputError(f"The worker {worker} has {found}. Install {__version__} on every machine.")

    def outcomes(
        self, work: Callable[..., Any], items: Iterable[Any]
    ) -> Generator[tuple[int, Any], None, None]:
        """Yield each item's index, and `work(item)` or a `GraphfillError`, as they come.

        Dask runs a dead worker's tasks again. This raises only if the whole cluster is lost.
        """
        from distributed import KilledWorker, wait

        waiting = enumerate(items)
        running: dict[Any, tuple[int, Any]] = {}
        # When a worker dies, Dask fails every task that it held, so each of those is tried again alone.
        to_retry: list[tuple[int, Any]] = []
        alone, last_news = None, time.monotonic()

        def submit(index: int, item: Any) -> Any:
            future = self.client.submit(work, item, pure=False, priority=-index)
            running[future] = index, item
            return future

        try:
            while True:
                interrupts.check()
                room = _TASKS_A_THREAD * self._threads(_NEXT_WORKER_SECONDS) - len(running)
                if to_retry and not running:
                    alone = submit(*to_retry.pop(0))
                for task in islice(waiting, 0 if to_retry or alone in running else max(0, room)):
                    submit(*task)
                if not running:
                    return
                with suppress(Exception):
                    wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                for future in [each for each in running if each.done()]:
                    index, item = running.pop(future)
                    killed = future.status == "error" and isinstance(future.exception(), KilledWorker)
                    if killed and future is not alone:
                        to_retry.append((index, item))
                    else:
                        yield index, self._outcome(future)
                    last_news = time.monotonic()
                if time.monotonic() > last_news + _PAUSED_SECONDS:
                    stuck = self._held_by_paused_workers()
                    for future in [each for each in running if each.key in stuck]:
                        future.release()
                        again = submit(*running.pop(future))
                        alone = again if future is alone else alone
                    last_news = time.monotonic()
        finally:
            # Dask cancels a task when its last future is released.
            for future in running:
                future.release()

    def _held_by_paused_workers(self) -> set[str]:
        """The tasks that wait for a worker which, at its memory limit and idle, will never start them."""
        try:
            states = self.client.run(
                lambda dask_worker: (dask_worker.status.name, dask_worker.state.executing_count)
            )
            paused = [worker for worker, state in states.items() if tuple(state) == ("paused", 0)]
            held = self.client.processing(paused) if paused else {}
        except Exception:
            return set()
        if paused and len(paused) == len(states):
            raise InputError(
                f"Every worker at {self.address} has paused at its memory limit. "
                "Start them with a larger --memory-limit, and resume with --skip-existing."
            )
        return {key for keys in held.values() for key in keys}

    def _threads(self, patience: float) -> int:
        deadline = time.monotonic() + patience
        while not (threads := self._count_threads()):
            interrupts.check()
            if time.monotonic() > deadline:
                raise InputError(
                    f"The scheduler at {self.address} has had no workers for {patience:g} s. "
                    f"Start some with `dask worker {self.address}`.{self.mismatch}"
                )
            time.sleep(0.2)
        return threads

    def _count_threads(self) -> int:
        try:
            return sum(self.client.nthreads().values())
        except Exception as error:
            raise InputError(
                f"The scheduler at {self.address} was lost. Start it again, and resume with --skip-existing."
                + self.mismatch
            ) from error

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except GraphfillError as error:
            return error
        except (KilledWorker, MemoryError):
            return InputError(
                "Its workers kept dying or ran out of memory. Give each more (--memory-limit)."
                + self.mismatch
            )
        except Exception as error:
            cause = str(error).partition("\n")[0]
            return InputError(
                f"The cluster could not run it ({type(error).__name__}: {cause}).{self.mismatch}"
            )


def _mismatch(versions: dict[str, Any]) -> str:
    """A sentence on the first machine whose Dask or Python is not this one's, or nothing."""

    def described(machine: dict[str, Any]) -> str:
        packages = machine["packages"]
        return f"Dask {packages['distributed']} on Python {'.'.join(packages['python'].split('.')[:2])}"

    own = described(versions["client"])
    machines = {"scheduler": versions["scheduler"]} | {
        f"worker {at}": it for at, it in versions["workers"].items()
    }
    for name, machine in machines.items():
        if described(machine) != own:
            return f" The {name} has {described(machine)}, but this machine {own}. Install the same on all."
    return ""


def run_on_cluster(
    jobs: Sequence[Job], address: str, progress: Progress
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and result as it ends."""
    first = jobs[0]
    named = {*first.files.paths(), *first.outputs.paths()} - {Path(os.devnull)}
    if STREAM in (first.files.image, first.outputs.image) or any(map(is_stream, named)):
        raise UsageError("Workers cannot reach this machine's pipes. With --scheduler, name files.")
    with connect(address) as cluster:
        if len(jobs) == 1 and is_sent_by_windows(first):
            with ExitStack() as sent:
                result = run(
                    first,
                    progress,
                    dispatch=lambda *work: sent.enter_context(closing(_windows(cluster, first, *work))),
                )
            yield 0, result
        else:
            yield from _files(cluster, jobs)


def _windows(cluster: Cluster, job: Job, task: Task, cut: Iterable[Window]) -> Generator[Repair, None, None]:
    early, due = {}, 0
    sent = ((_portable(task, window), window) for window in cut)
    work = partial(run_window, job.files.image.absolute(), job.settings)
    with closing(cluster.outcomes(work, sent)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, GraphfillError):
                raise outcome
            early[index] = outcome
            while due in early:
                yield early.pop(due)
                due += 1


def _portable(task: Task, window: Window) -> Task:
    """With no pixels, which a worker reads for itself, and only the holes that the window needs."""
    missing, unusable = (each.near(window.box) for each in (task.holes.missing, task.holes.unusable))
    holes = replace(task.holes, missing=missing, unusable=unusable, flawed=unusable)
    return replace(task, layer=task.layer.holding(task.layer.pixels[:0]), holes=holes, truth=None)


def _files(cluster: Cluster, jobs: Sequence[Job]) -> Generator[tuple[int, Result], None, None]:
    writer, unanswered = os.urandom(6).hex(), dict(enumerate(jobs))
    sent = (replace(job, files=_absolute(job.files), outputs=_absolute(job.outputs)) for job in jobs)
    try:
        with closing(cluster.outcomes(partial(run_file, writer=writer), sent)) as outcomes:
            for index, outcome in outcomes:
                yield index, _as_asked(unanswered.pop(index), outcome)
    except GraphfillError as lost:
        for index, job in unanswered.items():
            yield index, _as_asked(job, lost)
    finally:
        remove_partial_files((path for job in jobs for path in job.outputs.paths()), writer)


def _absolute(files: Files) -> Files:
    """A worker's working folder is its own."""
    named = {item.name: getattr(files, item.name) for item in fields(files)}
    paths: dict[str, Any] = {name: path.absolute() for name, path in named.items() if isinstance(path, Path)}
    paths |= {
        name: tuple(map(Path.absolute, each)) for name, each in named.items() if isinstance(each, tuple)
    }
    return replace(files, **paths)


def _as_asked(job: Job, outcome: tuple[Result, list[int]] | GraphfillError) -> Result:
    """A worker's answer, with the paths as the user gave them."""
    if isinstance(outcome, GraphfillError):
        return failure(job, f"{job.files.name}: {outcome}", outcome.exit_code)

    def shortened(text: str) -> str:
        for path in (*job.files.paths(), *job.outputs.paths()):
            text = text.replace(str(path.absolute()), str(path))
        return text

    result, levels = outcome
    asked, error = outline(job), result.error and shortened(result.error)
    if (
        error
        and error.endswith("does not exist. Check the path.")
        and all(map(Path.exists, job.files.paths()))
    ):
        error += " Workers must see the files where this machine does."
    notices = tuple(map(shortened, result.notices))
    for notice, level in zip(notices, levels, strict=True):
        log.log(level, "%s", notice)
    result = replace(result, input=asked.input, output=asked.output, error=error, notices=notices)
    return replace(result, settings=asked.settings, command=asked.command)


class _Relayed(Notes):
    """Keeps each notice's log level, so that the client can log it again."""

    def __init__(self) -> None:
        super().__init__()
        self.levels: list[int] = []

    def tell(self, name: object, text: str, level: int = logging.INFO) -> None:
        super().tell(name, text, level)
        self.levels += [level] * (len(self.kept) - len(self.levels))


def run_file(job: Job, writer: str) -> tuple[Result, list[int]]:
    """The result, and the level of each of its notices.

    `writer` marks partial files, so that the client can clear up after a worker that dies.
    """
    _share_the_machine()
    _stop_if_cancelled()
    WRITER.set(writer)
    notes = _Relayed()
    return run(job, notes=notes), notes.levels


def run_window(image: Path, settings: Settings, work: tuple[Task, Window]) -> Repair:
    _share_the_machine()
    _stop_if_cancelled()
    task, window = work
    with ExitStack() as files:
        source = streamed(image, settings.max_pixels, settings.channel_axis, files)
        if source is None or source.layers[0].whole != window.whole:
            raise InputError(
                f"A worker does not see {image} as this machine does. "
                "Put it on a file system that all of them share, under the same path."
            )
        return repair(
            replace(task, layer=source.layers[0].as_type(task.layer.pixels.dtype)), window, no_progress
        )


@cache
def _share_the_machine() -> None:
    """Dask already runs a task on each core, so a task gets one thread unless its worker says otherwise."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)
    from threadpoolctl import threadpool_limits

    os.environ.setdefault(THREADS_VARIABLE, "1")
    threadpool_limits(1)


def _stop_if_cancelled() -> None:
    """Dask cannot interrupt a running task, so the task looks for itself wherever a signal is looked for."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def check() -> None:
        if task.state == "cancelled":
            raise InputError("It was cancelled.")

    interrupts.CHECKPOINT.set(check)
