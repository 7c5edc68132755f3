"""Progress is reported to a function that takes the share of the work done, from 0 to 1."""

from collections.abc import Callable

from graphfill._util import interrupts

Progress = Callable[[float], None]


def no_progress(share_done: float) -> None:
    """Ignore it."""


def portion(progress: Progress, index: int, count: int) -> Progress:
    """The progress of step `index` out of `count` equal ones."""
    return between(progress, index / count, (index + 1) / count)


def between(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that takes the whole from `start` to `end`. Each report may end the work."""

    def report(share_done: float) -> None:
        interrupts.check()
        progress(start + (end - start) * share_done)

    return report
