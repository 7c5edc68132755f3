"""Run many jobs, here or in worker processes."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from graphfill.jobs.job import Job
from graphfill.report.result import Result


def run_all(
    jobs: Sequence[Job],
    processes: int,
    progress: Callable[[float], None],
    finished: Callable[[Result], None],
    scheduler: str | None = None,
) -> list[Result]:
    """The results in the jobs' order. `finished` sees each as soon as it is there."""
    _check_shared_files(jobs)
    if scheduler is not None:
        from graphfill.execution.cluster.dispatch import run_on_cluster

        outcomes = run_on_cluster(jobs, scheduler, progress)
    elif processes > 1 and len(jobs) > 1:
        from graphfill.execution.pool import run_in_processes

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


def _run_here(
    jobs: Sequence[Job], progress: Callable[[float], None]
) -> Generator[tuple[int, Result], None, None]:
    from graphfill.inpainting.problem import portion
    from graphfill.jobs.run import run

    for index, job in enumerate(jobs):
        yield index, run(job, portion(progress, index, len(jobs)))


def _check_shared_files(jobs: Sequence[Job]) -> None:
    """An unreadable mask that serves the whole batch is one error, not one for each picture."""
    masks = {job.sources.mask for job in jobs}
    if len(jobs) > 1 and len(masks) == 1 and (mask := masks.pop()) is not None:
        from graphfill.io.raster import open_raster
        from graphfill.jobs.regions import read_mask

        # A raster's header is check enough, and it may be too large to hold.
        with open_raster(mask, jobs[0].settings.max_pixels) as raster:
            if raster is None:
                read_mask(mask, jobs[0].settings.max_pixels)
