"""Run many jobs: here, in worker processes, or on a cluster.

The pool is our own, since the standard library's fails every pending job when one worker is killed.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path

from graphfill._util import interrupts
from graphfill._util.progress import Progress, portion
from graphfill._util.threads import thread_count
from graphfill.execution.worker import PROGRESS, LogLine, Worker
from graphfill.io.atomic import is_pipe
from graphfill.pipeline.job import Job, failure
from graphfill.pipeline.notes import log
from graphfill.report.result import Result

# On Windows no signal ends a wait.
_WAKE_SECONDS = 0.5


def prepared(jobs: Sequence[Job]) -> list[Job]:
    """The jobs, with what a detector must first learn from the whole batch."""
    if not jobs[0].settings.selection.learns_from_batch:
        return list(jobs)
    from graphfill.pipeline.prepare import prepare_batch

    return prepare_batch(jobs)


def worker_count(jobs: Sequence[Job], asked: int) -> int:
    """How many workers a batch gets. Even one is of use: a library's crash then fails only its file."""
    if (count := min(asked, len(jobs))) > 1:
        return count
    # A pipe can be read only once, and another program that calls the command may not be safe to fork.
    paths = {path for job in jobs for path in job.files.paths()}
    return 1 if interrupts.is_listening() and not any(map(_is_read_once, paths)) else 0


def _is_read_once(path: Path) -> bool:
    # A path that the system refuses fails in its own job.
    with suppress(OSError):
        return is_pipe(path)
    return False


def run_all(
    jobs: Sequence[Job],
    workers: int,
    progress: Progress,
    finished: Callable[[Result], None],
    scheduler: str | None = None,
) -> list[Result]:
    """The results in the jobs' order. `finished` sees each as soon as it is there."""
    _check_shared_files(jobs)
    if _is_folder_of_dates(jobs):
        from graphfill.pipeline.folder import run_folder

        outcomes = run_folder(jobs, progress)
    elif scheduler is not None:
        from graphfill.execution.cluster import run_on_cluster

        outcomes = run_on_cluster(jobs, scheduler, progress)
    elif workers:
        outcomes = _run_in_workers(jobs, workers, progress)
    else:
        outcomes = _run_here(jobs, progress)
    results: dict[int, Result] = {}
    with closing(outcomes):
        for index, result in outcomes:
            # A swallowed signal may have passed for this file's failure.
            interrupts.check()
            results[index] = result
            progress(len(results) / len(jobs))
            finished(result)
    return [results[index] for index in range(len(jobs))]


def _is_folder_of_dates(jobs: Sequence[Job]) -> bool:
    """Its files are filled together, and so in this process."""
    if len(jobs) == 1 or not jobs[0].options.topology.dated:
        return False
    from graphfill.pipeline.folder import holds_one_date

    return holds_one_date(jobs[0])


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


def _run_in_workers(
    jobs: Sequence[Job], workers: int, progress: Progress
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and result as it ends. A job whose worker dies is tried once more."""
    threads = max(1, thread_count() // workers)
    waiting, retried = deque(range(len(jobs))), set()
    taken: dict[Worker, int] = {}
    shares: dict[Worker, float] = {}

    def give_next(worker: Worker) -> None:
        taken[worker] = waiting.popleft()
        worker.send(partial(_run_job, jobs[taken[worker]]))

    try:
        while waiting or taken:
            while waiting and len(taken) < workers:
                give_next(Worker(threads, [each.pipe for each in taken]))
            interrupts.check()
            ready = wait([each.pipe for each in taken], _WAKE_SECONDS)
            for worker in [each for each in taken if each.pipe in ready]:
                index, message = taken[worker], worker.receive()
                if isinstance(message, LogLine):
                    log.log(message.level, "%s", message.text)
                    continue
                if isinstance(message, float):
                    shares[worker] = message
                    progress((len(jobs) - len(waiting) - len(taken) + sum(shares.values())) / len(jobs))
                    continue
                shares.pop(worker, None)
                if message is not None and waiting:
                    give_next(worker)
                else:
                    worker.end(jobs[index].outputs.paths())
                    del taken[worker]
                if message is None and index not in retried:
                    retried.add(index)
                    waiting.append(index)
                else:
                    job = jobs[index]
                    yield index, message or failure(job, f"{job.files.name}: {worker.cause_of_death()}")
    finally:
        for worker in taken:
            worker.stop()
        for worker, index in taken.items():
            worker.end(jobs[index].outputs.paths())


def _run_job(job: Job) -> Result:
    """`run`, for a worker. Only that process then imports the numerical code."""
    from graphfill.pipeline.run import run

    return run(job, PROGRESS.get())
