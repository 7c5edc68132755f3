"""All the pictures under review: their states, the work that waits, and the few that are open."""

import os
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from graphfill._util.threads import thread_count
from graphfill.errors import GraphfillError
from graphfill.execution.worker import Worker
from graphfill.io.atomic import write_atomically
from graphfill.pipeline.job import failure
from graphfill.pipeline.notes import explained, log
from graphfill.pipeline.run import run
from graphfill.report.result import Result
from graphfill.report.summary import image_line
from graphfill.review.editor import Editor, History
from graphfill.review.marks import Record, read_file, record_in
from graphfill.review.subjects import Subject
from graphfill.review.survey import Survey, survey

# So many pictures are held in memory, and so many keep their undo steps.
_MOST_OPEN, _MOST_HISTORIES = 2, 20
_NICENESS = 19
# In seconds: how soon a search that nobody needs is given up
_POLL = 0.1
_DIED = "Its worker was killed, perhaps for memory. Crop the picture, or use a larger machine."


@dataclass
class Entry:
    """A row of the page's list.

    Attributes
    ----------
    is_ready
        Whether it can be edited: it has a mask, or a search has left it none.
    output
        The state of its restored file, if that was asked for since the last edit.
    error, failed_write
        Why it cannot be shown, and why its restored file could not be written.
    edits
        How often its mask has changed in this run.
    revision
        The folder's, when this last changed.
    """

    subject: Subject
    is_ready: bool = False
    is_done: bool = False
    priority: float = 0.0
    thumbnail: bytes = b""
    output: Literal["waiting", "written"] | None = None
    error: str | None = None
    failed_write: str | None = None
    edits: int = 0
    revision: int = 1


class Folder:
    """One worker searches and writes, at a low priority, so that an edit never waits for it."""

    def __init__(self, subjects: list[Subject]) -> None:
        self.entries, self.revision = list(map(_as_left, subjects)), 1
        self._changed, self._is_closing, self._is_closed = threading.Condition(), False, False
        self._to_survey, self._to_write = deque(range(len(subjects))), deque[int]()
        self._editors: OrderedDict[int, Editor] = OrderedDict()
        self._histories: OrderedDict[int, History] = OrderedDict()
        self._opening = threading.Lock()
        self._worker = _new_worker(may_fork=True)

    def editor(self, index: int) -> Editor:
        with self._opening:
            if index not in self._editors:
                self._hurry(index)
                if len(self._editors) == _MOST_OPEN:
                    self._editors.popitem(last=False)[1].close()
                self._histories[index] = self._histories.pop(index, History())
                if len(self._histories) > _MOST_HISTORIES:
                    self._histories.popitem(last=False)
                self._editors[index] = Editor(
                    self.entries[index].subject, self._histories[index], partial(self.note_edit, index)
                )
            self._editors.move_to_end(index)
            return self._editors[index]

    def update(self, index: int, **state: Any) -> None:
        entry = self.entries[index]
        with self._changed:
            if any(getattr(entry, name) != value for name, value in state.items()):
                vars(entry).update(state, revision=self.revision + 1)
                self.revision += 1

    def note_edit(self, index: int) -> None:
        """Its mask has changed, so it is no longer done."""
        with self._changed:
            entry = self.entries[index]
            output = None if entry.output == "written" else entry.output
            self.update(index, is_done=False, output=output, edits=entry.edits + 1)

    def write(self, index: int) -> None:
        """Have the restored file written, if the run writes any."""
        with self._changed:
            if self.entries[index].subject.is_written and index not in self._to_write:
                self._to_write.append(index)
                self.update(index, output="waiting", failed_write=None)
                self._changed.notify()

    def work(self) -> None:
        """Search and write until `stop`, and then write what is still waiting."""
        while (task := self._next_task()) is not None:
            task()

    def stop(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def close(self) -> None:
        with self._opening:
            for editor in self._editors.values():
                editor.close()
        self._is_closed = True
        self._worker.end(self._unfinished())

    def _hurry(self, index: int) -> None:
        with self._changed, suppress(ValueError):
            self._to_survey.remove(index)
            self._to_survey.appendleft(index)

    def _next_task(self) -> Callable[[], None] | None:
        """The search that the user waits for comes first, then the files to write, then other searches."""
        with self._changed:
            self._changed.wait_for(lambda: self._to_write or self._to_survey or self._is_closing)
            is_awaited = self._to_survey and self._to_survey[0] in self._editors and not self._is_closing
            if self._to_write and not is_awaited:
                if self.entries[self._to_write[0]].is_ready:
                    return partial(self._write, self._to_write.popleft())
                self._hurry(self._to_write[0])
            elif self._is_closing:
                return None
            return partial(self._survey, self._to_survey.popleft())

    def _survey(self, index: int) -> None:
        subject = self.entries[index].subject
        self._worker.send(partial(survey, subject))
        while not self._worker.pipe.poll(_POLL):
            if self._is_closing and not self._to_write:
                return
        found = self._answer() or Survey(error=f"{subject.search.files.name}: {_DIED}")
        error = found.error
        try:
            if found.first_mask and not read_file(subject.mask):
                write_atomically(subject.mask, found.first_mask)
        except (GraphfillError, OSError) as unsaved:
            error = explained(unsaved, subject.search.files.name)[0]
        if error:
            log.error("%s", error)
        self.update(index, is_ready=True, thumbnail=found.thumbnail, priority=found.priority, error=error)

    def _write(self, index: int) -> None:
        entry = self.entries[index]
        job, edits = entry.subject.fill, entry.edits
        if entry.error or not os.path.lexists(entry.subject.mask):
            return self.update(index, output=None)
        self._worker.send(partial(run, job))
        result: Result = self._answer() or failure(job, f"{job.files.name}: {_DIED}")
        if result.status == "failed":
            log.error("%s", result.error)
            return self.update(index, output=None, is_done=False, failed_write=result.error)
        log.info("%s", image_line(result), extra={"is_result": True})
        for line in result.notices:
            # What the format could not keep. The rest is advice on flags, which the mask has replaced.
            if line.startswith(f"{job.outputs.name}: "):
                log.warning("%s", line)
        if index not in self._to_write:
            self.update(index, output="written" if entry.edits == edits else None)

    def _answer(self) -> Any:
        """The worker's, or None if it died. Another then takes its place."""
        answer = self._worker.receive()
        if answer is None and not self._is_closed:
            self._worker.end(self._unfinished())
            self._worker = _new_worker(may_fork=False)
        return answer

    def _unfinished(self) -> list[Path]:
        return [entry.subject.fill.outputs.image for entry in self.entries if entry.output == "waiting"]


def _as_left(subject: Subject) -> Entry:
    """The row as an earlier run left it. As in Make, a restored file counts only if it is up to date."""
    entry = Entry(subject, error=subject.search.fault)
    with suppress(OSError):
        record = record_in(subject.mask.read_bytes()) or Record()
        entry.is_ready, entry.priority = True, record.priority
        is_current = (
            not subject.is_written
            or subject.fill.outputs.image.stat().st_mtime >= subject.mask.stat().st_mtime
        )
        entry.is_done = record.done and is_current
        entry.output = "written" if subject.is_written and entry.is_done else None
    return entry


def _new_worker(may_fork: bool) -> Worker:
    worker = Worker(thread_count(), may_fork=may_fork)
    worker.send(_step_back)
    worker.receive()
    return worker


def _step_back() -> bool:
    """In the worker: yield the cores, and leave all that is to be said to the folder."""
    log.disabled = True
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    return True
