"""All the pictures under review: their states, the work that waits, and the few that are open."""

import os
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from graphfill._util import interrupts
from graphfill._util.threads import thread_count
from graphfill.errors import GraphfillError, UsageError
from graphfill.execution.worker import Worker
from graphfill.io.atomic import write_atomically
from graphfill.pipeline.job import failure
from graphfill.pipeline.notes import explained, log
from graphfill.pipeline.run import run
from graphfill.report.result import Result
from graphfill.report.summary import image_line
from graphfill.review.editor import Editor, History
from graphfill.review.entry import Entry
from graphfill.review.marks import read_file, version_of
from graphfill.review.subjects import Subject
from graphfill.review.survey import Survey, survey

# So many pictures are held in memory, and so many keep their undo steps.
_MOST_OPEN, _MOST_HISTORIES = 2, 20
_NICENESS = 19
# In seconds: how soon a search that nobody needs is given up
_POLL = 0.1
# In seconds: more than the coarsest clock of a file system
_STALE = 3


class _Closed(Exception):
    """Ends the work when what it waits for is no longer wanted."""


class Folder:
    """One worker searches and writes, at a low priority, so that an edit never waits for it."""

    def __init__(self, subjects: list[Subject]) -> None:
        self.entries, self.revision = list(map(Entry.as_left, subjects)), 1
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
                self._editors[index] = Editor(self.entries[index].subject, self._histories[index])
            self._editors.move_to_end(index)
            return self._editors[index]

    def update(self, index: int, **state: Any) -> None:
        entry = self.entries[index]
        with self._changed:
            if any(getattr(entry, name) != value for name, value in state.items()):
                vars(entry).update(state, revision=self.revision + 1)
                self.revision += 1

    def note(self, index: int, editor: Editor) -> None:
        """Take the mask's state from its editor. One that has been deleted is searched for afresh."""
        with self._changed:
            entry, version = self.entries[index], editor.version
            if entry.version and not version and not os.path.lexists(entry.subject.mask):
                self.update(index, is_ready=False, version="", is_finished=False)
                self._to_survey.appendleft(index)
                self._changed.notify()
            elif version:
                self.update(index, version=version, is_finished=editor.marks.record.done)

    def write(self, index: int) -> None:
        """Have the restored file written, if the run writes any."""
        with self._changed:
            if self._is_closing:
                raise UsageError("The review has ended. Run the command again to go on.")
            if self.entries[index].subject.has_output and index not in self._to_write:
                self._to_write.append(index)
                self.update(index, is_waiting=True, failed_write=None)
                self._changed.notify()

    def work(self) -> None:
        """Search and write until `stop`, and then write what is still waiting."""
        with suppress(_Closed):
            while (task := self._next_task()) is not None:
                task()

    def stop(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def close(self) -> None:
        self._is_closed = True
        self._worker.end(self._unfinished())
        with self._opening:
            for editor in self._editors.values():
                editor.close()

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
                return partial(self._write, self._to_write.popleft())
            return None if self._is_closing else partial(self._survey, self._to_survey.popleft())

    def _survey(self, index: int, needs_mask: bool = False) -> None:
        subject = self.entries[index].subject
        self._worker.send(partial(survey, subject, needs_mask))
        while not (needs_mask or self._worker.pipe.poll(_POLL)):
            if self._is_closing and not self._to_write:
                raise _Closed
        found: Survey = self._answer(lambda cause: Survey(error=f"{subject.search.files.name}: {cause}"))
        error = found.error
        try:
            if found.first_mask and not read_file(subject.mask):
                write_atomically(subject.mask, found.first_mask)
                self.update(index, version=version_of(found.first_mask), is_finished=False)
        except (GraphfillError, OSError) as unsaved:
            error = explained(unsaved, subject.search.files.name)[0]
        if error:
            log.error("%s", error)
        for warning in found.warnings:
            log.warning("%s: %s", subject.search.files.name, warning)
        shown = {"thumbnail": found.thumbnail, "priority": found.priority, "mask_warnings": found.warnings}
        self.update(index, is_ready=True, error=error, **shown)

    def _write(self, index: int) -> None:
        entry = self.entries[index]
        if not (entry.error or os.path.lexists(entry.subject.mask)):
            self._survey(index, needs_mask=True)
        state = {} if entry.error else self._restore(entry)
        with self._changed:
            self.update(index, is_waiting=index in self._to_write, **state)

    def _restore(self, entry: Entry) -> dict[str, Any]:
        """Run the fill, and return what that changes in its entry."""
        subject, job, before = entry.subject, entry.subject.fill, _version_of(entry.subject)
        self._worker.send(partial(run, job))
        result: Result = self._answer(lambda cause: failure(job, f"{job.files.name}: {cause}"))
        if result.status == "failed":
            log.error("%s", result.error)
            return {"written": None, "failed_write": result.error}
        log.info("%s", image_line(result), extra={"is_result": True})
        # What the format could not keep. The other notices are advice on flags, which the mask has replaced.
        prefix = f"{job.outputs.name}: "
        warnings = tuple(line.removeprefix(prefix) for line in result.notices if line.startswith(prefix))
        for warning in warnings:
            log.warning("%s%s", prefix, warning)
        if _version_of(subject) == before:
            # Another program may have changed it since the page last looked.
            is_finished = entry.is_finished and entry.version == before
            return {
                "version": before,
                "is_finished": is_finished,
                "written": before,
                "write_warnings": warnings,
            }
        # It was edited meanwhile, so neither Make nor a later run may take the file for up to date.
        with suppress(OSError):
            os.utime(job.outputs.image, (subject.mask.stat().st_mtime - _STALE,) * 2)
        return {"written": None}

    def _answer(self, died: Callable[[str], object]) -> Any:
        """The worker's, or what `died` makes of the cause of its death. Another then takes its place."""
        answer = self._worker.receive()
        interrupts.check()
        if self._is_closed:
            raise _Closed
        if answer is None:
            self._worker.end(self._unfinished())
            answer = died(self._worker.cause_of_death())
            self._worker = _new_worker(may_fork=False)
        return answer

    def _unfinished(self) -> list[Path]:
        return [entry.subject.fill.outputs.image for entry in self.entries if entry.is_waiting]


def _version_of(subject: Subject) -> str:
    """A mask that cannot be read has none, and its fill will say why."""
    with suppress(OSError):
        return version_of(read_file(subject.mask))
    return ""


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
