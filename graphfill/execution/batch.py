"""Run many jobs: here, in worker processes, or on a cluster.

The pool is our own, since the standard library's fails every pending job when one worker is killed.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from multiprocessing.connection import wait

from graphfill._util.progress import Progress, portion
from graphfill._util.threads import thread_count
from graphfill.execution.worker import LogLine, Worker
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
    if _is_folder_of_dates(jobs):
        from graphfill.pipeline.folder import run_folder

        outcomes = run_folder(jobs, progress)
    elif scheduler is not None:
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


def run_in_processes(jobs: Sequence[Job], processes: int) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and result as it ends. A job whose worker dies is tried once more."""
    processes = min(processes, len(jobs))
    threads = max(1, thread_count() // processes)
    waiting, retried = deque(range(len(jobs))), set()
    taken: dict[Worker, int] = {}

    def give_next(worker: Worker) -> None:
        taken[worker] = waiting.popleft()
        worker.send(partial(run_job, jobs[taken[worker]]))

    try:
        while waiting or taken:
            while waiting and len(taken) < processes:
                give_next(Worker(threads, [each.pipe for each in taken]))
            ready = wait([each.pipe for each in taken])
            for worker in [each for each in taken if each.pipe in ready]:
                index, message = taken[worker], worker.receive()
                if isinstance(message, LogLine):
                    log.log(message.level, "%s", message.text)
                    continue
                if message is not None and waiting:
                    give_next(worker)
                else:
                    worker.end(jobs[taken.pop(worker)].outputs.paths())
                if message is None and index not in retried:
                    retried.add(index)
                    waiting.append(index)
                else:
                    yield index, message or _killed(jobs[index])
    finally:
        for worker, index in taken.items():
            worker.end(jobs[index].outputs.paths())


def run_job(job: Job) -> Result:
    """`run`, for a worker. Only that process then imports the numerical code."""
    from graphfill.pipeline.run import run

    return run(job)


def _killed(job: Job) -> Result:
    return failure(
        job, f"{job.files.name}: Its worker was killed twice, perhaps for memory. Use fewer --jobs."
    )
