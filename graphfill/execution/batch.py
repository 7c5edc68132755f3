"""Run many jobs: here, in worker processes, or on a cluster.

The pool is our own, since the standard library's fails every pending job when one worker is killed.
"""

import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection, wait

from graphfill._util.progress import Progress, portion
from graphfill._util.threads import THREADS_VARIABLE, thread_count
from graphfill.execution.folders import real
from graphfill.io.atomic import remove_partial_files
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.notes import log
from graphfill.report.result import Result


def prepared(jobs: Sequence[Job]) -> list[Job]:
    """The jobs, with what a detector must first learn from the whole batch."""
    if not jobs[0].settings.selection.learns_from_batch:
        return list(jobs)
    from graphfill.pipeline.prepare import prepare_batch

    return prepare_batch(jobs)


def run_all(
    jobs: Sequence[Job],
    processes: int,
    progress: Progress,
    finished: Callable[[Result], None],
    scheduler: str | None = None,
) -> list[Result]:
    """The results in the jobs' order. `finished` sees each as soon as it is there."""
    _check_shared_files(jobs)
    if scheduler is not None:
        from graphfill.execution.cluster import run_on_cluster

        outcomes = run_on_cluster(jobs, scheduler, progress)
    elif processes > 1 and len(jobs) > 1:
        outcomes = run_in_processes(jobs, processes)
    else:
        outcomes = _run_here(jobs, progress)
    results: dict[int, Result] = {}
    with closing(outcomes):
        for index, result in outcomes:
            results[index] = result
            progress(len(results) / len(jobs))
            finished(result)
    return [results[index] for index in range(len(jobs))]


def _run_here(jobs: Sequence[Job], progress: Progress) -> Generator[tuple[int, Result], None, None]:
    from graphfill.pipeline.run import run

    for index, job in enumerate(jobs):
        yield index, run(job, portion(progress, index, len(jobs)))


def _check_shared_files(jobs: Sequence[Job]) -> None:
    """An unreadable mask that serves the whole batch is one error, not one for each picture."""
    for mask in set.intersection(*(set(job.files.mask) for job in jobs)) if len(jobs) > 1 else ():
        from graphfill.pipeline.source import read_cached, streamed

        # A raster's header is check enough, and it may be too large to hold.
        with ExitStack() as files:
            if streamed(mask, jobs[0].settings.max_pixels, None, files) is None:
                read_cached(mask, jobs[0].settings.max_pixels)


def run_in_processes(jobs: Sequence[Job], processes: int) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and result as it ends. A job whose worker dies is tried once more."""
    processes = min(processes, len(jobs))
    threads = max(1, thread_count() // processes)
    waiting, retried = deque(range(len(jobs))), set()
    workers: dict[Connection, _Worker] = {}
    try:
        while waiting or workers:
            while waiting and len(workers) < processes:
                worker = _Worker(threads, list(workers))
                workers[worker.pipe] = worker
                worker.take(waiting.popleft(), jobs)
            ready = wait(list(workers))
            for worker in [each for pipe, each in workers.items() if pipe in ready]:
                index, message = worker.index, worker.receive()
                if isinstance(message, tuple):
                    log.log(message[0], "%s", message[1])
                    continue
                if message is not None and waiting:
                    worker.take(waiting.popleft(), jobs)
                else:
                    workers.pop(worker.pipe).end(jobs)
                if message is None and index not in retried:
                    retried.add(index)
                    waiting.append(index)
                else:
                    yield index, message or _killed(jobs[index])
    finally:
        for worker in workers.values():
            worker.end(jobs)


def _killed(job: Job) -> Result:
    return failure(
        job, f"{job.files.name}: Its worker was killed twice, perhaps for memory. Use fewer --jobs."
    )


class _Worker:
    def __init__(self, threads: int, others: list[Connection]) -> None:
        forks = sys.platform == "linux"
        context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        inherited = [self.pipe, *others] if forks else []
        self.process = context.Process(
            target=_serve, args=(far_end, inherited, threads, log.level), daemon=True
        )
        self.process.start()
        far_end.close()
        self.index = -1

    def take(self, index: int, jobs: Sequence[Job]) -> None:
        self.index = index
        # A worker that has died is noticed when its answer is due.
        with suppress(OSError):
            self.pipe.send(jobs[index])

    def receive(self) -> Result | tuple[int, str] | None:
        """A result, a line to log, or None if the worker has died."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            return None

    def end(self, jobs: Sequence[Job]) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        for path in jobs[self.index].outputs.paths():
            remove_partial_files(real(path).parent, self.process.pid or 0)


class _Relay(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self.pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self.pipe.send((record.levelno, self.format(record)))


def _serve(pipe: Connection, inherited: list[Connection], threads: int, level: int) -> None:
    # Ctrl-C and a hang-up are for the parent, which then ends its workers and clears up after them.
    for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # While a copy of the parent's end stays open, a worker would not notice that the parent is gone.
    for end in inherited:
        end.close()
    os.environ[THREADS_VARIABLE] = str(threads)
    log.handlers, log.propagate = [_Relay(pipe)], False
    log.setLevel(level)
    from graphfill.pipeline.run import run

    with suppress(EOFError, OSError):
        while True:
            pipe.send(run(pipe.recv()))
