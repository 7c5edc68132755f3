"""A row of the page's list: how far one picture has come."""

import time
from contextlib import suppress
from dataclasses import dataclass

from graphfill.review.marks import Record, record_in, version_of
from graphfill.review.subjects import Subject


@dataclass
class Entry:
    """A picture's state.

    Attributes
    ----------
    is_ready
        Whether it can be edited: it has a mask, or a search has left it none.
    version, is_finished
        Its mask as it was last seen, and whether the user had pressed Done on that.
    written
        The version of the mask from which its restored file was made.
    is_waiting
        Whether that file is still to be written.
    error, failed_write
        Why it cannot be shown, and why its restored file could not be written.
    mask_warnings, write_warnings
        Those from making its first mask, and what its restored file could not keep.
    revision
        The folder's, when this last changed.
    """

    subject: Subject
    is_ready: bool = False
    priority: float = 0.0
    thumbnail: bytes = b""
    version: str = ""
    is_finished: bool = False
    written: str | None = None
    is_waiting: bool = False
    error: str | None = None
    failed_write: str | None = None
    mask_warnings: tuple[str, ...] = ()
    write_warnings: tuple[str, ...] = ()
    revision: int = 1

    @classmethod
    def as_left(cls, subject: Subject) -> "Entry":
        """The row as an earlier run left it."""
        entry = cls(subject, error=subject.search.fault)
        with suppress(OSError):
            content = subject.mask.read_bytes()
            record = record_in(content) or Record()
            entry.is_ready, entry.priority = True, record.priority
            entry.version, entry.is_finished = version_of(content), record.done
            entry.written = entry.version if subject.has_output and _is_up_to_date(subject) else None
        return entry

    @property
    def is_written(self) -> bool:
        return self.written == self.version

    @property
    def is_done(self) -> bool:
        return self.is_finished and (self.is_waiting or self.is_written or not self.subject.has_output)


def _is_up_to_date(subject: Subject) -> bool:
    """As in Make, but a time in the future, from a camera's wrong clock, does not count."""
    made = subject.fill.outputs.image.stat().st_mtime
    return not any(made < path.stat().st_mtime <= time.time() for path in subject.fill.files.paths())
