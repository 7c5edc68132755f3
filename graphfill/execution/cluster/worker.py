"""What runs on a Dask worker."""

import logging
import os
from functools import cache

from graphfill._util.threads import THREADS_VARIABLE
from graphfill.errors import InputError
from graphfill.inpainting.problem import Progress
from graphfill.io.atomic import WRITER
from graphfill.jobs.job import Job
from graphfill.jobs.notes import Notes
from graphfill.jobs.run import run
from graphfill.jobs.windows.work import Filled, WindowJob, open_and_fill_window
from graphfill.report.result import Result


class _Relayed(Notes):
    """Remembers how loudly each thing was said, so that the client can say it again."""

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
    WRITER.set(writer)
    notes = _Relayed()
    return run(job, _stop_if_cancelled(), notes), notes.levels


def run_window(job: WindowJob) -> Filled:
    _share_the_machine()
    return open_and_fill_window(job, _stop_if_cancelled())


@cache
def _share_the_machine() -> None:
    """Dask already runs a task on each core, so a task gets one thread unless its worker says otherwise."""
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)
    from threadpoolctl import threadpool_limits

    os.environ.setdefault(THREADS_VARIABLE, "1")
    threadpool_limits(1)


def _stop_if_cancelled() -> Progress:
    """Dask cannot interrupt a running task, so the task looks for itself whenever it reports progress."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def check(share_done: float) -> None:
        if task.state == "cancelled":
            raise InputError("It was cancelled.")

    return check
